"""Expected costs of a whole episode, which are not its length times the average cost."""

import numpy as np

from deferred_service.baselines._closed_form import demand_moments
from deferred_service.baselines._solve import solve
from deferred_service.evaluation._evaluate import evaluate
from deferred_service.model._law import law_of
from deferred_service.model._scenario import Scenario
from deferred_service.model._types import Floats


def episode_costs(scenario: Scenario, slots: int) -> tuple[float, float]:
    """Return the expected cost of an episode when never deferring, and under the optimal policy.

    An episode starts empty and never pays for its last deferral. Summing the Bellman equation
    gives `slots·cost + E[value at the start] − E[value at the end]`. The end is taken from the
    stationary law, so `slots` must be long enough for the empty start to be forgotten.
    """
    solution, law = solve(scenario), law_of(scenario)
    met = evaluate(solution.policy, scenario)
    sizes = np.array([0.0, *law.psi])

    def mean_value(pending: Floats, phase: int) -> Floats:
        x, w = np.tile(pending, len(sizes)), np.repeat(sizes, len(pending))
        value = solution._q(x, w, np.full(len(x), phase)).reshape(len(sizes), -1)
        result: Floats = np.array([law.idle[phase], *law.p[phase]]) @ value
        return result

    # The phase is stationary at both ends, so the phases' constants in the value cancel.
    ends = sum(
        law.stationary[phase] * mean_value(np.zeros(1), phase)[0]
        - met.probability[phase] @ mean_value(met.pending, phase)
        for phase in range(law.phases)
    )
    return slots * demand_moments(law)[0], slots * met.optimal_cost + float(ends)
