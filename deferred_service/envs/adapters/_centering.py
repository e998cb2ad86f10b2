"""Rewards as learners like them: of unit scale, less a mean that no action changes."""

from typing import Any

import numpy as np

from deferred_service._support import show
from deferred_service.envs._declared import Adapters, Centering as Centering
from deferred_service.model import Array, Floats, Ints

_MEMORY = 100_000  # rewards that a running mean spans, at most
MEMORY_STEPS = 1_000  # and steps, of however few copies


def check_centering(value: object) -> Centering:
    if isinstance(value, bool):
        return value
    if value != "by_request":
        raise ValueError(f"center_rewards must be true, false or 'by_request', got {show(value)}")
    return "by_request"


class RewardShaper:
    """Divides rewards by the largest size squared, and subtracts a running mean.

    Without the mean, values are about `reward / (1 − gamma)`, and a critic spends its capacity on
    a constant. `by_request` also subtracts what the slot's phase and arrival type add, on average,
    to this reward and the next. Actions change neither, so the best policy stays the same, while
    the luck of the next arrival mostly drops out of the learner's targets.
    """

    def __init__(self, adapters: Adapters, center: Centering) -> None:
        self.center = check_centering(center)
        self._adapters, self._unit = adapters, adapters.scale**2
        scenario = adapters.scenario
        self._shape = (len(scenario.p), len(scenario.psi) + 1) if scenario else (1, 1)
        self.forget()

    def forget(self) -> None:
        self._mean, self._steps = 0.0, 0
        self._sums = np.zeros((3, *self._shape))  # slots, their rewards, those of two slots
        self.new_episode()

    def new_episode(self) -> None:
        self._before: tuple[Ints, Floats] | None = None

    def see(self, observation: Array) -> None:
        """Note the observations, not yet scaled, in which the next rewards will be earned."""
        if self.center == "by_request":
            phase, arrival_type = self._adapters.request(np.atleast_2d(observation))
            self._key = phase * self._shape[1] + arrival_type

    def __call__(self, reward: Any, rows: Any = slice(None)) -> Any:
        """Shape a float, or an array of rewards for those `rows` of the observations."""
        scaled = reward / self._unit
        if not self.center:
            return scaled
        single = isinstance(scaled, float)
        count = 1 if single else scaled.size
        rate = min(1.0, max(1 / MEMORY_STEPS, count / _MEMORY))
        if self.center == "by_request":
            shaped = self._by_request(np.atleast_1d(scaled), self._key[rows], rate)
            return shaped.item() if single else shaped
        self._steps += 1
        newest = scaled if single else scaled.mean()
        self._mean += (newest - self._mean) * max(1 / self._steps, rate)
        return scaled - self._mean

    def _by_request(self, scaled: Floats, key: Ints, rate: float) -> Floats:
        if self._before is not None and len(self._before[0]) == len(key):
            last_key, last = self._before
            self._sums *= 1 - rate
            for total, values in zip(self._sums, (None, last, last + scaled), strict=True):
                total += np.bincount(last_key, values, total.size).reshape(self._shape)
        self._before = key, scaled
        shaped: Floats = scaled - request_means(self._sums).take(key)
        return shaped


def request_means(sums: Any) -> Any:
    """Return what to subtract for each phase and arrival type, for NumPy and JAX arrays alike."""
    slots, _, two = sums
    phase_one, phase_two = sums[1:].sum(axis=2) / (slots.sum(axis=1) + 1e-9)
    # One imagined average slot keeps the estimate for a rare request near its phase's.
    effect = (two - slots * phase_two[:, None]) / (slots + 1)
    return phase_one[:, None] + effect
