"""Demand logs: read one, fit a scenario to it, and bound what deferral could have saved.

_log           demand by slot
reader/        from files to that
_fit           a scenario for it
_clairvoyant   its least cost

`__all__` is public. The other names are for the rest of this package.
"""

from deferred_service.traces._clairvoyant import Schedule, clairvoyant, schedule_of as schedule_of
from deferred_service.traces._fit import fit_scenario, phases_of as phases_of
from deferred_service.traces._log import (
    Log,
    LogError,
    demand_of as demand_of,
    has_rows as has_rows,
    slot_starts as slot_starts,
)
from deferred_service.traces.reader import read_log

__all__ = ["Log", "LogError", "Schedule", "clairvoyant", "fit_scenario", "read_log"]
