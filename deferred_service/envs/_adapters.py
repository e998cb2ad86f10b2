"""How a learner sees the problem, and the way from its actions back to fractions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box

from deferred_service._support import number
from deferred_service.model import (
    Array,
    Floats32,
    Ints,
    Layout,
    Scenario,
    ScenarioArrays,
    arrays_of,
    nearest_requests,
)
from deferred_service.policies import probes

LOGIT_BOUND = 5.0


@dataclass(frozen=True)
class Adapters:
    """The maps between the raw problem and an environment under our wrappers.

    Each of our environments and wrappers carries them as `deferred_adapters`. The name has no
    underscore only because Stable-Baselines3 and Gymnasium forward it through their wrappers.
    """

    scenario: Scenario
    largest: float  # the most that can be pending or arrive; a log may exceed the scenario's sizes
    one_hot: bool = False
    scale: float = 1.0
    logit_bound: float | None = None  # None: actions are fractions

    @classmethod
    def raw(cls, scenario: Scenario) -> Self:
        return cls(scenario, max(scenario.psi))

    def for_learning(self, logit_bound: float) -> Self:
        if self.logit_bound is not None:
            raise ValueError("this environment is already wrapped by for_learning")
        bound = number("logit_bound", logit_bound, 0.01, 30)
        return replace(self, scale=max(self.scenario.psi), logit_bound=bound)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest raw action."""
        return 0.0, 1.0

    @cached_property
    def arrays(self) -> ScenarioArrays:
        return arrays_of(self.scenario)

    @property
    def raw_layout(self) -> Layout:
        return self.arrays.layout

    @cached_property
    def layout(self) -> Layout:
        """The columns that the learner sees."""
        columns = len(self.scenario.psi) + 1 if self.one_hot else None
        return Layout(len(self.scenario.p), self.scenario.max_wait, columns)

    @property
    def observation_space(self) -> "Box[Any]":
        high = self.layout.observation_space(self.largest).high
        if self.one_hot:
            high[self.layout.demand] = 1
        high = self.rescale(high)
        return Box(np.zeros_like(high), high, dtype=np.float32)

    @property
    def action_space(self) -> "Box[Any]":
        if self.logit_bound is None:
            return self.layout.action_space()
        return self.layout.action_space(-self.logit_bound, self.logit_bound)

    def examples(self, count: int) -> Floats32:
        """Return raw observations of all kinds."""
        raw = probes(self.arrays, np.ones_like(self.arrays.p), count)
        raw[::4, self.raw_layout.demand] = 0
        return raw

    def encode(self, raw: Array) -> Floats32:
        """Replace the demand by its arrival type, one-hot, if these adapters do so."""
        if not self.one_hot:
            return raw
        columns = self.raw_layout
        types = nearest_requests(raw[..., columns.demand], self.arrays)
        one_hot = types[..., None] == np.arange(len(self.scenario.psi) + 1)
        parts = raw[..., columns.pending], one_hot, raw[..., columns.phase]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def request(self, encoded: Array) -> tuple[Ints, Ints]:
        """Return the phase and the nearest arrival type of each row."""
        demand, phase = encoded[:, self.layout.demand], encoded[:, self.layout.phase]
        types = demand.argmax(axis=1) if self.one_hot else nearest_requests(demand, self.arrays)
        return phase.argmax(axis=1) if phase.size else 0 * types, types

    def rescale(self, encoded: Array) -> Floats32:
        """Divide the columns that hold amounts by `scale`."""
        last = self.layout.pending if self.one_hot else self.layout.demand
        scaled = np.array(encoded, np.float32)
        scaled[..., : last.stop] /= np.float32(self.scale)
        return scaled

    def squash(self, action: Any, tanh: Any = np.tanh) -> Any:
        """A logistic function, stretched so that the ends of the action space give 0 and 1."""
        if self.logit_bound is None:
            return action
        return 0.5 + 0.5 * tanh(action / 2) / np.tanh(self.logit_bound / 2)

    def fraction(self, action: Any) -> Any:
        """`squash`, and clip a logit beyond the ends."""
        if self.logit_bound is None:
            return action
        return np.minimum(np.maximum(self.squash(action), 0.0), 1.0)

    def action(self, fraction: Any) -> Any:
        """The inverse of `fraction`."""
        if self.logit_bound is None:
            return fraction
        return 2 * np.arctanh((2 * fraction - 1) * np.tanh(self.logit_bound / 2))
