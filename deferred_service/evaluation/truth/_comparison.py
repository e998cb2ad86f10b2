"""The figures of `compare`: how far a learner's numbers `x` are from a truth `t`, and its gaps.

    error = √(Σ(x − t)² / Σt²)        cosine = Σx·t / √(Σx²·Σt²)

A correlation is the cosine of the two, each less its mean. A sampled truth is the mean `m` of
independent folds. Its noise would swell an error and shrink a cosine, so `Σt²` is taken as `Σm²`
less the squared standard errors, which has no such bias.

A figure's standard error is the jackknife's over the folds. If only a share of the learner's rows
was used, the jackknife over groups of rows adds the doubt about the others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from deferred_service.envs import ScenarioAdapters
from deferred_service.evaluation._evaluate import method_for
from deferred_service.evaluation._evaluation import Evaluation, score_of
from deferred_service.evaluation._policy_values import FOLDS, PolicyValues, Samples, mean_and_error
from deferred_service.evaluation._with_noise import with_noise
from deferred_service.evaluation.truth._frozen import Frozen
from deferred_service.evaluation.truth._inputs import column_of, fractions_of, known_rows
from deferred_service.model import Floats, Ints, Scenario
from deferred_service.policies import PolicyLike

_ROWS = 256  # on which sampled values are compared, at most: each row takes `rollouts` runs
_NOTHING = 1e-6  # of the largest size squared: exact values are right to about that
_OTHER_ACTION = 1e-2  # between two fractions: above rounding, and below any useful exploration
_SLOTS = 512  # of a sampled gap, for each of the rollouts: its error is then about 3 % of it
# What `compare` can give. A sampled figure also has its name with `_se`.
FIGURES = (
    *("gap", "gap_with_noise", "value_error", "value_bias", "value_correlation"),
    *("advantage_error", "advantage_correlation", "gradient_error", "gradient_cosine"),
)
_CLEAR = 3  # standard errors that `Σt²` must be above 0, or a ratio to it means nothing

_Figure = Callable[[Floats, Floats, Floats], float]  # of x, m, and the variance of m


@dataclass(frozen=True, eq=False)
class _Pair:
    """A learner's numbers `(n,)` beside the truth. Each method gives a figure under its name."""

    learned: Floats
    truth: Samples
    share: float = 1.0  # of the learner's rows, that these are

    def centred(self, groups: Ints | None = None) -> "_Pair":
        groups = np.zeros(len(self.learned), np.intp) if groups is None else groups
        return _Pair(_less_means(self.learned, groups), _less_means(self.truth, groups), self.share)

    def is_clear(self, nothing: float) -> bool:
        """Return whether the truth can be told from 0: from its noise, and from `nothing`."""
        power, error = _Pair(self.learned, self.truth)._estimate(_power)  # of these rows alone
        return power > max(_CLEAR * error, nothing**2)

    def error(self, name: str) -> dict[str, float]:
        square, error = self._estimate(_squared_error)
        root = np.sqrt(max(square, 0))
        return self._named(name, root, np.sqrt(root**2 + error) - root)

    def cosine(self, name: str) -> dict[str, float]:
        cosine, error = self._estimate(_cosine)
        return self._named(name, np.clip(cosine, -1, 1), error)

    def bias(self, name: str) -> dict[str, float]:
        return self._named(name, *self._estimate(_bias))

    def _named(self, name: str, figure: float, error: float) -> dict[str, float]:
        return {name: float(figure)} | ({f"{name}_se": float(error)} if len(self.truth) > 1 else {})

    def _estimate(self, figure: _Figure) -> tuple[float, float]:
        """Return a figure and its standard error."""

        def of(learned: Floats, folds: Samples) -> float:
            mean, error = mean_and_error(folds)
            return figure(learned, mean, error**2)

        if len(self.truth) == 1:
            return of(self.learned, self.truth), 0.0
        folds = self.truth.reshape(FOLDS, -1, len(self.learned)).mean(axis=1)
        variance = _jackknife([of(self.learned, np.delete(folds, k, axis=0)) for k in range(FOLDS)])
        if self.share < 1:
            kept = np.arange(len(self.learned)) % FOLDS != np.arange(FOLDS)[:, None]
            others = _jackknife([of(self.learned[rows], folds[:, rows]) for rows in kept])
            variance += (1 - self.share) * others
        return of(self.learned, folds), float(np.sqrt(variance))


