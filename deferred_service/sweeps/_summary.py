"""The results of one or several sweeps, as one DataFrame with a row for each planned run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from deferred_service.evaluation import Diagnosis, Evaluation, method_for
from deferred_service.model import Scenario, label_of
from deferred_service.runs import (
    Failure,
    Outcome,
    PlannedRun,
    Result,
    labels_of,
    load_outcome,
    load_plan,
)
from deferred_service.solver.waits import Reference, imposed
from deferred_service.sweeps._references import references_of

if TYPE_CHECKING:  # a run's process imports this package, and needs no pandas
    from pandas import DataFrame

# What a reader should doubt in a finished run, by the words of its note.
DOUBTS: dict[str, Callable[[PlannedRun, Result], object]] = {
    "over budget": lambda run, result: result.steps > run.learner.budget,
    "collapsed": lambda run, result: result.diagnosis and result.diagnosis.collapse,
    "with no steps counted": lambda run, result: not result.steps,
    "with warnings": lambda run, result: result.warnings,
    "sampled, having no exact score": lambda run, result: (
        result.score.bounds and not result.by_wait
    ),
    "always with noise": lambda run, result: result.noisy,
}


@dataclass(frozen=True)
class Summary:
    scenarios: dict[str, Scenario]
    learners: list[str]
    baselines: dict[str, dict[str, Evaluation]]
    references: dict[Scenario, Reference]
    runs: list[tuple[PlannedRun, Outcome | None]] = field(repr=False)
    kept: dict[str, dict[str, str]]  # as in a plan

    @cached_property
    def frame(self) -> "DataFrame":
        """All tables are made from this. A run that has not finished has None as its `result`."""
        from pandas import DataFrame

        return DataFrame([_record(*each) for each in self.runs], dtype=object)

    @cached_property
    def cells(self) -> "dict[tuple[str, str], DataFrame]":
        """The frame's rows, by scenario and learner."""
        return dict(iter(self.frame.groupby(["scenario", "learner"], sort=False)))

    def finished(self, scenario: str, learner: str) -> list[Result]:
        cell = self.cells.get((scenario, learner))
        return [] if cell is None else list(cell["result"].dropna())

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


def _record(run: PlannedRun, outcome: Outcome | None) -> dict[str, Any]:
    """Return a run's row of the frame."""
    result = outcome if isinstance(outcome, Result) else None
    return {
        "learner": run.learner.name,
        "scenario": run.scenario_name,
        "seed": run.seed,
        "planned": run.learner,
        "result": result,
        "failure": outcome.message if isinstance(outcome, Failure) else None,
        "failed": isinstance(outcome, Failure),
        "not run": outcome is None,
        **{words: bool(result and applies(run, result)) for words, applies in DOUBTS.items()},
    }


def summarize(folders: Sequence[Path], chosen: Sequence[str] | None = None) -> Summary:
    """Read the chosen learners' runs. Refuse two meanings of a scenario's name, or two budgets."""
    plans = {folder: load_plan(folder, "sweep") for folder in folders}
    budgets = {plan.steps: folder for folder, plan in plans.items() if plan.steps}
    if len(budgets) > 1:
        listed = " and ".join(f"{folder} {steps:,}" for steps, folder in budgets.items())
        raise ValueError(f"sweeps with different steps cannot be ranked together: {listed}")
    names = {at: dict.fromkeys(run.learner.name for run in plan.runs) for at, plan in plans.items()}
    labels = labels_of(names, chosen)
    runs, scenarios, references = [], dict[str, Scenario](), dict[Scenario, Reference]()
    for folder, plan in plans.items():
        own = [run for run in plan.runs if (folder, run.learner.name) in labels]
        for run in own:
            if scenarios.setdefault(run.scenario_name, run.scenario) != run.scenario:
                raise ValueError(
                    f"the scenario {run.scenario_name!r} is not the same in these sweeps, so they "
                    "cannot be ranked together; report each sweep by itself"
                )
            learner = replace(run.learner, name=labels[folder, run.learner.name])
            runs.append((replace(run, learner=learner), load_outcome(folder, run)))
        references |= references_of(folder, [run.scenario for run in own], keep=False)
    with imposed(references.values()):
        baselines = {name: method_for(each).baselines() for name, each in scenarios.items()}
    kept = {label: plans[at].kept.get(name, {}) for (at, name), label in labels.items()}
    return Summary(scenarios, list(labels.values()), baselines, references, runs, kept)


def diagnoses(results: Sequence[Result]) -> list[Diagnosis]:
    """Return the runs' diagnoses, best run first."""
    return [each.diagnosis for each in sorted(results, key=lambda r: r.score.gap) if each.diagnosis]
