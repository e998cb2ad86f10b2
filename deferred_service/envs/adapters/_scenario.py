"""How a learner sees a scenario: amounts in units of the largest size, and requests one-hot."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box

from deferred_service.envs._declared import Adapters
from deferred_service.envs.stacks import ROUNDING
from deferred_service.model import (
    Array,
    Floats,
    Floats32,
    Ints,
    Layout,
    Scenario,
    ScenarioArrays,
    arrays_of,
    example_observations,
    nearest_requests,
    total,
)

LOGIT_BOUND = 5.0  # the logistic function is within 1 % of 0 and 1 there
_UNDERFLOW = 1e-37  # a product of many fractions can be too small for float32


@dataclass(frozen=True, kw_only=True)
class ScenarioAdapters(Adapters):
    scenario: Scenario = field()
    largest: float  # the most that can be pending or arrive; a log may exceed the scenario's sizes

    @classmethod
    def raw(cls, scenario: Scenario, largest: float | None = None) -> Self:
        layout, largest = arrays_of(scenario).layout, largest or max(scenario.psi)
        space = layout.observation_space(largest)
        return cls(raw_space=space, raw_layout=layout, scenario=scenario, largest=largest)

    def for_learning(self, logit_bound: float) -> Self:
        return replace(super().for_learning(logit_bound), scale=max(self.scenario.psi))

    @cached_property
    def arrays(self) -> ScenarioArrays:
        return arrays_of(self.scenario)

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

    def examples(self, count: int) -> Floats32:
        raw = example_observations(self.arrays, count=count)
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
        demand, phase = encoded[:, self.layout.demand], encoded[:, self.layout.phase]
        types = demand.argmax(axis=1) if self.one_hot else nearest_requests(demand, self.arrays)
        phases = phase.argmax(axis=1) if phase.size else np.zeros_like(types)
        return phases, types

    def rescale(self, encoded: Array) -> Floats32:
        """Divide the columns that hold amounts by `scale`."""
        last = self.layout.pending if self.one_hot else self.layout.demand
        scaled = np.array(encoded, np.float32)
        scaled[..., : last.stop] /= np.float32(self.scale)
        return scaled

    def misplayed(self, raw: Array, actions: Array, next_raw: Array) -> Array:
        """What is pending next must be the fractions of the work that may wait."""
        fractions = self.raw_layout.read_fractions(actions, len(raw))
        may_wait = self.raw_layout.read_work(raw)[0][:, 1:]
        off = np.abs(next_raw[:, self.raw_layout.pending] - fractions * may_wait)
        return np.asarray((off > ROUNDING * may_wait + _UNDERFLOW).any(axis=1))

    def costs(self, raw: Array, next_raw: Array) -> Floats:
        columns = self.raw_layout
        pending, deferred = (each[:, columns.pending].astype(float) for each in (raw, next_raw))
        served = total(columns.read_work(raw)[0]) - total(deferred)
        return np.asarray(served**2 + self.scenario.d * total(pending**2))
