"""How a learner sees the problem: scaled observations, logits for actions, and centred rewards.

The wrappers, the Stable-Baselines3 environment and the JAX environment all apply these maps.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from gymnasium.spaces import Box

from deferred_service._support import number, show
from deferred_service.envs.tasks.world import LogitMap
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

Centering = bool | Literal["by_request"]

LOGIT_BOUND = 5.0  # the logistic function is within 1 % of 0 and 1 there
ROUNDING = 2e-6  # of a column's range: a few float32 steps, through several wrappers
_UNDERFLOW = 1e-37  # a product of many fractions can be too small for float32
_MEMORY = 100_000  # rewards that a running mean spans, at most
MEMORY_STEPS = 1_000  # and steps, of however few copies


@dataclass(frozen=True, kw_only=True)
class Adapters:
    """The maps between a raw task and the environment under our wrappers.

    This class suits any task with plain boxes: its observations stay as they are, and logits span
    its actions. `ScenarioAdapters` adds what a scenario's requests allow.
    """

    raw_space: "Box[Any]" = field(compare=False)  # of observations
    raw_layout: Layout = field(compare=False)  # without a scenario, it only reads actions
    bounds: tuple[float, float] = (0.0, 1.0)  # of every entry of a raw action
    scenario: Scenario | None = None
    replayed: bool = False  # whether demand comes from a log, and not by the scenario's chances
    one_hot: bool = False
    scale: float = 1.0
    logit_bound: float | None = None  # None: actions are raw

    @classmethod
    def of_boxes(cls, observations: Any, actions: Any) -> Self:
        bounds = float(actions.low.min()), float(actions.high.max())
        return cls(raw_space=observations, raw_layout=Layout(1, actions.shape), bounds=bounds)

    def for_learning(self, logit_bound: float) -> Self:
        if self.logit_bound is not None:
            raise ValueError("this environment is already wrapped by for_learning")
        return replace(self, logit_bound=number("logit_bound", logit_bound, 0.01, 30))

    def unwrapped(self) -> Self:
        return replace(self, one_hot=False, scale=1.0, logit_bound=None)

    @property
    def observation_space(self) -> "Box[Any]":
        return self.raw_space

    @property
    def action_space(self) -> "Box[Any]":
        if self.logit_bound is None:
            return self.raw_layout.action_space(*self.bounds)
        return self.raw_layout.action_space(-self.logit_bound, self.logit_bound)

    def examples(self, count: int) -> Floats32:
        """Return raw observations of all kinds."""
        low, high = self.raw_space.low, self.raw_space.high
        return np.random.default_rng(0).uniform(low, high, (count, len(low))).astype(np.float32)

    def encode(self, raw: Array) -> Floats32:
        """Return observations as `OneHotArrival` shows them, if it is among the wrappers."""
        return raw

    def rescale(self, encoded: Array) -> Floats32:
        """Return a copy of observations, as `for_learning` shows them."""
        return np.array(encoded, np.float32)

    def request(self, encoded: Array) -> tuple[Ints, Ints]:
        """Return the phase and the nearest arrival type of each row."""
        return np.zeros(len(encoded), np.intp), np.zeros(len(encoded), np.intp)

    def misplayed(self, raw: Array, actions: Array, next_raw: Array) -> Array:
        """Return for each row whether the next observation shows that another action was played."""
        return np.zeros(len(raw), bool)

    def costs(self, raw: Array, next_raw: Array) -> Floats:
        """Return the cost of the slot between two observations."""
        raise NotImplementedError

    @cached_property
    def logit_map(self) -> LogitMap | None:
        return None if self.logit_bound is None else LogitMap(self.logit_bound)

    def fraction(self, action: Any) -> Any:
        return self.logit_map.fraction(action) if self.logit_map else action


@dataclass(frozen=True, kw_only=True)
class ScenarioAdapters(Adapters):
    """Amounts in units of the largest size, and requests one-hot."""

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
            for sums, values in zip(self._sums, (None, last, last + scaled), strict=True):
                sums += np.bincount(last_key, values, sums.size).reshape(self._shape)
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
