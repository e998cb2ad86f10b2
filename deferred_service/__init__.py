"""A reinforcement-learning benchmark that knows its optimum.

Importing this package registers its Gymnasium ids: `DeferredService-v0`,
`DeferredServiceTrace-v0`, and the ids that are ready to learn, such as `DeferredService-basic-v0`.
"""

import typing as _typing

import gymnasium as _gym

from deferred_service._support import NumericalError
from deferred_service._version import __version__
from deferred_service.envs import EPISODE_SLOTS as _EPISODE_SLOTS
from deferred_service.envs.tasks import TASKS as _TASKS
from deferred_service.evaluation import (
    Evaluation,
    Exploitability,
    GroundTruth,
    PolicyValues,
    Rollout,
    evaluate,
    exploitability,
    ground_truth,
    policy_values,
    rollout,
)
from deferred_service.model import Scenario, ScenarioLike, load_scenario, save_scenario
from deferred_service.policies import PolicyLike
from deferred_service.solver import Solution, solve

if _typing.TYPE_CHECKING:
    from deferred_service.runs import Task
else:

    def __getattr__(name: str) -> object:
        """Import `Task` on first use: few programs need the runner."""
        if name != "Task":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from deferred_service.runs import Task

        return Task


__all__ = [
    "Evaluation",
    "Exploitability",
    "GroundTruth",
    "NumericalError",
    "PolicyLike",
    "PolicyValues",
    "Rollout",
    "Scenario",
    "ScenarioLike",
    "Solution",
    "Task",
    "__version__",
    "evaluate",
    "exploitability",
    "ground_truth",
    "load_scenario",
    "policy_values",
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
for _task in _TASKS.values():
    _gym.register(
        _task.id,
        entry_point="deferred_service.envs.tasks:TaskEnv",
        max_episode_steps=_task.form.episode,
        kwargs={"task": _task.name},
    )
