"""From uniform random numbers to phases and demand.

Each slot takes one number for its arrival type, after one for its phase if there are several
phases. So the same generator gives the same demand in a single environment, a vector environment
and a rollout. The rule is part of `DeferredService-v0`.
"""

from bisect import bisect_right
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from deferred_service.model._guide import Guide
from deferred_service.model._scenario_arrays import ScenarioArrays
from deferred_service.model._streams import BLOCK
from deferred_service.model._types import Array, Ints


class ArrivalTables(NamedTuple):
    """Edges that split [0, 1): outcome `k` has `k` edges at or below its uniform number."""

    first_phase: Any  # (phases − 1,): the stationary distribution
    next_phase: Any  # (phases, phases − 1)
    arrival_type: Any  # (phases, sizes)
    demand: Any  # no edges, but `State.demand` for each arrival type

    @property
    def draws(self) -> int:
        """The random numbers that a slot takes."""
        return 2 if len(self.first_phase) else 1


def arrival_tables(arrays: ScenarioArrays) -> ArrivalTables:
    types = np.column_stack([arrays.idle, arrays.p])
    edges = map(edges_of, (arrays.stationary, arrays.transition, types))
    return ArrivalTables._make([*edges, arrays.layout.as_demand(arrays.work).copy()])


@lru_cache(maxsize=8)
def guided_tables(arrays: ScenarioArrays) -> ArrivalTables:
    """Return tables that give the same arrivals, and are quicker for a NumPy batch."""
    tables = arrival_tables(arrays)
    if arrays.phases == 1:
        return tables
    guides = Guide(tables.next_phase), Guide(tables.arrival_type)
    return ArrivalTables(tables.first_phase, *guides, tables.demand)


def edges_of(probabilities: Any) -> Any:
    edges = probabilities.cumsum(axis=-1)
    return (edges / edges[..., -1:])[..., :-1]


def arrive(tables: ArrivalTables, phase: Any, uniform: Any) -> tuple[Any, Any, Any]:
    """Return the `(demand, phase, arrival_type)` that follow `phase`, or start a run for None.

    `uniform` is `(tables.draws, ...)`. This is pure, for NumPy and JAX arrays alike.
    """
    if not len(tables.first_phase):  # one phase
        arrival_type = _pick(tables.arrival_type[0], uniform[0])
        phase = 0 * arrival_type if phase is None else phase
    else:
        if phase is None:
            phase = _pick(tables.first_phase, uniform[0])
        else:
            phase = _pick_in_row(tables.next_phase, phase, uniform[0])
        arrival_type = _pick_in_row(tables.arrival_type, phase, uniform[1])
    return tables.demand.take(arrival_type, axis=0), phase, arrival_type


def _pick_in_row(edges: Any, row: Any, uniform: Any) -> Any:
    return edges.count(row, uniform) if isinstance(edges, Guide) else _pick(edges[row], uniform)


def _pick(edges: Any, uniform: Any) -> Any:
    """Count the edges at or below each number, in the quickest way for their shape."""
    if edges.shape[-1] == 1:
        return (edges[..., 0] <= uniform).astype(int)
    if edges.shape == (2,):
        return (edges[0] <= uniform).astype(int) + (edges[1] <= uniform)
    if edges.ndim == 1 and isinstance(edges, np.ndarray):  # JAX's search is a slow loop
        return edges.searchsorted(uniform, side="right")
    return (edges <= uniform[..., None]).sum(axis=-1)


class Arrivals:
    """`arrive` for one run in plain Python numbers: the single environment's fast path."""

    def __init__(self, arrays: ScenarioArrays, generator: np.random.Generator) -> None:
        self.generator = generator
        self.phase = 0
        self._first, self._moves, self._types, _ = (t.tolist() for t in arrival_tables(arrays))
        self._ahead: list[float] = []

    def draw(self, restart: bool = False) -> int:
        """Move `phase` on, or draw a stationary one, and return the arrival type."""
        ahead = self._ahead
        if not ahead:
            ahead = self._ahead = self.generator.random(BLOCK)[::-1].tolist()
        if self._first:
            edges = self._first if restart else self._moves[self.phase]
            self.phase = bisect_right(edges, ahead.pop())
        return bisect_right(self._types[self.phase], ahead.pop())


def nearest_types(demand: Array, psi: tuple[float, ...]) -> Ints:
    """Return 0 where there is no demand, and elsewhere `i + 1` for the nearest `psi[i]`."""
    order = np.argsort(psi)
    sizes = np.array(psi)[order]
    halfway = (sizes[1:] + sizes[:-1]) / 2
    return np.where(demand > 0, order[halfway.searchsorted(demand)] + 1, 0)


def nearest_requests(demand: Array, arrays: ScenarioArrays) -> Ints:
    """`nearest_types` for the demand columns of observations, among the sizes of each wait."""
    types = np.zeros(demand.shape[:-1], np.intp)
    for column, wait in enumerate(arrays.layout.max_waits):
        sizes = np.flatnonzero(arrays.max_wait == wait)
        nearest = nearest_types(demand[..., column], tuple(arrays.psi[sizes]))
        types = np.where(nearest, sizes[nearest - 1] + 1, types)
    return types


def arrival_types(demand: Array, psi: tuple[float, ...]) -> Ints:
    """Return 0 where there is no demand and `i + 1` where it is `psi[i]`."""
    sizes = np.array([0.0, *psi])
    types = nearest_types(demand, psi)
    known = np.abs(demand - sizes[types]) <= 1e-6 * sizes[types]  # float32 rounds by 6e-8
    if not known.all():
        raise ValueError(
            f"demand {demand[known.argmin()]:g} is neither 0 nor one of psi={list(psi)}"
        )
    return types
