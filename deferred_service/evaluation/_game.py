"""Scores in the game among selfish customers."""

from dataclasses import dataclass

import numpy as np

from deferred_service.baselines import NashPolicy, gains, worst_gain
from deferred_service.evaluation._evaluate import evaluate
from deferred_service.model import ScenarioLike, arrays_of, load_scenario, require_one_slot
from deferred_service.policies import ActionTable, PolicyLike


@dataclass(frozen=True)
class Exploitability:
    """What one customer can save by deviating while all others follow the policy.

    Attributes:
        worst: The largest saving in any state: for any phase, any size, and any pending amount up
            to the largest size.
        mean: The mean saving in the states that arriving customers meet in the long run.
    """

    worst: float
    mean: float


def exploitability(policy: PolicyLike, scenario: ScenarioLike) -> Exploitability:
    """Measure how far a policy is from a Nash equilibrium among selfish customers.

    Both figures are 0 at an equilibrium. A learner never visits most states, so judge it by `mean`.

    Args:
        policy: A policy without memory or noise, as for `evaluate`.
        scenario: A scenario with one slot of waiting, or its name or file.

    Returns:
        An `Exploitability` with the `worst` and the `mean` saving from deviating.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import ConstantPolicy
        >>> print(f"{ds.exploitability(ConstantPolicy(0), 'default').mean:.3f}")
        0.750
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
    """Measure what selfish customers cost the system, as the paper defines it.

    Args:
        scenario: A scenario with one slot of waiting, or its name or file.

    Returns:
        The average cost of `NashPolicy` divided by the optimal cost.

    Example:
        >>> from deferred_service.evaluation import efficiency_loss
        >>> print(f"{efficiency_loss('default'):.3f}")
        1.007
    """
    return 1 + evaluate(NashPolicy(scenario), scenario).gap
