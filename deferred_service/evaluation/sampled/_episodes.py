"""The expected cost of an episode, which starts empty and never pays for what it leaves.

An episode's sum of demand and of squared demand have known means. Subtracting the part of its cost
that they explain, by least squares, removes most of the luck of arrivals.
"""

import numpy as np

from deferred_service._support import seeded
from deferred_service.evaluation._playing import Player
from deferred_service.evaluation.sampled._estimate import usual_slots
from deferred_service.model import Scenario, arrays_of, total
from deferred_service.policies import PolicyLike
from deferred_service.solver.waits import standard_error

_MORE = 4  # times the slots of a score: this noise grows with the cost, and not with the gap


def sampled_episode_cost(
    policy: PolicyLike, scenario: Scenario, slots: int, deterministic: bool
) -> tuple[float, float]:
    """Return the estimate and its standard error, for a policy without memory."""
    arrays = arrays_of(scenario)
    runs = _MORE * usual_slots(policy, scenario) // slots
    player = Player(policy, arrays, runs, 0, deterministic)
    cost, luck = np.zeros(runs), np.zeros((runs, 2))
    means = arrays.stationary @ arrays.p @ (arrays.psi[:, None] / arrays.largest) ** [1, 2]
    with seeded(0):
        for _ in range(slots):
            luck += (total(player.batch.state.demand)[:, None] / arrays.largest) ** [1, 2] - means
            cost += player.play()[0]
    slopes = np.linalg.lstsq(luck - luck.mean(axis=0), cost - cost.mean(), rcond=1e-9)[0]
    cost -= luck @ slopes
    return float(cost.mean()), standard_error(cost)
