"""From a learner's observations back to raw ones: the inverse of `view.see`.

A raw observation is a request, of which there are few, and the pending work. The nearest of some
thousand examples gives the request, where distance counts most in the directions that pending work
does not move. Gauss–Newton steps then give the pending work. So no wrapper need be understood.
"""

from typing import Any

import numpy as np

from deferred_service._support import leaves, show
from deferred_service.envs.stacks._batches import as_columns, snapshot
from deferred_service.envs.stacks._slopes import Slopes
from deferred_service.envs.stacks._view import StackView
from deferred_service.model import Array, Floats, ScenarioArrays, every_request

_EXAMPLES, _FEWEST_A_REQUEST, _TRIED = 1_024, 4, 256  # in all; a request; for the round trip
_LEAST_PENDING = 1e-3  # of the largest size: a policy that defers little keeps work this small
_SMALL = 1e-2  # of the largest size, for `Slopes`
_STEPS = 30  # a smooth map needs under five, and leaving a clipped range up to twenty
_SETTLED, _EXACT = 1e-6, 1e-4  # of a column's range: where steps stop, and a fit is accepted
_DRIFT = 0.1  # standard deviations by which a normaliser may have moved since it showed a row
_ROUND_TRIP = 1e-2  # of the largest size: an example that comes back further off was hidden
_NOT_SHOWN = (
    "matches no state of this environment; pass observations exactly as the actor gets them. Under "
    "a normaliser they must be recent, so do not measure the first rollout, in which it changes "
    "fast. If each copy has its own normaliser, they must come from the copy that you passed"
)
_HIDDEN = (
    "does not show the whole state, so it has no value of its own. The wrappers clip, round or "
    "drop a part; use policy_values, which takes raw observations"
)


