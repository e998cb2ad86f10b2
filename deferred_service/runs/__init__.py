"""The harness runs a learner for sweeps, the doctor and the suite.

A learner is the name of one of our algorithms, a user's function, or a command.

_learners    what a user gave as a learner, and what that stands for
_task        `Task`, the argument of a user's function
_world_task  the same, with a world for its environments
_forks       its seeds and its count of steps, which hold in forked processes too
_journal     the numbers and the files that it keeps
_runner      a run's process and scratch folder: starting, watching and removing them
_server      the server from which that process is forked, and its seeding
_output      what it prints
standin/     what `gym.make` returns in a command
_substitute  giving a command that stand-in
_workspace   a copy of the user's folder, for a run that must change nothing in it

Importing this package loads no torch.
"""

from deferred_service.runs._journal import (
    EVENTS as EVENTS,
    FILES as FILES,
    LOG as LOG,
    Journal as Journal,
)
from deferred_service.runs._learners import (
    Command as Command,
    Function as Function,
    Learner as Learner,
    LearnerLike as LearnerLike,
    Recipe as Recipe,
    algorithms as algorithms,
    find_learner as find_learner,
    named_learner as named_learner,
)
from deferred_service.runs._output import last_lines as last_lines
from deferred_service.runs._policies import find_policy as find_policy
from deferred_service.runs._runner import Process as Process, Runner as Runner
from deferred_service.runs._server import tell as tell
from deferred_service.runs._substitute import (
    Notes as Notes,
    files_run as files_run,
    provide_stand_in as provide_stand_in,
    stand_in_notes as stand_in_notes,
)
from deferred_service.runs._task import (
    Task as Task,
    finished_curve as finished_curve,
    keep_in as keep_in,
)
from deferred_service.runs._workspace import Workspace as Workspace, workspace_of as workspace_of
from deferred_service.runs._world_task import WorldTask as WorldTask
