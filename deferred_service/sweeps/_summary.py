"""A sweep's results, gathered by scenario and learner, and ranked beside the baselines."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from statistics import median

from deferred_service.baselines import NashPolicy
from deferred_service.evaluation import Diagnosis, Evaluation, method_for, sampled_bounds
from deferred_service.model import Scenario, label_of
from deferred_service.solver.waits import Reference, imposed
from deferred_service.sweeps._files import Result, load_plan, load_result
from deferred_service.sweeps._old_formats import is_misnamed
from deferred_service.sweeps._plan import Job
from deferred_service.sweeps._references import references_of
from deferred_service.sweeps._statistics import MIN_SEEDS, interval, iqm

_Cell = list[tuple[Job, Result | None]]  # the runs of one learner on one scenario


@dataclass(frozen=True, kw_only=True)
class Row:
    """A line of the table. `cost`, `gap` and `saving` are interquartile means over the seeds."""

    scenario: str
    learner: str
    rank: int | None = None
    runs: int | None = None  # that finished; None for a baseline
    cost: float | None = None
    optimal_cost: float | None = None
    gap: float | None = None
    gap_low: float | None = None
    gap_high: float | None = None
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
    gap_with_noise: float | None = None  # likewise a mean, if every run has one
    method: str = "exact"  # or "rollout": the gaps are sampled, and these bounds hold the true one
    gap_bounds: tuple[float, float] | None = None  # the means of the runs' bounds
    gap_bounds_with_noise: tuple[float, float] | None = None


@dataclass(frozen=True)
class Summary:
    scenarios: dict[str, Scenario]
    learners: list[str]
    baselines: dict[str, dict[str, Evaluation]]
    references: dict[Scenario, Reference]
    runs: _Cell = field(repr=False)

    def finished(self, scenario: str, learner: str) -> list[Result]:
        return _finished(self._cell(scenario, learner))

    def _cell(self, scenario: str, learner: str) -> _Cell:
        return self._cells.get((learner, scenario), [])

    @cached_property
    def _cells(self) -> dict[tuple[str, str], _Cell]:
        cells: dict[tuple[str, str], _Cell] = {}
        for job, result in self.runs:
            cells.setdefault(job.key[:2], []).append((job, result))
        return cells

    @property
    def overall_name(self) -> str:
        """The scenario of the overall rows: "all", unless one has that name."""
        name = "all"
        while name in self.scenarios:
            name = f"over{name}" if name == "all" else f"{name} (mean)"
        return name

    @cached_property
    def labels(self) -> dict[str, str]:
        """By name, what tables call each scenario: with its changes, if it has a built-in name."""
        labels: dict[str, str] = {}
        for name, scenario in self.scenarios.items():
            label = label_of(name, scenario)
            while label != name and label in {*self.scenarios, *labels.values()}:
                label += "'"
            labels[name] = label
        return labels

    def labelled(self) -> "Summary":
        """Return this summary with the labels for names."""
        labels = self.labels
        return replace(
            self,
            scenarios={labels[name]: each for name, each in self.scenarios.items()},
            baselines={labels[name]: each for name, each in self.baselines.items()},
            runs=[(replace(j, scenario_name=labels[j.scenario_name]), r) for j, r in self.runs],
        )

    def rows(self, scenario: str) -> list[Row]:
        rows = [
            _scored(Row(scenario=scenario, learner=name, note=each.note), [each])
            for name, each in self.baselines[scenario].items()
        ]
        for name in self.learners:
            if cell := self._cell(scenario, name):
                rows.append(_learner_row(scenario, name, [cell]))
        return _ranked(rows)

    def overall(self) -> list[Row]:
        """Rank over all scenarios together. Only those with a score on every one take part."""
        rows, label = [], self.overall_name
        first, *others = self.baselines.values()
        for name in [n for n in first if n != "plug-in" and all(n in each for each in others)]:
            note = _nash_note(self.scenarios.values()) if name == "nash" else ""
            scores = [each[name] for each in self.baselines.values()]
            rows.append(_scored(Row(scenario=label, learner=name, note=note), scores))
        for name in self.learners:
            rows.append(_learner_row(label, name, [self._cell(s, name) for s in self.scenarios]))
        return _ranked([replace(row, cost=None, optimal_cost=None) for row in rows])


def summarize(folder: Path) -> Summary:
    jobs = load_plan(folder).jobs
    scenarios = {job.scenario_name: job.scenario for job in jobs}
    runs = [(job, load_result(folder, job)) for job in jobs]
    references = references_of(folder, scenarios.values(), keep=False)
    with imposed(references.values()):
        baselines = {name: method_for(each).baselines() for name, each in scenarios.items()}
    learners = list(dict.fromkeys(job.learner.name for job in jobs))
    return Summary(scenarios, learners, baselines, references, runs)


def _finished(cell: _Cell) -> list[Result]:
    return [result for _, result in cell if result and not result.failure]


def _ranked(rows: list[Row]) -> list[Row]:
    rows = sorted(rows, key=lambda row: math.inf if row.gap is None else row.gap)
    return [row if row.gap is None else replace(row, rank=rank) for rank, row in enumerate(rows, 1)]


def _scored(row: Row, scores: Sequence[Evaluation | Result]) -> Row:
    """Return the row with the means of these scores."""
    gaps = [each.gap for each in scores]
    savings = [each.saving for each in scores if each.saving is not None]
    sampled = [sampled_bounds(s) if isinstance(s, Evaluation) else s.gap_bounds for s in scores]
    bounds = _mean_bounds(sampled, gaps)
    return replace(
        row,
        method="rollout" if bounds else "exact",
        gap_bounds=bounds,
        cost=iqm([each.cost for each in scores]),
        optimal_cost=scores[0].optimal_cost,
        gap=iqm(gaps),
        gap_median=median(gaps),
        gap_worst=max(gaps),
        saving=iqm(savings) if savings else None,
    )


def _mean_bounds(
    sampled: Sequence[tuple[float, float] | None], gaps: Sequence[float]
) -> tuple[float, float] | None:
    """Runs are scored on the same arrivals, so their errors are not taken to average out."""
    if not any(sampled):
        return None
    bounds = [each or (gap, gap) for each, gap in zip(sampled, gaps, strict=True)]
    lows, highs = zip(*bounds, strict=True)
    return iqm(lows), iqm(highs)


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


def code_differs(done: Sequence[Result]) -> bool:
    versions = {pair for each in done for pair in (each.code or {}).items()}
    return len(versions) > len(dict(versions)) or len({each.source for each in done} - {None}) > 1


def _learner_row(scenario: str, learner: str, cells: list[_Cell]) -> Row:
    """Return a learner's row over these cells, with a note on all that a reader should doubt."""
    runs, strata = [each for cell in cells for each in cell], list(map(_finished, cells))
    every, done = [result for _, result in runs], _finished(runs)
    counts = {
        "failed": sum(bool(each and each.failure) for each in every),
        "not run": every.count(None),
        "over budget": sum(bool(each and each.steps > job.learner.budget) for job, each in runs),
        "collapsed": sum(bool(each.diagnosis and each.diagnosis.collapse) for each in done),
        "with no steps counted": sum(not each.steps for each in done),
        "with warnings": sum(bool(each.warnings) for each in done),
        "sampled, having no exact score": sum(r.has_no_exact_score for r in done),
        "always with noise": sum(each.noisy for each in done),
    }
    notes = [f"{count} {what}" for what, count in counts.items() if count]
    if code_differs(done):
        notes.append("its code changed between runs")
    if any(is_misnamed(job.learner) for job, _ in runs):
        notes.append("not the tuned recipe: trained on the raw environment")
    row = Row(
        scenario=scenario,
        learner=learner,
        runs=len(done),
        budget=max(job.learner.budget for job, _ in runs),
        failed=counts["failed"],
        missing=counts["not run"],
        overruns=counts["over budget"],
        collapsed=counts["collapsed"],
    )
    if not all(strata):
        if done:
            notes.append("not on every scenario")
        return replace(row, note="; ".join(notes))
    row = _scored(row, done)
    with_noise = [each.gap_with_noise for each in done if each.gap_with_noise is not None]
    if len(with_noise) == len(done):
        noise_bounds = _mean_bounds([each.gap_bounds_with_noise for each in done], with_noise)
        row = replace(row, gap_with_noise=iqm(with_noise), gap_bounds_with_noise=noise_bounds)
    if len(set(map(len, strata))) > 1:
        notes.append("scenarios with more finished runs weigh more")
    if not (bounds := interval([[each.gap for each in stratum] for stratum in strata])):
        notes.append(f"no interval: fewer than {MIN_SEEDS} seeds")
    low, high = bounds or (None, None)
    steps, seconds = max(each.steps for each in done), median(each.seconds for each in done)
    return replace(
        row, gap_low=low, gap_high=high, steps=steps, seconds=seconds, note="; ".join(notes)
    )


def diagnoses(results: Sequence[Result]) -> list[Diagnosis]:
    """Return the runs' diagnoses, best run first."""
    return [each.diagnosis for each in sorted(results, key=lambda r: r.gap) if each.diagnosis]
