"""Planning ahead in every slot, as if the future were known: model predictive control.

A plan says how much `u_(t,k)` to defer in each slot `t`, with `k` slots left. With `a_t` the work
that arrives (`a_0 = z`, the work at hand), it is the quadratic programme

    minimise   Σ_t s_t² + d·Σ u²             s_t = Σa_t + Σu_(t−1) − Σu_t
    such that  u ≥ 0 and v ≥ 0               v_(t,k) = a_(t,k) + u_(t−1,k+1) − u_(t,k)

A score needs tens of thousands of plans, and a library takes milliseconds for each. They all share
their matrices, so ADMM solves a batch at once. With `s = b + S·u` and `v = a − B·u`, it repeats

    u = (2·SᵀS + 2d + σ·(1 + BᵀB))⁻¹ · (σ·(|y_u| + Bᵀ·(a − |y_v|)) − 2·Sᵀb)
    y_u += α·(u − max(y_u, 0))        y_v += α·(a − B·u − max(y_v, 0))
"""

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import flag
from deferred_service.model import (
    Array,
    Floats,
    ScenarioArrays,
    ScenarioLike,
    arrays_of,
    fraction_of,
    load_scenario,
)
from deferred_service.policies import MemorylessPolicy

_RELAXATION = 1.8  # α; anything under 2 converges
_NEGLIGIBLE = 1e-10  # smaller entries would give subnormal floats, which are slow
_NUMBERS = 32_768  # in the plans that are made together, which then stay in the cache


class ReplanPolicy(MemorylessPolicy):
    """Model predictive control: it plans the cheapest schedule, and plays the plan's first slot.

    The plan treats the future as known. It is found by a fixed number of iterations. For
    `d ≥ 0.01`, the amounts deferred are within about 3e-3 times the largest size of the exact plan.

    Args:
        scenario: A `Scenario`, the name of a built-in one, or the path of a TOML file.
        forecast: Whether the plan includes the mean demand of the next `2H` slots, given the
            phase, where `H` is the largest `max_wait`. In the plan, the demand of the first `H`
            slots may wait, and the rest is served at once. With `False`, the plan covers only the
            work that has arrived.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.baselines import ReplanPolicy
        >>> for forecast in True, False:
        ...     policy = ReplanPolicy("default", forecast=forecast)
        ...     print(f"{ds.evaluate(policy, 'default').gap:.1%}")
        0.2%
        4.2%
    """

    def __init__(self, scenario: ScenarioLike, *, forecast: bool = True) -> None:
        """Build the matrices that all plans share."""
        arrays = arrays_of(load_scenario(scenario))
        self._layout, waits = arrays.layout, arrays.layout.waits
        no_demand = np.zeros((arrays.phases, waits + 1, waits + 1))
        self._expected = _forecast(arrays) if flag("forecast", forecast) else no_demand
        slots = self._expected.shape[1]
        # The unknowns, deadline by deadline: what is deferred in one slot is at hand in the next.
        places = [(t, due - t) for due in range(1, slots) for t in range(max(0, due - waits), due)]
        self._slot, self._left = np.array(places).T
        self._follows = (self._left[:-1] > 1)[:, None].astype(np.float32)
        count = len(self._slot)
        self._loads = np.eye(slots)[:, self._slot + 1] - np.eye(slots)[:, self._slot]  # S
        self._steps = np.eye(count) - np.diag(self._follows[:, 0], -1)  # B
        self._penalty = max(2 * np.sqrt(arrays.d), 0.1)  # σ: the quickest, for d from 0.001 to 100
        self._rounds = 40 + 8 * waits
        squares = self._loads.T @ self._loads + arrays.d * np.eye(count)
        system = 2 * squares / self._penalty + np.eye(count) + self._steps.T @ self._steps
        self._inverse = np.linalg.inv(system)
        self._inverse[np.abs(self._inverse) < _NEGLIGIBLE * self._inverse.max()] = 0

    def _fractions(self, observation: ArrayLike) -> Floats:
        work, phase = self._layout.read_work(observation)
        deferred, rows = np.empty_like(work[:, 1:]), _NUMBERS // len(self._slot)
        for first in range(0, len(work), rows):
            part = slice(first, first + rows)
            demand = self._expected[phase[part]]
            demand[:, 0] = work[part]
            deferred[part] = self._plans(demand)[self._slot == 0].T
        return fraction_of(deferred, work[:, 1:])

    def _plans(self, demand: Floats) -> Array:
        """Return `u`, a column a plan, for `a` of shape `(plans, slots, H + 1)`."""
        arriving, loads = demand[:, self._slot, self._left].T, demand.sum(axis=2).T
        constant = self._steps.T @ arriving - 2 / self._penalty * self._loads.T @ loads
        exact = self._inverse, constant, arriving
        inverse, fixed, arrives = (each.astype(np.float32, order="C") for each in exact)
        y_u, y_v = np.zeros_like(fixed), np.zeros_like(fixed)
        for _ in range(self._rounds):
            slack = np.abs(y_v)
            pull = fixed + np.abs(y_u) - slack
            pull[:-1] += self._follows * slack[1:]
            plans: Array = inverse @ pull
            served = arrives - plans
            served[1:] += self._follows * plans[:-1]
            y_u += _RELAXATION * (plans - np.maximum(y_u, 0))
            y_v += _RELAXATION * (served - np.maximum(y_v, 0))
        return plans


def _forecast(arrays: ScenarioArrays) -> Floats:
    """Return the mean demand in slots 0 … 2H from each phase, `(phases, slots, H + 1)`."""
    waits, means = arrays.layout.waits, [arrays.p @ arrays.work[1:]]
    for _ in range(2 * waits):
        means.append(arrays.expect_next(means[-1]))
    expected = np.stack(means, axis=1)
    late = expected[:, waits + 1 :]
    late[..., 0], late[..., 1:] = late.sum(axis=2), 0
    return expected
