"""A reinforcement-learning benchmark in which every score is exact.

Importing this package registers `DeferredService-v0` and `DeferredServiceTrace-v0` with Gymnasium.
"""

import gymnasium as _gym

from deferred_service._support.checks import NumericalError
from deferred_service._version import __version__
from deferred_service.baselines._solve import solve
from deferred_service.envs._base import EPISODE_SLOTS as _EPISODE_SLOTS
from deferred_service.evaluation import evaluate, exploitability, rollout
from deferred_service.model._scenario import Scenario
from deferred_service.model._scenario_files import load_scenario, save_scenario

__all__ = [
    "NumericalError",
    "Scenario",
    "__version__",
    "evaluate",
    "exploitability",
    "load_scenario",
    "rollout",
    "save_scenario",
    "solve",
]

_gym.register(
    "DeferredService-v0",
    entry_point="deferred_service.envs:DeferredServiceEnv",
    vector_entry_point="deferred_service.envs:DeferredServiceVectorEnv",
    max_episode_steps=_EPISODE_SLOTS,
)
_gym.register(
    "DeferredServiceTrace-v0", entry_point="deferred_service.envs:DeferredServiceTraceEnv"
)
