"""The Markov chain of (phase, pending) that a policy induces on a grid, and its average cost.

A deferral between two grid points is split between them, so that its mean is kept. With `P` that
chain and `c` a state's expected charge, the stationary distribution `π`, the cost and the relative
values `h` solve

    π = π·P        cost = π·c        h = c − cost + P·h

A slot is charged for the `u` that it defers, and not for the `x` that it inherits:

    charge = served² − x² + (1 + d)·u²

which is the slot's cost with `(1 + d)·x²` moved one slot earlier, and 0 without a request. That
leaves the average as it is, and takes most of the curvature out of `h`, which is interpolated.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from deferred_service._support import NumericalError
from deferred_service.evaluation import _budget as budget
from deferred_service.model import Array, Floats, Ints, ScenarioArrays, play_flat, slot_cost
from deferred_service.policies import ActionTable

# Slots to iterate before solving directly. A chain that empties often settles within 300; an orbit
# is solved directly at once; and where that is out of reach, iteration gets as long as is bearable.
_USUAL_SLOTS, _ORBIT_SLOTS, _MOST_SLOTS = 300, 1, 5_000
# Iteration stops far under the grid's error: of the cost, and of π's change in a slot.
_COST_SETTLED, _DISTRIBUTION_SETTLED = 1e-10, 1e-11
_ROUNDING = 1e-14  # of the relative values, in float64
# The direct solution's chance to restart, a slot. Less would drown in float64's rounding of 1 − it.
# So a trap that takes over about 1e11 slots to reach is not seen, and `error` does not cover it.
_RESTART = 1e-11
_TINY = np.finfo(float).tiny  # in place of a phase's share that has underflowed to 0


@dataclass(frozen=True, eq=False)
class Chain:
    """A solved chain. Arrays are `(phases, points)`."""

    grid: Floats
    probability: Floats  # π: the long-run distribution from an empty start
    early: (
        Floats  # the distribution averaged over the first slots, which shows transient states too
    )
    values: Floats  # h, up to a constant a phase
    cost: float
    solve_error: float  # the error of the cost that comes from solving, and not from the grid


class Moves(NamedTuple):
    """A slot of one phase, played from `n` pending values."""

    charge: Floats  # (n,): expected over the requests
    p: Floats  # (requests,)
    cell: Ints  # (n, requests): the cell of the grid in which each deferral lands
    position: Floats  # (n, requests): where in that cell, from 0 to 1


def to_float32(values: Floats) -> Floats:
    """Round to what a policy can tell apart."""
    return values.astype(np.float32).astype(np.float64)


def moves(
    table: ActionTable, arrays: ScenarioArrays, phase: int, pending: Floats, grid: Floats
) -> Moves:
    columns, x = table.of_phase(phase), pending[:, None]
    fraction, p = table.fractions(pending, columns), table.p[columns]
    _, deferred, service_cost, _ = play_flat(x, table.demand[columns], fraction, arrays.d)
    charge = service_cost - slot_cost(x, 0, 0, 0) + slot_cost(deferred, 0, 0, arrays.d)
    landing = to_float32(deferred)
    # Transposed, the values of one request come nearly sorted, which makes the search quick.
    cell = (grid.searchsorted(landing.T, side="right").T - 1).clip(max=len(grid) - 2)
    return Moves(charge @ p, p, cell, (landing - grid[cell]) / (grid[cell + 1] - grid[cell]))


def solve_chain(table: ActionTable, arrays: ScenarioArrays, grid: Floats, closed: bool) -> Chain:
    blocks, charge = [], np.empty((arrays.phases, len(grid)))
    for phase in range(arrays.phases):
        slot = moves(table, arrays, phase, grid, grid)
        charge[phase] = slot.charge
        blocks.append(_block(slot, arrays.idle[phase]))
    return solve_blocks(blocks, charge, arrays, grid, closed=closed)


def solve_blocks(
    blocks: list[Any],
    charge: Floats,
    arrays: ScenarioArrays,
    grid: Floats,
    *,
    closed: bool = False,
    gamma: float = 1.0,
    signed: bool = False,
) -> Chain:
    """Solve by iteration, or directly where the chain cycles or forgets its start too slowly.

    With `gamma < 1` the values are those of `h = c + gamma·P·h`, and the distribution and the cost
    give no more than a scale. `signed` says that the blocks, sparse or dense, may have weights
    below 0.
    """
    empty = np.zeros_like(charge)
    empty[:, 0] = arrays.stationary
    links = np.count_nonzero(arrays.transition, axis=1) @ [block.size for block in blocks]
    slots = _ORBIT_SLOTS if closed else _USUAL_SLOTS
    if links > budget.DIRECT_MOVES:
        slots = _MOST_SLOTS
    chain, settled = _iterate(blocks, arrays, grid, charge, empty, slots, gamma)
    if settled:
        return chain
    if links > budget.DIRECT_MOVES:
        raise NumericalError(
            f"the pending demand under this policy has not settled after {slots:,} slots, and the "
            "scenario is too large to solve directly; use rollout"
        )
    return _solve_directly(blocks, arrays, charge, empty, chain, gamma, signed)


def _block(slot: Moves, idle: float) -> Any:
    """Return the sparse matrix `(points, points)` that moves the pending value in one phase.

    Without a request it goes to 0. A deferral goes to the left end of its cell with probability
    `1 − position`, and to the right end with `position`.
    """
    from scipy import sparse

    _, p, cell, position = slot
    points = len(cell)
    targets = np.hstack([np.zeros((points, 1), np.intp), cell, cell + 1]).astype(np.int32)
    weights = np.hstack([np.full((points, 1), idle), p * (1 - position), p * position])
    starts = np.arange(points + 1, dtype=np.int32) * targets.shape[1]
    block = sparse.csr_array((weights.ravel(), targets.ravel(), starts), shape=(points, points))
    block.sum_duplicates()
    block.eliminate_zeros()
    return block.copy()  # frees what the duplicates took


def _iterate(
    blocks: list[Any],
    arrays: ScenarioArrays,
    grid: Floats,
    charge: Floats,
    empty: Floats,
    slots: int,
    gamma: float,
) -> tuple[Chain, bool]:
    """Repeat `π ← π·P` and `h ← c + gamma·P·h`. Return the result, and whether it has settled.

    `P` moves the pending value by its phase's block, and then the phase.
    """

    def by_phase(matrices: list[Any], rows: Array) -> Floats:
        return np.array([matrix @ row for matrix, row in zip(matrices, rows, strict=True)])

    transposed = [block.T for block in blocks]
    probability, visits, values = empty, empty.copy(), np.zeros_like(empty)
    for _ in range(slots):
        probability, before = arrays.move_on(by_phase(transposed, probability)), probability
        visits += probability
        values, last = charge + gamma * by_phase(blocks, arrays.expect_next(values)), values
        values -= values[:, :1]
        cost = float((probability * charge).sum())
        # As in the solver's certificate, the range of `c + P·h − h` bounds the error of the cost.
        error = float(arrays.stationary @ np.ptp(values - last, axis=1))
        rounding = _ROUNDING * float(arrays.stationary @ np.abs(values).max(axis=1))
        cost_settled = error <= _COST_SETTLED * abs(cost) + rounding
        settled = cost_settled and bool(np.abs(probability - before).sum() < _DISTRIBUTION_SETTLED)
        if settled:
            break
    return Chain(grid, probability, visits / visits.sum(), values, cost, error), settled


def _solve_directly(
    blocks: list[Any],
    arrays: ScenarioArrays,
    charge: Floats,
    empty: Floats,
    unsettled: Chain,
    gamma: float,
    signed: bool,
) -> Chain:
    """Solve the chain that restarts from `empty` with probability `ε = 1e-11` a slot:

        π·(I − (1 − ε)·P) = ε·empty        (I − (1 − ε)·P)·h = c − cost

    It has one stationary distribution even where the policy cycles or has several recurrent
    classes, and that distribution weighs the classes as a run from the empty start does. Each
    restart adds about `(empty − π)·h` to the total cost, and twice that, `ε` times a slot, is the
    error.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    phase_step = sparse.kron(sparse.csr_array(arrays.transition), sparse.eye_array(charge.shape[1]))
    pending_step = sparse.block_diag(list(map(sparse.csr_array, blocks)), format="csr")
    whole_step = pending_step @ phase_step.tocsr()
    going_on = min(gamma, 1 - _RESTART)
    factors = splu((sparse.eye_array(charge.size) - going_on * whole_step).tocsc())
    probability = factors.solve(empty.ravel(), trans="T").reshape(charge.shape)
    probability = probability if signed else probability.clip(min=0)
    # The phases' shares are known, and rounding would shift them where phases last for ages.
    within_phase = probability / probability.sum(axis=1, keepdims=True).clip(min=_TINY)
    probability = arrays.stationary[:, None] * within_phase
    cost = float((probability * charge).sum())
    # Each phase's own mean in place of the cost moves h by a constant a phase, and keeps it small.
    excess = charge - (within_phase * charge).sum(axis=1, keepdims=True)
    values = factors.solve(excess.ravel()).reshape(charge.shape)
    error = 2 * _RESTART * abs(float(((probability - empty) * values).sum()))
    values -= values[:, :1]
    return Chain(unsettled.grid, probability, unsettled.early, values, cost, error)
