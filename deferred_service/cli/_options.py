"""Options that several commands share."""

import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from deferred_service._support import parse_toml, show
from deferred_service.model import BUILT_IN, WAITS, Scenario, choose_scenario

ScenarioName = Annotated[
    str | None, Option("--scenario", help=f"A TOML file, or one of: {', '.join(BUILT_IN + WAITS)}.")
]
Psi = Annotated[str | None, Option("--psi", help="Request sizes, such as 1,3.")]
P = Annotated[str | None, Option("--p", help="Their probabilities a slot, such as 0.2,0.7.")]
D = Annotated[float | None, Option("--d", help="The weight of the waiting cost.")]
MaxWait = Annotated[
    str | None, Option("--max-wait", help="Slots that work may wait: 8, or one a size, as in 0,4.")
]
Out = Annotated[Path | None, Option("--out", help="Output folder; by default a new one in runs/.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Write into a folder that is not empty.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Steps = Annotated[int | None, Option(help="Environment steps; by default the recipe's.")]
Recipe = Annotated[str | None, Option(help="tuned (the default), stock, or a TOML file.")]
Changes = Annotated[
    list[str] | None, Option("--set", help="Change a setting: key=value. Can be repeated.")
]
Stochastic = Annotated[
    bool, Option("--stochastic", help="Play a model with its noise: predict(deterministic=False).")
]
Tensorboard = Annotated[bool, Option("--tensorboard", help="Log the gap for TensorBoard.")]
# Of `doctor` and `grade`.
Command = Annotated[
    list[str] | None,
    Argument(help="After --, your command. It may take {env}, {seed} and {steps}."),
]
Learner = Annotated[
    str | None,
    Option(
        help="Instead of a command: module:function, or ppo, a2c, sac, td3, ppo-stock and so on."
    ),
]
# Of `benchmark` and `grade`.
Seeds = Annotated[str | None, Option(help="How many (5), or a list such as 7,8,9.")]
Workers = Annotated[int | None, Option(help="Processes; by default one a core.")]
Scheduler = Annotated[str | None, Option(help="Run on the Dask cluster at this address.")]
Timeout = Annotated[
    float | None, Option(help="Seconds for one run, after which it is stopped and has failed.")
]
_WORKER_TIMEOUT = "Seconds to wait while a cluster has no workers: 300, and a day for the first."
_REDO = "If a learner's code has changed, run it again; its earlier runs move to replaced/."
_KEEP = "If a learner's code has changed, keep its earlier runs; tables then say so."
WorkerTimeout = Annotated[float | None, Option(help=_WORKER_TIMEOUT)]
Redo = Annotated[bool, Option("--redo", help=_REDO)]
Keep = Annotated[bool, Option("--keep", help=_KEEP)]


def read_learner(command: list[str] | None, learner: str | None, verb: str) -> list[str] | str:
    if bool(command) == (learner is not None):
        raise ValueError(
            f"give either --learner or a command, as in: deferred-service {verb} -- python train.py"
        )
    return command or learner or ""


def read_seeds(text: str | None) -> int | list[int] | None:
    if text is None:
        return None
    try:
        return [int(part) for part in text.rstrip(",").split(",")] if "," in text else int(text)
    except ValueError:
        raise ValueError(
            f"--seeds takes a count or a list such as 7,8,9, got {show(text)}"
        ) from None


def read_scenario(
    name: str | None, psi: str | None, p: str | None, d: float | None, max_wait: str | None
) -> Scenario | None:
    """Return the scenario that the options give, or None if they give none."""
    given = read_scenario_changes(name, psi, p, d, max_wait)
    if isinstance(given, Scenario):
        return given
    return choose_scenario(None, **given) if given else None


def read_scenario_changes(
    name: str | None, psi: str | None, p: str | None, d: float | None, max_wait: str | None
) -> Scenario | dict[str, Any]:
    """Return the scenario that is named, or else the parameters that the options change."""
    given = {"psi": _numbers("--psi", psi), "p": _numbers("--p", p), "d": d}
    given["max_wait"] = _numbers("--max-wait", max_wait)
    if name is not None:
        return choose_scenario(name, **given)
    return {key: value for key, value in given.items() if value is not None}


def _numbers(option: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{option} takes numbers separated by commas, got {text!r}") from None


def read_changes(pairs: Sequence[str] | None) -> dict[str, Any]:
    """Read `key=value`, where the value is spelled as in TOML, or is a bare word."""
    changes = {}
    for pair in pairs or ():
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals and text):
            raise ValueError(f"--set takes key=value, got {pair!r}")
        try:
            changes[key] = _value(text)
        except ValueError as error:
            raise ValueError(f"--set {key}: {error}") from None
    return changes


def _value(text: str) -> Any:
    spelled = {"True": "true", "False": "false"}.get(text, text)
    with suppress(tomllib.TOMLDecodeError):
        return parse_toml(f"value = {spelled}")["value"]
    with suppress(ValueError):
        return float(text)  # TOML has no .5
    return None if text.lower() == "none" else text
