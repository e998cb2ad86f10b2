"""A policy as a few lines of deferral against pending demand, for pictures."""

from dataclasses import dataclass

import numpy as np

from deferred_service.model._law import law_of
from deferred_service.model._observation import observe
from deferred_service.model._policy import PolicyLike, ask
from deferred_service.model._scenario import Scenario


@dataclass(frozen=True)
class Line:
    phase: int
    demand: float
    pending: list[float]
    deferred: list[float]


def policy_lines(policy: PolicyLike, scenario: Scenario, points: int = 41) -> list[Line]:
    """Return a line for each of up to four requests, spread from small to large."""
    law = law_of(scenario)
    by_load = np.argsort(law.p @ law.psi, kind="stable")
    phases = sorted({int(by_load[0]), int(by_load[-1])})
    pending, lines = np.linspace(0, law.largest, points), []
    for phase in phases:
        sizes = np.sort(law.psi[law.p[phase] > 0] if law.p[phase].any() else law.psi)
        picked = np.linspace(0, len(sizes) - 1, 3 if len(phases) == 1 else 2).round().astype(int)
        for demand in np.unique(sizes[picked]).tolist():
            actions, _ = ask(policy, observe(pending, demand, phase, law.phases))
            lines.append(
                Line(phase, demand, pending.tolist(), (actions.clip(0, 1) * demand).tolist())
            )
    return lines
