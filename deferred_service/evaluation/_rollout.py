"""Simulation, for policies with memory or noise."""

from dataclasses import dataclass

import numpy as np

from deferred_service._support import integer, limits, require_memory
from deferred_service.envs import prepare
from deferred_service.evaluation._method import Method
from deferred_service.evaluation._playing import Player
from deferred_service.model import Floats, State, bytes_to_step
from deferred_service.policies import PolicyLike


@dataclass(frozen=True, eq=False)
class Rollout:
    """The slots that `rollout` played. Each array has shape `(slots,)`, or `(runs, slots)`.

    Attributes:
        cost: The cost of each slot.
        regret: What each slot's action cost beyond the best action, `Q* − V*`. Its mean estimates
            the average cost above the optimum, with less noise than the mean of `cost`. With longer
            waits it is estimated from the reference policy, and its mean is a little too high.
        reference_regret: The regret of the reference policy on the same arrivals, or 0 with one
            slot of waiting. The mean of `regret − reference_regret` estimates the cost above the
            reference's.
    """

    cost: Floats
    regret: Floats
    reference_regret: Floats


def simulate(
    method: Method, policy: PolicyLike, slots: int, seed: int, runs: int | None, deterministic: bool
) -> tuple[Rollout, list[str], Player]:
    """Return `rollout`'s result, the text of its warnings, and the player after the last slot."""
    count = 1 if runs is None else integer("runs", runs, 1, limits.MAX_COPIES)
    name = "slots" if runs is None else f"slots, with {count:,} runs,"
    slots = integer(name, slots, 1, limits.MAX_SLOTS // count)
    # The actions and the meter's copy of the state add half, and there are three results.
    each = 1.5 * bytes_to_step(method.arrays.layout) + 3 * 8 * slots
    require_memory(f"a rollout of {count:,} run(s) of {slots:,} slot(s)", count * each)
    warnings, meter = prepare(policy, method.scenario), method.meter()
    player = Player(policy, method.arrays, count, integer("seed", seed, 0), deterministic)
    found = {key: np.zeros((count, slots)) for key in ("cost", "regret", "reference_regret")}
    played = []  # the slots that the meter has not seen yet
    for slot in range(slots):
        state = player.batch.state
        found["cost"][:, slot], _ = player.play()
        played.append((*state, player.batch.deferred))
        if len(played) * count >= meter.rows or slot == slots - 1:
            *states, deferred = map(np.concatenate, zip(*played, strict=True))
            for key, values in meter(State(*states), None, deferred).items():
                found[key][:, slot + 1 - len(played) : slot + 1] = values.reshape(-1, count).T
            played = []
    result = Rollout(**{key: each[0] if runs is None else each for key, each in found.items()})
    return result, warnings + player.warnings, player
