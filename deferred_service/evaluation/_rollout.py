"""Simulation, for policies with memory or noise."""

import sys
from dataclasses import dataclass

import numpy as np

from deferred_service._support import integer, limits, warn_all
from deferred_service.envs import prepare
from deferred_service.evaluation._meter import RegretMeter
from deferred_service.evaluation._playing import MIXES_RUNS, Player
from deferred_service.model import Floats, ScenarioLike, State, arrays_of, load_scenario, one_slot
from deferred_service.policies import PolicyLike

_CHUNK = 65_536  # slots whose advantages are computed together


@dataclass(frozen=True, eq=False)
class Rollout:
    """What `rollout` returns: arrays `(slots,)`, or `(runs, slots)`.

    With longer waits, `regret` is that under the reference's prices, and its mean is somewhat over
    `cost − optimal cost`. Subtract `reference_regret` to estimate the cost beyond the reference's.
    """

    cost: Floats
    regret: Floats  # each slot's advantage: its mean estimates cost − optimal cost, with less noise
    reference_regret: Floats  # 0 with one slot of waiting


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
    result, warnings = rollout_quietly(policy, scenario, slots, seed, runs, deterministic)
    warn_all(warnings)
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
    count = 1 if runs is None else integer("runs", runs, 1, limits.MAX_COPIES)
    name = "slots" if runs is None else f"slots, with {count:,} runs,"
    slots = integer(name, slots, 1, limits.MAX_SLOTS // count)
    scenario = load_scenario(scenario)
    warnings, meter = prepare(policy, scenario), RegretMeter(scenario)
    player = Player(policy, arrays_of(scenario), count, integer("seed", seed, 0), deterministic)
    found = {key: np.zeros((count, slots)) for key in ("cost", "regret", "reference_regret")}
    chunk, played = _CHUNK if one_slot(scenario) else 1, []  # prices come slot by slot
    for slot in range(slots):
        state = player.batch.state
        found["cost"][:, slot], _ = player.play()
        played.append((*state, player.batch.deferred))
        if len(played) * count >= chunk or slot == slots - 1:
            *states, deferred = map(np.concatenate, zip(*played, strict=True))
            for key, values in meter(State(*states), None, deferred).items():
                found[key][:, slot + 1 - len(played) : slot + 1] = values.reshape(-1, count).T
            played = []
    result = Rollout(**{key: each[0] if runs is None else each for key, each in found.items()})
    # A fixed key is a mistake of JAX's. Elsewhere, more questions could disturb a learner.
    if "jax" in sys.modules and player.mixes_runs():
        warnings.append(MIXES_RUNS)
    return result, warnings + player.warnings
