"""The folder of a sweep or a grade. `sweep.json` or `grade.json` lists the runs, and each run has a
folder with `result.json`."""

import hashlib
import re
import shutil
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from deferred_service._support import (
    choice,
    encodable,
    integer,
    read_stored,
    reading,
    versions,
    write_atomic,
    write_stored,
)
from deferred_service.evaluation import ByWait, CurvePoint, Diagnosis, Score, method_for
from deferred_service.model import load_scenario
from deferred_service.runs._failure import Failure
from deferred_service.runs._journal import EVENTS, FILES, LOG, Curves, Piece, extend, truth_curves
from deferred_service.runs._learners import stored_learner
from deferred_service.runs._plan import Key, Plan, PlannedRun


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a run has achieved. In a grade, `score` is that of the actions as they were played."""

    steps: int
    seconds: float
    score: Score
    with_noise: Score | None = None  # in a sweep: of the same policy as it explores
    without_noise: Score | None = None  # in a grade: of the policy that was returned
    saving: float | None = None
    noisy: bool = False  # whether the policy always has noise, which all its scores then include
    warnings: list[str] = field(default_factory=list)
    history: list[CurvePoint] = field(default_factory=list)
    diagnosis: Diagnosis | None = None
    by_wait: ByWait | None = None  # for longer waits
    versions: dict[str, str] = field(default_factory=versions)
    files_read: dict[str, str] = field(default_factory=dict)  # the digests of the user's files
    truth: Curves = field(default_factory=dict)  # read from the run's log, and stored only there


Outcome = Result | Failure


@dataclass(frozen=True, kw_only=True)
class _PlanFile:
    """It has each learner and scenario once, and the runs by their names."""

    protocol: int | None = None
    steps: int | None
    learners: list[dict[str, Any]]
    learners_with_waits: list[dict[str, Any]]
    scenarios: dict[str, dict[str, Any]]
    kept: dict[str, dict[str, str]] = field(default_factory=dict)
    runs: list[Key]


@dataclass(frozen=True)
class _Identity:
    learner: dict[str, Any]
    scenario: dict[str, Any]
    seed: int


@dataclass(frozen=True)
class _ResultFile:
    run: _Identity
    files: dict[str, str]  # the digests of those beside it
    failure: Failure | None
    result: Result | None


def plan_file(folder: Path, kind: str) -> Path:
    return folder / f"{kind}.json"


def run_folder(folder: Path, run: PlannedRun) -> Path:
    return folder / "runs" / f"{slug(run.learner.name)}--{slug(run.scenario_name)}--seed-{run.seed}"


def slug(name: str) -> str:
    """Return a name that is safe in a path, and differs for different names."""
    plain = "-".join(re.findall("[a-z0-9]+", name.lower()))[:40]
    return plain if plain == name else f"{plain}_{_digest(encodable(name).encode())[:10]}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def save_plan(folder: Path, plan: Plan) -> None:
    """Write `sweep.json` or `grade.json`."""
    learners = {run.learner_key: run.learner for run in plan.runs}
    scenarios = {run.scenario_name: run.scenario for run in plan.runs}
    content = _PlanFile(
        protocol=plan.protocol,
        steps=plan.steps,
        learners=[each.stored() for (_, waits), each in learners.items() if not waits],
        learners_with_waits=[each.stored() for (_, waits), each in learners.items() if waits],
        scenarios={name: each.to_dict() for name, each in scenarios.items()},
        kept=plan.kept,
        runs=[run.key for run in plan.runs],
    )
    write_stored(plan_file(folder, plan.kind), plan.kind, content)


def load_plan(folder: Path, kind: str) -> Plan:
    """Read the plan of a "sweep" or a "grade"."""
    with reading(path := plan_file(folder, kind)):
        content = read_stored(path, kind, _PlanFile)
        learners, with_waits = (
            {each["name"]: stored_learner(each) for each in listed}
            for listed in (content.learners, content.learners_with_waits)
        )
        scenarios = {name: load_scenario(each) for name, each in content.scenarios.items()}
        runs = [
            PlannedRun(
                (with_waits if method_for(scenarios[scenario]).sampled else learners)[learner],
                scenario,
                scenarios[scenario],
                integer("seed", seed, 0),
            )
            for learner, scenario, seed in dict.fromkeys(content.runs)  # twice listed is one seed
        ]
        if not runs:
            raise ValueError("it lists no runs")
        return Plan(runs, content.steps, content.protocol, content.kept)


def _inside(folder: Path, name: str) -> Path:
    if not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise ValueError(f"a worker returned a file outside its run: {name!r}")
    return folder / name


def save_piece(store: Path, run: PlannedRun, piece: Piece) -> None:
    """Add to a log of a run that is going on. The result of a try that failed no longer fits it."""
    folder = run_folder(store, run)
    (folder / "result.json").unlink(missing_ok=True)
    extend(_inside(folder, piece.name), piece.start, piece.content)


def save_outcome(
    store: Path, run: PlannedRun, outcome: Outcome, files: Mapping[str, bytes]
) -> None:
    """Write the run's files, and last the result that marks it as done."""
    folder = run_folder(store, run)
    shutil.rmtree(folder / FILES, ignore_errors=True)  # of a try that failed
    for stale in *folder.glob(LOG), *folder.glob(EVENTS):
        if stale.relative_to(folder).as_posix() not in files:
            stale.unlink()
    for name, content in files.items():
        if (path := _inside(folder, name)).match(EVENTS) and path.exists():
            extend(path, 0, content)
        else:
            write_atomic(path, content)
    digests = {name: _digest(content) for name, content in files.items() if "/" not in name}
    identity = _Identity(run.learner.stored(), run.scenario.to_dict(), run.seed)
    parts = (outcome, None) if isinstance(outcome, Failure) else (None, outcome)
    write_stored(folder / "result.json", "sweep result", _ResultFile(identity, digests, *parts))


def load_outcome(store: Path, run: PlannedRun) -> Outcome | None:
    """Return how the run ended, or None if it has not."""
    folder = run_folder(store, run)
    if not (path := folder / "result.json").exists():
        return None
    try:
        with reading(path):
            content = read_stored(path, "sweep result", _ResultFile)
            if not _is_same(content.run, run):
                if content.failure:
                    return None  # a failure under settings that have since been mended
                raise ValueError("it is the result of another learner, scenario, seed or settings")
            if not (content.failure or content.result):
                raise ValueError("it holds neither a result nor a failure")
        for file in folder.iterdir():
            if (
                file.name in content.files
                and _digest(file.read_bytes()) != content.files[file.name]
            ):
                raise ValueError(f"{file}: the file is damaged, or belongs to another run")
        if content.result is None:
            return content.failure
        with reading(folder / LOG):
            return replace(content.result, truth=truth_curves(folder))
    except ValueError as error:
        raise ValueError(f"{error}. Remove that run's folder to have it run again") from error


def _is_same(stored: _Identity, run: PlannedRun) -> bool:
    """Runs compare by their meaning, so later releases can add keys."""
    found = stored_learner(stored.learner), load_scenario(stored.scenario), stored.seed
    return found == (run.learner, run.scenario, run.seed)


def files_differ(results: Iterable[Result], kept: Mapping[str, str]) -> bool:
    """Return whether a learner's results rest on different contents of a file."""
    versions = {pair for each in results for pair in each.files_read.items()} | set(kept.items())
    return len(versions) > len(dict(versions))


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
