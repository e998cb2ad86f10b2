"""The long-run cost of a policy, on a grid that is refined until its error is small.

For any function `h`, the true cost is the true stationary mean of `charge + E[h(next)] − h`. With
`h` the chain's relative values, interpolated, that expression is level on the grid. So the error
comes only from deferrals that land between grid points, and its *misfit* at the middle of each
cell measures it:

    cost  = the chain's cost + Σ_cells bulge·misfit
    error = 3·Σ_cells weight·|misfit| + the error of solving the chain + 1e-7·cost for float32

`_Cells` defines the three. Cells where it matters are split, down to neighbouring float32 values
if a policy jumps there. If that misses the target, and the system rarely empties, the weights are
in doubt, and the first term of the error is at least `3·max|misfit|` over the cells with weight.
"""

from dataclasses import dataclass

import numpy as np

from deferred_service.evaluation import _budget as budget
from deferred_service.evaluation.exact._chain import Chain, moves, solve_chain, to_float32
from deferred_service.model import Floats, ScenarioArrays, fewest_pieces, split_cells
from deferred_service.policies import ActionTable

TARGET = 5e-7  # of the cost: with _FLOAT32, under the millionth that tables print
_FLOAT32 = 1e-7  # of the cost: the chain charges for pending values as the policy sees them
SAFETY = 3  # a jump can err by twice the misfit at the middle, and the distribution is approximate
_ARRAYS_A_PHASE = 10  # of values, that each point of the grid takes memory for
_FEW_POINTS = 500  # on a grid held under this, even a smooth policy may miss the target
_EXPLORED_POINTS = 4_000  # the most that `_explore` plans for
_FIRST_POINTS = 65  # any coarse grid would do
ROUNDS = 14  # six rounds of 16 pieces reach float32's 24 bits; the rest are for later finds
_FEWER_PIECES = 0.7  # the factor by which cuts are scaled back until the grid fits
RARELY_EMPTY = 0.01  # the share of idle slots, under which grid errors are not soon forgotten
_NEVER_EMPTY = 1e-9  # stands for a share of 0: mass that was split stays astray for good
_BEAM = 12  # values followed a slot: the likeliest paths get points, and the grid takes the rest
_BEAM_SHARE = 8  # they may use one in so many of the grid's points, which leaves room to refine
_NEGLIGIBLE = 1e-10  # a path's probability, over that of the likeliest request: far under the error
# An orbit has one state a step, so its chain is sparse, and may be far longer than a grid.
_LONGEST_ORBIT, _ORBIT_STATES_A_POINT = 20_000, 50


@dataclass(frozen=True, eq=False)
class Stationary:
    pending: Floats  # (points,)
    probability: Floats  # (phases, points)
    cost: float
    error: float
    blur: float  # the mean square distance by which the grid moves a deferral
    cramped: bool  # whether the scenario's size kept the grid from being refined further


@dataclass(frozen=True, eq=False)
class _Cells:
    """What lands strictly inside each cell, by the phase that follows: `(phases, cells)`."""

    weight: Floats  # the probability that may land there, in the long run or early on
    bulge: Floats  # the long-run probability, weighted by a parabola that is 1 in the middle
    misfit: Floats  # `charge + E[h(next)]` at the middle, less its chord between the two ends


