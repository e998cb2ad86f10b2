"""What our environments and wrappers declare, so that `stacks` need not know their classes.

    deferred_adapters   an attribute of an environment, and of a wrapper that changes it: `Adapters`
    deferred_stage      an attribute of a wrapper, or of a task of the suite: its `Stage`
    deferred_shaper     an attribute of whatever centres rewards: its `RewardShaper`
    __played_slots__    an attribute of a single environment, which `played_slots` sets
    `Core`              what else an environment has

The first three have no underscore, or the libraries would not forward them through their wrappers.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, Self

import numpy as np
from gymnasium.spaces import Box

from deferred_service._support import number
from deferred_service.model import Array, Floats, Floats32, Ints, Layout, Scenario

Centering = bool | Literal["by_request"]


class Core(Protocol):
    """The environment at the bottom of a stack."""

    deferred_adapters: "Adapters"

    def __raw_observations__(self) -> Floats32:
        """Return the present observation of each copy, before any adapters."""

    def __for_trial__(self) -> dict[str, Any]:
        """Return the attributes that a trial's copy has instead. It is reset before its use."""


@contextmanager
def played_slots(core: Any) -> Iterator[list[Any]]:
    """Yield a list, to which a single environment adds `(state, fresh, deferred)` for each slot.

    A step of the wrappers around it may play no slot, as when it only resets, or several.
    """
    outer = getattr(core, "__played_slots__", None)
    core.__played_slots__ = played = list[Any]()
    try:
        yield played
    finally:
        core.__played_slots__ = outer
        if outer is not None:
            outer += played


@dataclass(frozen=True)
class Stage:
    """A layer's maps of batches: observations outwards, actions inwards. None is no change."""

    see: Callable[[Any], Any] | None = None
    act: Callable[[Any], Any] | None = None
    normalizes: bool = False  # by statistics that training moves


@dataclass(frozen=True, kw_only=True)
class Adapters:
    """The maps between a raw task and the environment under our wrappers.

    This class suits any task with plain boxes: its observations stay as they are, and logits span
    its actions. `adapters.ScenarioAdapters` adds what a scenario's requests allow.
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
    def stage(self) -> Stage:
        """That of an environment which applies `for_learning` itself, if at all."""
        if self.logit_bound is None and self.scale == 1:
            return Stage()
        return Stage(self.rescale, self.fraction)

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
