"""The versions of what users store. A file is brought to the newest as it is opened.

Only the newest is written. To change a format, raise its number in `VERSIONS`, and add the step
from the version before to `_MIGRATIONS`. A change that only adds keys with defaults needs none.
"""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from deferred_service._support._checks import show
from deferred_service._support._files import read_bytes, write_atomic
from deferred_service._support._limits import MAX_JSON_BYTES

VERSIONS = {
    "scenario": 2,  # 2 added `max_wait`
    "recipe": 2,  # 2 added [[smaller]]
    "sweep file": 1,  # the TOML that a user writes
    "reference": 1,
    "dataset": 3,  # 2 added log-probabilities and the true value, and 3 longer waits
    "run": 3,  # 2 added longer waits
    "sweep": 5,  # 2 added the scores with noise, 3 longer waits, and 4 the digests of users' code
    "sweep result": 5,  # of one run, in a sweep or a grade
    "grade": 2,
}
_HAND_WRITTEN = "scenario", "recipe", "sweep file"

_Json = dict[str, Any]
_T = TypeVar("_T")


def write_stored(path: Path, kind: str, record: Any) -> None:
    """Write a dataclass as JSON."""
    content = {"kind": f"deferred-service {kind}", "format": VERSIONS[kind], **asdict(record)}
    write_atomic(path, json.dumps(content, indent=1, allow_nan=False) + "\n")


def read_stored(path: Path, kind: str, record_type: type[_T]) -> _T:
    """Read one of our JSON files as a dataclass. Refuse a foreign one, and a later release's."""
    content = json.loads(read_bytes(path, MAX_JSON_BYTES), parse_constant=_refuse)
    if not isinstance(content, dict) or content.get("kind") != f"deferred-service {kind}":
        raise ValueError(f"not a deferred-service {kind} file")
    return converted(migrated(content, kind), record_type)


def converted(content: object, record_type: type[_T]) -> _T:
    """Check what JSON gave against a dataclass. Keys that it does not have are passed over."""
    import msgspec

    try:
        return msgspec.convert(content, record_type)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"it holds {constant} where a finite number belongs")


def migrated(content: _Json, kind: str) -> _Json:
    """Return a file's content in the newest format. One that a user writes may omit its version."""
    newest = VERSIONS[kind]
    version = content.pop("format", newest) if kind in _HAND_WRITTEN else content.pop("format")
    if type(version) is not int:
        raise ValueError(f"format must be a whole number, such as {newest}, got {show(version)}")
    if not 1 <= version <= newest:
        raise ValueError(
            f"format {show(version)} is unknown; this release reads formats up to {newest}. "
            "If a later release wrote the file, upgrade deferred-service"
        )
    for each in range(version + 1, newest + 1):
        if migrate := _MIGRATIONS.get((kind, each)):
            content |= migrate(content)
    return content


def _score(flat: _Json, optimal_cost: float, suffix: str = "") -> _Json:
    """Gather a score whose figures stood among other keys, with this suffix."""
    bounds = flat.get(f"gap_bounds{suffix}")
    return {
        "cost": flat[f"cost{suffix}"],
        "optimal_cost": optimal_cost,
        "gap": flat[f"gap{suffix}"],
        "error": flat.get(f"error{suffix}"),
        "bounds": bounds,
        "method": "rollout" if bounds else "exact",
    }


def _held_scores(flat: _Json) -> _Json:
    """A run and the points of its curve now each hold a score."""
    optimum = flat["optimal_cost"]
    history = [point | {"score": _score(point, optimum)} for point in flat["history"]]
    return {"score": _score(flat, optimum), "history": history}


def _typed_learner(learner: _Json) -> _Json:
    """A learner had the keys of all three kinds, and null for those of the other two."""
    kind = "recipe" if learner["algo"] else "function" if learner["function"] else "command"
    return learner | {"kind": kind, "settings": learner["settings"] or {}}


def _typed_plan(plan: _Json) -> _Json:
    lists = "learners", "learners_with_waits"
    return {key: list(map(_typed_learner, plan.get(key, ()))) for key in lists}


def _typed_result(stored: _Json) -> _Json:
    """A run now has a failure or a result, and its result holds its scores."""
    run, flat = stored["job"], stored["result"]
    run = run | {"learner": _typed_learner(run["learner"])}
    if flat["failure"]:
        failure = {"cause": "error", "message": flat["failure"], "details": flat["traceback"]}
        return {"run": run, "failure": failure, "result": None}
    result, optimum = flat | _held_scores(flat), flat["optimal_cost"]
    if flat.get("gap_with_noise") is not None:
        result["with_noise"] = _score(flat, optimum, "_with_noise")
    if flat.get("without_noise"):
        gap, error = flat["without_noise"]
        figures = {"cost": optimum * (1 + gap), "gap": gap, "error": optimum * error}
        result["without_noise"] = _score(figures, optimum) | {"method": "rollout"}
    result["files_read"] = flat.get("code") or {}
    if flat.get("code") is None and (function := run["learner"]["function"]):
        # Before version 4, only the function's own lines had a digest. It stands for its module's.
        result["files_read"] = {function.partition(":")[0]: flat["source"] or ""}
    return {"run": run, "failure": None, "result": result}


# By kind and version: what returns the keys that differ from the version before.
_MIGRATIONS: dict[tuple[str, int], Callable[[_Json], _Json]] = {
    ("run", 3): _held_scores,
    ("sweep", 5): _typed_plan,
    ("sweep result", 5): _typed_result,
    ("grade", 2): _typed_plan,
}
