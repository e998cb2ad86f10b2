"""A sweep's folder: `sweep.json` lists the runs, and each run has a folder with `result.json`.

A grade's folder is the same, with `grade.json`.
"""

import hashlib
import re
import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from deferred_service._support import (
    encodable,
    integer,
    number,
    read_json,
    reading,
    write_atomic,
    write_json,
)
from deferred_service.evaluation import (
    ByWait,
    CurvePoint,
    Diagnosis,
    method_for,
    read_bounds,
    read_curve,
    stored_curve,
)
from deferred_service.model import load_scenario
from deferred_service.runs import EVENTS, FILES, LOG
from deferred_service.sweeps._growing import Piece, extend
from deferred_service.sweeps._logged import Curves, truth_curves
from deferred_service.sweeps._plan import (
    FORMAT,
    GRADE_FILE,
    GRADE_FORMAT,
    SWEEP_FILE,
    Job,
    Plan,
    PlannedLearner,
)

_KINDS = {
    SWEEP_FILE: ("deferred-service sweep", FORMAT),
    GRADE_FILE: ("deferred-service grade", GRADE_FORMAT),
}
_RESULT = "deferred-service sweep result"
_OF_GRADES = "protocol", "command", "without_noise"  # keys that are left out while they are None


@dataclass(frozen=True, kw_only=True)
class Result:
    """How one run ended. A failed run has only `failure` and `traceback`."""

    failure: str | None = None
    traceback: str = ""
    steps: int = 0
    seconds: float = 0.0
    cost: float = 0.0
    optimal_cost: float = 0.0
    gap: float = 0.0
    error: float = 0.0
    saving: float | None = None
    noisy: bool = False  # whether the policy always has noise, which all its scores then include
    cost_with_noise: float | None = None
    gap_with_noise: float | None = None
    warnings: list[str] = field(default_factory=list)
    history: list[CurvePoint] = field(default_factory=list)
    diagnosis: Diagnosis | None = None
    versions: dict[str, str] = field(default_factory=dict)
    source: str | None = None  # a digest of a user's function
    code: dict[str, str] | None = None  # those of its modules, by name or by path
    gap_bounds: tuple[float, float] | None = None  # these two are for sampled scores
    gap_bounds_with_noise: tuple[float, float] | None = None
    by_wait: ByWait | None = None  # for longer waits
    # In a grade, `gap` is that as played, and this the returned policy's with its standard error.
    without_noise: tuple[float, float] | None = None
    truth: Curves = field(default_factory=dict)  # read from the run's log, and stored only there

    @property
    def has_no_exact_score(self) -> bool:
        """Whether it was sampled with one slot of waiting, as a policy with memory is."""
        return bool(self.gap_bounds and not self.by_wait)


def run_folder(sweep: Path, job: Job) -> Path:
    return sweep / "runs" / f"{slug(job.learner.name)}--{slug(job.scenario_name)}--seed-{job.seed}"


def slug(name: str) -> str:
    """Return a name that is safe in a path, and differs for different names."""
    plain = "-".join(re.findall("[a-z0-9]+", name.lower()))[:40]
    return plain if plain == name else f"{plain}_{_digest(encodable(name).encode())[:10]}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _stored(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: each for key, each in values.items() if each is not None or key not in _OF_GRADES}


def save_plan(folder: Path, plan: Plan) -> None:
    """Write the plan's file, with each learner and scenario once, and the runs by their names."""
    learners = {job.learner_key: _stored(asdict(job.learner)) for job in plan.jobs}
    kind, version = _KINDS[plan.file]
    scenarios = {job.scenario_name: job.scenario for job in plan.jobs}
    content = {
        "kind": kind,
        "format": version,
        "protocol": plan.protocol,
        "begun_in": plan.begun_in,
        "steps": plan.steps,
        "learners": [each for (_, waits), each in learners.items() if not waits],
        "learners_with_waits": [each for (_, waits), each in learners.items() if waits],
        "scenarios": {name: each.to_dict() for name, each in scenarios.items()},
        "kept": plan.kept,
        "runs": [job.key for job in plan.jobs],
    }
    write_json(folder / plan.file, _stored(content))


