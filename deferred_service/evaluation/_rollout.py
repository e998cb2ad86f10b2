"""Simulation, for policies with memory or noise."""

from dataclasses import dataclass

import numpy as np

from deferred_service._support import integer, warn_all
from deferred_service.envs import prepare
from deferred_service.model import (
    Batch,
    FlatState,
    Floats,
    PolicyLike,
    ScenarioLike,
    SharedStream,
    arrays_of,
    ask,
    clipping_doubts,
    is_clipped,
    one_wait,
)
from deferred_service.solver import advantages, solve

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
    vector environment. `seed` also gives the noise of `NoisyPolicy` and of distributions on the
    CPU, but not what a policy draws itself. `deterministic` goes to `predict`; if false, the
    `action_noise` of a Stable-Baselines3 model is added too.
    """
    result, doubts = rollout_quietly(policy, scenario, slots, seed, runs, deterministic)
    warn_all(doubts)
    return result


def rollout_quietly(
    policy: PolicyLike,
    scenario: ScenarioLike,
    slots: int,
    seed: int,
    runs: int | None,
    deterministic: bool,
) -> tuple[Rollout, list[str]]:
    """Return `rollout`'s result and the text of its warnings."""
    slots, count = integer("slots", slots), 1 if runs is None else integer("runs", runs)
    solution = solve(scenario)
    arrays, doubts = arrays_of(solution.scenario), prepare(policy, solution.scenario)
    arrivals = np.random.default_rng(integer("seed", seed, 0))
    batch, (noise,) = Batch(arrays, SharedStream(arrivals, count)), arrivals.spawn(1)
    batch.restart()
    cost, regret = np.empty((2, count, slots))
    memory, played, requests, clipped = None, [], 0, 0
    for slot in range(slots):
        starts = np.full(count, slot == 0)
        actions, memory = ask(
            policy, arrays.layout, batch.observe(), memory, starts, deterministic, noise
        )
        played.append((*FlatState.of(batch.state), one_wait(actions)))
        cost[:, slot], _ = batch.play(actions.clip(0, 1))
        if len(played) * count >= _CHUNK or slot == slots - 1:
            pending, demand, phase, taken = map(np.concatenate, zip(*played, strict=True))
            requests += int(np.count_nonzero(demand))
            clipped += int(is_clipped(taken[demand > 0]).sum())
            advantage = advantages(solution, FlatState(pending, demand, phase), taken.clip(0, 1))
            regret[:, slot + 1 - len(played) : slot + 1] = advantage.reshape(-1, count).T
            played = []
    result = Rollout(cost[0], regret[0]) if runs is None else Rollout(cost, regret)
    return result, doubts + clipping_doubts(clipped / max(requests, 1))