class EstimateCheck:
    """Gathers the `figures` of a learner's estimates, and the `notes` that go with them."""

    def __init__(self, frozen: Frozen, values: PolicyValues) -> None:
        self._frozen, self._values, self._scale = frozen, values, frozen.unit.scale
        self.figures: dict[str, float] = {}
        self.notes: list[str] = []

    def add_rows(self, observations: Any, actions: Any, given: dict[str, Any], seed: int) -> None:
        """Compare what is `given` of "values", "q" and "advantages"."""
        frozen, values = self._frozen, self._values
        raw, problems, single = frozen.states.find(observations)
        columns = {name: column_of(name, each, len(raw)) for name, each in given.items()}
        used = known = known_rows(problems, self.notes) if columns else np.arange(len(raw))
        fractions = fractions_of(frozen, raw, actions, single)
        if "values" in given and "advantages" in given:
            self.notes += _about_rollout(frozen, raw[known], fractions[known])
        if values.method != "exact" and len(known) > _ROWS:
            used = np.random.default_rng(seed).choice(known, _ROWS, replace=False)
        rows, share = values._rows(raw[used], fractions[used]), len(used) / len(known)
        for name, column in columns.items():
            if name == "advantages":
                truth = -(self._scale or 1) * rows.advantage()
                self._add_advantages(_Pair(column[used], truth, share))
            else:
                costs = rows.value() if name == "values" else rows.q()
                truth = frozen.as_returns(costs, values.gamma) if self._scale else -costs
                self._add_values(_Pair(column[used], truth, share), raw[used])

    def add_gradient(self, learned: Floats, of_cost: Samples) -> None:
        moving = self._frozen.tracer.moving
        pair = _Pair(learned[moving], -(self._scale or 1) * of_cost[:, moving])
        if self._add_error("gradient", pair, 0):
            self.figures |= pair.cosine("gradient_cosine")

    def _add_values(self, pair: _Pair, raw: Floats) -> None:
        """Values are compared less their means, in the groups that centring shifts alike."""
        scenario, centering, groups = self._frozen.scenario, self._frozen.unit.centering, None
        if centering == "by_request":
            phase, arrival_type = ScenarioAdapters.raw(scenario).request(raw)
            groups = phase * (len(scenario.psi) + 1) + arrival_type
        centred = pair.centred(groups)
        if self._add_error("value", centred, self._nothing) and self._scale is None:
            self.figures |= centred.cosine("value_correlation")
        if self._scale is not None and self._values.gamma < 1 and not centering:
            self.figures |= pair.bias("value_bias")

    def _add_advantages(self, pair: _Pair) -> None:
        centred = pair.centred()
        if self._add_error("advantage", pair, self._nothing) and centred.is_clear(self._nothing):
            self.figures |= centred.cosine("advantage_correlation")

    @property
    def _nothing(self) -> float:
        return _NOTHING * max(self._frozen.scenario.psi) ** 2 * (self._scale or 1)

    def _add_error(self, name: str, pair: _Pair, nothing: float) -> bool:
        """Return whether the truth can be told from 0. Its error also needs a known scale."""
        if not pair.is_clear(nothing):
            more = "" if self._values.method == "exact" else "; ask for more rollouts"
            note = f"the true {name} cannot be told from 0, so its error is left out{more}"
            self.notes.append(note)
            return False
        if self._scale is not None:
            self.figures |= pair.error(f"{name}_error")
        return True


def _about_rollout(frozen: Frozen, raw: Floats, fractions: Floats) -> list[str]:
    """Warn of rows that likely are another policy's.

    They come with values and advantages, as only an on-policy learner's do.
    """
    if frozen.deterministic or frozen.has_noise:
        return []
    if np.median(np.abs(frozen.fractions(raw, 0) - fractions).max(axis=1)) < _OTHER_ACTION:
        return []
    return [
        "these actions have noise that the actor lacks, so the truth is for a policy without that "
        "noise. Let the actor return its distribution, or pass deterministic=True if you want "
        "the truth without noise"
    ]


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
    return {name: float(score.gap)} | ({f"{name}_se": error} if score_of(score).bounds else {})


def _power(x: Floats, mean: Floats, noise: Floats) -> float:
    return float(np.mean(mean**2 - noise))


def _squared_error(x: Floats, mean: Floats, noise: Floats) -> float:
    return float(np.mean((x - mean) ** 2 - noise)) / _power(x, mean, noise)


def _cosine(x: Floats, mean: Floats, noise: Floats) -> float:
    size = np.sqrt(np.mean(x**2) * abs(_power(x, mean, noise)))
    return float(np.mean(x * mean) / size) if size else 0.0


def _bias(x: Floats, mean: Floats, noise: Floats) -> float:
    return float(np.mean(x - mean))


def _less_means(numbers: Floats, groups: Ints) -> Floats:
    """Subtract from each entry of the last axis the mean of its group."""
    rows = np.atleast_2d(numbers)
    means = np.array([np.bincount(groups, row) for row in rows]) / np.bincount(groups).clip(min=1)
    return np.asarray(rows - means[:, groups]).reshape(numbers.shape)


def _jackknife(without_each: list[float]) -> float:
    return float((len(without_each) - 1) * np.var(without_each))
