"""The reference policy and its prices, from a small network. It runs on NumPy alone.

The network gives `q(z, phase)`: `q·u + ρ·Σu²` stands for the cost to come of deferring `u`, near
the best `u`. With `c = d + ρ`, the action minimises `s² + c·Σu² + q·u` over `0 ≤ u ≤ z`:

    u_k = clip((2s − q_k) / 2c, 0, z_k)        s = Σz − Σu
    ν_0 = 2s                                   ν_k = min(2s, q_k + 2c·z_k)

The first line is one increasing equation in `s`. All of this is in the `unit` of the outcomes.

The reference is run on the arrivals that another policy meets, and its run sets the prices.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from deferred_service.model import (
    Array,
    Batch,
    Floats,
    Floats32,
    Ints,
    SharedStream,
    State,
    total,
    work_of,
)
from deferred_service.solver.waits._outcomes import Outcomes
from deferred_service.solver.waits._regret import Prices, regret_by_wait

CURVATURE = 0.05  # ρ. It keeps the action smooth in `q`, even for d = 0. Stored weights rest on it.
_TINY = np.finfo(np.float32).tiny
# States that are decided together, and that pass through the layers together: both then stay in the
# cache. Powers of two would make columns collide there.
_STATES, _IN_LAYERS = 1_300, 325

Weights = dict[str, Floats32]  # `phase`: a first bias for each phase; `w0`, `w1`, `b1`, …: layers


@cache
def feature_map(waits: int) -> Floats32:
    """Return the matrix from `z` to the inputs: `z`, and the even load that meets each deadline."""
    size = waits + 1
    means = np.triu(np.ones((size, size))) / np.arange(1, size + 1)
    return np.hstack([np.eye(size), means], dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Network:
    outcomes: Outcomes
    weights: Weights

    def decide(self, work: Floats, phase: Ints) -> tuple[Floats32, Floats32]:
        """Return the fractions `(n, H)` and the prices `ν`, `(n, H + 1)`, for `z` and the phase."""
        unit, curvature = self.outcomes.unit, self.outcomes.arrays.d + CURVATURE
        prices = np.empty(work.shape, np.float32)
        fractions = np.empty(work[:, 1:].shape, np.float32)
        for first in range(0, len(work), _STATES):
            part = slice(first, first + _STATES)
            z = (work[part] / unit).astype(np.float32)
            blocks = (slice(row, row + _IN_LAYERS) for row in range(0, len(z), _IN_LAYERS))
            q = np.vstack([self._slopes(z[rows], phase[part][rows]) for rows in blocks])
            z, q = z.T.copy(), q.T.copy()  # long rows are quicker than short ones
            level, span = water_level(z, q, curvature), 2 * curvature * z[1:]
            held = np.minimum(np.maximum(level - q, 0), span)
            fractions[part] = (held / np.maximum(span, _TINY)).T
            prices[part, 0], prices[part, 1:] = level, np.minimum(level, q + span).T
        prices *= unit
        return fractions, prices

    def _slopes(self, z: Floats32, phase: Ints) -> Floats32:
        """Return `q`. Between the layers is `h·(1 + tanh h)`, a SiLU that needs no exponential."""
        weights = self.weights
        hidden = z @ self._first_layer
        hidden += weights["phase"].take(phase, axis=0)
        for layer in range(1, len(weights) // 2):
            gate = np.tanh(hidden)
            gate += 1
            gate *= hidden
            hidden = gate @ weights[f"w{layer}"]
            hidden += weights[f"b{layer}"]
        return hidden

    @cached_property
    def _first_layer(self) -> Floats32:
        return feature_map(self.outcomes.waits) @ self.weights["w0"]


def water_level(z: Array, q: Array, curvature: float) -> Array:
    """Return the `y = 2s` at which `y/2 + Σ clip((y − q_k) / 2c, 0, z_k) = Σz`.

    The left side is straight between its `2H` kinks. Bisection among them finds the right piece.
    `z` and `q` have a column a state.
    """
    whole, span = z.sum(axis=0), 2 * curvature * z[1:]
    kinks = np.vstack([0 * whole, 2 * whole, q, q + span])
    kinks = np.minimum(np.maximum(kinks, 0, out=kinks), 2 * whole, out=kinks).T.copy()
    kinks.sort(axis=1)
    ends, held = q + span, np.empty_like(span)

    def excess(level: Array) -> Array:
        np.minimum(np.maximum(level, q, out=held), ends, out=held)
        deferred = np.subtract(held, q, out=held).sum(axis=0) / (2 * curvature)
        return np.asarray(level / 2 + deferred - whole)

    low = np.arange(len(whole)) * kinks.shape[1]
    high = low + kinks.shape[1] - 1
    for _ in range((kinks.shape[1] - 2).bit_length()):
        middle = (low + high) // 2
        above = excess(kinks.take(middle)) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    left, right = kinks.take(low), kinks.take(high)
    short, over = np.maximum(-excess(left), 0), np.maximum(excess(right), 0)
    return np.asarray(left + (right - left) * (short / np.where(short > 0, short + over, 1)))


class ReferenceSlot(NamedTuple):
    """A slot of the reference in several runs."""

    phase: Ints
    arrival_type: Ints
    prices: Prices
    work: Floats  # z
    deferred: Floats  # u
    regret: Floats  # in the parts of `regret_by_wait`

    @property
    def served(self) -> Floats:
        served: Floats = total(self.work) - total(self.deferred)
        return served


class Shadow:
    """Follows runs slot by slot.

    In each slot it decides for every outcome of the next. Their mean price is `g`, and the one that
    comes true is taken from the same numbers. So `g` is exact however the network rounds.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._outcomes = network, network.outcomes
        self._ahead: tuple[Ints, Floats, Array, Array] | None = None

    def follow(self, state: State, fresh: Array | None = None) -> ReferenceSlot:
        """Play the arrivals of `state`. Runs in the mask `fresh` start from its pending work."""
        outcomes, count = self._outcomes, len(state.phase)
        if self._ahead is None:
            work = work_of(state.pending, state.demand)
            fractions, now = self._network.decide(work, state.phase)
        else:
            before, *decided = self._ahead
            came = outcomes.phase[before] == state.phase[:, None]
            came &= outcomes.arrival_type[before] == state.arrival_type[:, None]
            came_true = np.arange(count), came.argmax(axis=1)
            work, fractions, now = (each[came_true] for each in decided)
            if fresh is not None and fresh.any():
                work[fresh] = work_of(state.pending[fresh], state.demand[fresh])
                fractions[fresh], now[fresh] = self._network.decide(work[fresh], state.phase[fresh])
        deferred = fractions * work[:, 1:]
        prices = Prices(now, self._look_ahead(deferred, state.phase))
        regret = regret_by_wait(outcomes.arrays, prices, work, deferred)
        return ReferenceSlot(state.phase, state.arrival_type, prices, work, deferred, regret)

    def _look_ahead(self, deferred: Floats, phase: Ints) -> Floats:
        outcomes = self._outcomes
        work = outcomes.next_work(deferred, phase)
        flat_work, next_phase = work.reshape(-1, work.shape[2]), outcomes.phase[phase].ravel()
        decided = self._network.decide(flat_work, next_phase)
        fractions, prices = (each.reshape(*work.shape[:2], -1) for each in decided)
        self._ahead = phase, work, fractions, prices
        expected: Floats = (outcomes.p[phase][:, None] @ prices)[:, 0, :-1]
        return expected


def reference_run(
    network: Network, generator: np.random.Generator, runs: int, skipped: int
) -> Iterator[ReferenceSlot]:
    """Start empty on the arrivals of a vector environment, and yield all slots after `skipped`."""
    batch, shadow = Batch(network.outcomes.arrays, SharedStream(generator, runs)), Shadow(network)
    batch.restart()
    for _slot in range(skipped):  # these need no expected prices
        pending, demand, phase, _ = batch.state
        batch.play(network.decide(work_of(pending, demand), phase)[0].astype(np.float64))
    while True:
        yield shadow.follow(batch.state)
        batch.play(np.zeros(network.outcomes.waits))  # from here on only its arrivals are used


def warm_up(waits: int) -> int:
    """Return the slots after which the reference has forgotten its empty start."""
    return 6 * waits + 24
