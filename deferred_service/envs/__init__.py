"""The Gymnasium environments, and the wrappers for training and scoring on them.

Importing `deferred_service` registers the environments' ids for `gym.make`.
"""

# _single, _vector, _trace   Gymnasium's; `game` is the one for PettingZoo, and jax/ for gymnax
# _base, _render             what they share: parameters, the batch, options and `spec`; pictures
# _adapters                  how a learner sees the problem
# _wrappers                  `for_learning` and `OneHotArrival`, which apply that
# tasks/                     the suite's tasks, which are ids that are ready to learn
# stacks/                    `as_policy`: the way back, through any wrappers
# _declared                  what environments and wrappers tell stacks/
#
# `__all__` is public. The other names are for the rest of `deferred_service`.

from deferred_service.envs._adapters import (
    LOGIT_BOUND as LOGIT_BOUND,
    Adapters as Adapters,
    Centering as Centering,
    RewardShaper as RewardShaper,
    ScenarioAdapters as ScenarioAdapters,
    check_centering as check_centering,
)
from deferred_service.envs._base import (
    EPISODE_SLOTS as EPISODE_SLOTS,
    NO_SLOT as NO_SLOT,
    AnyEnv as AnyEnv,
    BatchEnv as BatchEnv,
    ForwardingWrapper as ForwardingWrapper,
    batch_of as batch_of,
    episode_limit as episode_limit,
    start_pending as start_pending,
)
from deferred_service.envs._declared import (
    Stage as Stage,
    played_slots as played_slots,
)
from deferred_service.envs._single import (
    DeferredServiceEnv,
    SlotEnv as SlotEnv,
)
from deferred_service.envs._trace import DeferredServiceTraceEnv
from deferred_service.envs._vector import DeferredServiceVectorEnv
from deferred_service.envs._wrappers import OneHotArrival, for_learning
from deferred_service.envs.stacks import as_policy

__all__ = [
    "DeferredServiceEnv",
    "DeferredServiceTraceEnv",
    "DeferredServiceVectorEnv",
    "OneHotArrival",
    "as_policy",
    "for_learning",
]
