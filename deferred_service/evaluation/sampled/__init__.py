"""A policy's cost and values from sampled runs, as longer waits need. Read in this order:

_interval   the size of a sample, which grows until its runs have settled, and its interval
_paired     a policy's regret less the reference's, on the same arrivals
_scores     from that to cost, gap and bounds; the same beside the optimum of one slot
_values     a policy's own values, from runs that share their luck
_method     all this, as a scenario's method
"""

from deferred_service.evaluation.sampled._interval import interval_of as interval_of
from deferred_service.evaluation.sampled._method import SampledMethod as SampledMethod
from deferred_service.evaluation.sampled._scores import (
    sample_beside_optimum as sample_beside_optimum,
)
from deferred_service.evaluation.sampled._values import (
    SampledValues as SampledValues,
    new_seed as new_seed,
    sampled_values as sampled_values,
)
