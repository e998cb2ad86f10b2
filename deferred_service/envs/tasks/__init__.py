"""The tasks of the suite, which are also the ids that are ready to learn.

_table    the tasks and their skills
_env      a task as the environment `DeferredService-<task>-v0`
world/    a task in NumPy alone, for a run that is graded
"""

from deferred_service.envs.tasks._env import TaskEnv as TaskEnv
from deferred_service.envs.tasks._table import (
    SKILLS as SKILLS,
    TASKS as TASKS,
    SuiteTask as SuiteTask,
    world_setup as world_setup,
)
