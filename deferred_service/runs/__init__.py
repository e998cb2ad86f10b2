"""Running any learner, for the doctor, the suite and sweeps.

_learners       a recipe, a function or a command
_policies       the policy that a command names
_task           `Task`, the argument of a user's function
_environments   its environments, with their seeds and their count of steps
_journal        the numbers and the files that it keeps

_snapshot       the user's folder as it was when the job began
_copy           a run's copy of that, and the paths that lead into it
_code           a learner's snapshot and modules, and loading a function from them
_digests        the user's files that a result rests on

_runner         the one loop that starts a learner, watches it and stops it
_failure        why a run has no result
_process        its process and its scratch folder
_server         the server from which that process is forked
standin/        what `gym.make` returns in a command, and the log of what was played

_plan           the runs of a sweep or a grade
_store          their folder
_resuming       making those that are missing or stale
_pool           many at a time: here, or on Dask

Importing this package loads no torch.
"""

from deferred_service.runs._code import Code as Code, code_of as code_of
from deferred_service.runs._environments import ScenarioEnvironments as ScenarioEnvironments
from deferred_service.runs._failure import Cause as Cause, Failure as Failure
from deferred_service.runs._journal import Journal as Journal, truth_curves as truth_curves
from deferred_service.runs._learners import (
    Command as Command,
    Function as Function,
    Learner as Learner,
    LearnerLike as LearnerLike,
    Recipe as Recipe,
    algorithms as algorithms,
    checked_settings as checked_settings,
    find_learner as find_learner,
    function_learner as function_learner,
    recipe_learner as recipe_learner,
    split_name as split_name,
    storable as storable,
    variant_name as variant_name,
)
from deferred_service.runs._plan import (
    Plan as Plan,
    PlannedRun as PlannedRun,
    check_names as check_names,
    seeds_of as seeds_of,
)
from deferred_service.runs._policies import find_policy as find_policy
from deferred_service.runs._pool import NoWorkers as NoWorkers, PooledJob as PooledJob
from deferred_service.runs._resuming import (
    RunOptions as RunOptions,
    Tally as Tally,
    run_plan as run_plan,
)
from deferred_service.runs._runner import (
    Job as Job,
    LiveRun as LiveRun,
    Runner as Runner,
    kept_in as kept_in,
)
from deferred_service.runs._server import tell as tell
from deferred_service.runs._store import (
    Outcome as Outcome,
    Result as Result,
    files_differ as files_differ,
    labels_of as labels_of,
    load_outcome as load_outcome,
    load_plan as load_plan,
    plan_file as plan_file,
    slug as slug,
)
from deferred_service.runs._task import (
    Task as Task,
    finished_curve as finished_curve,
    task_of as task_of,
)
