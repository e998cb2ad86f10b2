"""A scenario as the method of prices needs it: what can arrive next, as a short list a phase."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from deferred_service.model import Floats, Ints, Scenario, ScenarioArrays, arrays_of

# Each slot takes a pass through the network for everything that can happen next.
_MOST_OUTCOMES = 512
_FEW_MEETINGS = 100  # of a kind of request: with fewer, a mean is far from normal
_WEIGHTY = 0.01  # of the squared demand, which is what never deferring costs


@dataclass(frozen=True, eq=False)
class Outcomes:
    """An outcome is a next phase with an arrival type. Short lists end in ones of chance 0."""

    arrays: ScenarioArrays
    unit: float  # the root of the mean squared demand: the network sees amounts in this unit
    phase: Ints  # (phases, outcomes)
    arrival_type: Ints  # (phases, outcomes)
    p: Floats  # (phases, outcomes)

    @property
    def waits(self) -> int:
        return self.arrays.layout.waits

    @property
    def count(self) -> int:
        return int(self.p.shape[1])

    def next_work(self, deferred: Floats, phase: Ints) -> Floats:
        """Return `z'` for each outcome, `(n, outcomes, H + 1)`."""
        work = self.arrays.work[self.arrival_type[phase]]
        work[..., :-1] += deferred[:, None]
        return work


@lru_cache(maxsize=16)
def outcomes_of(scenario: Scenario) -> Outcomes:
    """List the outcomes of a slot for each phase, or refuse a scenario with too many."""
    arrays = arrays_of(scenario)
    types = np.column_stack([arrays.idle, arrays.p])
    most = int(((arrays.transition > 0) @ np.count_nonzero(types, axis=1)).max())
    if most > _MOST_OUTCOMES:
        raise ValueError(
            "with longer waits, the optimum can be bounded only if a slot has at most "
            f"{_MOST_OUTCOMES} outcomes (next phases × sizes), and this scenario has {most:,}; use "
            "fewer sizes, or fewer moves between phases"
        )
    phase, arrival_type = np.zeros((2, arrays.phases, most), np.intp)
    p = np.zeros((arrays.phases, most))
    for now, moves in enumerate(arrays.transition):
        reached = np.flatnonzero(moves)
        row, kind = np.nonzero(types[reached])
        count, then = len(row), reached[row]
        phase[now, :count], arrival_type[now, :count] = then, kind
        p[now, :count] = moves[then] * types[then, kind]
    unit = float(np.sqrt(arrays.stationary @ arrays.p @ arrays.psi**2))
    # Where requests are rare, the root would make them huge to the network.
    return Outcomes(arrays, max(unit, arrays.largest / 8), phase, arrival_type, p)


def rarity_warnings(arrays: ScenarioArrays, runs: int, slots: int) -> list[str]:
    """Return a warning's text if a sample is too short to meet the requests that matter.

    Its spread then says too little of its error. A stay in a phase counts as one meeting.
    """
    chance = arrays.stationary[:, None] * arrays.p
    stays = runs * arrays.stationary * (1 + slots * (1 - arrays.transition.diagonal()))
    weight = chance * arrays.psi**2
    rare_size = runs * slots * chance.sum(axis=0) < _FEW_MEETINGS
    rare = weight[(stays < _FEW_MEETINGS / 4)[:, None] | rare_size].sum()
    if rare <= _WEIGHTY * weight.sum():
        return []
    return [
        f"{runs * slots:,} sampled slots seldom meet the rare requests or phases that carry "
        f"{rare / weight.sum():.0%} of the squared demand, so the bounds may be too narrow"
    ]
