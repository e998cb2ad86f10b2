"""The way from pending work to the fraction, and back along it by the chain rule:

    raw observation  ──see──▶  observation  ──actor──▶  action  ──act──▶  fraction

The actor's library differentiates the middle. The wrappers' maps get differences. Slopes are blind
to a jump, and to what an actor detaches, so they are first checked against the changes along lines.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from deferred_service.envs.stacks import Slopes, in_parts, trial_actions
from deferred_service.evaluation.truth._frozen import Frozen
from deferred_service.model import Array, Floats
from deferred_service.policies import NotDifferentiable, Traced, rounding_of

Back = Callable[[Floats], tuple[Floats, Floats]]  # weights give slopes: in parameters, in pending

_EXAMPLES = 64  # actions that show which entry moves which fraction
_LINES, _POINTS = 8, 256  # each kink misses about one part in `_POINTS` of a line's change
_MISSED = 0.05  # of the change along the lines, that their slopes may miss
_ROUNDING = 1e-2  # of `rounding_of`, for each point: a few of float32's steps


class ActorSlopes:
    def __init__(self, frozen: Frozen) -> None:
        self.frozen, self.tracer = frozen, frozen.tracer
        self._view, self._waits = frozen.view, frozen.arrays.layout.waits

    def _act(self, table: Floats) -> Floats:
        shape = self._view.action_space.shape or table.shape[1:]
        clipped = table.clip(*self.tracer.clip).reshape(-1, *shape)
        return self._view.act(clipped, len(table)).clip(0, 1)

    def _table(self, actions: object, count: int) -> Floats:
        return self._view.read(actions, count).reshape(count, -1).astype(np.float64)

    def _tried(self, count: int) -> Floats:
        noise = np.random.default_rng(0)
        return self._table(trial_actions(self._view.action_space, count, noise), count)

    @cached_property
    def _act_slopes(self) -> Slopes:
        """Return those of `_act`, once they have passed the check."""
        space, tried = self._view.action_space, self._tried(_EXAMPLES)
        edges: tuple[Any, Any] = (-np.inf, np.inf)
        if isinstance(space, Box):
            edges = space.low.ravel(), space.high.ravel()
        slopes = Slopes(self._act, tried, tried.shape[1], tried.std(axis=0), edges)
        points = _along_lines(tried[:_LINES], tried[-_LINES:])
        weights = np.tile(np.linspace(1, 2, self._waits), (len(points), 1))
        if self._misses(points, self._act(points) * weights, slopes.back(points, weights)):
            raise NotDifferentiable(
                "a wrapper turns actions into fractions by a map with jumps, as rounding has; "
                "pass the environment without it, or let the actor choose among discrete actions"
            )
        return slopes

    @cached_property
    def _see_slopes(self) -> Slopes:
        return self.frozen.states.slopes(self._waits)

    def fractions(self, raw: Array, seed: int, *, through: bool) -> tuple[Floats, Back]:
        """Return drawn fractions, and the way back. It reaches pending work only `through`."""
        return self._played(raw, self.tracer.draw(self._see(raw), len(raw), seed, through=through))

    def _see(self, raw: Array) -> Any:
        return self._view.see(np.array(raw, np.float32))

    def _played(self, raw: Array, traced: Traced) -> tuple[Floats, Back]:
        actions = self._table(traced.outputs, len(raw))

        def back(weights: Floats) -> tuple[Floats, Floats]:
            on_actions = in_parts(self._view.action_space, self._act_slopes.back(actions, weights))
            return self._to_pending(raw, *traced.back(on_actions))

        return self._act(actions), back

    def entropy(self, raw: Array, *, through: bool) -> tuple[Floats, Back]:
        traced = self.tracer.entropy(self._see(raw), len(raw), through=through)
        return traced.outputs, lambda weights: self._to_pending(raw, *traced.back(weights))

    def _to_pending(
        self, raw: Array, parameters: Floats, seen: Floats | None
    ) -> tuple[Floats, Floats]:
        if seen is None:
            return parameters, np.zeros((len(raw), self._waits))
        return parameters, self._see_slopes.back(raw.astype(np.float64), seen)

    def check_through(self, met: Array) -> None:
        """Refuse an actor whose slopes in pending work do not add up to its changes.

        The lines join states that it has `met`. Noise is kept still along them: each point is a
        call of its own, on the same seed.
        """
        starts, ends = met[:_LINES].astype(np.float64), met[:_LINES].astype(np.float64)
        pending = met[:, : self._waits]
        ends[:, : self._waits] = pending[np.argsort(pending.sum(axis=1))[-_LINES:]]
        points = _along_lines(starts, ends)
        weights = np.tile(np.linspace(1, 2, self._waits), (_LINES, 1))
        heights, slopes = [], []
        for batch in points.reshape(-1, _LINES, points.shape[1]):
            fractions, back = self._played(batch, self.tracer.steady_draw(self._see(batch), _LINES))
            heights.append(fractions * weights)
            slopes.append(back(weights)[1])
        if self._misses(points[:, : self._waits], np.vstack(heights), np.vstack(slopes)):
            raise NotDifferentiable(
                "with longer waits the gradient also flows through the observations, but a "
                "wrapper or the actor rounds them, or the actor detaches them. Leave that step "
                "out, or compare only values and advantages"
            )

    def _misses(self, points: Floats, heights: Floats, slopes: Floats) -> bool:
        """Compare each change of `Σ heights` with the trapezoid of its slopes."""
        x, y, dy = (each.reshape(_POINTS, _LINES, -1) for each in (points, heights, slopes))
        changes = np.diff(y.sum(axis=2), axis=0)
        expected = (np.diff(x, axis=0) * (dy[1:] + dy[:-1]) / 2).sum(axis=2)
        rounding = _ROUNDING * rounding_of(self.frozen.policy) * self._waits * changes.size
        return bool(np.abs(changes - expected).sum() > _MISSED * np.abs(changes).sum() + rounding)


def _along_lines(starts: Floats, ends: Floats) -> Floats:
    return np.linspace(starts, ends, _POINTS).reshape(-1, starts.shape[1])
