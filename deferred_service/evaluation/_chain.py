"""The Markov chain of (phase, pending) that a policy induces on a grid.

A deferral between two grid points is split between them, so that its mean is kept. A slot is
charged for what it defers and not for what it inherits: `(1 + d)·pending²` moves one slot earlier.
That leaves the average as it is, and takes most of the curvature out of the relative values, which
are what the grid interpolates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from deferred_service._support.checks import NumericalError
from deferred_service.evaluation._explore import to_float32
from deferred_service.model._answers import Answers
from deferred_service.model._law import Law
from deferred_service.model._slot import play_slot, slot_cost
from deferred_service.model._types import Array, Floats, Ints

_RESTART = 1e-11
_DIRECT_LIMIT = 2_000_000  # nonzero transitions


@dataclass(frozen=True, eq=False)
class Chain:
    """A solved chain. Arrays are `(phases, points)`."""

    grid: Floats
    probability: Floats  # the long-run law from an empty start
    early: Floats  # the law averaged over the first slots, which shows transient states too
    values: Floats  # relative values, up to a constant a phase
    cost: float
    doubt: float  # the error of the linear solution


def moves(
    answers: Answers, law: Law, phase: int, pending: Floats, grid: Floats
) -> tuple[Floats, Floats, Ints, Floats]:
    """Play a slot of `phase` from each of `pending`.

    Return the expected charge `(n,)`, the requests' probabilities, and where each deferral lands:
    its cell of `grid` and its position there from 0 to 1, both `(n, requests)`.
    """
    pairs, inherited = answers.of_phase(phase), pending[:, None]
    fraction, p = answers.fractions(pending, pairs), answers.p[pairs]
    _, deferred, service_cost, _ = play_slot(inherited, answers.demand[pairs], fraction, law.d)
    charge = service_cost - slot_cost(inherited, 0, 0, 0) + slot_cost(deferred, 0, 0, law.d)
    landing = to_float32(deferred)
    cell = (grid.searchsorted(landing.T, side="right").T - 1).clip(max=len(grid) - 2)
    return charge @ p, p, cell, (landing - grid[cell]) / (grid[cell + 1] - grid[cell])


def solve_chain(answers: Answers, law: Law, grid: Floats, orbit: bool) -> Chain:
    """Solve by iteration, or directly where the chain cycles or forgets its start too slowly."""
    from scipy import sparse

    points = len(grid)
    blocks, charge = [], np.empty((law.phases, points))
    for phase in range(law.phases):
        charge[phase], p, cell, position = moves(answers, law, phase, grid, grid)
        columns = np.hstack([np.zeros((points, 1), np.intp), cell, cell + 1]).astype(np.int32)
        weights = np.hstack(
            [np.full((points, 1), law.idle[phase]), p * (1 - position), p * position]
        )
        starts = np.arange(points + 1, dtype=np.int32) * columns.shape[1]
        block = sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(points, points))
        block.sum_duplicates()
        block.eliminate_zeros()
        blocks.append(block.copy())  # frees what the duplicates took
    start = np.zeros_like(charge)
    start[:, 0] = law.stationary
    links = np.count_nonzero(law.transition, axis=1) @ [block.nnz for block in blocks]
    sweeps = 5_000 if links > _DIRECT_LIMIT else 1 if orbit else 300
    chain, settled = _iterate(blocks, law, grid, charge, start, sweeps)
    if settled:
        return chain
    if links > _DIRECT_LIMIT:
        raise NumericalError(
            f"the pending demand under this policy has not settled after {sweeps:,} slots, and the "
            "scenario is too large to solve directly; use rollout"
        )
    return _solve_directly(blocks, law, charge, start, chain)


def _iterate(
    blocks: list[Any], law: Law, grid: Floats, charge: Floats, start: Floats, sweeps: int
) -> tuple[Chain, bool]:
    def each(matrices: list[Any], rows: Array) -> Floats:
        return np.array([matrix @ row for matrix, row in zip(matrices, rows, strict=True)])

    backward = [block.T for block in blocks]
    probability, visits, values = start, start.copy(), np.zeros_like(start)
    for _ in range(sweeps):
        probability, before = law.transition.T @ each(backward, probability), probability
        visits += probability
        values, last = charge + each(blocks, law.transition @ values), values
        values -= values[:, :1]
        cost = float((probability * charge).sum())
        # The change in the values bounds the error of the cost, whatever the start.
        doubt = float(law.stationary @ np.ptp(values - last, axis=1))
        noise = 1e-14 * float(law.stationary @ np.abs(values).max(axis=1))
        if settled := doubt <= 1e-10 * cost + noise and np.abs(probability - before).sum() < 1e-11:
            break
    return Chain(grid, probability, visits / visits.sum(), values, cost, doubt), bool(settled)


def _solve_directly(
    blocks: list[Any], law: Law, charge: Floats, start: Floats, unsettled: Chain
) -> Chain:
    """Solve the chain that restarts once in 1e11 slots.

    It has one stationary law even where the policy cycles or has several recurrent classes, and
    that law weighs the classes as a run from the empty start does.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    phase_step = sparse.kron(sparse.csr_array(law.transition), sparse.eye_array(charge.shape[1]))
    step = sparse.block_diag(blocks, format="csr") @ phase_step.tocsr()
    factors = splu((sparse.eye_array(charge.size) - (1 - _RESTART) * step).tocsc())
    probability = factors.solve(start.ravel(), trans="T").clip(min=0).reshape(charge.shape)
    probability /= probability.sum()
    cost = float((probability * charge).sum())
    values = factors.solve(charge.ravel() - cost).reshape(charge.shape)
    doubt = 2 * _RESTART * abs(float(((probability - start) * values).sum()))
    values -= values[:, :1]
    return Chain(unsettled.grid, probability, unsettled.early, values, cost, doubt)
