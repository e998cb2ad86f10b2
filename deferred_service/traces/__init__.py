"""Read a log of your own demand, fit a scenario to it, and see what deferring could have saved."""

# _log            demand by slot, and its unit
# reader/         from files to that
# _fit, _phases   a scenario for it; the phase of each slot
# _schedule       a way to serve it
# _clairvoyant    its least cost
#
# `__all__` is public. The other names are for the rest of `deferred_service`.

from deferred_service.traces._clairvoyant import clairvoyant
from deferred_service.traces._fit import LEVELS as LEVELS, fit_scenario, fit_slots as fit_slots
from deferred_service.traces._log import (
    Log,
    LogError,
    demand_of as demand_of,
    electric_unit as electric_unit,
    has_rows as has_rows,
    part_of as part_of,
    recorded_slots as recorded_slots,
    require_waits as require_waits,
    slot_starts as slot_starts,
)
from deferred_service.traces._phases import phases_of as phases_of, usual_phases as usual_phases
from deferred_service.traces._schedule import (
    Schedule,
    drained as drained,
    schedule_of as schedule_of,
    schedule_with_waits as schedule_with_waits,
    slot_costs as slot_costs,
)
from deferred_service.traces.reader import is_frame as is_frame, read_log

__all__ = ["Log", "LogError", "Schedule", "clairvoyant", "fit_scenario", "read_log"]
