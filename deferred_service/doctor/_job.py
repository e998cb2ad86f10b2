"""What a learner does on one probe, in the run's own process."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from deferred_service.doctor import probes
from deferred_service.doctor.probes import Place, ProbeSetup
from deferred_service.envs import for_learning
from deferred_service.model import Layout
from deferred_service.policies import PolicyLike, Question, draw
from deferred_service.runs import Command, Job, Recipe, Task
from deferred_service.runs.standin import StepLog, spec_of

_DRAWS = 255  # of a returned policy on each side, in case it has noise
# Shares of the time limit, within which a command must make its environment (30 s by default, which
# is several times the imports of torch or JAX), and any learner must take its first step.
_TO_MAKE, _TO_STEP = 0.05, 0.3
_SOONEST = 30  # seconds: a short time limit does not shorten those


@dataclass(frozen=True, kw_only=True)
class ProbeJob(Job):
    """Its answer is the action of a function's policy on each side, if the probe asks for that."""

    setup: ProbeSetup
    timeout: float

    def world(self) -> tuple[ModuleType, Any, Any]:
        return probes, self.setup, probes.RECORD

    def seconds_to_step(self, has_environment: bool) -> float:
        is_waiting = isinstance(self.learner, Command) and not has_environment
        return max((_TO_MAKE if is_waiting else _TO_STEP) * self.timeout, _SOONEST)

    def run_recipe(self, recipe: Recipe, folder: Path) -> list[float]:
        """Train as the recipe says, with plain copies of the probe for the native environment."""
        from deferred_service.agents import learned_on

        settings, spec = recipe.settings, spec_of(self.worlds(folder))
        StepLog(folder).note("gamma", settings["gamma"])

        def make() -> gym.Env[Any, Any]:
            env = gym.make(spec, disable_env_checker=True)
            if not settings["for_learning"]:
                return env
            center = bool(settings["center_rewards"])  # a probe has no requests
            return for_learning(env, center_rewards=center, logit_bound=settings["logit_bound"])

        learned_on(make, recipe.algo, settings, self.seed, recipe.budget)
        return []

    def run_function(self, function: Callable[[Task], Any], folder: Path) -> list[float]:
        policy, probe = function(self.task(folder)), probes.world(self.setup)
        if policy is None or not isinstance(probe, probes.Offset):
            return []
        return [_median_action(policy, probe, side) for side in probe.sides]


def _median_action(policy: PolicyLike, probe: probes.Probe, side: int) -> float:
    """Return it as the records hold it: in the probe's numbers, times the side."""
    probe.place = Place("test", side)
    seen = np.tile(probe.observe(), (_DRAWS, 1)).astype(np.float32)
    question = Question(seen, _DRAWS, episode_start=np.ones(_DRAWS, bool))
    actions = draw(policy, question, Layout(1).read_actions).actions
    return side * probe.numbers(float(np.median(actions))).numbers[0]
