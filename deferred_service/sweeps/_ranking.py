"""The ranking of a sweep's learners beside the baselines, on each scenario and over all."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median

from deferred_service.baselines import NashPolicy
from deferred_service.evaluation import Bounds, Evaluation, Score, score_of
from deferred_service.model import Scenario
from deferred_service.runs import Learner, Recipe, Result, files_differ
from deferred_service.sweeps._statistics import MIN_SEEDS, interval, iqm
from deferred_service.sweeps._summary import DOUBTS, Summary


@dataclass(frozen=True, kw_only=True)
class Row:
    """A line of the table. Its scores and its saving are interquartile means over the seeds."""

    scenario: str
    learner: str
    rank: int | None = None
    runs: int | None = None  # that finished; None for a baseline
    score: Score | None = None
    with_noise: Score | None = None  # if every run has one
    interval: Bounds | None = None  # of the gap, over the seeds
    gap_median: float | None = None
    gap_worst: float | None = None
    saving: float | None = None
    steps: int | None = None  # the most that a run took
    budget: int | None = None
    seconds: float | None = None
    failed: int = 0
    missing: int = 0
    overruns: int = 0
    collapsed: int = 0
    note: str = ""

    @property
    def is_sampled(self) -> bool:
        return bool(self.score and self.score.bounds)


def ranking(summary: Summary, scenario: str) -> list[Row]:
    rows = [
        _scored(Row(scenario=scenario, learner=name, note=each.note), [each])
        for name, each in summary.baselines[scenario].items()
    ]
    learners = [name for name in summary.learners if (scenario, name) in summary.cells]
    return _ranked(rows + [_learner_row(summary, scenario, name, [scenario]) for name in learners])


def overall_ranking(summary: Summary) -> list[Row]:
    """Rank over all scenarios together. Only those with a score on every one take part."""
    rows, label = [], summary.overall_name
    first, *others = summary.baselines.values()
    for name in [n for n in first if n != "plug-in" and all(n in each for each in others)]:
        note = _nash_note(summary.scenarios.values()) if name == "nash" else ""
        scores = [each[name] for each in summary.baselines.values()]
        rows.append(_scored(Row(scenario=label, learner=name, note=note), scores))
    rows += [_learner_row(summary, label, name, [*summary.scenarios]) for name in summary.learners]
    return _ranked(rows)


def _ranked(rows: list[Row]) -> list[Row]:
    rows = sorted(rows, key=lambda row: row.score.gap if row.score else math.inf)
    return [replace(row, rank=rank) if row.score else row for rank, row in enumerate(rows, 1)]


def _scored(row: Row, found: Sequence[Evaluation | Result]) -> Row:
    """Return the row with the means of these."""
    scores = [score_of(each) if isinstance(each, Evaluation) else each.score for each in found]
    gaps = [each.gap for each in scores]
    savings = [each.saving for each in found if each.saving is not None]
    return replace(
        row,
        score=_mean(scores),
        gap_median=median(gaps),
        gap_worst=max(gaps),
        saving=iqm(savings) if savings else None,
    )


def _mean(scores: Sequence[Score]) -> Score:
    """Runs are scored on the same arrivals, so their errors are not taken to average out."""
    is_sampled = any(each.bounds for each in scores)
    lows, highs = zip(*(each.span for each in scores), strict=True)
    return Score(
        cost=iqm([each.cost for each in scores]),
        optimal_cost=scores[0].optimal_cost,
        gap=iqm([each.gap for each in scores]),
        bounds=(iqm(lows), iqm(highs)) if is_sampled else None,
        method="rollout" if is_sampled else "exact",
    )


def _nash_note(scenarios: Iterable[Scenario]) -> str:
    """Scenarios differ in scale, so give exploitability in units of the largest size squared."""
    shares = [
        policy.exploitability / max(scenario.psi) ** 2
        for scenario in scenarios
        if (policy := NashPolicy(scenario)).approximate
    ]
    if not shares:
        return ""
    return (
        f"approximate on {len(shares)} scenario(s): exploitability up to {max(shares):.2g} times "
        "the square of the largest request"
    )


def _learner_row(summary: Summary, label: str, learner: str, scenarios: list[str]) -> Row:
    """Return a learner's row over these scenarios, with a note on what a reader should doubt."""
    frame = summary.frame
    runs = frame[(frame["learner"] == learner) & frame["scenario"].isin(scenarios)]
    strata = [summary.finished(scenario, learner) for scenario in scenarios]
    done = [result for stratum in strata for result in stratum]
    counts = {words: int(runs[words].sum()) for words in ("failed", "not run", *DOUBTS)}
    notes = [f"{count} {words}" for words, count in counts.items() if count]
    if done and files_differ(done, summary.kept[learner]):
        notes.append("its code changed between runs")
    if any(map(_is_untuned, runs["planned"])):
        notes.append("not the tuned recipe: trained on the raw environment")
    row = Row(
        scenario=label,
        learner=learner,
        runs=len(done),
        budget=max(each.budget for each in runs["planned"]),
        failed=counts["failed"],
        missing=counts["not run"],
        overruns=counts["over budget"],
        collapsed=counts["collapsed"],
    )
    if not all(strata):
        if done:
            notes.append("not on every scenario")
        return replace(row, note="; ".join(notes))
    if len(set(map(len, strata))) > 1:
        notes.append("scenarios with more finished runs weigh more")
    if not (ends := interval([[each.score.gap for each in stratum] for stratum in strata])):
        notes.append(f"no interval: fewer than {MIN_SEEDS} seeds")
    with_noise = [each.with_noise for each in done if each.with_noise]
    return replace(
        _scored(row, done),
        with_noise=_mean(with_noise) if len(with_noise) == len(done) else None,
        interval=ends,
        steps=max(each.steps for each in done),
        seconds=median(each.seconds for each in done),
        note="; ".join(notes),
    )


def _is_untuned(learner: Learner) -> bool:
    """Return whether it has the tuned recipe's name, but trains on the raw environment."""
    is_plain = isinstance(learner, Recipe) and learner.name == learner.algo
    return is_plain and not learner.settings.get("for_learning")
