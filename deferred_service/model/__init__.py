"""The problem itself.

_scenario, _scenario_files   its parameters, checked; built-in scenarios and TOML files
_scenario_arrays, _phases    the same as arrays; the Markov chain of phases
_state, _layout              the state; the spaces, and the columns of an observation
_step                        the slot equation, and a whole step as a pure function
_arrivals, _streams          from random numbers to demand; where those numbers come from
_guide                       a quick way through the tables of `_arrivals`
_batch                       many runs in step
_grid                        refining a grid of pending demand
"""

from deferred_service.model._arrivals import (
    Arrivals,
    ArrivalTables,
    arrival_tables,
    arrival_types,
    edges_of,
    nearest_requests,
    nearest_types,
)
from deferred_service.model._batch import Batch
from deferred_service.model._grid import fewest_pieces, split_cells
from deferred_service.model._layout import (
    ONE_PHASE,
    Layout,
    as_action,
    as_batch,
    as_numbers,
    as_values,
    read_action,
    read_fraction,
    require_same_waits,
)
from deferred_service.model._phases import phase_values, stationary_law
from deferred_service.model._scenario import (
    MAX_D,
    MAX_SIZES,
    MAX_WAIT,
    SIZE_RANGE,
    Scenario,
    one_slot,
    require_one_slot,
)
from deferred_service.model._scenario_arrays import ScenarioArrays, arrays_of
from deferred_service.model._scenario_files import (
    BUILT_IN,
    WAITS,
    ScenarioLike,
    changed_scenario,
    choose_scenario,
    describe,
    load_scenario,
    save_scenario,
    titled,
)
from deferred_service.model._state import FlatState, State, fraction_of, one_wait, work_of
from deferred_service.model._step import play_flat, play_slot, slot_cost, start, step, total
from deferred_service.model._streams import OwnStreams, SharedStream, Streams
from deferred_service.model._types import Array, Floats, Floats32, Ints

__all__ = [
    "BUILT_IN",
    "MAX_D",
    "MAX_SIZES",
    "MAX_WAIT",
    "ONE_PHASE",
    "SIZE_RANGE",
    "WAITS",
    "Array",
    "ArrivalTables",
    "Arrivals",
    "Batch",
    "FlatState",
    "Floats",
    "Floats32",
    "Ints",
    "Layout",
    "OwnStreams",
    "Scenario",
    "ScenarioArrays",
    "ScenarioLike",
    "SharedStream",
    "State",
    "Streams",
    "arrays_of",
    "arrival_tables",
    "arrival_types",
    "as_action",
    "as_batch",
    "as_numbers",
    "as_values",
    "changed_scenario",
    "choose_scenario",
    "describe",
    "edges_of",
    "fewest_pieces",
    "fraction_of",
    "load_scenario",
    "nearest_requests",
    "nearest_types",
    "one_slot",
    "one_wait",
    "phase_values",
    "play_flat",
    "play_slot",
    "read_action",
    "read_fraction",
    "require_one_slot",
    "require_same_waits",
    "save_scenario",
    "slot_cost",
    "split_cells",
    "start",
    "stationary_law",
    "step",
    "titled",
    "total",
    "work_of",
]
