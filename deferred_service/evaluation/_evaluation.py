"""What `evaluate` returns, by either method, and the parts of it that are stored or printed."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from deferred_service._support import fixed, html_table
from deferred_service.evaluation._score import Score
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
    """A policy's score, as `evaluate` returns it. In a notebook it shows as a table.

    Costs are long-run averages per slot, from an empty start. With longer waits all figures are
    sampled, and the reference policy stands in for the optimum.

    Attributes:
        cost: The policy's cost.
        optimal_cost: The cost of the optimal policy, or of the reference policy.
        gap: `cost / optimal_cost − 1`. It is never clipped, and is 0 if both costs are 0.
        error: An estimate of the numerical error in `cost`, or its standard error if it is sampled.
        saving: The share of the possible saving that the policy makes, from 0 for never deferring
            to 1 for the optimum. It is `None` if deferring can save nothing.
        deferred: The mean amount deferred per slot.
        gap_bounds: The range of the true gap. If it is sampled, it holds with 95 % confidence.
        method: `"exact"`, or `"rollout"` for a sampled score.
        noisy: Whether the policy was scored with its noise.
        pending: The amounts of pending work at which the policy was examined, in increasing order.
            It is empty with longer waits.
        probability: How often each of those occurs in the long run, with the shape
            `(phases, points)`. It is empty with longer waits.
        regret: Where the policy loses. It sums to `cost − optimal_cost`, and has the shape
            `(phases, points, sizes)`. With waits of up to `H` slots its shape is `(H + 1,)`: first
            the loss from serving the wrong total, then that from the work with 1 … `H` slots left.
        note: What a table should say beside the score, such as the size of the sample.
        warnings: The text of the warnings that scoring gave.
    """

    cost: float
    optimal_cost: float
    gap: float
    error: float
    saving: float | None
    deferred: float = np.nan  # only commands go without it
    gap_bounds: tuple[float, float]
    method: str
    noisy: bool = False
    pending: Floats = field(default_factory=_empty, repr=False, compare=False)
    probability: Floats = field(default_factory=_empty, repr=False, compare=False)
    regret: Floats = field(default_factory=_empty, repr=False, compare=False)
    note: str = field(default="", repr=False, compare=False)
    warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)
    _loads: Loads | None = field(default=None, repr=False, compare=False)

    def _repr_html_(self) -> str:
        cells = score_of(self).cells() | {"saving": fixed(self.saving)}
        return html_table(list(cells), [list(cells.values())], self.note, *self.warnings)


def score_of(result: Evaluation) -> Score:
    """Return the part that is kept. An exact gap keeps no bounds."""
    return Score(
        cost=result.cost,
        optimal_cost=result.optimal_cost,
        gap=result.gap,
        error=result.error,
        bounds=None if result.method == "exact" else result.gap_bounds,
        method=result.method,
    )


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
