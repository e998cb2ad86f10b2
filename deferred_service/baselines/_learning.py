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
class _State:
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
        """Return `(action, state)`. Pass the state back in; it lasts across episodes."""
        if as_batch(observation, None).shape[1] > ONE_PHASE.width:
            raise ValueError(
                f"{type(self).__name__} is for scenarios with one phase and one slot of waiting"
            )
        pending, demand, _ = ONE_PHASE.read(observation)
        seen = arrival_types(demand, self._psi)[:, None] == np.arange(len(self._psi) + 1)
        before = _State(np.zeros(seen.shape, np.intp)) if state is None else self._checked(state)
        if len(before.counts) != len(seen):
            raise ValueError(f"the state is of {len(before.counts)} environments, not {len(seen)}")
        deferred, after = self._act(pending, demand, before, seen.astype(np.intp))
        return as_action(fraction_of(deferred, demand), observation), after

    def estimate(self, state: object) -> Floats:
        """Return the estimate of `p` that `state` holds, shape `(environments, sizes)`."""
        return self._checked(state).estimate

    def _checked(self, state: object) -> _State:
        if not isinstance(state, _State) or state.counts.shape[1] != len(self._psi) + 1:
            raise ValueError(f"state must come from this policy's predict, got {show(state)}")
        return state

    def _line(self, pending: Floats, state: _State) -> Floats:
        slope, intercept = optimal_line(self._psi[0], state.estimate[:, 0], self._d)
        deferred: Floats = slope * pending + intercept
        return deferred

    @abstractmethod
    def _act(
        self, pending: Floats, demand: Floats, before: _State, seen: Ints
    ) -> tuple[Floats, _State]: ...


class PlugInPolicy(_CountingPolicy):
    """Section 6 of the paper: estimate `p`, then commit to the optimum for that estimate.

    For its first `samples` slots it serves everything at once. By then every `p[i]` is known to
    within `epsilon`, with probability `confidence`.
    """

    def __init__(
        self, psi: ArrayLike, d: float, *, epsilon: float = 0.05, confidence: float = 0.95
    ) -> None:
        super().__init__(psi, d)
        self._samples = sample_size(epsilon=epsilon, confidence=confidence, sizes=len(self._psi))

    @property
    def samples(self) -> int:
        return self._samples

    def _act(
        self, pending: Floats, demand: Floats, before: _State, seen: Ints
    ) -> tuple[Floats, _State]:
        """Count and serve at once until the sample is complete, and then play its optimum."""
        if before.counts[0].sum() < self._samples:
            return np.zeros_like(pending), _State(before.counts + seen)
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
    """Acts in every slot as the optimum for the frequencies seen so far, this slot included.

    With several sizes it carries its last solution in the state and iterates on from there, on a
    fixed grid: deferrals are within about 3e-4 of the largest size of the certified ones. With
    `d = 0`, a slot can take up to a second as long as none has been idle.
    """

    def _act(
        self, pending: Floats, demand: Floats, before: _State, seen: Ints
    ) -> tuple[Floats, _State]:
        after = _State(before.counts + seen)
        if len(self._psi) == 1:
            return self._line(pending, after), after
        cost_to_go = track_optimum(np.array(self._psi), after.estimate, self._d, before.cost_to_go)
        deferred = cost_to_go.best_deferral(FlatState(pending, demand, np.arange(len(pending))))
        return deferred, _State(after.counts, cost_to_go)
