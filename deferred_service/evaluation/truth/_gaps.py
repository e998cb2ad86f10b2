"""The two gaps that every `compare` gives."""

from functools import partial

from deferred_service.evaluation._evaluate import method_for
from deferred_service.evaluation._evaluation import Evaluation, sampled_bounds
from deferred_service.evaluation._with_noise import with_noise
from deferred_service.model import Scenario
from deferred_service.policies import PolicyLike

_SLOTS = 512  # of a sampled gap, for each of the rollouts: its error is then about 3 % of it


def gap_figures(
    policy: PolicyLike, scenario: Scenario, rollouts: int
) -> tuple[dict[str, float], list[str]]:
    """Return the gaps without noise and with it, and the warnings of their scores."""
    scoring = partial(method_for(scenario).score, slots=_SLOTS * rollouts)
    plain = scoring(policy)
    noise = with_noise(scoring, policy, plain)
    figures, warnings = _gap("gap", plain), [*plain.warnings, *noise.warnings_beyond(plain)]
    if noise.refusal:
        return figures, [*warnings, f"gap_with_noise is left out: {noise.refusal}"]
    return figures | _gap("gap_with_noise", noise.score or plain), warnings


def _gap(name: str, score: Evaluation) -> dict[str, float]:
    error = score.error / score.optimal_cost if score.optimal_cost else 0.0
    return {name: float(score.gap)} | ({f"{name}_se": error} if sampled_bounds(score) else {})
