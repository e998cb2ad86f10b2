"""The problem itself.

_scenario, _scenario_files   its parameters, checked; built-in scenarios and TOML files
_scenario_arrays, _phases    the same as arrays; the Markov chain of phases
_state, _layout              the state; the spaces, and the columns of an observation
_step                        the slot equation, and a whole step as a pure function
_arrivals, _streams          from random numbers to demand; where those numbers come from
_batch                       many runs in step
_policy, _action_table       what a policy is; its actions for every request
_grid                        refining a grid of pending demand
"""

from deferred_service.model._action_table import ActionTable
from deferred_service.model._arrivals import Arrivals, arrival_types, nearest_types
from deferred_service.model._batch import Batch
from deferred_service.model._grid import fewest_pieces, split_cells
from deferred_service.model._layout import (
    ONE_PHASE,
    Layout,
    as_action,
    as_batch,
    read_action,
    read_fraction,
)
from deferred_service.model._phases import relative_values
from deferred_service.model._policy import (
    MemorylessPolicy,
    PolicyLike,
    ask,
    check_raw,
    clipping_doubts,
    fraction_of,
    is_clipped,
    normalizes,
)
from deferred_service.model._scenario import MAX_D, MAX_SIZES, SIZE_RANGE, Scenario
from deferred_service.model._scenario_arrays import ScenarioArrays, arrays_of
from deferred_service.model._scenario_files import (
    BUILT_IN,
    ScenarioLike,
    choose_scenario,
    describe,
    load_scenario,
    save_scenario,
)
from deferred_service.model._state import FlatState, one_wait
from deferred_service.model._step import play_flat, slot_cost
from deferred_service.model._streams import OwnStreams, SharedStream, Streams
from deferred_service.model._types import Array, Floats, Floats32, Ints

__all__ = [
    "BUILT_IN",
    "MAX_D",
    "MAX_SIZES",
    "ONE_PHASE",
    "SIZE_RANGE",
    "ActionTable",
    "Array",
    "Arrivals",
    "Batch",
    "FlatState",
    "Floats",
    "Floats32",
    "Ints",
    "Layout",
    "MemorylessPolicy",
    "OwnStreams",
    "PolicyLike",
    "Scenario",
    "ScenarioArrays",
    "ScenarioLike",
    "SharedStream",
    "Streams",
    "arrays_of",
    "arrival_types",
    "as_action",
    "as_batch",
    "ask",
    "check_raw",
    "choose_scenario",
    "clipping_doubts",
    "describe",
    "fewest_pieces",
    "fraction_of",
    "is_clipped",
    "load_scenario",
    "nearest_types",
    "normalizes",
    "one_wait",
    "play_flat",
    "read_action",
    "read_fraction",
    "relative_values",
    "save_scenario",
    "slot_cost",
    "split_cells",
]
