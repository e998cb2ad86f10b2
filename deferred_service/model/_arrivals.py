"""From uniform random numbers to phases and demand.

Each slot takes one number for its arrival type, after one for its phase if there are several
phases. So the same generator gives the same demand in a single environment, a vector environment
and a rollout. The rule is part of `DeferredService-v0`.
"""

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from deferred_service._support import require_memory
from deferred_service.model._scenario_arrays import ScenarioArrays
from deferred_service.model._state import Array, Floats, Ints

_CELLS = 2**14  # rows × buckets, at most: the table stays in the processor's cache
_BLOCK = 512  # numbers drawn ahead from one generator; even, as a slot takes one or two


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
            ahead = self._ahead = self.generator.random(_BLOCK)[::-1].tolist()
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


class Guide:
    """Counts the edges at or below a uniform number, where each run has its own row of edges.

    Comparing a number with its whole row is slow in NumPy. So [0, 1) is cut into equal buckets, and
    a table says how many distinct edges lie at or below the start of each:

        place = first[row, ⌊u·buckets⌋],  then `depth` times:  place += edges[place] ≤ u

    `depth` is the most distinct edges inside one bucket, mostly 0 or 1. `buckets` is a power of
    two, so the product is not rounded, and the count is exactly that of the comparison.
    """

    def __init__(self, edges: Floats) -> None:
        """`edges` is `(rows, k)`, and rises along each row."""
        inside = ((edges > 0) & (edges < 1)).any()  # a fixed cycle of phases has none
        self._buckets = 2 ** int(np.log2(_CELLS / len(edges))) if inside else 1
        ends = np.arange(self._buckets + 1) / self._buckets
        first, distinct, counts = [], [], []
        self._depth = offset = 0
        for row in edges:
            own = np.union1d(row, [1.0])  # no number reaches 1, so none leaves its row
            passed = own.searchsorted(ends[:-1], side="right")
            self._depth = max(self._depth, int((own.searchsorted(ends[1:]) - passed).max()))
            first.append(offset + passed)
            distinct.append(own)
            counts.append(row.searchsorted(own))
            offset += len(own)
        self._first, self._edges, self._counts = map(np.concatenate, (first, distinct, counts))

    def count(self, row: Ints, uniform: Floats) -> Ints:
        """Return `(edges[row] <= uniform[..., None]).sum(axis=-1)`."""
        if self._buckets > 1:
            row = row * self._buckets + (uniform * self._buckets).astype(np.intp)
        place = self._first.take(row)
        for _ in range(self._depth):
            place += self._edges.take(place) <= uniform
        counts: Ints = self._counts.take(place)
        return counts


class SharedStream:
    """Uniform random numbers for a batch of runs, from one generator for all."""

    def __init__(self, generator: np.random.Generator, count: int) -> None:
        self.count = count
        self._generator = generator

    def take(self, draws: int, rows: Ints | None = None) -> Floats:
        """Return `(draws, runs)` numbers, for the runs in `rows` or else for all."""
        return self._generator.random((draws, self.count if rows is None else len(rows)))


class OwnStreams:
    """A run's numbers depend on its own seed alone, whatever the other runs take."""

    def __init__(self, seeds: Sequence[int]) -> None:
        self.count = len(seeds)
        require_memory(f"a seed for each of {self.count:,} copies", self.count * 8 * _BLOCK)
        self._generators = [np.random.default_rng(seed) for seed in seeds]
        self._ahead = np.empty((self.count, _BLOCK))
        self._used = np.full(self.count, _BLOCK)

    def seed(self, row: int, seed: int) -> None:
        self._generators[row], self._used[row] = np.random.default_rng(seed), _BLOCK

    def take(self, draws: int, rows: Ints | None = None) -> Floats:
        """Return `(draws, runs)` numbers, for the runs in `rows` or else for all."""
        rows = np.arange(self.count) if rows is None else rows
        for row in rows[self._used[rows] == _BLOCK]:
            self._ahead[row], self._used[row] = self._generators[row].random(_BLOCK), 0
        numbers: Floats = self._ahead[rows, self._used[rows] + np.arange(draws)[:, None]]
        self._used[rows] += draws
        return numbers


Streams = SharedStream | OwnStreams
