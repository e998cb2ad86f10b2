"""Adapters for a task that has plain boxes and no requests, as the doctor's probes have."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from deferred_service.envs._adapters import Adapters
from deferred_service.model import Array, Floats32, Ints, Layout, Scenario


@dataclass(frozen=True, kw_only=True)
class BoxAdapters(Adapters):
    """Observations stay as they are, and the logits span the task's own box of actions."""

    seen: Any
    actions: Any

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.actions.low.min()), float(self.actions.high.max())

    def for_learning(self, logit_bound: float) -> Self:
        return replace(super().for_learning(logit_bound), scale=1.0)

    @cached_property
    def layout(self) -> Layout:
        """Only the lengths of an action and an observation mean anything."""
        layout = Layout(1, self.actions.shape)
        layout.width = self.seen.shape[0]
        return layout

    @property
    def raw_layout(self) -> Layout:
        return self.layout

    @property
    def observation_space(self) -> Any:
        return self.seen

    @property
    def action_space(self) -> Any:
        return self.actions if self.logit_bound is None else super().action_space

    def examples(self, count: int) -> Floats32:
        shape = count, self.layout.width
        drawn = np.random.default_rng(0).uniform(self.seen.low, self.seen.high, shape)
        return drawn.astype(np.float32)

    def encode(self, raw: Array) -> Floats32:
        return raw

    def request(self, encoded: Array) -> tuple[Ints, Ints]:
        return (none := np.zeros(len(encoded), np.intp)), none

    def rescale(self, encoded: Array) -> Floats32:
        return np.array(encoded, np.float32)


def box_adapters(observation_space: Any, action_space: Any) -> BoxAdapters:
    """All entries of an action must have the same bounds. The scenario only fills its field."""
    return BoxAdapters(Scenario(), 1.0, seen=observation_space, actions=action_space)
