"""The doctor finds bugs in RL training code.

It runs your learner on probes, which are small environments whose best actions are known, and names
the bug from the actions that the learner plays.
"""

# probes/                those environments, with their answers and the faults that they show
# _job                   a function, or one of our algorithms, on a probe
# _runs                  one run, and what the checks know of it
# _readings, _settling   the typical actions in its records; when they have settled
# _copies                whether a run's copies share their randomness
# _trials                more seeds and steps until runs agree
# _first                 finding the actions and episodes that suit a learner
# _checks                the order of the checks, and from runs to findings
# _examine, _report      the whole examination; its answer
# _figure                its readings over time
#
# `__all__` is public. The other names are for the rest of `deferred_service`, and for judging
# records that were stored or made up.

from deferred_service.doctor._checks import Checks as Checks, checks_in_order as checks_in_order
from deferred_service.doctor._copies import (
    is_shared as is_shared,
    shared_randomness as shared_randomness,
)
from deferred_service.doctor._examine import examine
from deferred_service.doctor._report import (
    Finding,
    Report,
    checks_table as checks_table,
    explanations as explanations,
    report_json as report_json,
    runs_of as runs_of,
    save_readings as save_readings,
)
from deferred_service.doctor._runs import (
    Ending as Ending,
    Prober as Prober,
    probe_run as probe_run,
)
from deferred_service.doctor._settling import Watch as Watch
from deferred_service.doctor._trials import Trials as Trials

__all__ = ["Finding", "Report", "examine"]
