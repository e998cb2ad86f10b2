"""Learning from copies that meet the same arrivals: common random numbers.

With longer waits, what arrives next moves an advantage a hundred times as much as the action does.
Copies with the same arrivals have the same luck, and differ by their own exploration alone. So each
advantage is measured from the mean of the others in its group (Mao and others, 2019). Their mean
does not depend on this copy's action, which leaves the policy gradient unbiased. The learner still
sees only observations and rewards.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer

from deferred_service.model import Floats, Ints, SharedStream


class GroupedStream(SharedStream):
    """Gives each `group` of neighbouring runs the same numbers."""

    def __init__(self, generator: np.random.Generator, count: int, group: int) -> None:
        super().__init__(generator, count)
        self._group, self._groups = group, SharedStream(generator, count // group)

    def take(self, draws: int, rows: Ints | None = None) -> Floats:
        numbers = self._groups.take(draws).repeat(self._group, axis=1)
        return numbers if rows is None else numbers[:, rows]


class GroupedBuffer(RolloutBuffer):
    def __init__(self, *arguments: Any, group: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._group = group

    def compute_returns_and_advantage(self, last_values: Any, dones: Any) -> None:
        """The critic's targets stay as they are."""
        super().compute_returns_and_advantage(last_values, dones)
        grouped = self.advantages.reshape(self.buffer_size, -1, self._group)
        others = (grouped.sum(axis=2, keepdims=True) - grouped) / (self._group - 1)
        self.advantages = (grouped - others).reshape(self.advantages.shape)
