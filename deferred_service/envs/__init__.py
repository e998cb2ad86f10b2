"""Environments and wrappers. Importing `deferred_service` registers the environment ids.

_single, _vector, _trace   the environments; `game` is the one for PettingZoo, `jax` for gymnax
_base, _spec, _render      what they share: parameters and options, their `spec`, pictures
_adapters, _centering      how a learner sees observations and actions; and rewards
_boxes                     the same for the doctor's probes
_wrappers                  the wrappers that apply those. Stored `EnvSpec`s name this module.
_learning                  how those fit on top of other wrappers
_as_policy                 the way back from any wrappers to the raw problem, which rests on:
  _view                    the maps through a whole stack, and their check
  _stages, _driven         the maps of one wrapper: of the libraries; of any other
  _inverse                 the law of the fraction under such a map
  _copying, _trial         a copy of a stack; stepping it, also from other processes
  _provenance              what a model says about where it learned
  _layers, _batches        looking through wrappers; their observations and actions

`__all__` is public. The other names are for the rest of this package.
"""

from deferred_service.envs._adapters import LOGIT_BOUND as LOGIT_BOUND, Adapters as Adapters
from deferred_service.envs._as_policy import (
    Adapted as Adapted,
    AdaptedPolicy as AdaptedPolicy,
    as_policy,
    parts_of as parts_of,
    prepare as prepare,
)
from deferred_service.envs._base import (
    EPISODE_SLOTS as EPISODE_SLOTS,
    NO_SLOT as NO_SLOT,
    FixedScenario as FixedScenario,
    episode_limit as episode_limit,
    start_pending as start_pending,
)
from deferred_service.envs._batches import whole_range as whole_range
from deferred_service.envs._boxes import box_adapters as box_adapters
from deferred_service.envs._centering import (
    Centering as Centering,
    RewardShaper as RewardShaper,
    check_centering as check_centering,
)
from deferred_service.envs._layers import adapters_of as adapters_of, all_adapters as all_adapters
from deferred_service.envs._single import (
    DeferredServiceEnv,
    SlotEnv as SlotEnv,
    just_began as just_began,
    state_of as state_of,
)
from deferred_service.envs._trace import DeferredServiceTraceEnv
from deferred_service.envs._trial import pack_in_worker as pack_in_worker
from deferred_service.envs._vector import DeferredServiceVectorEnv, batch_of as batch_of
from deferred_service.envs._view import StackView as StackView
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
