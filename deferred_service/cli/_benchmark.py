import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from deferred_service._support import (
    Terminated,
    ended_politely,
    locked,
    make_folder,
    show,
)
from deferred_service.cli import _options as options
from deferred_service.cli._output import complain, say, users_code
from deferred_service.cli._report import report

_LEARNERS = "ppo, a2c, sac, td3, ppo-stock and so on, or module:function. Comma-separated."
_SCENARIOS = (
    "Built-in names or TOML files, comma-separated. all: those with one slot; waits: the rest."
)
_WORKER_TIMEOUT = "Seconds to wait while a cluster has no workers: 300, and a day for the first."
_REDO = "If a learner's code has changed, run it again; its earlier runs move to replaced/."
_KEEP = "If a learner's code has changed, keep its earlier runs; tables then say so."


def benchmark(
    file: Annotated[
        Path | None, Argument(help="A sweep in TOML; flags replace its entries.")
    ] = None,
    learners: Annotated[list[str] | None, Option("--learner", "--learners", help=_LEARNERS)] = None,
    scenarios: Annotated[
        list[str] | None, Option("--scenario", "--scenarios", help=_SCENARIOS)
    ] = None,
    psi: options.Psi = None,
    p: options.P = None,
    d: options.D = None,
    max_wait: options.MaxWait = None,
    seeds: Annotated[str | None, Option(help="How many (5), or a list such as 7,8,9.")] = None,
    steps: Annotated[int | None, Option(help="One budget for every learner.")] = None,
    recipe: options.Recipe = None,
    changes: options.Changes = None,
    quick: Annotated[bool, Option("--quick", help="A small sweep of a minute or two.")] = False,
    workers: Annotated[int | None, Option(help="Processes; by default one a core.")] = None,
    scheduler: Annotated[
        str | None, Option(help="Run on the Dask cluster at this address.")
    ] = None,
    timeout: Annotated[
        float | None, Option(help="Seconds for one run, after which it is stopped and has failed.")
    ] = None,
    redo: Annotated[bool, Option("--redo", help=_REDO)] = False,
    keep: Annotated[bool, Option("--keep", help=_KEEP)] = False,
    tensorboard: options.Tensorboard = False,
    out: options.Out = None,
    as_json: options.Json = False,
    worker_timeout: Annotated[float | None, Option(help=_WORKER_TIMEOUT)] = None,
) -> None:
    """Run learners × scenarios × seeds and write a report. A second call does what is missing."""
    from deferred_service.experiments.sweep import NoWorkers, Options, make_plan, run_sweep

    how = Options.checked(
        workers, scheduler, timeout, redo, keep, not as_json, worker_timeout, tensorboard
    )
    spelled = options.read_scenario(None, psi, p, d, max_wait)
    flags = {
        "learners": _split(learners) or None,
        "scenarios": [*_split(scenarios), *([spelled.to_dict()] if spelled else [])] or None,
        "seeds": _seeds(seeds),
        "steps": steps,
        "recipe": recipe,
        "set": options.read_changes(changes) or None,
    }
    with users_code("a learner"):
        plan = make_plan(file, flags, quick)
    with locked(folder := make_folder(out, "sweep")):
        again = f"The same command with --out {shlex.quote(str(folder))} goes on."
        try:
            with ended_politely():
                ran, failures, before = run_sweep(plan, folder, how)
        except (KeyboardInterrupt, Terminated):
            complain(f"Interrupted. {again}")
            raise
        except NoWorkers as error:
            complain(f"error: {error}. The finished runs are kept. {again}")
            report(folder, as_json=as_json)
            raise Exit(1) from None
        if not as_json:
            say(f"{ran} run(s) now, {before} done before")
        report(folder, as_json=as_json)
    if failures:
        raise Exit(1)


def _split(values: list[str] | None) -> list[str]:
    return [
        part.strip()
        for value in values or ()
        for part in (
            [value] if value.endswith(".toml") and Path(value).exists() else value.split(",")
        )
    ]


def _seeds(text: str | None) -> int | list[int] | None:
    if text is None:
        return None
    try:
        return [int(part) for part in text.rstrip(",").split(",")] if "," in text else int(text)
    except ValueError:
        raise ValueError(
            f"--seeds takes a count or a list such as 7,8,9, got {show(text)}"
        ) from None
