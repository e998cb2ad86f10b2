"""Scores in the game among selfish customers."""

from dataclasses import dataclass

import numpy as np

from deferred_service.baselines._best_response import gains, worst_gain
from deferred_service.baselines._nash import NashPolicy
from deferred_service.evaluation._evaluate import evaluate
from deferred_service.model._answers import Answers
from deferred_service.model._law import law_of
from deferred_service.model._policy import PolicyLike
from deferred_service.model._scenario_files import ScenarioLike, load_scenario


@dataclass(frozen=True)
class Exploitability:
    """What one customer gains by deviating while all others follow the policy."""

    worst: float  # over every pending value from 0 to the largest size, every size and phase
    mean: float  # over the states that arriving customers meet in the long run


def exploitability(policy: PolicyLike, scenario: ScenarioLike) -> Exploitability:
    """Return how far a policy is from an equilibrium, where both figures are 0.

    Play never reaches most states, so judge a learner by `mean`.
    """
    scenario = load_scenario(scenario)
    law, met = law_of(scenario), evaluate(policy, scenario)
    answers = Answers(policy, law, np.ones_like(law.p))
    worst, total = worst_gain(answers, law), 0.0
    for pair, gain in gains(answers, law, met.pending):
        worst = max(worst, float(gain.max()))
        total += float(answers.p[pair] * met.probability[answers.phase[pair]] @ gain)
    return Exploitability(worst, total and total / float(law.stationary @ law.p.sum(axis=1)))


def efficiency_loss(scenario: ScenarioLike) -> float:
    """Return the cost under `NashPolicy` divided by the optimal cost, as the paper defines it."""
    return 1 + evaluate(NashPolicy(scenario), scenario).gap
