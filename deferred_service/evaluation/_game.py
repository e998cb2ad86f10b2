"""Scores in the game among selfish customers."""

from dataclasses import dataclass

import numpy as np

from deferred_service.baselines import NashPolicy, gains, worst_gain
from deferred_service.evaluation._evaluate import evaluate
from deferred_service.model import ScenarioLike, arrays_of, load_scenario, require_one_slot
from deferred_service.policies import ActionTable, PolicyLike


@dataclass(frozen=True)
class Exploitability:
    """What one customer gains by deviating while all others follow the policy."""

    worst: float  # over every pending value from 0 to the largest size, every size and phase
    mean: float  # over the states that arriving customers meet in the long run


def exploitability(policy: PolicyLike, scenario: ScenarioLike) -> Exploitability:
    """Return how far a policy is from an equilibrium, where both figures are 0.

    Play never reaches most states, so judge a learner by `mean`.
    """
    scenario = require_one_slot(load_scenario(scenario), "the game")
    arrays, met = arrays_of(scenario), evaluate(policy, scenario)
    table = ActionTable(policy, arrays, np.ones_like(arrays.p))
    worst, total = worst_gain(table, arrays), 0.0
    for column, gain in gains(table, arrays, met.pending):
        worst = max(worst, float(gain.max()))
        total += float(table.p[column] * met.probability[table.phase[column]] @ gain)
    return Exploitability(worst, total and total / arrays.arrival_rate)


def efficiency_loss(scenario: ScenarioLike) -> float:
    """Return the cost under `NashPolicy` divided by the optimal cost, as the paper defines it."""
    return 1 + evaluate(NashPolicy(scenario), scenario).gap
