import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from deferred_service._support import Terminated, warn_all
from deferred_service.cli import _options as options
from deferred_service.cli._output import complain, print_json, print_table, say
from deferred_service.evaluation import collapse_note, evaluate, method_for, printed, with_noise
from deferred_service.model import titled
from deferred_service.pages import score_table

_ALGO = "The algorithm, which is ppo (the default), a2c, sac or td3."


def train(
    scenario: options.ScenarioName = None,
    psi: options.Psi = None,
    p: options.P = None,
    d: options.D = None,
    max_wait: options.MaxWait = None,
    algo: Annotated[str | None, Option(help=_ALGO)] = None,
    seed: Annotated[int | None, Option(help="The seed, by default 0.")] = None,
    steps: options.Steps = None,
    recipe: options.Recipe = None,
    changes: options.Changes = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    resume: Annotated[
        Path | None, Option(help="Continue the interrupted run in this folder, with its settings.")
    ] = None,
    tensorboard: options.Tensorboard = False,
    as_json: options.Json = False,
) -> None:
    """Train an agent and print its gap to the optimum.

    The gap is cost / optimal cost - 1. The run is saved, with a picture of its policy.

    \b
    Example:
      deferred-service train --algo sac --scenario bursty
    """
    given = {
        "scenario": options.read_scenario(scenario, psi, p, d, max_wait),
        "algo": algo,
        "seed": seed,
        "steps": steps,
        "recipe": recipe,
        "settings": options.read_changes(changes) or None,
        "out": out,
    }
    given = {key: value for key, value in given.items() if value is not None}
    if resume and given:
        raise ValueError(f"--resume takes everything from the run; leave out {', '.join(given)}")
    from deferred_service import agents
    from deferred_service.pages.figures import run_figure, save_png

    shown = {"tensorboard": tensorboard, "progress": not as_json}
    try:
        if resume:
            run = agents.resume(resume, **shown)
        else:
            run = agents.train(**given, **shown, overwrite=overwrite)  # type: ignore[arg-type]
    except (KeyboardInterrupt, Terminated) as stop:
        if stop.args and isinstance(stop.args[0], Path):
            command = f"deferred-service train --resume {shlex.quote(str(stop.args[0]))}"
            complain(f"Interrupted. Continue with: {command}")
        raise
    assert run.path is not None
    agent, method, picture = run.agent, method_for(run.scenario), run.path / agents.PICTURE
    baselines, own = method.baselines(), evaluate(agent, run.scenario)
    noise = with_noise(method.evaluate, agent, own)
    warn_all(noise.warnings_beyond(own))
    where = titled(run.scenario, scenario and Path(scenario).stem)
    save_png(run_figure(run, where, own, baselines), picture)
    if note := collapse_note(own, run.scenario):
        complain(f"warning: {note}")
    if as_json:
        keys = "algo", "seed", "steps", "seconds", "cost", "optimal_cost", "gap", "error"
        print_json(
            {key: getattr(run, key) for key in keys}
            | {"method": own.method, "gap_bounds": own.gap_bounds}
            | noise.to_dict()
            | {"saving": own.saving, "scenario": run.scenario.to_dict(), "out": str(run.path)}
            | {"baselines": {name: printed(each) for name, each in baselines.items()}}
        )
        return
    say(f"{run.algo} on {where}: {run.steps:,} steps in {run.seconds:.0f} s")
    print_table(score_table({run.algo: own} | baselines, run.scenario, noise))
    say(f"run: {run.path}\npicture: {picture}")
