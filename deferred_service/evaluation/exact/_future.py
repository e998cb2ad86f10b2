"""What a deferral costs later. With `h` from `_collocation`, and `m'` the next phase,

    W_m(u)        = gamma·((1 + d)·u² + E[h_m'(u) | m])
    Q(x, w, m, u) = (x + w − u)² + d·x² + W_m(u)

`W_m` is kept as parabolas, less `W_m(0)`, which moves no advantage and no gradient.
"""

from dataclasses import dataclass

import numpy as np

from deferred_service._support import NumericalError
from deferred_service.evaluation.exact._collocation import Collocation, collocate
from deferred_service.evaluation.exact._landing import interpolation, landing, nodes_of
from deferred_service.evaluation.exact._play import Play, added_service
from deferred_service.model import FlatState, Floats, phase_values, slot_cost
from deferred_service.policies import Distribution

_WIDE_RESIDUAL = 1e-3  # of a slot's cost: it would show in a plot of a critic's error
_TRAPPED = 1e6  # slots' costs between two pending values, which no chain that forgets can reach


@dataclass(frozen=True, eq=False)
class Future:
    play: Play
    gamma: float
    fitted: Collocation
    later: Floats  # W_m(u) − W_m(0) at the nodes, (phases, nodes)
    level: Floats  # of each phase: W_m(0) = gamma·c, for c = level + gamma·transition·c

    def constants(self) -> Floats:
        """Return `W_m(0)`."""
        arrays = self.play.arrays
        return self.gamma * phase_values(
            arrays.transition, arrays.stationary, self.level, self.gamma
        )

    def q(self, state: FlatState, fraction: Floats) -> Floats:
        """Return `Q − W_m(0)`."""
        q: Floats = slot_cost(state.pending, state.demand, fraction, self.play.arrays.d)
        deferred = (fraction * state.demand)[:, None]
        for phase in np.unique(state.phase):
            rows = state.phase == phase
            q[rows] += interpolation(deferred[rows], self.fitted.edges) @ self.later[phase]
        return q

    def mean_q(
        self, distribution: Distribution, pending: Floats, demand: float, phase: int
    ) -> Floats:
        """Return the mean of `q` over the fraction, for the rows of one request."""
        lands, nodes = landing(distribution, demand, self.fitted.edges), nodes_of(self.fitted.edges)
        now = (1 + self.play.arrays.d) * pending**2 + added_service(lands, pending, demand, nodes)
        return np.asarray(now + lands @ self.later[phase])

    def q_slope(self, pending: Floats, demand: float, phase: int, fraction: Floats) -> Floats:
        """Return `∂Q/∂f = w·(W_m'(u) − 2·served)`, from the parabola of the cell that holds `u`."""
        edges, deferred = self.fitted.edges, fraction * demand
        cell = (edges.searchsorted(deferred, side="right") - 1).clip(0, len(edges) - 2)
        width = edges[cell + 1] - edges[cell]
        t = (deferred - edges[cell]) / width
        left, middle, right = (self.later[phase][2 * cell + k] for k in range(3))
        later = ((4 * t - 3) * left + (4 - 8 * t) * middle + (4 * t - 1) * right) / width
        return np.asarray(demand * (later - 2 * (pending + demand - deferred)))

    @property
    def warnings(self) -> list[str]:
        if (residual := self.fitted.largest_misfit) <= _WIDE_RESIDUAL * abs(self.fitted.chain.cost):
            return []
        return [
            "the policy is so rough, or the scenario so large, that near its jumps the values miss "
            f"their Bellman equation by up to {residual:.2g} a slot"
        ]


def future_of(play: Play, gamma: float, tolerance: float, doublings: int) -> Future:
    """Solve for `W` on deferrals up to the largest size, doubled so many times."""
    arrays = play.arrays
    fitted = collocate(play, tolerance, gamma=gamma, reach=arrays.largest * 2.0**doublings)
    nodes, ahead = fitted.chain.grid, arrays.expect_next(fitted.chain.values)
    if gamma == 1 and np.abs(ahead).max() > _TRAPPED * (1 + arrays.d) * nodes[-1] ** 2:
        raise NumericalError(
            "under this policy the long-run cost depends on the pending demand at the start, so "
            "it has no relative values; use a gamma under 1"
        )
    # `h` is 0 at the first node, so a step back from there gives what its constants must make up.
    firsts = [(block[:1] @ row).item() for block, row in zip(fitted.blocks, ahead, strict=True)]
    level = arrays.expect_next(fitted.charge[:, 0] + gamma * np.array(firsts))
    return Future(play, gamma, fitted, gamma * ((1 + arrays.d) * nodes**2 + ahead), level)
