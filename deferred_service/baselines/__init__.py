"""Policies to compare a learner with, and bounds on what it costs not to know `p`.

Each policy has the `predict` method of a Stable-Baselines3 model, and all but `PlugInPolicy` and
`AdaptivePolicy` can also be called on one observation or a batch.
"""

# _fixed           the optimum, and fixed fractions
# _replan          planning ahead in every slot
# _noisy           any policy with Gaussian noise
# _nash            the equilibrium of selfish customers, and what one gains by deviating
# _learning        policies that estimate `p`
# _bounds          what estimating costs
# _named           the baselines of commands and tables
#
# `__all__` is public. The other names are for the rest of `deferred_service`.

from deferred_service.baselines._bounds import (
    ExcessBound,
    TheoremBound,
    committed_cost as committed_cost,
    excess_bound,
    expected_plug_in_cost as expected_plug_in_cost,
    sample_size,
    theorem_bound,
)
from deferred_service.baselines._fixed import ConstantPolicy, EvenPolicy, OptimalPolicy
from deferred_service.baselines._learning import AdaptivePolicy, PlugInPolicy
from deferred_service.baselines._named import (
    BASELINES as BASELINES,
    WAIT_BASELINES as WAIT_BASELINES,
    NamedAdaptive as NamedAdaptive,
    NamedPlugIn as NamedPlugIn,
    baseline as baseline,
    fixed_action as fixed_action,
    note_on as note_on,
)
from deferred_service.baselines._nash import NashPolicy, gains as gains, worst_gain as worst_gain
from deferred_service.baselines._noisy import NoisyPolicy
from deferred_service.baselines._replan import ReplanPolicy

__all__ = [
    "AdaptivePolicy",
    "ConstantPolicy",
    "EvenPolicy",
    "ExcessBound",
    "NashPolicy",
    "NoisyPolicy",
    "OptimalPolicy",
    "PlugInPolicy",
    "ReplanPolicy",
    "TheoremBound",
    "excess_bound",
    "sample_size",
    "theorem_bound",
]
