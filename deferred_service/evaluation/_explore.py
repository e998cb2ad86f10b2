"""The pending values that a policy reaches most often, followed exactly from the empty start."""

import numpy as np

from deferred_service.model._answers import Answers
from deferred_service.model._law import Law
from deferred_service.model._types import Floats

_BEAM = 12
_NEGLIGIBLE = 1e-10
_LONGEST_ORBIT = 20_000


def to_float32(values: Floats) -> Floats:
    """Round to what a policy can tell apart."""
    return values.astype(np.float32).astype(np.float64)


def explore(answers: Answers, law: Law, most: int) -> tuple[Floats, bool]:
    """Return the likeliest pending values, and whether the policy can reach no others.

    Where each phase has one size and one successor, the values form orbits, which are followed
    until they close. Otherwise a beam of the heaviest paths is, up to `most` values.
    """
    orbits = max(np.count_nonzero(rows, axis=1).max() for rows in (law.p, law.transition)) == 1
    beam = law.phases if orbits else _BEAM
    most = min(_LONGEST_ORBIT, 50 * most // law.phases) if orbits else most // 8
    pending, mass = np.zeros(1), law.stationary[None]  # mass: (values, phases)
    seen = {0.0: np.ones(law.phases, bool)}
    closed = True
    while len(pending) and len(seen) < most:
        weight = mass[:, answers.phase] * answers.p
        row, pair = np.nonzero(weight)
        landing = to_float32(answers.fractions(pending)[row, pair] * answers.demand[pair])
        pending, index = np.unique(landing, return_inverse=True)
        weight = weight[row, pair]
        total = np.bincount(index, weight, len(pending))
        kept = np.argsort(-total, kind="stable")[:beam]
        kept = kept[total[kept] > _NEGLIGIBLE * law.p.max()]
        closed &= len(kept) == len(pending)
        mass = np.zeros((len(kept), law.phases))
        for place, value in enumerate(kept):
            came = index == value
            mass[place] = weight[came] @ law.transition[answers.phase[pair[came]]]
            known = seen.setdefault(float(pending[value]), np.zeros(law.phases, bool))
            mass[place, known] = 0
            known |= mass[place] > 0
        fresh = mass.any(axis=1)
        pending, mass = pending[kept][fresh], mass[fresh]
    return np.array(sorted(seen)), closed and not len(pending)
