"""A function, or one of our algorithms, on one probe. This runs in the harness's process."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from deferred_service._support import isolated, number
from deferred_service.doctor.probes import Offset, Place, Probe
from deferred_service.envs import for_learning
from deferred_service.harness import (
    Function,
    Journal,
    Recipe,
    Seeds,
    Task,
    checked_numbers,
    keep_in,
    tell,
)
from deferred_service.model import Layout
from deferred_service.policies import PolicyLike, Question, draw

_DRAWS = 255  # of a returned policy in each room, in case it has noise


class _ProbeTask(Task):
    """A task on a probe, which has no scenario and no learning curve."""

    def __init__(self, env_id: str, seed: int, steps: int, folder: Path) -> None:
        self._folder = folder
        self.seed, self.steps, self.gamma, self.settings = seed, steps, None, {}
        self._id, self._seeds = env_id, Seeds(seed)
        keep_in(self, Journal(folder))  # which is removed with the run

    def make_env(self) -> gym.Env[Any, Any]:
        return self._seeds.seeded(gym.make(self._id))

    def make_vec(self, n: int) -> VectorEnv[Any, Any, Any]:
        return self._seeds.seeded(gym.make_vec(self._id, n))

    def record(self, policy: PolicyLike) -> None:
        """The probe reads the actions themselves."""

    def log(self, numbers: Mapping[str, Any]) -> None:
        checked_numbers(numbers)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "gamma":  # told at once, as the run may be stopped at any time
            with suppress(ValueError):  # a sweep, too, goes on without a gamma that is no number
                tell(self._folder, "gamma", number("task.gamma", value, 0, 1))
        super().__setattr__(name, value)


def play(
    learner: Recipe | Function, env_id: str, seed: int, steps: int, folder: Path
) -> list[float]:
    """Return the action of a function's policy in each room, if it has one and the probe asks."""
    if isinstance(learner, Recipe):
        _train(learner, env_id, seed, steps, folder)
        return []
    function = learner.load()
    with isolated(seed):  # anew, as its imports may have drawn
        policy = function(_ProbeTask(env_id, seed, steps, folder))
        probe = gym.make(env_id).unwrapped
        if policy is None or not isinstance(probe, Offset):
            return []
        return [_median_action(policy, probe, room) for room in probe.rooms]


def _median_action(policy: PolicyLike, probe: Probe, room: str) -> float:
    seen = np.tile(probe.observe(Place(room)), (_DRAWS, 1))
    question = Question(seen, _DRAWS, episode_start=np.ones(_DRAWS, bool))
    actions = draw(policy, question, Layout(1).read_actions).actions
    return float(np.median(actions).clip(probe.low, probe.high))


def _train(learner: Recipe, env_id: str, seed: int, steps: int, folder: Path) -> None:
    """Train as the recipe says, with plain copies of the probe for the native environment."""
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.vec_env import DummyVecEnv

    from deferred_service.agents import model_on, resolve

    settings = resolve(learner.algo, learner.recipe or "tuned", {})
    tell(folder, "gamma", settings["gamma"])

    def make() -> gym.Env[Any, Any]:
        env = gym.make(env_id, disable_env_checker=True)
        if not settings["for_learning"]:
            return env
        center = bool(settings["center_rewards"])  # a probe has no requests
        return for_learning(env, center_rewards=center, logit_bound=settings["logit_bound"])

    model = model_on(DummyVecEnv([make] * settings["n_envs"]), learner.algo, settings, seed)
    model.set_logger(Logger(None, []))
    model.learn(steps, log_interval=10**9)
