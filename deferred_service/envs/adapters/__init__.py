"""`for_learning`: scaled observations, centred rewards, and logits for actions.

_for_learning   the function, and its wrappers
_fitting        how those fit on top of other wrappers
_scenario       the maps of a scenario's observations. Those of actions are in `envs._declared`.
_centering      the rewards
"""

from deferred_service.envs.adapters._centering import (
    MEMORY_STEPS as MEMORY_STEPS,
    Centering as Centering,
    RewardShaper as RewardShaper,
    check_centering as check_centering,
    request_means as request_means,
)
from deferred_service.envs.adapters._fitting import shows_own_observations as shows_own_observations
from deferred_service.envs.adapters._for_learning import (
    ForLearning as ForLearning,
    VectorForLearning as VectorForLearning,
    for_learning as for_learning,
)
from deferred_service.envs.adapters._scenario import (
    LOGIT_BOUND as LOGIT_BOUND,
    ScenarioAdapters as ScenarioAdapters,
)
