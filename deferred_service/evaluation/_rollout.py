"""Simulation, for policies with memory or noise."""

import warnings
from dataclasses import dataclass

import numpy as np

from deferred_service._support.checks import integer
from deferred_service.baselines._solve import solve
from deferred_service.model._batch import Batch
from deferred_service.model._law import law_of
from deferred_service.model._policy import PolicyLike, ask, check_raw, clipping_doubts, is_clipped
from deferred_service.model._scenario_files import ScenarioLike
from deferred_service.model._types import Floats

_CHUNK = 65_536  # slots whose advantages are computed together


@dataclass(frozen=True, eq=False)
class Rollout:
    """What `rollout` returns: arrays `(slots,)`, or `(runs, slots)`."""

    cost: Floats
    regret: Floats  # each slot's advantage: its mean estimates cost − optimal cost, with less noise


def rollout(
    policy: PolicyLike,
    scenario: ScenarioLike,
    *,
    slots: int = 10_000,
    seed: int = 0,
    runs: int | None = None,
    deterministic: bool = True,
) -> Rollout:
    """Run any policy from an empty start, without resets.

    A single run sees the arrivals of `env.reset(seed=seed)`, and several runs those of the native
    vector environment. `seed` does not reach the policy's own noise.
    """
    check_raw(policy)
    slots, count = integer("slots", slots), 1 if runs is None else integer("runs", runs)
    solution = solve(scenario)
    batch = Batch(
        law_of(solution.scenario), count, [np.random.default_rng(integer("seed", seed, 0))]
    )
    batch.restart()
    cost, regret = np.empty((2, count, slots))
    state, played, requests, clipped = None, [], 0, 0
    for slot in range(slots):
        actions, state = ask(
            policy, batch.observe(), state, np.full(count, slot == 0), deterministic
        )
        played.append((*batch.state(), actions))
        cost[:, slot], _ = batch.play(actions.clip(0, 1))
        if len(played) * count >= _CHUNK or slot == slots - 1:
            pending, demand, phase, actions = map(np.concatenate, zip(*played, strict=True))
            requests += int(np.count_nonzero(demand))
            clipped += int(is_clipped(actions[demand > 0]).sum())
            advantage = solution._advantage(pending, demand, phase, actions.clip(0, 1))
            regret[:, slot + 1 - len(played) : slot + 1] = advantage.reshape(-1, count).T
            played = []
    for doubt in clipping_doubts(clipped / max(requests, 1)):
        warnings.warn(doubt, stacklevel=2)
    return Rollout(cost[0], regret[0]) if runs is None else Rollout(cost, regret)
