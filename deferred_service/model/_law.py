"""A scenario's probabilities as arrays, freed of rounding."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from deferred_service.model._scenario import Scenario
from deferred_service.model._types import Floats


@dataclass(frozen=True, eq=False)
class Law:
    """What the environments draw from, and what the solver and the evaluator sum over."""

    psi: Floats  # (sizes,)
    p: Floats  # (phases, sizes)
    idle: Floats  # (phases,): the probability of no arrival
    transition: Floats  # (phases, phases)
    stationary: Floats  # (phases,)
    d: float

    @property
    def phases(self) -> int:
        return len(self.p)

    @property
    def largest(self) -> float:
        return float(self.psi.max())


@lru_cache(maxsize=32)
def law_of(scenario: Scenario) -> Law:
    p, transition = np.array(scenario.p), np.array(scenario.transition)
    total = p.sum(axis=1)
    full = total > 1 - 1e-12  # ten times 0.1 means an arrival in every slot
    p[full] /= total[full, None]
    transition /= transition.sum(axis=1, keepdims=True)
    idle = np.where(full, 0.0, 1 - total)
    arrays = np.array(scenario.psi), p, idle, transition, _stationary(transition)
    for array in arrays:
        array.flags.writeable = False
    return Law(*arrays, scenario.d)


def _stationary(transition: Floats) -> Floats:
    """Grassmann-Taksar-Heyman elimination: it never subtracts, so rare phases stay accurate."""
    chain = transition.copy()
    for last in range(len(chain) - 1, 0, -1):
        chain[:last, last] /= chain[last, :last].sum()
        chain[:last, :last] += np.outer(chain[:last, last], chain[last, :last])
    weights = np.ones(len(chain))
    for phase in range(1, len(chain)):
        weights[phase] = weights[:phase] @ chain[:phase, phase]
    return weights / float(weights.sum())
