"""The order of the checks: each starts when the one that it rests on has passed."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Future, wait
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from deferred_service._support import (
    PathLike,
    choice,
    contents,
    cores,
    deferred_stop,
    flag,
    integer,
    limits,
    locked,
    make_folder,
    number,
    progress_bar,
    show,
)
from deferred_service.doctor._checks import LEAST_GAMMA, Checks
from deferred_service.doctor._playing import recipe_settings
from deferred_service.doctor._report import Finding, Report, report_of
from deferred_service.doctor._runs import Prober
from deferred_service.doctor._trials import Trials
from deferred_service.doctor.probes import FAULTS, MEMORY, NOTE
from deferred_service.harness import (
    Command,
    Function,
    Learner,
    LearnerLike,
    Recipe,
    Runner,
    find_learner,
    workspace_of,
)

_MOST_SEED = 10**8  # runs take small multiples of it, and NumPy's global generator 32 bits
_GRACE = 10  # seconds in which a further Ctrl-C does not interrupt the tidying up


def examine(
    learner: LearnerLike,
    only: str | Iterable[str] | None = None,
    steps: int | None = None,
    gamma: float | None = None,
    *,
    seed: int = 0,
    time_limit: float = 600,
    out: PathLike | None = None,
    progress: bool = False,
    actions: str | None = None,
    memory: bool = False,
    workers: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Report:
    """Run a learner on small environments with known answers, and name its faults.

    `learner` is a function of a task, as in a sweep; a name such as "ppo" or "module:function"; or
    a command as a list of words, in which `{env}`, `{seed}` and `{steps}` are filled in. Without
    `{env}`, every environment that the command makes is a probe with that id's spaces.

    `only` names the faults to check. `steps` is a run's budget, which is quadrupled once where the
    reading is unclear; by default it follows the learner's pace. `gamma` is the discount that the
    learner should use. `time_limit` is for each run, in seconds. `out` is a new or empty folder for
    the runs' logs. `progress` shows a bar, and prints each check's result as it arrives.

    `actions` is "discrete" or "continuous", and is found out by default. `memory` adds the checks
    for recurrent learners. `workers` is the number of runs at a time, by default one a core.
    `settings` are a function's `task.settings`, or changes to a recipe.
    """
    names = _names(only, flag("memory", memory))
    steps = None if steps is None else integer("steps", steps, 1, limits.MAX_STEPS)
    gamma = None if gamma is None else number("gamma", gamma, LEAST_GAMMA, 1)
    seed = integer("seed", seed, 0, _MOST_SEED)
    limit = number("time_limit", time_limit, strict=True)
    found, shown = find_learner(learner), flag("progress", progress)
    workers = cores() if workers is None else integer("workers", workers)
    discrete, settings = _is_discrete(actions, found), _settings(settings, found)
    words = found.words if isinstance(found, Command) else []
    if words and gamma is None and only is not None and "wrong-discount" in names:
        raise ValueError("wrong-discount needs the discount that the command should use: --gamma")
    if names == ["policy-differs"] and not isinstance(found, Function):
        raise ValueError("policy-differs needs a function that returns its policy")
    workspace = workspace_of(Path.cwd(), words)
    logs = None if out is None else make_folder(out, "doctor")
    futures: dict[str, Future[Finding]] = {}
    with deferred_stop(_GRACE) as stop, ExitStack() as undo:
        if logs:
            undo.enter_context(locked(logs))
            if contents(logs):
                raise FileExistsError(f"{logs} is not empty; choose another folder")
        update = undo.enter_context(progress_bar("doctor", len(names), shown))

        def announce(note: str) -> None:
            update(sum(each.done() for each in list(futures.values())), note)

        runner = undo.enter_context(Runner(workers))
        prober = Prober(found, settings, runner, workspace, limit, logs, announce)
        checks = Checks(Trials(prober, steps, seed), names, gamma, discrete)
        for name in names:
            before = [futures[each] for each in _rests_on(name) if each in futures]
            futures[name] = runner.submit(_after, before, checks, name)
        waiting = list(futures.values())
        while waiting:
            done = wait(waiting, 0.2).done  # Windows ends no untimed wait
            stop.check()
            for finding in (each.result() for each in waiting if each in done and shown):
                print(f"{finding.name}: {finding.status}", flush=True)
            waiting = [each for each in waiting if each not in done]
        announce("")
    stop.check()
    return report_of(found.name, [each.result() for each in futures.values()], checks.first.remarks)


def _is_discrete(actions: str | None, learner: Learner) -> bool | None:
    """Return None if the kind is to be found out."""
    if actions is None:
        return False if isinstance(learner, Recipe) else None
    discrete = choice("actions", actions, ("discrete", "continuous")) == "discrete"
    if discrete and isinstance(learner, Recipe):
        raise ValueError(f"the recipe {learner.name} is for continuous actions")
    return discrete


def _settings(given: Mapping[str, Any] | None, learner: Learner) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"settings must map names to values, got {show(given)}")
    if given and isinstance(learner, Command):
        raise ValueError("--set is for functions and recipes; give a command its own options")
    if given and isinstance(learner, Recipe):
        recipe_settings(learner, given)  # a mistake is bad input, and no crash
    return dict(given or {})


def _names(only: str | Iterable[str] | None, memory: bool) -> list[str]:
    """Return the checks in their order. `memory` adds its two to any choice."""
    if only is None:
        return [name for name in FAULTS if memory or name not in MEMORY]
    given = [each.strip() for each in only.split(",")] if isinstance(only, str) else only
    asked = {choice("fault", each, FAULTS) for each in given} if isinstance(given, Iterable) else ()
    if not asked:
        raise ValueError(f"only must name at least one fault, got {show(only)}")
    return [name for name in FAULTS if name in asked or (memory and name in MEMORY)]


def _rests_on(name: str) -> list[str]:
    """Return the checks below this one, the lowest first."""
    needs = FAULTS[name].needs
    return [*_rests_on(needs), needs] if needs else []


def _after(before: list[Future[Finding]], checks: Checks, name: str) -> Finding:
    for each in before:
        if (below := each.result()).status not in ("pass", "skipped"):
            return Finding(name, "skipped", detail=f"rests on {below.name}")
    finding = checks.find(name)
    if (name, finding.status) == (NOTE, "fault"):
        return replace(finding, status="note")
    checks.trials.found_fault |= finding.status == "fault" and name != "same-seeds"
    return finding
