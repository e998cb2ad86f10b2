"""The results of several folders side by side, with a choice of learners."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from deferred_service._support import choice, encodable
from deferred_service.sweeps._files import load_plan
from deferred_service.sweeps._summary import Summary, summarize


def labels_of(
    learners: Mapping[Path, Iterable[str]], chosen: Sequence[str] | None
) -> dict[tuple[Path, str], str]:
    """Return a label for each chosen learner. A name that several folders have gains the folder.

    An entry of `chosen` is a name or a label, or several with commas between them.
    """
    pairs = [(folder, name) for folder, names in learners.items() for name in names]
    counts = Counter(name for _, name in pairs)
    short = len({folder.resolve().name for folder in learners}) == len(learners)
    labels = {
        (folder, name): name
        if counts[name] == 1
        else encodable(f"{folder.resolve().name if short else folder}/{name}")
        for folder, name in pairs
    }
    if not chosen:
        return labels
    known = dict.fromkeys([*labels.values(), *counts])
    parts = (part for each in chosen for part in ([each] if each in known else each.split(",")))
    wanted = {choice("learner", part.strip(), known) for part in parts}
    return {pair: label for pair, label in labels.items() if {pair[1], label} & wanted}


def summarize_together(folders: Sequence[Path], chosen: Sequence[str] | None) -> Summary:
    """Refuse what one sweep could not hold: two meanings of a scenario's name, or two budgets."""
    budgets = {steps: folder for folder in folders if (steps := load_plan(folder).steps)}
    if len(budgets) > 1:
        listed = " and ".join(f"{folder} {steps:,}" for steps, folder in budgets.items())
        raise ValueError(f"sweeps with different steps cannot be ranked together: {listed}")
    parts = {folder: summarize(folder) for folder in folders}
    labels = labels_of({folder: each.learners for folder, each in parts.items()}, chosen)
    runs = [
        (replace(job, learner=replace(job.learner, name=label)), result)
        for folder, part in parts.items()
        for job, result in part.runs
        if (label := labels.get((folder, job.learner.name)))
    ]
    scenarios = {job.scenario_name: job.scenario for job, _ in runs}
    for job, _ in runs:
        if job.scenario != scenarios[job.scenario_name]:
            raise ValueError(
                f"the scenario {job.scenario_name!r} is not the same in these sweeps, so they "
                "cannot be ranked together; report each sweep by itself"
            )
    baselines = {}
    for part in parts.values():
        for name in [name for name, each in scenarios.items() if part.scenarios.get(name) == each]:
            baselines[name] = part.baselines[name]
    found = {
        scenario: each for part in parts.values() for scenario, each in part.references.items()
    }
    references = {each: found[each] for each in scenarios.values() if each in found}
    return Summary(scenarios, list(labels.values()), baselines, references, runs)
