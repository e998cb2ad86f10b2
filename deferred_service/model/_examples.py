"""Observations of all kinds, on which a policy or a wrapper can be tried."""

import numpy as np

from deferred_service.model._scenario_arrays import ScenarioArrays
from deferred_service.model._state import Array, Floats32, State

_USUAL = 1024  # enough to catch noise on one observation in a hundred
_STRIDE = 7919  # a prime, which spreads the examples over all requests


def example_observations(
    arrays: ScenarioArrays, wanted: Array | None = None, count: int = _USUAL
) -> Floats32:
    """Spread them over pending values and requests: all, or a `wanted` mask `(phases, sizes)`."""
    phase, size = np.nonzero(np.ones_like(arrays.p) if wanted is None else wanted)
    request = np.arange(count) * _STRIDE % len(phase)
    spread = np.linspace(0, arrays.largest, count)
    pending = np.column_stack([np.roll(spread, k * _STRIDE) for k in range(arrays.layout.waits)])
    types = size[request] + 1
    demand = arrays.layout.as_demand(arrays.work)[types]
    return arrays.layout.observe(State(pending, demand, phase[request], types))


def every_request(arrays: ScenarioArrays) -> Floats32:
    """Return an observation with nothing pending for each phase and each size, or no arrival."""
    return np.unique(arrays.layout.observe(empty_states(arrays)), axis=0)


def empty_states(arrays: ScenarioArrays) -> State:
    """Return the states with nothing pending, by phase and within that by arrival type."""
    phase, types = np.indices((arrays.phases, len(arrays.psi) + 1)).reshape(2, -1)
    pending = np.zeros((len(phase), arrays.layout.waits))
    return State(pending, arrays.layout.as_demand(arrays.work)[types], phase, types)
