"""How a learner sees the problem, and the way from its actions back to fractions."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box, Space

from deferred_service._support.checks import number
from deferred_service.model._observation import action_space, nearest_types
from deferred_service.model._scenario import Scenario
from deferred_service.model._types import Array, Floats32, Ints

LOGIT_BOUND = 5.0


@dataclass(frozen=True)
class Interface:
    """The maps between the raw problem and an environment under our wrappers.

    Each of our environments and wrappers carries one as `deferred_interface`. The name has no
    underscore only because Stable-Baselines3 and Gymnasium forward it through their wrappers.
    """

    scenario: Scenario
    raw_space: Space[Any]
    one_hot: bool = False
    scale: float = 1.0
    logit_bound: float | None = None  # None: actions are fractions

    def for_learning(self, logit_bound: float) -> Self:
        if self.logit_bound is not None:
            raise ValueError("this environment is already wrapped by for_learning")
        bound = number("logit_bound", logit_bound, 0.01, 30)
        return replace(self, scale=max(self.scenario.psi), logit_bound=bound)

    @property
    def observation_space(self) -> Box[Any]:
        assert isinstance(self.raw_space, Box)
        high = self.raw_space.high
        if self.one_hot:
            high = np.concatenate([high[:1], np.ones(len(self.scenario.psi) + 1), high[2:]])
        high = self.rescale(high)
        return Box(np.zeros_like(high), high, dtype=np.float32)

    @property
    def action_space(self) -> Box[Any]:
        if self.logit_bound is None:
            return action_space()
        return Box(-self.logit_bound, self.logit_bound, (1,), np.float32)

    def encode(self, raw: Array) -> Floats32:
        """Replace the demand by its arrival type, one-hot, if this interface does so."""
        if not self.one_hot:
            return raw
        types = nearest_types(raw[..., 1].reshape(-1), self.scenario.psi).reshape(raw.shape[:-1])
        one_hot = types[..., None] == np.arange(len(self.scenario.psi) + 1)
        return np.concatenate([raw[..., :1], one_hot, raw[..., 2:]], axis=-1, dtype=np.float32)

    def request(self, encoded: Array) -> tuple[Ints, Ints]:
        """Return the phase and the nearest arrival type of each row."""
        sizes = self.scenario.psi
        end = len(sizes) + 2 if self.one_hot else 2
        types = (
            encoded[:, 1:end].argmax(axis=1)
            if self.one_hot
            else nearest_types(encoded[:, 1], sizes)
        )
        return encoded[:, end:].argmax(axis=1) if encoded.shape[1] > end else 0 * types, types

    def rescale(self, encoded: Array) -> Floats32:
        scaled = np.array(encoded, np.float32)
        scaled[..., : 1 if self.one_hot else 2] /= np.float32(self.scale)
        return scaled

    def fraction(self, action: Any) -> Any:
        """A logistic function, stretched so that the ends of the action space give 0 and 1."""
        if self.logit_bound is None:
            return action
        squashed = 0.5 + 0.5 * np.tanh(action / 2) / np.tanh(self.logit_bound / 2)
        return np.minimum(np.maximum(squashed, 0.0), 1.0)

    def action(self, fraction: Any) -> Any:
        """The inverse of `fraction`."""
        if self.logit_bound is None:
            return fraction
        return 2 * np.arctanh((2 * fraction - 1) * np.tanh(self.logit_bound / 2))
