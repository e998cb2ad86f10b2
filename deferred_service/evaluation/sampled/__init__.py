"""A policy's cost with longer waits, from runs beside the reference. Read in this order:

_prices     the reference's run on a seed's arrivals, kept between calls
_paired     the policy's run on the same arrivals, and the difference of their regrets
_interval   an interval for its mean, with the check that the runs have settled
_settling   the size of the sample, which grows until they have
_estimate   from that to cost, gap and bounds
_episodes   the expected cost of an episode
_branches   runs from chosen states that share their luck; `_values` makes a policy's own of them
_method     all this, as a scenario's method
_one_slot   the same runs beside the optimum, for a policy with one slot but no exact score
"""

from deferred_service.evaluation.sampled._branches import (
    Branches as Branches,
    new_seed as new_seed,
    rows_of as rows_of,
)
from deferred_service.evaluation.sampled._method import SampledMethod as SampledMethod
from deferred_service.evaluation.sampled._one_slot import (
    sample_beside_optimum as sample_beside_optimum,
)
from deferred_service.evaluation.sampled._values import (
    SampledValues as SampledValues,
    sampled_values as sampled_values,
)
