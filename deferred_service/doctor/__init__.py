"""The doctor: it names the bug in a learner from the actions that small environments receive.

probes/               those environments, with their answers
_gauges, _settling    a probe's reading, with its right and faulty values; when it has settled
_copies               whether a run's copies share their randomness
_faults               each fault: what it rests on, what it means, and the usual mend
_learners, _worker    any learner as a command; the process of a function or of our algorithms
_workspace, _process  the folder that a run works in; starting and stopping it
_runs                 one run, watched until it settles
_checks               more seeds and steps until runs agree; from runs to findings
_examine, _report     the order of the checks; the answer

`__all__` is public. The other names are for the rest of this package.
"""

from deferred_service.doctor._examine import examine
from deferred_service.doctor._report import (
    Finding,
    Report,
    explanations as explanations,
    report_json as report_json,
    runs_of as runs_of,
    table_rows as table_rows,
)
from deferred_service.doctor._runs import Run as Run

__all__ = ["Finding", "Report", "examine"]
