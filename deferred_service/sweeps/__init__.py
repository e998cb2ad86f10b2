"""Sweeps: learners × scenarios × seeds.

_plan                    what to run
_planning, _learners     that, from flags or a file
_run                     running what is still missing
_merge, _changes         refusing other settings, and other code, beside stored results
_code                    a user's modules: read once, and imported from that copy
_late_code               those that only a run finds
_command_code            those of a command
_job                     one run, in the process that the harness gives it
_referee                 starting it, and telling how it has ended
_pool                    many of those: here, or on Dask
_files                   a sweep's folder
_growing, _logged        a run's logs, copied there as they grow; the truth's figures among them
_old_formats             going on with a sweep that an earlier release began
_references              the references that it keeps for longer waits
_summary, _efficiency    the ranking; steps to a gap, and who beats whom
_together                several folders side by side
_statistics              their means and intervals
"""

from deferred_service.sweeps._code import (
    Code as Code,
    Module as Module,
    code_of as code_of,
    digests as digests,
)
from deferred_service.sweeps._command_code import (
    command_code as command_code,
    late_digests as late_digests,
)
from deferred_service.sweeps._efficiency import (
    TARGETS as TARGETS,
    Comparison as Comparison,
    Efficiency as Efficiency,
    Reach as Reach,
    comparisons as comparisons,
    efficiencies as efficiencies,
)
from deferred_service.sweeps._files import (
    Result as Result,
    load_plan as load_plan,
    load_result as load_result,
    slug as slug,
)
from deferred_service.sweeps._job import (
    Options as Options,
    Order as Order,
    failed as failed,
    imported as imported,
)
from deferred_service.sweeps._learners import Shared as Shared, learner_of as learner_of
from deferred_service.sweeps._page import failures as failures, sweep_report as sweep_report
from deferred_service.sweeps._plan import (
    GRADE_FILE as GRADE_FILE,
    Job as Job,
    Plan as Plan,
    PlannedLearner as PlannedLearner,
)
from deferred_service.sweeps._planning import (
    check_names as check_names,
    make_plan as make_plan,
    seeds_of as seeds_of,
)
from deferred_service.sweeps._pool import NoWorkers as NoWorkers
from deferred_service.sweeps._referee import Referee as Referee
from deferred_service.sweeps._run import run_sweep as run_sweep
from deferred_service.sweeps._statistics import iqm as iqm
from deferred_service.sweeps._summary import (
    Row as Row,
    Summary as Summary,
    code_differs as code_differs,
    summarize as summarize,
)
from deferred_service.sweeps._together import (
    labels_of as labels_of,
    summarize_together as summarize_together,
)
