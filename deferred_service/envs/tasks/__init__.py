"""The tasks of the suite, which are also the ids that are ready to learn.

_table    the tasks and their skills
_env      a task as the environment `DeferredService-<task>-v0`
world/    a task in NumPy alone, for a run that is graded
"""

from typing import TYPE_CHECKING

from deferred_service.envs.tasks._table import (
    SKILLS as SKILLS,
    TASKS as TASKS,
    SuiteTask as SuiteTask,
    world_setup as world_setup,
)

if TYPE_CHECKING:
    from deferred_service.envs.tasks._env import TaskEnv as TaskEnv
else:

    def __getattr__(name: str) -> object:
        """Import `TaskEnv` on first use, because its base class imports `world.LogitMap`."""
        if name != "TaskEnv":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from deferred_service.envs.tasks._env import TaskEnv

        return TaskEnv
