"""The problem itself.

_scenario, _scenario_files   its parameters, checked; built-in scenarios and TOML files
_scenario_arrays             the same as arrays, with the Markov chain of phases
_state, _layout              the state; the spaces, and the columns of an observation
_step                        the slot equation, and a whole step as a pure function
_arrivals                    from random numbers to demand, and where those numbers come from
_batch                       many runs in step
_examples                    observations of all kinds, to try a policy on
_grid                        refining a grid of pending demand
"""

from deferred_service.model._arrivals import (
    Arrivals as Arrivals,
    ArrivalTables as ArrivalTables,
    OwnStreams as OwnStreams,
    SharedStream as SharedStream,
    Streams as Streams,
    arrival_tables as arrival_tables,
    arrival_types as arrival_types,
    edges_of as edges_of,
    nearest_requests as nearest_requests,
    nearest_types as nearest_types,
)
from deferred_service.model._batch import Batch as Batch, bytes_to_step as bytes_to_step
from deferred_service.model._examples import (
    empty_states as empty_states,
    every_request as every_request,
    example_observations as example_observations,
)
from deferred_service.model._grid import fewest_pieces as fewest_pieces, split_cells as split_cells
from deferred_service.model._layout import (
    ONE_PHASE as ONE_PHASE,
    Layout as Layout,
    as_action as as_action,
    as_batch as as_batch,
    as_numbers as as_numbers,
    as_values as as_values,
    read_action as read_action,
    read_fraction as read_fraction,
    require_same_waits as require_same_waits,
)
from deferred_service.model._scenario import (
    MAX_D as MAX_D,
    MAX_SIZES as MAX_SIZES,
    MAX_WAIT as MAX_WAIT,
    SIZE_RANGE as SIZE_RANGE,
    Scenario as Scenario,
    listed as listed,
    needs_one_slot as needs_one_slot,
    one_slot as one_slot,
    require_one_slot as require_one_slot,
)
from deferred_service.model._scenario_arrays import (
    ScenarioArrays as ScenarioArrays,
    arrays_of as arrays_of,
    stationary_distribution as stationary_distribution,
)
from deferred_service.model._scenario_files import (
    BUILT_IN as BUILT_IN,
    SIZES as SIZES,
    WAITS as WAITS,
    ScenarioLike as ScenarioLike,
    changed_scenario as changed_scenario,
    choose_scenario as choose_scenario,
    describe as describe,
    label_of as label_of,
    load_scenario as load_scenario,
    save_scenario as save_scenario,
    titled as titled,
)
from deferred_service.model._state import (
    Array as Array,
    FlatState as FlatState,
    Floats as Floats,
    Floats32 as Floats32,
    Ints as Ints,
    State as State,
    fraction_of as fraction_of,
    one_wait as one_wait,
    work_of as work_of,
)
from deferred_service.model._step import (
    play_flat as play_flat,
    play_slot as play_slot,
    slot_cost as slot_cost,
    start as start,
    step as step,
    total as total,
)
