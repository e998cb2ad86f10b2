"""A function, or one of our algorithms, on one probe. This runs in the harness's process."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from deferred_service._support import isolated, number
from deferred_service.doctor import probes
from deferred_service.doctor.probes import Place, Setup
from deferred_service.envs import for_learning
from deferred_service.model import Layout
from deferred_service.policies import PolicyLike, Question, draw
from deferred_service.runs import Function, Journal, Recipe, WorldTask, tell
from deferred_service.runs.standin import spec_of

_DRAWS = 255  # of a returned policy on each side, in case it has noise


class _ProbeTask(WorldTask):
    def __init__(self, settings: Mapping[str, Any], setup: Setup, steps: int, folder: Path) -> None:
        self._folder = folder  # which is removed with the run
        super().__init__(_spec(setup), setup.seed, steps, settings, Journal(folder))

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "gamma":  # told at once, as the run may be stopped at any time
            with suppress(ValueError):  # a sweep, too, goes on without a gamma that is no number
                tell(self._folder, "gamma", number("task.gamma", value, 0, 1))
        super().__setattr__(name, value)


def play(
    learner: Recipe | Function, settings: Mapping[str, Any], setup: Setup, steps: int, folder: Path
) -> list[float]:
    """Return the action of a function's policy on each side, if it has one and the probe asks."""
    if isinstance(learner, Recipe):
        _train(learner, settings, setup, steps, folder)
        return []
    function = learner.load()
    with isolated(setup.seed):  # anew, as its imports may have drawn
        policy = function(_ProbeTask(settings, setup, steps, folder))
        probe = probes.world(setup)
        if policy is None or not isinstance(probe, probes.Offset):
            return []
        return [_median_action(policy, probe, side) for side in probe.sides]


def _spec(setup: Setup) -> Any:
    return spec_of(partial(probes.world, setup))


def _median_action(policy: PolicyLike, probe: probes.Probe, side: int) -> float:
    """Return it as the records hold it: in the probe's numbers, times the side."""
    probe.place = Place("test", side)
    seen = np.tile(probe.observe(), (_DRAWS, 1)).astype(np.float32)
    question = Question(seen, _DRAWS, episode_start=np.ones(_DRAWS, bool))
    actions = draw(policy, question, Layout(1).read_actions).actions
    return side * probe.numbers(float(np.median(actions))).numbers[0]


def recipe_settings(learner: Recipe, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the checked settings of one of our algorithms. This loads torch."""
    from deferred_service.agents import resolve

    return resolve(learner.algo, learner.recipe or "tuned", changes)


def _train(
    learner: Recipe, changes: Mapping[str, Any], setup: Setup, steps: int, folder: Path
) -> None:
    """Train as the recipe says, with plain copies of the probe for the native environment."""
    from deferred_service.agents import learned_on

    settings = recipe_settings(learner, changes)
    tell(folder, "gamma", settings["gamma"])

    def make() -> gym.Env[Any, Any]:
        env = gym.make(_spec(setup), disable_env_checker=True)
        if not settings["for_learning"]:
            return env
        center = bool(settings["center_rewards"])  # a probe has no requests
        return for_learning(env, center_rewards=center, logit_bound=settings["logit_bound"])

    learned_on(make, learner.algo, settings, setup.seed, steps)
