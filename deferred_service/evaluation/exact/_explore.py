"""The pending values that a policy reaches most often, followed exactly from the empty start.

They become grid points, so that the likeliest deferrals land on the grid and carry no error.
"""

import numpy as np

from deferred_service.model import Floats, ScenarioArrays
from deferred_service.policies import ActionTable

_BEAM = 12  # values followed a slot: the likeliest paths get points, and the grid takes the rest
_BEAM_SHARE = 8  # they may use one in so many of the grid's points, which leaves room to refine
_NEGLIGIBLE = 1e-10  # a path's probability, over that of the likeliest request: far under the error
# An orbit has one state a step, so its chain is sparse, and may be far longer than a grid.
_LONGEST_ORBIT, _ORBIT_STATES_A_POINT = 20_000, 50


def to_float32(values: Floats) -> Floats:
    """Round to what a policy can tell apart."""
    return values.astype(np.float32).astype(np.float64)


def explore(table: ActionTable, arrays: ScenarioArrays, points: int) -> tuple[Floats, bool]:
    """Return the likeliest pending values, and whether they are *closed*: it reaches no others.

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
