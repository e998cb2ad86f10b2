"""What `evaluate` returns, by either method, and the parts of it that are stored or printed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from deferred_service.model import Floats

WITH_NOISE = "with its noise"


@dataclass(frozen=True)
class Loads:
    """The first scored slots of one run, for pictures."""

    demand: list[float]
    served: list[float]
    reference: list[float]


def _empty() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What `evaluate` returns. Costs are long-run averages a slot, from an empty start.

    `pending` is `(points,)` and increasing, and `probability` is its stationary law,
    `(phases, points)`. `regret` is `(phases, points, sizes)`, and sums to the excess cost.

    With longer waits all figures are sampled, and `optimal_cost` is the reference policy's.
    `pending` and `probability` are then empty, and `regret` is `(H + 1,)`: the part of the excess
    that comes from serving the wrong total, and those from the work with 1 … H slots left.
    """

    cost: float
    optimal_cost: float
    gap: float  # cost / optimal_cost − 1, never clipped; 0 where both are 0
    error: float  # an estimate of the numerical error in cost; if sampled, its standard error
    saving: float | None  # share of the achievable saving: 0 never defers, 1 is optimal
    deferred: float = np.nan  # the mean amount deferred a slot; only commands go without it
    gap_bounds: tuple[float, float]  # the true gap's range; if sampled, with 95 % confidence
    method: str  # "exact", or "rollout" for a sampled score
    noisy: bool = False  # whether the policy was scored with noise
    pending: Floats = field(default_factory=_empty, repr=False, compare=False)
    probability: Floats = field(default_factory=_empty, repr=False, compare=False)
    regret: Floats = field(default_factory=_empty, repr=False, compare=False)
    note: str = field(default="", repr=False, compare=False)  # what a table must say beside it
    warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)  # their text
    _loads: Loads | None = field(default=None, repr=False, compare=False)


def sampled_bounds(result: Evaluation) -> tuple[float, float] | None:
    """Return the bounds of a sampled gap. What is stored of an exact one has none."""
    return None if result.method == "exact" else result.gap_bounds


def sampled_note(runs: int, slots: int, noisy: bool) -> str:
    note = f"sampled: {runs:,} runs of {slots:,} slots"
    return f"{note}, {WITH_NOISE}" if noisy else note


def printed(result: Evaluation) -> dict[str, Any]:
    """Return what commands print of a score as JSON."""
    keys = "cost", "optimal_cost", "gap", "saving", "error", "note", "method", "gap_bounds"
    return {key: getattr(result, key) for key in keys}


@dataclass(frozen=True)
class ByWait:
    """What pictures show of a policy with longer waits."""

    regret: list[float]  # as `Evaluation.regret`, but as shares of the optimal cost
    loads: Loads

    @classmethod
    def of(cls, result: Evaluation) -> Self | None:
        shares = result.regret / (result.optimal_cost or 1)
        return cls(shares.tolist(), result._loads) if result._loads else None

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        return cls(list(map(float, values["regret"])), Loads(**values["loads"]))
