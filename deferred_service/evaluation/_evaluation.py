"""What `evaluate` returns, by either method."""

from dataclasses import dataclass, field

from deferred_service.model import Floats


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What `evaluate` returns. Costs are long-run averages a slot, from an empty start.

    With longer waits all figures are sampled, and `optimal_cost` is the reference policy's.
    `pending` and `probability` are then empty, and `regret` is `(H + 1,)`: the part of the excess
    that comes from serving the wrong total, and those from the work with 1 … H slots left.
    """

    cost: float
    optimal_cost: float
    gap: float  # cost / optimal_cost − 1, never clipped; 0 where both are 0
    error: float  # an estimate of the numerical error in cost; if sampled, its standard error
    saving: float | None  # share of the achievable saving: 0 never defers, 1 is optimal
    deferred: float  # the mean amount deferred a slot
    gap_bounds: tuple[float, float]  # the true gap's range; if sampled, with 95 % confidence
    method: str  # "exact", or "rollout" for a sampled score
    noisy: bool  # whether the policy was scored with noise
    pending: Floats = field(repr=False, compare=False)  # (points,), increasing
    probability: Floats = field(repr=False, compare=False)  # (phases, points): the stationary law
    regret: Floats = field(repr=False, compare=False)  # (phases, points, sizes): sums to the excess
