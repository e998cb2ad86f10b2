"""Environments and wrappers. Importing `deferred_service` registers the environment ids.

_single, _vector, _trace   the environments; `game` is the one for PettingZoo
_base, _spec, _render      what they share: parameters and options, their `spec`, pictures
_adapters, _centering      how a learner sees observations and actions; and rewards
_wrappers                  the wrappers that apply those. Stored `EnvSpec`s name this module.
_layers, _as_policy        looking through wrappers, and the way back to the raw problem

`__all__` is public. The other names are for the rest of this package.
"""

from deferred_service.envs._adapters import LOGIT_BOUND as LOGIT_BOUND, Adapters as Adapters
from deferred_service.envs._as_policy import (
    Adapted as Adapted,
    AdaptedPolicy as AdaptedPolicy,
    as_policy,
    parts_of as parts_of,
)
from deferred_service.envs._base import (
    EPISODE_SLOTS as EPISODE_SLOTS,
    NO_SLOT as NO_SLOT,
    FixedScenario as FixedScenario,
    episode_limit as episode_limit,
    start_pending as start_pending,
)
from deferred_service.envs._centering import (
    Centering as Centering,
    RewardShaper as RewardShaper,
    check_centering as check_centering,
)
from deferred_service.envs._layers import adapters_of as adapters_of
from deferred_service.envs._single import (
    DeferredServiceEnv,
    SlotEnv as SlotEnv,
    state_of as state_of,
)
from deferred_service.envs._trace import DeferredServiceTraceEnv
from deferred_service.envs._vector import DeferredServiceVectorEnv, batch_state_of as batch_state_of
from deferred_service.envs._wrappers import (
    ForwardingWrapper as ForwardingWrapper,
    OneHotArrival,
    for_learning,
)

__all__ = [
    "DeferredServiceEnv",
    "DeferredServiceTraceEnv",
    "DeferredServiceVectorEnv",
    "OneHotArrival",
    "as_policy",
    "for_learning",
]
