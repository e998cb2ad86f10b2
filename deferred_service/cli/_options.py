"""Options that several commands share."""

import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from deferred_service._support import parse_toml, show
from deferred_service.model import BUILT_IN, WAITS, Scenario, choose_scenario

_SCENARIO = f"The scenario, as a TOML file or one of these names: {', '.join(BUILT_IN + WAITS)}."
_PSI = "The sizes that a request can have, such as 1,3."
_P = "The probability that each size arrives in a slot, such as 0.2,0.7."
_D = "The weight of the waiting cost."
_MAX_WAIT = "How many slots work may wait. Give one number, or one for each size, such as 0,4."
ScenarioName = Annotated[str | None, Option("--scenario", help=_SCENARIO)]
Psi = Annotated[str | None, Option("--psi", help=_PSI)]
P = Annotated[str | None, Option("--p", help=_P)]
D = Annotated[float | None, Option("--d", help=_D)]
MaxWait = Annotated[str | None, Option("--max-wait", help=_MAX_WAIT)]

_OUT = "The folder to write to. By default it is a new one in runs/."
Out = Annotated[Path | None, Option("--out", help=_OUT)]
Overwrite = Annotated[bool, Option("--overwrite", help="Write into a folder that is not empty.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]

_STEPS = "How many environment steps to train for. By default the recipe decides."
_RECIPE = "The hyperparameters: tuned (the default), stock (the library's own), or a TOML file."
_CHANGES = "Change one of the learner's settings, as in --set gamma=0.9. You can repeat this."
_STOCHASTIC = "Play a model with its exploration noise, as predict(deterministic=False) does."
Steps = Annotated[int | None, Option(help=_STEPS)]
Recipe = Annotated[str | None, Option(help=_RECIPE)]
Changes = Annotated[list[str] | None, Option("--set", help=_CHANGES)]
Stochastic = Annotated[bool, Option("--stochastic", help=_STOCHASTIC)]
Tensorboard = Annotated[bool, Option("--tensorboard", help="Log the gap for TensorBoard.")]

# Of `doctor` and `grade`.
_COMMAND = (
    'Your training command, after --. In it, "{env}", "{seed}" and "{steps}" are replaced by each '
    "run's environment id, seed and number of steps."
)
_LEARNER = (
    "Use this learner in place of a command. It is module:function, or one of ppo, a2c, sac and "
    "td3. Add -stock to such a name for the library's default hyperparameters."
)
Command = Annotated[list[str] | None, Argument(help=_COMMAND)]
Learner = Annotated[str | None, Option(help=_LEARNER)]

# Of the commands that make many runs.
_SEEDS = "How many seeds to run, by default 5. Or list them, as in 7,8,9."
_WORKERS = "How many runs to make at a time. By default there is one for each core."
_TIMEOUT = "Stop a run after this many seconds, and count it as failed."
_WORKER_TIMEOUT = (
    "How many seconds to wait while the cluster has no workers. By default that is a day for the "
    "first worker, and 300 seconds later on."
)
_REDO = "If a learner's code has changed, run it again. Its earlier runs move to replaced/."
_KEEP = "If a learner's code has changed, keep its earlier runs. The tables then say so."
Seeds = Annotated[str | None, Option(help=_SEEDS)]
Workers = Annotated[int | None, Option(help=_WORKERS)]
Scheduler = Annotated[str | None, Option(help="Run on the Dask cluster at this address.")]
Timeout = Annotated[float | None, Option(help=_TIMEOUT)]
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