def load_plan(folder: Path, file: str = SWEEP_FILE) -> Plan:
    """Read a sweep's file or a grade's, in any format so far."""
    with reading(path := folder / file):
        content = read_json(path, *_KINDS[file])
        learners, with_waits = (
            {each["name"]: PlannedLearner(**each) for each in listed}
            for listed in (content["learners"], content.get("learners_with_waits", ()))
        )
        scenarios = {name: load_scenario(dict(each)) for name, each in content["scenarios"].items()}
        jobs = [
            Job(
                (with_waits if method_for(scenarios[scenario]).sampled else learners)[learner],
                scenario,
                scenarios[scenario],
                integer("seed", seed, 0),
            )
            for learner, scenario, seed in content["runs"]
        ]
        if not jobs:
            raise ValueError("it lists no runs")
        once = list({job.key: job for job in jobs}.values())  # a run listed twice is one seed
        begun_in = integer("begun_in", content.get("begun_in", content["format"]))
        protocol = integer("protocol", content["protocol"]) if file == GRADE_FILE else None
        return Plan(once, content["steps"], begun_in, dict(content.get("kept", {})), protocol)


def _identity(job: Job) -> dict[str, Any]:
    learner = _stored(asdict(job.learner))
    return {"learner": learner, "scenario": job.scenario.to_dict(), "seed": job.seed}


def _read_job(identity: Mapping[str, Any], scenario_name: str) -> Job:
    """Parse what `_identity` wrote. Jobs compare by meaning, so later releases can add keys."""
    scenario = load_scenario(dict(identity["scenario"]))
    return Job(PlannedLearner(**identity["learner"]), scenario_name, scenario, identity["seed"])


def _inside(folder: Path, name: str) -> Path:
    if not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise ValueError(f"a worker returned a file outside its run: {name!r}")
    return folder / name


def save_piece(sweep: Path, job: Job, piece: Piece) -> None:
    """Add to a log of a run that is going on. The result of a try that failed no longer fits it."""
    folder = run_folder(sweep, job)
    (folder / "result.json").unlink(missing_ok=True)
    extend(_inside(folder, piece.name), piece.start, piece.content)


def save_result(sweep: Path, job: Job, result: Result, files: Mapping[str, bytes]) -> None:
    """Write the run's files, and last the result that marks it as done."""
    folder = run_folder(sweep, job)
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
    header = {"kind": _RESULT, "format": FORMAT, "job": _identity(job), "files": digests}
    values = asdict(result) | {"history": stored_curve(result.history)}
    del values["truth"]
    if result.failure:  # a stored gap of 0 would pass for a perfect score
        values = {key: values[key] if key in ("failure", "traceback") else None for key in values}
    write_json(folder / "result.json", header | {"result": _stored(values)})


def load_result(sweep: Path, job: Job) -> Result | None:
    """Return how the run ended, or None if it has not."""
    folder = run_folder(sweep, job)
    if not (path := folder / "result.json").exists():
        return None
    try:
        with reading(path):
            content = read_json(path, _RESULT, FORMAT)
            result, digests = _parse(content["result"]), dict(content["files"])
            if _read_job(content["job"], job.scenario_name) != job:
                if result.failure:
                    return None  # a failure under settings that have since been mended
                raise ValueError("it is the result of another learner, scenario, seed or settings")
        for file in folder.iterdir():
            if file.name in digests and _digest(file.read_bytes()) != digests[file.name]:
                raise ValueError(f"{file}: the file is damaged, or belongs to another run")
        with reading(folder / LOG):
            result = replace(result, truth={} if result.failure else truth_curves(folder))
    except ValueError as error:
        raise ValueError(f"{error}. Remove that run's folder to have it run again") from error
    return result


def _parse(values: Mapping[str, Any]) -> Result:
    """Check and convert a stored result. A key that its format lacks gets the default."""
    if values["failure"]:
        return Result(failure=str(values["failure"]), traceback=str(values["traceback"]))
    for key in "steps", "seconds", "cost", "optimal_cost", "gap", "error":
        number(key, values[key], -1)
    for key in "cost_with_noise", "gap_with_noise":
        if values.get(key) is not None:
            number(key, values[key], -1)
    parsed = {
        "history": read_curve(values["history"]),
        "code": None if values.get("code") is None else dict(values["code"]),
        "gap_bounds": read_bounds(values.get("gap_bounds")),
        "gap_bounds_with_noise": read_bounds(values.get("gap_bounds_with_noise")),
        "without_noise": read_bounds(values.get("without_noise")),
        "by_wait": values.get("by_wait") and ByWait.from_dict(values["by_wait"]),
        "diagnosis": values["diagnosis"] and Diagnosis.from_dict(values["diagnosis"]),
    }
    return Result(**{**values, **parsed})
