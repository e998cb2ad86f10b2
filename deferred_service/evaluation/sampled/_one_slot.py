"""With one slot of waiting, the score of a policy that has no exact one, as with memory.

The optimum is known, and the mean of its advantage `Q* − V*` is the policy's cost beyond it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from deferred_service._support import seeded
from deferred_service.envs import prepare
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._gap import compared, gap_of
from deferred_service.evaluation._meter import AdvantageMeter
from deferred_service.evaluation._playing import Player
from deferred_service.evaluation.sampled._interval import BLOCKS
from deferred_service.evaluation.sampled._prices import Sample
from deferred_service.evaluation.sampled._settling import SLOTS, Played, first_sample, settle
from deferred_service.model import State, arrays_of
from deferred_service.policies import PolicyLike, refuse_held_noise
from deferred_service.solver import Solution


def sample_beside_optimum(
    policy: PolicyLike, solution: Solution, slots: int | None, deterministic: bool
) -> Evaluation:
    """Score any policy by the runs and the interval that longer waits have, on the seed 0."""
    assert solution.cost is not None
    assert solution.cost_bounds is not None
    arrays, warnings = arrays_of(solution.scenario), prepare(policy, solution.scenario)
    if not deterministic:
        refuse_held_noise(policy)
    play = partial(_play, policy, solution, deterministic)
    with seeded(0):  # for the noise that a policy draws itself
        found = settle(play, first_sample(slots or SLOTS, arrays, 0), arrays, solution.cost)
    excess, (low, high) = found.excess, solution.cost_bounds
    return replace(
        compared(solution.cost + excess.mean, excess.error, solution),
        gap_bounds=(
            gap_of(solution.cost + excess.low, high),
            gap_of(solution.cost + excess.high, low),
        ),
        method="rollout",
        noisy=found.noisy,
        note=found.note,
        warnings=(*warnings, *found.warnings),
    )


def _play(policy: PolicyLike, solution: Solution, deterministic: bool, sample: Sample) -> Played:
    """Play the runs, and measure their regret a block at a time, which is quicker than by slots."""
    player = Player(policy, arrays_of(solution.scenario), sample.runs, sample.seed, deterministic)
    for _ in range(sample.skipped):
        player.play()
    meter, excess = AdvantageMeter(solution), np.zeros((BLOCKS, sample.runs))
    for block in range(BLOCKS):
        slots = []
        for _ in range(sample.slots // BLOCKS):
            state = player.batch.state
            player.play()
            slots.append((*state, player.batch.deferred))
        *states, deferred = map(np.concatenate, zip(*slots, strict=True))
        excess[block] = (
            meter(State(*states), None, deferred)["regret"].reshape(-1, sample.runs).mean(0)
        )
    return Played(excess, player)
