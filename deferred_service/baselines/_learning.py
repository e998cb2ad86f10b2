"""Policies that are never told `p`, and estimate it from the arrivals that they see."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support.checks import show
from deferred_service.baselines._bellman import backup
from deferred_service.baselines._bounds import sample_size
from deferred_service.baselines._closed_form import optimal_line
from deferred_service.baselines._curve import Curve
from deferred_service.baselines._solve import solve
from deferred_service.model._law import Law
from deferred_service.model._observation import arrival_types, as_batch, read_observations
from deferred_service.model._policy import as_action, fraction_of
from deferred_service.model._scenario import Scenario
from deferred_service.model._types import Floats, Floats32, Ints


@dataclass(frozen=True, eq=False)
class _State:
    counts: Ints  # (environments, 1 + sizes): slots seen of each arrival type
    curve: Curve | None = None  # the adaptive policy's last solutions, a row an environment

    @property
    def estimate(self) -> Floats:
        estimate: Floats = self.counts[:, 1:] / self.counts.sum(axis=1, keepdims=True)
        return estimate


class _CountingPolicy(ABC):
    def __init__(self, psi: ArrayLike, d: float) -> None:
        checked = Scenario(psi=psi, p=np.zeros(np.size(psi)), d=d)
        self._psi, self._d = checked.psi, checked.d

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, object]:
        """Return `(action, state)`. Pass the state back in; it lasts across episodes."""
        if as_batch(observation, None).shape[1] > 2:
            raise ValueError(f"{type(self).__name__} is for scenarios with one phase")
        pending, demand, _ = read_observations(observation, 1)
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
        if before.counts[0].sum() < self._samples:
            return np.zeros_like(pending), _State(before.counts + seen)
        if len(self._psi) == 1:
            return self._line(pending, before), before
        deferred, phase = np.zeros_like(pending), np.zeros(1, np.intp)
        for row, p in enumerate(before.estimate.tolist()):
            curve = _optimum(self._psi, tuple(p), self._d)
            deferred[row] = curve.deferral(pending[[row]], demand[[row]], phase)[0]
        return deferred, before


@lru_cache(maxsize=4096)
def _optimum(psi: tuple[float, ...], p: tuple[float, ...], d: float) -> Curve:
    return solve(Scenario(psi=psi, p=p, d=d)).policy._curve


class AdaptivePolicy(_CountingPolicy):
    """Acts in every slot as the optimum for the frequencies seen so far, this slot included.

    With several sizes it carries its last solution in the state and iterates on from there, on a
    fixed grid: deferrals are within about 3e-4 of the largest size of the certified ones.
    """

    def _act(
        self, pending: Floats, demand: Floats, before: _State, seen: Ints
    ) -> tuple[Floats, _State]:
        after = _State(before.counts + seen)
        if len(self._psi) == 1:
            return self._line(pending, after), after
        count, largest = len(pending), max(self._psi)
        grid = largest * np.linspace(0, 1, 385) ** 2
        f = np.zeros((count, len(grid))) if before.curve is None else before.curve.f.copy()
        one = np.ones(1)
        for row, p in enumerate(after.estimate[:, None]):
            law = Law(np.array(self._psi), p, 1 - p.sum(axis=1), one[None], one, self._d)
            for _ in range(1000):
                last = f[row].copy()
                f[row] = backup(Curve(grid, last[None], 1.0, self._d), law, grid)[0]
                if np.abs(f[row] - last).max() < 3e-5 * largest:
                    break
        curve = Curve(grid, f, 1.0, self._d)
        return curve.deferral(pending, demand, np.arange(count)), _State(after.counts, curve)
