"""The process of a function or of one of our algorithms, on one probe."""

import importlib.util
import json
import os
import pickle
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from deferred_service._support import isolated, number
from deferred_service.doctor.probes import LOG, Place, Probe
from deferred_service.envs import for_learning
from deferred_service.experiments import Task, seed_once
from deferred_service.model import Layout
from deferred_service.policies import PolicyLike, Question, draw

_DRAWS = 255  # of a returned policy in each room, in case it has noise


class _ProbeTask(Task):
    """A task on a probe, which has no scenario and no learning curve."""

    def __init__(self, env_id: str, seed: int, steps: int) -> None:
        self.seed, self.steps, self.gamma, self.settings = seed, steps, None, {}
        self._id, self._generator = env_id, np.random.default_rng([seed, 1])

    def make_env(self) -> gym.Env[Any, Any]:
        return seed_once(gym.make(self._id), self._generator)

    def make_vec(self, n: int) -> VectorEnv[Any, Any, Any]:
        return seed_once(gym.make_vec(self._id, n), self._generator)

    def record(self, policy: PolicyLike) -> None:
        """The probe reads the actions themselves."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "gamma":  # told at once, as the run may be stopped at any time
            with suppress(ValueError):  # a sweep, too, goes on without a gamma that is no number
                _tell("gamma", number("task.gamma", value, 0, 1))
        super().__setattr__(name, value)


def _tell(name: str, value: object) -> None:
    Path(os.environ[LOG]).with_name(f"{name}.json").write_text(json.dumps(value))


def _run_function(function: Callable[[Task], Any], env_id: str, seed: int, steps: int) -> None:
    with isolated(seed):
        policy = function(_ProbeTask(env_id, seed, steps))
        probe = gym.make(env_id).unwrapped
        assert isinstance(probe, Probe)
        if policy is None:
            _tell("policy", None)
        elif type(probe).__name__ == "Offset":
            _tell("policy", [_plays(policy, probe, room) for room in probe.rooms])


def _plays(policy: PolicyLike, probe: Probe, room: str) -> float:
    seen = np.tile(probe.observe(Place(room)), (_DRAWS, 1))
    question = Question(seen, _DRAWS, episode_start=np.ones(_DRAWS, bool))
    actions = draw(policy, question, Layout(1).read_actions).actions
    return float(np.median(actions).clip(probe.low, probe.high))


def _run_algorithm(named: tuple[str, str], env_id: str, seed: int, steps: int) -> None:
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.vec_env import DummyVecEnv

    from deferred_service.agents import model_on, resolve

    algo, recipe = named
    settings = resolve(algo, recipe or "tuned", {})
    _tell("gamma", settings["gamma"])

    def make() -> gym.Env[Any, Any]:
        env = gym.make(env_id, disable_env_checker=True)
        if not settings["for_learning"]:
            return env
        center = bool(settings["center_rewards"])  # a probe has no requests
        return for_learning(env, center_rewards=center, logit_bound=settings["logit_bound"])

    with isolated(seed):
        model = model_on(DummyVecEnv([make] * settings["n_envs"]), algo, settings, seed)
        model.set_logger(Logger(None, []))
        model.learn(steps, log_interval=10**9)


class _KnownModules:
    """Finds, as a last resort, the modules that the doctor's own process has loaded."""

    def __init__(self, files: Mapping[str, str | None]) -> None:
        self._files = files

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if file := self._files.get(name):
            return importlib.util.spec_from_file_location(name, file)
        is_parent = any(each.startswith(f"{name}.") and self._files[each] for each in self._files)
        return ModuleSpec(name, None, is_package=True) if is_parent else None


def main(env_id: str, seed: str, steps: str) -> None:
    """The order on standard input is the doctor's own, from a moment ago."""
    sys.path[:], files, packed = pickle.load(sys.stdin.buffer)
    sys.meta_path.append(_KnownModules(files))
    learner = pickle.loads(packed)
    (_run_function if callable(learner) else _run_algorithm)(learner, env_id, int(seed), int(steps))


if __name__ == "__main__":
    main(*sys.argv[1:])
