"""The order of the checks: each starts when the one that it rests on has passed."""

from collections.abc import Iterable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from pathlib import Path

from deferred_service._support import (
    PathLike,
    choice,
    contents,
    cores,
    ended_politely,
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
from deferred_service.doctor._report import Finding, Report, report_of
from deferred_service.doctor._runs import Prober
from deferred_service.doctor.probes import FAULTS, NOTE
from deferred_service.harness import (
    Command,
    Function,
    LearnerLike,
    Runner,
    find_learner,
    workspace_of,
)

_MOST_SEED = 10**8  # runs take small multiples of it, and NumPy's global generator 32 bits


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
) -> Report:
    """Run a learner on small environments with known answers, and name its faults.

    `learner` is a function of a task, as in a sweep; a name such as "ppo" or "module:function"; or
    a command as a list of words, in which `{env}`, `{seed}` and `{steps}` are filled in.

    `only` names the faults to check. `steps` is a run's budget, which is quadrupled once where the
    reading is unclear; by default it follows the learner's pace. `gamma` is the discount that the
    learner should use. `time_limit` is for each run, in seconds. `out` is a new or empty folder for
    the runs' logs.
    """
    names = _names(only)
    steps = None if steps is None else integer("steps", steps, 1, limits.MAX_STEPS)
    gamma = None if gamma is None else number("gamma", gamma, LEAST_GAMMA, 1)
    seed = integer("seed", seed, 0, _MOST_SEED)
    limit = number("time_limit", time_limit, strict=True)
    found, shown = find_learner(learner), flag("progress", progress)
    words = found.words if isinstance(found, Command) else []
    if words and gamma is None and only is not None and "wrong-discount" in names:
        raise ValueError("wrong-discount needs the discount that the command should use: --gamma")
    if names == ["policy-differs"] and not isinstance(found, Function):
        raise ValueError("policy-differs needs a function that returns its policy")
    workspace = workspace_of(Path.cwd(), words)
    logs = None if out is None else make_folder(out, "doctor")
    futures: dict[str, Future[Finding]] = {}
    with ended_politely(), ExitStack() as undo:
        if logs:
            undo.enter_context(locked(logs))
            if contents(logs):
                raise FileExistsError(f"{logs} is not empty; choose another folder")
        update = undo.enter_context(progress_bar("doctor", len(names), shown))

        def announce(note: str) -> None:
            update(sum(each.done() for each in list(futures.values())), note)

        runner = undo.enter_context(Runner(cores()))
        prober = Prober(found, runner, workspace, time_limit=limit, logs=logs, announce=announce)
        checks = Checks(prober, steps, gamma, seed)
        for name in names:
            before = [futures[each] for each in _rests_on(name) if each in futures]
            futures[name] = runner.submit(_after, before, checks, name)
        while wait(futures.values(), 0.2).not_done:  # Windows ends no untimed wait
            pass
        announce("")
    return report_of(found.name, [each.result() for each in futures.values()])


def _names(only: str | Iterable[str] | None) -> list[str]:
    if only is None:
        return list(FAULTS)
    given = [each.strip() for each in only.split(",")] if isinstance(only, str) else only
    asked = {choice("fault", each, FAULTS) for each in given} if isinstance(given, Iterable) else ()
    if not asked:
        raise ValueError(f"only must name at least one fault, got {show(only)}")
    return [name for name in FAULTS if name in asked]


def _rests_on(name: str) -> list[str]:
    """Return the checks below this one, the lowest first."""
    needs = FAULTS[name].needs
    return [*_rests_on(needs), needs] if needs else []


def _after(before: list[Future[Finding]], checks: Checks, name: str) -> Finding:
    for each in before:
        if (below := each.result()).status != "pass":
            return Finding(name, "skipped", detail=f"rests on {below.name}")
    finding = checks.find(name)
    checks.found_fault |= finding.status == "fault" and name not in (NOTE, "same-seeds")
    return finding
