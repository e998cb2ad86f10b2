from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from deferred_service._support import (
    locked,
    make_folder,
)
from deferred_service.cli import _options as options
from deferred_service.cli._output import resumable, users_code
from deferred_service.cli._report import report

_FILE = "A TOML file that describes the sweep. Options replace its entries."
_LEARNERS = (
    "The learners, separated by commas. Each is module:function, or one of ppo, a2c, sac and td3. "
    "Add -stock to such a name for the library's default hyperparameters."
)
_SCENARIOS = (
    "The scenarios, as names or TOML files separated by commas. The name all stands for the eight "
    "with one slot of waiting, and waits for the three with longer waits."
)
_STEPS = "Give every learner this many environment steps."
_QUICK = "Run a small sweep, which takes a few minutes."


def benchmark(
    file: Annotated[Path | None, Argument(help=_FILE)] = None,
    learners: Annotated[list[str] | None, Option("--learner", "--learners", help=_LEARNERS)] = None,
    scenarios: Annotated[
        list[str] | None, Option("--scenario", "--scenarios", help=_SCENARIOS)
    ] = None,
    psi: options.Psi = None,
    p: options.P = None,
    d: options.D = None,
    max_wait: options.MaxWait = None,
    seeds: options.Seeds = None,
    steps: Annotated[int | None, Option(help=_STEPS)] = None,
    recipe: options.Recipe = None,
    changes: options.Changes = None,
    quick: Annotated[bool, Option("--quick", help=_QUICK)] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = None,
    redo: options.Redo = False,
    keep: options.Keep = False,
    tensorboard: options.Tensorboard = False,
    out: options.Out = None,
    as_json: options.Json = False,
    worker_timeout: options.WorkerTimeout = None,
) -> None:
    """Compare learners over scenarios and seeds, and write a report.

    Run it again with the same --out to make only the runs that are missing.

    \b
    Example:
      deferred-service benchmark --learner ppo,sac --scenario default,bursty
    """
    from deferred_service.runs import RunOptions
    from deferred_service.sweeps import make_plan, run_sweep

    how = RunOptions.checked(
        workers, scheduler, timeout, redo, keep, not as_json, worker_timeout, tensorboard
    )
    spelled = options.read_scenario(None, psi, p, d, max_wait)
    flags = {
        "learners": _split(learners) or None,
        "scenarios": [*_split(scenarios), *([spelled.to_dict()] if spelled else [])] or None,
        "seeds": options.read_seeds(seeds),
        "steps": steps,
        "recipe": recipe,
        "set": options.read_changes(changes) or None,
    }
    with users_code("a learner"):
        plan = make_plan(file, flags, quick)
    with locked(folder := make_folder(out, "sweep")):
        went_well = resumable(lambda: run_sweep(plan, folder, how), folder, as_json)
        report([folder], as_json=as_json)
    if not went_well:
        raise Exit(1)


def _split(values: list[str] | None) -> list[str]:
    return [
        part.strip()
        for value in values or ()
        for part in (
            [value] if value.endswith(".toml") and Path(value).exists() else value.split(",")
        )
    ]
