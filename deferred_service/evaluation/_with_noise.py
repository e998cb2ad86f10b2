"""A model's score in the mode that it trains in, which stands beside its plain one."""

from collections.abc import Callable
from typing import Any, NamedTuple

from deferred_service._support import NumericalError
from deferred_service.evaluation._evaluation import WITH_NOISE, Evaluation, score_of
from deferred_service.policies import NotExact, PolicyLike, has_modes


class WithNoise(NamedTuple):
    """Both fields are empty if the policy has no noise."""

    score: Evaluation | None = None
    refusal: str = ""  # why there is no score, although there may be noise

    def warnings_beyond(self, plain: Evaluation) -> list[str]:
        """Return the text of the warnings that the `plain` score does not have."""
        warnings = self.score.warnings if self.score else ()
        return [f"{WITH_NOISE}, {each}" for each in warnings if each not in plain.warnings]

    def to_dict(self) -> dict[str, Any]:
        cost, gap = (self.score.cost, self.score.gap) if self.score else (None, None)
        values: dict[str, Any] = {"cost_with_noise": cost, "gap_with_noise": gap}
        if self.score and (bounds := score_of(self.score).bounds):
            values["gap_bounds_with_noise"] = bounds
        return values


def with_noise(
    scoring: Callable[..., Evaluation], policy: PolicyLike, plain: Evaluation
) -> WithNoise:
    """Score the policy again, with its noise. `plain` is what `scoring(policy)` gave."""
    if plain.noisy:
        return WithNoise(plain)
    if not has_modes(policy):
        return WithNoise()
    try:
        other = scoring(policy, deterministic=False)
    except NotExact:
        return WithNoise(refusal="no exact score; add --slots N")
    except Exception as error:  # a user's predict may fail in any way, and `plain` still holds
        kind = "" if isinstance(error, NumericalError) else f"{type(error).__name__}: "
        return WithNoise(refusal=f"{kind}{error}")
    return WithNoise(other if other.noisy and other.cost != plain.cost else None)
