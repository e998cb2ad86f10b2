"""From an action's distribution to its fraction's, for any map that only rises or only falls.

With `g` that map, `P(g(Z) ≤ t) = P(Z ≤ the last z with g(z) ≤ t)` where it rises. `g` is tabulated
and inverted as straight pieces, so it may be a user's own function, with kinks, steps and plateaus.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from deferred_service.model import Floats, Ints
from deferred_service.policies import ContinuousDistribution, NotExact

# A piece is halved while its middle is this far from its chord, a few float32 steps. The halves
# then err by a quarter of that.
_CHORD, _SLIP = 4e-7, 1e-7
_FIRST_KNOTS = 257  # over the action space, which shows the map's shape
_FAR = np.geomspace(1e-3, 1e12, 101)  # and beyond it: even Cauchy noise has no mass further out
_NARROWEST = 1e-9  # of the space's width: to where a step in the map is placed
_MOST_KNOTS = 100_000
_BEYOND = 1e-9  # the most probability that may lie outside the table


class Inverse:
    def __init__(self, fractions: Callable[[Floats], Floats], box: Any) -> None:
        """`fractions` maps actions `(n,)` to fractions, which need not be clipped."""
        low, high = (box.low.item(), box.high.item()) if box.is_bounded() else (-8.0, 8.0)
        inside, width = np.linspace(low, high, _FIRST_KNOTS), high - low
        whole_line = np.r_[low - width * _FAR[::-1], inside, high + width * _FAR]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # overflow, far out
                self._knots, self._values = _tabulate(fractions, whole_line, width)
        except Exception:  # a wrapper may refuse actions outside its space, or turn back there
            self._knots, self._values = _tabulate(fractions, inside, width)

    def distribution(self, action: ContinuousDistribution) -> ContinuousDistribution:
        """Return the fraction's distribution for the action's, which must stay in the table."""
        knots, values, rises = self._knots, self._values, self._knots[0] < self._knots[-1]
        ends = np.array([np.nextafter(knots.min(), -np.inf), knots.max()])
        if (np.diff(action.cdf(np.arange(action.rows)[:, None], ends)) < 1 - _BEYOND).any():
            raise NotExact(
                "the policy's noise leaves the action space, where the wrappers cannot be undone"
            )

        def cdf(rows: Ints, fraction: Floats) -> Floats:
            below = action.cdf(rows, np.interp(fraction, values, knots))
            inside = below if rises else 1 - below
            return np.where(fraction < values[0], 0, np.where(fraction >= values[-1], 1, inside))

        return ContinuousDistribution(cdf, action.rows, action.slip + _SLIP, action.strays)


def _tabulate(
    fractions: Callable[[Floats], Floats], knots: Floats, width: float
) -> tuple[Floats, Floats]:
    """Return knots and their fractions, in the order in which the fractions rise."""

    def tried(actions: Floats) -> Floats:
        return fractions(actions).clip(-1, 2)  # clipped, but so that it still shows as too far

    values, rough = tried(knots), np.arange(len(knots) - 1)
    while len(rough):
        middles = (knots[rough] + knots[rough + 1]) / 2
        found = tried(middles)
        bent = np.abs(found - (values[rough] + values[rough + 1]) / 2) > _CHORD
        bent &= knots[rough + 1] - knots[rough] > _NARROWEST * np.maximum(width, np.abs(middles))
        knots, values = np.insert(knots, rough + 1, middles), np.insert(values, rough + 1, found)
        left = (rough + np.arange(len(rough)))[bent]
        rough = np.column_stack([left, left + 1]).ravel()
        if len(knots) > _MOST_KNOTS:
            raise NotExact(
                "the wrappers' map from actions to fractions is too irregular to tabulate"
            )
    if values[0] > values[-1]:
        knots, values = knots[::-1].copy(), values[::-1]
    rising = np.maximum.accumulate(values)
    if not (rising - values <= _CHORD).all():
        raise NotExact(
            "the policy has noise, and its wrappers' map is not monotonic: as the action grows, "
            "the fraction rises and falls"
        )
    return knots, rising