def stationary(table: ActionTable, arrays: ScenarioArrays) -> Stationary:
    """Solve the chain, and split the cells with the largest errors until `TARGET` is met."""
    numbers_a_point = max(len(table.phase), _ARRAYS_A_PHASE * arrays.phases)
    most = min(budget.GRID_POINTS, budget.GRID_NUMBERS // numbers_a_point)
    reached, closed = _explore(table, arrays, min(most, _EXPLORED_POINTS))
    grid = np.append(reached, arrays.largest)
    if closed:  # every deferral lands on a grid point, so the chain is the true one
        chain = solve_chain(table, arrays, np.unique(to_float32(grid)), closed)
        error = chain.solve_error + _FLOAT32 * chain.cost
        return Stationary(chain.grid, chain.probability, chain.cost, error, 0.0, False)

    # Points packed towards 0 serve small sizes, and even ones the range that the policy reaches.
    even = np.linspace(0, 1, min(_FIRST_POINTS, most // 4))
    grid = np.unique(to_float32(np.r_[grid, arrays.largest * even**2, reached[-1] * even]))
    rarely_empty = arrays.stationary @ arrays.idle < RARELY_EMPTY
    for _ in range(ROUNDS):
        chain = solve_chain(table, arrays, grid, closed)
        cells = _inspect(table, arrays, chain)
        errors = SAFETY * (cells.weight * np.abs(cells.misfit)).sum(axis=0)
        # Splitting a deferral at position t of a cell of width h adds a variance t(1 − t)·h².
        # It leaves the cost right, but blurs the distribution by state, which the cross-check
        # relies on. As no reported cost depends on it, it may be twice the target.
        blurs = cells.bulge.sum(axis=0) * np.diff(grid) ** 2 / 4
        over_target = np.maximum(errors, blurs / 2) / (TARGET * chain.cost)
        worst = SAFETY * np.abs(cells.misfit * (cells.weight > 0)).max(axis=0)
        if not (missed := bool(over_target.sum() > 1)):
            break
        if rarely_empty and most < _FEW_POINTS:  # the worst cell will set the error: see below
            over_target = worst / (TARGET * chain.cost)
        if len(grid := refine(grid, fewest_pieces(over_target), most)) == len(chain.grid):
            break
    error = float(errors.sum())
    if missed and rarely_empty:
        # The true chain may stay where the grid's only passes through, so trust no weights.
        error = max(error, float(worst.max()))
    cost = chain.cost + float((cells.bulge * cells.misfit).sum())
    error += chain.solve_error + _FLOAT32 * chain.cost
    cramped = missed and most < budget.GRID_POINTS
    return Stationary(chain.grid, chain.probability, cost, error, float(blurs.sum()), cramped)


def refine(grid: Floats, pieces: Floats, most: int) -> Floats:
    """Split each cell into its `pieces`, or into fewer if the grid would pass `most` points."""
    while len(finer := np.unique(to_float32(split_cells(grid, pieces)))) > max(most, len(grid)):
        pieces = pieces * _FEWER_PIECES
    return finer


def _inspect(table: ActionTable, arrays: ScenarioArrays, chain: Chain) -> _Cells:
    """Play a slot from the ends and the middle of each cell, and see what lands in it."""
    grid, count = chain.grid, len(chain.grid) - 1
    middle = to_float32((grid[1:] + grid[:-1]) / 2)
    share = (middle - grid[:-1]) / np.diff(grid)  # a half, but for rounding
    mass, ahead = np.maximum(chain.probability, chain.early), arrays.expect_next(chain.values)
    weight, bulge, misfit = np.empty((3, arrays.phases, count))
    for phase in range(arrays.phases):
        charge, p, cell, position = moves(table, arrays, phase, np.append(grid, middle), grid)
        # charge + E[h(next)]. At the ends it is h plus a constant, so its chord stands for h.
        backed_up = charge + (ahead[phase][cell] + position * np.diff(ahead[phase])[cell]) @ p
        ends, middles = np.split(backed_up, [count + 1])
        misfit[phase] = middles - (ends[:-1] + share * np.diff(ends))
        # Where the deferrals from the grid points land. A smooth misfit is a parabola in a cell.
        cell, position = cell[: count + 1].ravel(), position[: count + 1]
        parabola = 4 * position * (1 - position)
        inside = np.outer(mass[phase], p) * (parabola > 0)
        weight[phase] = np.bincount(cell, inside.ravel(), count)
        landed = np.outer(chain.probability[phase], p) * parabola
        bulge[phase] = np.bincount(cell, landed.ravel(), count)
    # Mass that was split in one slot may sit on grid points in later ones, while in truth it lies
    # between them, until a slot without an arrival sets it right: after 1/idle slots on average,
    # or as good as never. So a cell may also hold the mass at its ends, up to all that was split:
    #     weight = max(what lands inside, min(mean mass at the ends, all that lands inside / idle))
    split = weight.sum() / max(arrays.stationary @ arrays.idle, _NEVER_EMPTY)
    beside = np.minimum((mass[:, 1:] + mass[:, :-1]) / 2, split)
    return _Cells(np.maximum(arrays.move_on(weight), beside), arrays.move_on(bulge), misfit)


def _explore(table: ActionTable, arrays: ScenarioArrays, points: int) -> tuple[Floats, bool]:
    """Return the likeliest pending values, and whether they are *closed*: it reaches no others.

    They become grid points, so that the likeliest deferrals land on the grid and carry no error.

    A slot without a request leads back to 0, so only runs of requests are followed:
    `x ← u(x, w, m)`, with the probability of the run so far as its mass. Where each phase has one
    size and one successor, the values form orbits, which are followed until they close. Otherwise
    a beam of the heaviest paths is. `points` is the most that the grid may have.
    """
    choices = max(np.count_nonzero(rows, axis=1).max() for rows in (arrays.p, arrays.transition))
    if choices == 1:
        beam = arrays.phases
        most = min(_LONGEST_ORBIT, _ORBIT_STATES_A_POINT * points // arrays.phases)
    else:
        beam, most = _BEAM, points // _BEAM_SHARE
    pending, mass = np.zeros(1), arrays.stationary[None]  # mass: (values, phases)
    seen = {0.0: np.ones(arrays.phases, bool)}  # for each value, the phases followed from it
    closed = True
    while len(pending) and len(seen) < most:
        # Play every request from every value, and merge the paths that land together.
        weight = mass[:, table.phase] * table.p
        row, column = np.nonzero(weight)
        landing = to_float32(table.fractions(pending)[row, column] * table.demand[column])
        pending, landed_on = np.unique(landing, return_inverse=True)
        weight = weight[row, column]
        merged = np.bincount(landed_on, weight, len(pending))
        kept = np.argsort(-merged, kind="stable")[:beam]
        kept = kept[merged[kept] > _NEGLIGIBLE * arrays.p.max()]
        closed &= len(kept) == len(pending)
        # Move the phase on, and go on only from the states that are new.
        mass = np.zeros((len(kept), arrays.phases))
        for place, value in enumerate(kept):
            came = landed_on == value
            by_phase = np.bincount(table.phase[column[came]], weight[came], arrays.phases)
            mass[place] = arrays.move_on(by_phase)
            known = seen.setdefault(float(pending[value]), np.zeros(arrays.phases, bool))
            mass[place, known] = 0
            known |= mass[place] > 0
        fresh = mass.any(axis=1)
        pending, mass = pending[kept][fresh], mass[fresh]
    return np.array(sorted(seen)), closed and not len(pending)
