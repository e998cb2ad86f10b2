"""The long-run cost of a policy, on a grid that is refined until its error is small.

For any function `h`, the true cost is the true stationary mean of `charge + E[h(next)] − h`. With
`h` the chain's relative values, interpolated, that residual is level on the grid. So the error
comes only from deferrals that land between grid points, and the residual at the middle of each
cell measures it. Cells where it matters are split, down to neighbouring float32 values if a policy
jumps there.
"""

from dataclasses import dataclass

import numpy as np

from deferred_service.evaluation._chain import Chain, moves, solve_chain
from deferred_service.evaluation._explore import explore, to_float32
from deferred_service.model._answers import Answers
from deferred_service.model._grid import even_pieces, split_cells
from deferred_service.model._law import Law
from deferred_service.model._types import Floats

_TARGET = 5e-7  # of the cost
_FLOAT32 = 1e-7  # of the cost: the chain charges for pending values as the policy sees them
_SAFETY = 3  # a jump can err by twice the residual at the middle, and the law is approximate
_MAX_ANSWERS = 20_000_000
_MAX_POINTS = 12_000
_ROUNDS = 14
_RARELY_EMPTY = 0.01


@dataclass(frozen=True, eq=False)
class Stationary:
    pending: Floats  # (points,)
    probability: Floats  # (phases, points)
    cost: float
    error: float
    blur: float  # the mean square distance by which the grid moves a deferral


@dataclass(frozen=True, eq=False)
class _Cells:
    """What lands strictly inside each cell, by the phase that follows: `(phases, cells)`."""

    weight: Floats  # what may, in the long run or early on
    bulge: Floats  # in the long run, weighted by a parabola that is 1 in the middle
    residual: Floats


def stationary(answers: Answers, law: Law) -> Stationary:
    most = min(_MAX_POINTS, _MAX_ANSWERS // max(len(answers.phase), 10 * law.phases))
    reached, closed = explore(answers, law, min(most, 4_000))
    grid = np.append(reached, law.largest)
    if not closed:
        even = np.linspace(0, 1, min(65, most // 4))
        grid = np.concatenate([grid, law.largest * even**2, reached[-1] * even])
    grid = np.unique(to_float32(grid))
    for attempt in range(_ROUNDS):
        chain = solve_chain(answers, law, grid, orbit=closed)
        if closed:
            error = chain.doubt + _FLOAT32 * chain.cost
            return Stationary(grid, chain.probability, chain.cost, error, 0.0)
        cells = _inspect(answers, law, chain)
        errors = _SAFETY * (cells.weight * np.abs(cells.residual)).sum(axis=0)
        blurs = cells.bulge.sum(axis=0) * np.diff(grid) ** 2 / 4
        need = np.maximum(errors, blurs / 2) / (_TARGET * chain.cost)
        if need.sum() <= 1 or attempt == _ROUNDS - 1:
            break
        finer = _refine(grid, need, most)
        if len(finer) == len(grid):
            break
        grid = finer
    error = float(errors.sum())
    if need.sum() > 1 and law.stationary @ law.idle < _RARELY_EMPTY:
        # The true chain may stay where the grid's only passes through, so trust no weights.
        error = max(error, _SAFETY * float(np.abs(cells.residual[cells.weight > 0]).max(initial=0)))
    cost = chain.cost + float((cells.bulge * cells.residual).sum())
    error += chain.doubt + _FLOAT32 * chain.cost
    return Stationary(grid, chain.probability, cost, error, float(blurs.sum()))


def _refine(grid: Floats, need: Floats, most: int) -> Floats:
    """Split cells to halve the allowed error with the fewest points, or as far as `most` allows."""
    pieces = even_pieces(need)
    while len(finer := np.unique(to_float32(split_cells(grid, pieces)))) > max(most, len(grid)):
        pieces *= 0.7
    return finer


def _inspect(answers: Answers, law: Law, chain: Chain) -> _Cells:
    grid, count = chain.grid, len(chain.grid) - 1
    middle = to_float32((grid[1:] + grid[:-1]) / 2)
    share = (middle - grid[:-1]) / np.diff(grid)
    mass, ahead = np.maximum(chain.probability, chain.early), law.transition @ chain.values
    weight, bulge, residual = np.empty((3, law.phases, count))
    for phase in range(law.phases):
        charge, p, cell, position = moves(answers, law, phase, np.append(grid, middle), grid)
        backed = charge + (ahead[phase][cell] + position * np.diff(ahead[phase])[cell]) @ p
        ends = backed[: count + 1]
        residual[phase] = backed[count + 1 :] - (ends[:-1] + share * np.diff(ends))
        cell, position = cell[: count + 1].ravel(), position[: count + 1]
        parabola = 4 * position * (1 - position)
        weight[phase] = np.bincount(
            cell, (np.outer(mass[phase], p) * (parabola > 0)).ravel(), count
        )
        landed = np.outer(chain.probability[phase], p) * parabola
        bulge[phase] = np.bincount(cell, landed.ravel(), count)
    # Mass that was split in one slot may sit on grid points in later ones, while in truth it lies
    # between them, until a slot without an arrival sets it right.
    split = weight.sum() / max(law.stationary @ law.idle, 1e-9)
    beside = np.minimum((mass[:, 1:] + mass[:, :-1]) / 2, split)
    return _Cells(np.maximum(law.transition.T @ weight, beside), law.transition.T @ bulge, residual)
