"""Learning from copies that meet the same arrivals: common random numbers.

With longer waits, what arrives next moves an advantage a hundred times as much as the action does.
Copies with the same arrivals have the same luck, and differ by their own exploration alone. The
learner still sees only observations and rewards.

**The actor.** Each advantage is measured from the mean of the others in its group (Mao and others,
2019). Their mean does not depend on this copy's action, which leaves the policy gradient unbiased.

**The critic.** Its error `δ = target − value` is mostly the group's luck. It learns from

    δ − luck_removed·mean(δ over the group)

which still has mean 0 at the true values. Differences within a group, which are what an actor
needs, then count for more than the level. At 1, nothing would hold the level.
"""

from functools import partial
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from torch import Tensor, nn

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
    def __init__(
        self, *arguments: Any, group: int, luck_removed: float = 0.0, **options: Any
    ) -> None:
        super().__init__(*arguments, **options)
        self._group, self._luck_removed = group, luck_removed

    def compute_returns_and_advantage(self, last_values: Any, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        grouped = self.advantages.reshape(self.buffer_size, -1, self._group)
        total = grouped.sum(axis=2, keepdims=True)
        others = (total - grouped) / (self._group - 1)
        self.advantages = (grouped - others).reshape(self.advantages.shape)
        luck = (total / self._group).repeat(self._group, axis=2)
        self.returns -= self._luck_removed * luck.reshape(self.returns.shape)


class GroupedReplay(ReplayBuffer):
    """Its samples are whole groups of one slot, in neighbouring rows."""

    def __init__(self, *arguments: Any, group: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._group = group

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        """Draw from NumPy's global generator, which is the one that the library seeds."""
        stored, wanted = self.size() * self.n_envs // self._group, -(-batch_size // self._group)
        groups = np.random.randint(stored, size=wanted)  # noqa: NPY002
        rows = (groups[:, None] * self._group + np.arange(self._group)).ravel()
        slot, copy = np.divmod(rows, self.n_envs)
        ended = self.dones[slot, copy] * (1 - self.timeouts[slot, copy])
        columns = (
            self.observations[slot, copy],
            self.actions[slot, copy],
            self.next_observations[slot, copy],
            ended[:, None],
            self.rewards[slot, copy, None],
        )
        return ReplayBufferSamples(*map(self.to_torch, columns))


def remove_luck(critic: nn.Module, group: int, share: float) -> None:
    """Change what a Q-network learns from `GroupedReplay`. Its loss's slope is a multiple of δ."""
    critic.register_forward_hook(partial(_on_values, group, share))


def _on_values(
    group: int, share: float, critic: nn.Module, inputs: tuple[Tensor, ...], twins: Any
) -> None:
    def less_luck(slopes: Tensor) -> Tensor:
        grouped = slopes.reshape(-1, group)
        return (grouped - share * grouped.mean(dim=1, keepdim=True)).reshape(slopes.shape)

    for_the_actor = inputs[1].requires_grad  # stored actions have no gradient
    for values in twins:
        if values.requires_grad and not for_the_actor:
            values.register_hook(less_luck)