class States:
    def __init__(self, view: StackView, arrays: ScenarioArrays) -> None:
        """Make the examples, and find out whether they can be told apart."""
        from scipy.spatial import KDTree

        self._view, self._layout, self._largest = view, arrays.layout, arrays.largest
        self._most = view.adapters.raw_space.high.astype(float)
        requests, generator = every_request(arrays), np.random.default_rng(0)
        each = max(_FEWEST_A_REQUEST, _EXAMPLES // len(requests))
        self.examples = self._with_pending(np.repeat(requests, each, axis=0), generator)
        self._like = view.see(self.examples[:1].copy())
        seen = self.columns(self.examples)
        self._range = np.ptp(seen, axis=0).clip(min=np.abs(seen).max(axis=0) * _EXACT) + 1e-30
        by_request = (seen / self._range).reshape(len(requests), each, -1)
        moved = (by_request - by_request.mean(axis=1, keepdims=True)).reshape(seen.shape)
        variances, axes = np.linalg.eigh(moved.T @ moved / len(moved))
        self._metric = axes / np.sqrt(np.abs(variances) + _EXACT**2) / self._range[:, None]
        self._tree = KDTree(seen @ self._metric)
        tried = self._with_pending(generator.choice(requests, _TRIED), generator)
        raw, fits, pinned = self._solve(self.columns(tried))
        astray = np.abs(raw - tried).max(axis=1) > _ROUND_TRIP * min(self._largest, 1)
        self._hides = bool((fits & pinned & astray).any())

    def _with_pending(self, requests: Array, generator: np.random.Generator) -> Floats:
        raw, pending = requests.astype(float), self._layout.pending
        size = self._largest * _LEAST_PENDING ** generator.random((len(raw), 1)) ** 2
        raw[:, pending] = size * generator.random(raw[:, pending].shape)
        return raw

    def columns(self, raw: Array) -> Floats:
        """Return what the actor sees, as a table of numbers."""
        return as_columns(self._view.see(np.array(raw, np.float32)))

    def find(self, observations: Any) -> tuple[Floats, list[str], bool]:
        """Return raw observations, what is wrong with each, if anything, and if one was given."""
        seen, single = self._read(observations)
        raw, fits, pinned = self._solve(seen)
        problems = np.where(fits, np.where(pinned & (not self._hides), "", _HIDDEN), _NOT_SHOWN)
        return raw, problems.tolist(), single

    def _read(self, observations: Any) -> tuple[Floats, bool]:
        """Return one observation or a batch as a table, and whether it was one."""
        like, given = leaves(self._like), leaves(snapshot(observations))
        if given.keys() == like.keys() and all(
            each.dtype.kind in "fiub" for each in given.values()
        ):
            single = all(given[at].shape == like[at].shape[1:] for at in like)
            parts = {at: given[at][None] if single else given[at] for at in like}
            rows = next(iter(parts.values())).shape[:1]
            if any(rows) and all(parts[at].shape == rows + like[at].shape[1:] for at in like):
                if not np.isfinite(table := as_columns(parts)).all():
                    raise ValueError("the observations must be finite")
                return table, single
        got = f"shape {given[()].shape}" if () in given else show(observations)
        raise ValueError(
            f"observations must be one in {self._view.observation_space}, or a batch with a row "
            f"for each, got {got}; flatten the steps and copies of a rollout into rows"
        )

    def _solve(self, seen: Floats) -> tuple[Floats, Array, Array]:
        """Return raw observations, whether each fits, and whether no other nearby would."""
        start = self.examples[self._tree.query(seen @ self._metric)[1]]
        raw, pinned = self._fit(start, seen, self._layout.pending.stop)
        if self._view.normalizes:
            slack = _DRIFT * np.maximum(1, np.abs(seen))
            return raw, np.all(np.abs(self.columns(raw) - seen) <= slack, axis=1), pinned
        if not (fits := self._fits(raw, seen)).all():  # perhaps a size that the scenario lacks
            free = self._layout.demand.stop
            raw[~fits], pinned[~fits] = self._fit(raw[~fits], seen[~fits], free)
            fits = self._fits(raw, seen)
        return raw, fits, pinned

    def _fits(self, raw: Floats, seen: Floats) -> Array:
        return np.asarray(np.all(np.abs(self.columns(raw) - seen) <= _EXACT * self._range, axis=1))

    def _fit(self, start: Floats, seen: Floats, free: int) -> tuple[Floats, Array]:
        """Move the first `free` columns until they fit. Also return where all of them show."""
        raw, rows = start.copy(), np.arange(len(start))
        slopes = self.slopes(free)
        for _ in range(_STEPS):
            amounts = raw[rows, :free]
            jacobian = slopes.jacobian(raw[rows]) / self._range[:, None]
            miss = (seen[rows] - self.columns(raw[rows])) / self._range
            step = (np.linalg.pinv(jacobian, _EXACT**2) @ miss[:, :, None])[:, :, 0]
            flat = ~jacobian.any(axis=1)
            # On a plateau, as beyond a clip, an amount is halved to leave it.
            stuck = flat & (np.abs(miss).max(axis=1, keepdims=True) > _EXACT)
            moved = np.where(stuck, amounts / 2, amounts + step).clip(0, self._most[:free])
            raw[rows, :free] = moved
            rows = rows[np.abs(moved - amounts).max(axis=1) > _SETTLED * self._largest]
            if not len(rows):
                break
        # A clipped row is fitted at the clip's edge, where only the slope just above is flat.
        above = raw.copy()
        above[:, :free] = np.minimum(raw[:, :free] + _SMALL * self._largest, self._most[:free])
        jacobians = np.array([slopes.jacobian(each) for each in (raw, above)])
        ranks = np.linalg.matrix_rank(jacobians / self._range[:, None], rtol=_EXACT)
        return raw, np.all(ranks == free, axis=0)

    def slopes(self, free: int) -> Slopes:
        """Return those of `columns` in the first `free` columns of raw observations."""
        examples = self.examples[:: len(self.examples) // _TRIED]
        return Slopes(self.columns, examples, free, _SMALL * self._largest)
