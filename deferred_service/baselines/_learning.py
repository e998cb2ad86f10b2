"""Policies that are never told `p`, and estimate it from the arrivals that they see."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import show
from deferred_service.baselines._bounds import sample_size
from deferred_service.model import (
    ONE_PHASE,
    FlatState,
    Floats,
    Floats32,
    Ints,
    Scenario,
    arrival_types,
    as_action,
    as_batch,
    fraction_of,
    listed,
)
from deferred_service.solver import CostToGo, optimal_cost_to_go, optimal_line, track_optimum


@dataclass(frozen=True, eq=False)
class _Memory:
    counts: Ints  # (environments, 1 + sizes): slots seen of each arrival type
    cost_to_go: CostToGo | None = None  # the adaptive policy's last solutions, a row an environment

    @property
    def estimate(self) -> Floats:
        estimate: Floats = self.counts[:, 1:] / self.counts.sum(axis=1, keepdims=True)
        return estimate


class _CountingPolicy(ABC):
    def __init__(self, psi: ArrayLike, d: float) -> None:
        checked = Scenario(psi=psi, p=np.broadcast_to(0.0, len(listed(psi))), d=d)
        self._psi, self._d = checked.psi, checked.d

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, object]:
        """Return the action and the updated counts, as a Stable-Baselines3 model does.

        Args:
            observation: One raw observation, or a batch of `n`.
            state: The state from the last call, or `None` to start counting.
            episode_start: It is ignored, as the counts last across episodes.
            deterministic: It is ignored.

        Returns:
            The pair `(action, state)`. The action holds the fractions to defer, with shape `(1,)`
            or `(n, 1)`.
        """
        if as_batch(observation, None).shape[1] > ONE_PHASE.width:
            raise ValueError(
                f"{type(self).__name__} is for scenarios with one phase and one slot of waiting"
            )
        pending, demand, _ = ONE_PHASE.read(observation)
        seen = arrival_types(demand, self._psi)[:, None] == np.arange(len(self._psi) + 1)
        before = _Memory(np.zeros(seen.shape, np.intp)) if state is None else self._checked(state)
        if len(before.counts) != len(seen):
            raise ValueError(
                f"the state is for {len(before.counts)} environments, but the batch has "
                f"{len(seen)} observations; pass state=None to start anew"
            )
        deferred, after = self._act(pending, demand, before, seen.astype(np.intp))
        return as_action(fraction_of(deferred, demand), observation), after

    def estimate(self, state: object) -> Floats:
        """Return the policy's current estimate of `p`.

        Args:
            state: A state that `predict` returned.

        Returns:
            An array of shape `(environments, sizes)`.
        """
        return self._checked(state).estimate

    def _checked(self, state: object) -> _Memory:
        if not isinstance(state, _Memory) or state.counts.shape[1] != len(self._psi) + 1:
            raise ValueError(f"state must come from this policy's predict, got {show(state)}")
        return state

    def _line(self, pending: Floats, state: _Memory) -> Floats:
        slope, intercept = optimal_line(self._psi[0], state.estimate[:, 0], self._d)
        deferred: Floats = slope * pending + intercept
        return deferred

    @abstractmethod
    def _act(
        self, pending: Floats, demand: Floats, before: _Memory, seen: Ints
    ) -> tuple[Floats, _Memory]: ...


class PlugInPolicy(_CountingPolicy):
    """A policy that first estimates `p`, and then plays the optimum for that estimate.

    This is the policy of Section 6 of the paper. For its first `samples` slots, it serves
    everything at once and counts the arrivals. It needs one phase and one slot of waiting.

    The counts are in the `state` of `predict`, so pass that back in, also across episodes.
    `estimate(state)` gives the estimate of `p`. Score the policy with `rollout`, as it has memory.

    Args:
        psi: The size of a request, or a list of sizes.
        d: The weight of the waiting cost.
        epsilon: How close to the truth each estimated probability should be.
        confidence: The probability that all estimates are that close.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import PlugInPolicy
        >>> policy = PlugInPolicy(psi=2, d=1)
        >>> policy.samples
        738
        >>> regret = ds.rollout(policy, "default", slots=1_000, runs=20).regret
        >>> print(f"{regret[:, :738].mean():.1f} before, {regret[:, 738:].mean():.1f} after")
        0.3 before, 0.0 after
    """

    def __init__(
        self, psi: ArrayLike, d: float, *, epsilon: float = 0.05, confidence: float = 0.95
    ) -> None:
        super().__init__(psi, d)
        self._samples = sample_size(epsilon=epsilon, confidence=confidence, sizes=len(self._psi))

    @property
    def samples(self) -> int:
        """The number of slots in which the policy counts arrivals, from `sample_size`."""
        return self._samples

    def _act(
        self, pending: Floats, demand: Floats, before: _Memory, seen: Ints
    ) -> tuple[Floats, _Memory]:
        """Count and serve at once until the sample is complete, and then play its optimum."""
        if before.counts[0].sum() < self._samples:
            return np.zeros_like(pending), _Memory(before.counts + seen)
        if len(self._psi) == 1:
            return self._line(pending, before), before
        deferred, phase = np.zeros_like(pending), np.zeros(1, np.intp)
        for row, p in enumerate(before.estimate.tolist()):
            state = FlatState(pending[[row]], demand[[row]], phase)
            deferred[row] = _optimum(self._psi, tuple(p), self._d).best_deferral(state).item()
        return deferred, before


@lru_cache(maxsize=4096)
def _optimum(psi: tuple[float, ...], p: tuple[float, ...], d: float) -> CostToGo:
    return optimal_cost_to_go(Scenario(psi=psi, p=p, d=d))


class AdaptivePolicy(_CountingPolicy):
    """A policy that estimates `p` anew in every slot, and plays the optimum for that estimate.

    The estimate is the frequency of each size so far, including the present slot. The policy needs
    one phase and one slot of waiting. Use it as you use `PlugInPolicy`.

    With several sizes, the amount deferred is within about 3e-4 times the largest size of the exact
    optimum for the estimate. With `d = 0`, a slot can then take up to a second, until the first
    slot without a request.

    Args:
        psi: The size of a request, or a list of sizes.
        d: The weight of the waiting cost.

    Example:
        >>> from deferred_service.baselines import AdaptivePolicy
        >>> policy, state = AdaptivePolicy(psi=2, d=1), None
        >>> for demand in 2, 0, 0, 0:
        ...     action, state = policy.predict([0, demand], state)
        >>> policy.estimate(state).tolist()
        [[0.25]]
    """

    def _act(
        self, pending: Floats, demand: Floats, before: _Memory, seen: Ints
    ) -> tuple[Floats, _Memory]:
        after = _Memory(before.counts + seen)
        if len(self._psi) == 1:
            return self._line(pending, after), after
        cost_to_go = track_optimum(np.array(self._psi), after.estimate, self._d, before.cost_to_go)
        deferred = cost_to_go.best_deferral(FlatState(pending, demand, np.arange(len(pending))))
        return deferred, _Memory(after.counts, cost_to_go)
