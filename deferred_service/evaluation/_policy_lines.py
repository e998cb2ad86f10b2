"""A policy as a few lines of deferral against pending demand, for pictures."""

from dataclasses import dataclass

import numpy as np

from deferred_service.evaluation.exact import fraction_moments
from deferred_service.model import FlatState, Scenario, arrays_of
from deferred_service.policies import PolicyLike, ask_distribution


@dataclass(frozen=True)
class Line:
    phase: int
    demand: float
    pending: list[float]
    deferred: list[float]


def policy_lines(policy: PolicyLike, scenario: Scenario, points: int = 41) -> list[Line]:
    """Return a line for each of up to four requests, spread from small to large.

    Of a policy that always has noise, it is the mean.
    """
    arrays = arrays_of(scenario)
    by_load = np.argsort(arrays.p @ arrays.psi, kind="stable")
    phases = sorted({int(by_load[0]), int(by_load[-1])})
    pending, lines = np.linspace(0, arrays.largest, points), []
    for phase in phases:
        sizes = np.sort(arrays.psi[arrays.p[phase] > 0] if arrays.p[phase].any() else arrays.psi)
        picked = np.linspace(0, len(sizes) - 1, 3 if len(phases) == 1 else 2).round().astype(int)
        for demand in np.unique(sizes[picked]).tolist():
            seen = arrays.layout.observe(FlatState.every(pending, np.array([demand]), phase))
            fractions = fraction_moments(ask_distribution(policy, arrays.layout, seen, True))[:, 0]
            lines.append(Line(phase, demand, pending.tolist(), (fractions * demand).tolist()))
    return lines
