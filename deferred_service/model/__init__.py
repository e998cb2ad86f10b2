"""The problem itself.

_scenario, _scenario_files   its parameters, checked; built-in scenarios and TOML files
_scenario_arrays, _phases    the same as arrays; the Markov chain of phases
_state, _layout              the state; the spaces, and the columns of an observation
_step                        the slot equation, and a whole step as a pure function
_arrivals, _streams          from random numbers to demand; where those numbers come from
_guide                       a quick way through the tables of `_arrivals`
_batch                       many runs in step
_policy, _asking             what a policy is; asking one for actions, or for their law
_action_table, _repeatable   its actions for every request; the check that they are fixed
_laws, _distributions, _sb3  laws of actions: of torch and SciPy; of Stable-Baselines3's models
_likelihood                  the log-probability of a fraction
_torch, _jax                 calling a torch module; calling a JAX function
_grid                        refining a grid of pending demand
"""

from deferred_service.model._action_table import ActionTable
from deferred_service.model._arrivals import (
    Arrivals,
    ArrivalTables,
    arrival_tables,
    arrival_types,
    edges_of,
    nearest_requests,
    nearest_types,
)
from deferred_service.model._asking import (
    Answer,
    Question,
    WrappedPolicy,
    ask,
    ask_law,
    draw,
    inner_policies,
    law_of,
)
from deferred_service.model._batch import Batch
from deferred_service.model._grid import fewest_pieces, split_cells
from deferred_service.model._laws import (
    ContinuousLaw,
    FiniteLaw,
    Law,
    NotExact,
    is_clipped,
    noise_on,
)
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
from deferred_service.model._likelihood import log_probability
from deferred_service.model._phases import phase_values, stationary_law
from deferred_service.model._policy import (
    MemorylessPolicy,
    PolicyLike,
    clipping_doubts,
    fraction_of,
)
from deferred_service.model._repeatable import check_repeatable, probes, rounding_of
from deferred_service.model._sb3 import is_sb3, refuse_held_noise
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
from deferred_service.model._state import FlatState, State, one_wait, work_of
from deferred_service.model._step import play_flat, play_slot, slot_cost, start, step, total
from deferred_service.model._streams import OwnStreams, SharedStream, Streams
from deferred_service.model._torch import evaluation_mode, module_of, to_numpy, to_tensors
from deferred_service.model._types import Array, Floats, Floats32, Ints

__all__ = [
    "BUILT_IN",
    "MAX_D",
    "MAX_SIZES",
    "MAX_WAIT",
    "ONE_PHASE",
    "SIZE_RANGE",
    "WAITS",
    "ActionTable",
    "Answer",
    "Array",
    "ArrivalTables",
    "Arrivals",
    "Batch",
    "ContinuousLaw",
    "FiniteLaw",
    "FlatState",
    "Floats",
    "Floats32",
    "Ints",
    "Law",
    "Layout",
    "MemorylessPolicy",
    "NotExact",
    "OwnStreams",
    "PolicyLike",
    "Question",
    "Scenario",
    "ScenarioArrays",
    "ScenarioLike",
    "SharedStream",
    "State",
    "Streams",
    "WrappedPolicy",
    "arrays_of",
    "arrival_tables",
    "arrival_types",
    "as_action",
    "as_batch",
    "as_numbers",
    "as_values",
    "ask",
    "ask_law",
    "changed_scenario",
    "check_repeatable",
    "choose_scenario",
    "clipping_doubts",
    "describe",
    "draw",
    "edges_of",
    "evaluation_mode",
    "fewest_pieces",
    "fraction_of",
    "inner_policies",
    "is_clipped",
    "is_sb3",
    "law_of",
    "load_scenario",
    "log_probability",
    "module_of",
    "nearest_requests",
    "nearest_types",
    "noise_on",
    "one_slot",
    "one_wait",
    "phase_values",
    "play_flat",
    "play_slot",
    "probes",
    "read_action",
    "read_fraction",
    "refuse_held_noise",
    "require_one_slot",
    "require_same_waits",
    "rounding_of",
    "save_scenario",
    "slot_cost",
    "split_cells",
    "start",
    "stationary_law",
    "step",
    "titled",
    "to_numpy",
    "to_tensors",
    "total",
    "work_of",
]
