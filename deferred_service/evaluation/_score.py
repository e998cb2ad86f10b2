"""A score, as runs, rows of tables and learning curves hold it."""

from dataclasses import dataclass

from deferred_service._support import percent, span

Bounds = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Score:
    """A long-run cost beside the optimum, or with longer waits beside the reference's."""

    cost: float
    optimal_cost: float
    gap: float
    error: float | None = None  # of `cost`, numerical or standard, where it is known
    bounds: Bounds | None = None  # of a sampled gap, at 95 %
    method: str = "exact"  # or "rollout", if it is sampled

    @property
    def span(self) -> Bounds:
        """The range of the gap, which is a point if it is exact."""
        return self.bounds or (self.gap, self.gap)

    def cells(self) -> dict[str, str]:
        """Return its columns in a notebook."""
        if self.bounds is None:
            costs = {"cost": f"{self.cost:#.7g}", "optimal cost": f"{self.optimal_cost:#.7g}"}
            return costs | {"gap": percent(self.gap)}
        costs = {
            "sampled cost": f"{self.cost:#.5g}",
            "reference's cost": f"{self.optimal_cost:#.5g}",
        }
        return costs | {"sampled gap": percent(self.gap), "95 % bounds": span(self.bounds)}


class Scored:
    """Gives a public result the figures of its score as attributes."""

    score: Score

    @property
    def cost(self) -> float:
        return self.score.cost

    @property
    def optimal_cost(self) -> float:
        return self.score.optimal_cost

    @property
    def gap(self) -> float:
        return self.score.gap

    @property
    def error(self) -> float | None:
        return self.score.error

    @property
    def gap_bounds(self) -> Bounds | None:
        return self.score.bounds

    @property
    def method(self) -> str:
        return self.score.method
