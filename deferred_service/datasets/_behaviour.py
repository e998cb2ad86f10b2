"""The policy behind a dataset: its actions, their log-probabilities, and its true value."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from deferred_service._support import NumericalError, seeded
from deferred_service.baselines import NoisyPolicy
from deferred_service.envs import EPISODE_SLOTS
from deferred_service.envs.stacks import prepare
from deferred_service.evaluation import has_noise, method_for, score_of
from deferred_service.model import Floats, Floats32, Scenario, arrays_of, example_observations
from deferred_service.policies import (
    NotExact,
    PolicyLike,
    ask,
    ask_distribution,
    log_probability,
    noise_on,
    refuse_held_noise,
)

_TRIAL_SLOTS = 200  # for which a policy with memory is played twice, to see that it has no noise


@dataclass(frozen=True, kw_only=True)
class PolicyValue:
    """The behaviour policy's value. With longer waits it is sampled, and has `gap_bounds`."""

    expected_return: float  # of an episode
    return_error: float  # numerical, or the standard error
    cost: float  # a slot, in the long run
    gap: float
    gap_bounds: tuple[float, float] | None = None

    def to_dict(self) -> dict[str, Any]:
        values = asdict(self)
        bounds = values.pop("gap_bounds")
        return values | {"method": "rollout", "gap_bounds": bounds} if bounds else values


class Behaviour:
    """A policy with Gaussian `noise` on its fraction. `unknown` says what cannot be had."""

    def __init__(
        self, policy: PolicyLike, scenario: Scenario, noise: float, deterministic: bool
    ) -> None:
        """Find the policy's true value, and whether its log-probabilities can be known."""
        self.scenario, self.noise = scenario, noise
        self._policy, self._deterministic = policy, deterministic
        self._method, self._arrays = method_for(scenario), arrays_of(scenario)
        self._ask = partial(ask, policy, self._arrays.layout, deterministic=deterministic)
        self._whole = NoisyPolicy(policy, noise) if noise else policy
        self.warnings = prepare(policy, scenario)
        self.truth: PolicyValue | None = None
        self.unknown, self.has_log_probabilities = "", True
        self._own_noise = False
        if self._method.sampled:
            self._sample_value()
        else:
            self._find_exact_value()

    def _sample_value(self) -> None:
        """Find the truth for any policy without memory, and whether its distribution is known."""
        with seeded(0):
            if not self._deterministic:
                refuse_held_noise(self._policy)
            repeats, memory = self._trial()
        if not repeats:  # the distribution of a vector of fractions is not worked out
            self.has_log_probabilities = False
            self.unknown = (
                "no log-probabilities: with longer waits they are known only for the noise that "
                "--noise adds, and this policy has noise of its own"
            )
        if memory:  # it keeps what it has learned, so its episodes have no one expected return
            lacking = "" if repeats else " or log-probabilities"
            self.unknown = f"no true value{lacking}: the policy has memory (it returns a state)"
        else:
            self.truth = self._truth()

    def _find_exact_value(self) -> None:
        """Find the truth for a policy whose distribution is known, or say why there is none."""
        try:
            with seeded(0):
                self._own_noise = has_noise(self._policy, self._arrays, self._deterministic)
                self.truth = self._truth()
        except NumericalError as error:
            self.unknown = f"no true value: {error}"
        except NotExact as error:
            self.has_log_probabilities = all(self._trial())
            lacking = "" if self.has_log_probabilities else " or log-probabilities"
            self.unknown = f"no true value{lacking}: {error.args[0]}"

    def _truth(self) -> PolicyValue:
        scored = self._method.evaluate(self._whole, self._deterministic)
        self.warnings = list(scored.warnings)
        cost, error = self._method.episode_cost(self._whole, EPISODE_SLOTS, self._deterministic)
        return PolicyValue(
            expected_return=-cost,
            return_error=error,
            cost=scored.cost,
            gap=scored.gap,
            gap_bounds=score_of(scored).bounds,
        )

    def _trial(self) -> tuple[bool, bool]:
        """Return whether the policy repeats itself, and whether it has memory.

        One that repeats itself is certain given its past, so all chance is in the added noise.
        """
        runs = []
        for _ in range(2):
            state, actions = None, []
            for slot, seen in enumerate(example_observations(self._arrays, count=_TRIAL_SLOTS)):
                starts = np.array([slot == 0])
                action, state = self._ask(seen[None], state=state, episode_start=starts)
                actions.append(action)
            runs.append(actions)
        return np.array_equal(runs[0], runs[1]), state is not None

    def act(
        self, seen: Floats32, state: Any, starts: Any, shift: Floats, generator: np.random.Generator
    ) -> tuple[Floats32, Floats, Any]:
        """Return the actions, the policy's own before `shift` was added to them, and its state."""
        own, state = self._ask(seen.copy(), state=state, episode_start=starts, generator=generator)
        return (own.clip(0, 1) + shift).clip(0, 1).astype(np.float32), own, state

    def log_probabilities(self, seen: Floats32, own: Floats, actions: Floats32) -> Floats:
        """Return them for the slots of an episode, with the results of `act`."""
        if self._own_noise:
            played = ask_distribution(self._whole, self._arrays.layout, seen, self._deterministic)
        elif self.noise:
            played = noise_on(own.reshape(-1, 1), np.ones((own.size, 1)), self.noise)
        else:
            return np.zeros(len(own))
        each = log_probability(played, actions.ravel().astype(np.float64))
        return np.asarray(each.reshape(actions.shape).sum(axis=1))  # their noise is independent
