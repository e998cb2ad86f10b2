"""Playing a policy's episodes, and what a dataset stores with them."""

import os
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from deferred_service._support import (
    MAX_SEED,
    VERSIONS,
    Stop,
    deferred_stop,
    encodable,
    integer,
    limits,
    make_folder,
    number,
    seeded,
    versions,
    warn_all,
)
from deferred_service.baselines import OptimalPolicy, note_on
from deferred_service.datasets._behaviour import Behaviour, PolicyValue
from deferred_service.datasets._minari_store import STORE, store_dataset
from deferred_service.envs import EPISODE_SLOTS, DeferredServiceVectorEnv
from deferred_service.evaluation import evaluate, method_for
from deferred_service.model import Scenario, arrays_of, describe
from deferred_service.policies import PolicyLike
from deferred_service.solver import demand_moments

_ID = re.compile(r"((?!data/)[-\w]{2,64}/){0,4}[-\w]{1,128}-v\d{1,9}")
_TOGETHER = 128  # episodes played side by side


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """What was written, as the command reports it."""

    dataset_id: str
    out: str
    episodes: int
    steps: int
    noise: float
    seed: int
    mean_return: float  # of the episodes in it: a sample
    ref_min_score: float | None  # expected return when never deferring
    ref_max_score: float | None  # expected return of the optimal policy
    behaviour: PolicyValue | None
    unknown: str  # what of the true value and the log-probabilities is lacking, and why
    # With longer waits: `optimal_cost_bounds` and `ref_max_score_error`.
    sampled: dict[str, Any] | None

    def to_dict(self) -> dict[str, Any]:
        values = asdict(self) | {"behaviour": self.behaviour and self.behaviour.to_dict()}
        return {key: value for key, value in values.items() if key != "sampled" or value}


def write_dataset(
    policy: PolicyLike,
    name: str,
    scenario: Scenario,
    *,
    dataset_id: str,
    out: Path | None,
    episodes: int,
    noise: float,
    seed: int,
    stochastic: bool,
) -> Dataset:
    """Write the dataset into the Minari store `out`, whole or not at all."""
    episodes = integer("episodes", episodes, 1, limits.MAX_EPISODES)
    noise, seed = number("noise", noise, 0, 100), integer("seed", seed, 0, MAX_SEED)
    if not _ID.fullmatch(dataset_id):
        raise ValueError(
            f"the id {dataset_id!r} is not like name-v0 or namespace/name-v0: letters, digits, - "
            "and _ only, and a namespace has two characters or more and is not 'data'"
        )
    never, optimal, sampled = _reference_costs(scenario)
    best = evaluate(OptimalPolicy(scenario), scenario)
    # Where nothing can be saved, a normalised score would be 0/0.
    low, high = (None, None) if best.saving is None else (-never, -optimal)
    behaviour = Behaviour(policy, scenario, noise, not stochastic)
    warn_all(behaviour.warnings)
    store, name = make_folder(out or os.environ.get(STORE) or None, "dataset"), encodable(name)
    ours: dict[str, Any] = {
        "format": VERSIONS["dataset"],
        "noise": noise,
        "seed": seed,
        "optimal_cost": best.optimal_cost,
        "stochastic": stochastic,
        "behaviour": behaviour.truth and behaviour.truth.to_dict(),
        "versions": versions(),
    }
    note = note_on(policy)
    header = {
        "scenario": scenario.to_dict(),
        "ours": ours | {"sampled": sampled} if sampled else ours,
        "algorithm_name": f"{name} ({note})" if note else name,
        "description": f"{name} on {describe(scenario)}, with action noise {noise:g}",
        "ref_min_score": low,
        "ref_max_score": high,
    }
    returns: list[float] = []
    with deferred_stop(grace=0) as stop, seeded(seed):
        played = _episodes(behaviour, episodes, seed, returns, stop)
        store_dataset(store, dataset_id, header, played, stop)
    return Dataset(
        dataset_id=dataset_id,
        out=str(store),
        episodes=episodes,
        steps=episodes * EPISODE_SLOTS,
        noise=noise,
        seed=seed,
        mean_return=float(np.mean(returns)),
        ref_min_score=low,
        ref_max_score=high,
        behaviour=behaviour.truth,
        unknown=behaviour.unknown,
        sampled=sampled,
    )


def _reference_costs(scenario: Scenario) -> tuple[float, float, dict[str, Any] | None]:
    """Return an episode's expected cost when never deferring and at best, and `Dataset.sampled`."""
    method = method_for(scenario)
    never = EPISODE_SLOTS * demand_moments(method.arrays)[0]
    best, error = method.optimal_episode_cost(EPISODE_SLOTS)
    sampled = {"optimal_cost_bounds": method.solve().cost_bounds, "ref_max_score_error": error}
    return never, best, sampled if method.sampled else None


def _episodes(
    behaviour: Behaviour, count: int, seed: int, returns: list[float], stop: Stop
) -> Iterator[dict[str, Any]]:
    """Yield the fields of Minari's episodes, and add their returns to `returns`.

    Each has a seed of its own, under which `reset` replays its demand. A policy with memory plays
    them one after another and keeps what it has learned.
    """
    waits = arrays_of(behaviour.scenario).layout.waits
    demand, shake, draws = np.random.default_rng(seed).spawn(3)
    state, last = None, np.arange(EPISODE_SLOTS) == EPISODE_SLOTS - 1
    while left := count - len(returns):
        width = min(left, _TOGETHER) if returns and state is None else 1
        seeds = demand.integers(2**63, size=width).tolist()
        env = DeferredServiceVectorEnv(num_envs=width, scenario=behaviour.scenario)
        seen, slots = [env.reset(seed=seeds)[0]], []
        shifts = shake.normal(0, behaviour.noise, (width, EPISODE_SLOTS, waits))
        for slot, shift in enumerate(shifts.swapaxes(0, 1)):
            stop.check()
            starts = np.full(width, slot == 0)
            action, before_noise, state = behaviour.act(seen[-1], state, starts, shift, draws)
            observation, reward, *_ = env.step(action)
            seen.append(observation)
            slots.append((action, before_noise, reward))
        columns = (np.stack(each, axis=1) for each in (seen, *zip(*slots, strict=True)))
        for own_seed, observations, taken, meant, earned in zip(seeds, *columns, strict=True):
            returns.append(earned.sum())
            infos = {}
            if behaviour.has_log_probabilities:
                infos["log_prob"] = behaviour.log_probabilities(observations[:-1], meant, taken)
            stop.check()
            yield {
                "seed": own_seed,
                "observations": observations,
                "actions": taken,
                "rewards": earned,
                "terminations": [False] * EPISODE_SLOTS,
                "truncations": last.tolist(),
                "infos": infos,
            }
