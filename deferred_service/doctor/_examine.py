"""`examine`: it checks its arguments, and runs the checks side by side."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Future, wait
from contextlib import ExitStack
from typing import Any

from deferred_service._support import (
    PathLike,
    borrowed_path,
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
)
from deferred_service.doctor._checks import LEAST_GAMMA, Checks, checks_in_order
from deferred_service.doctor._report import Finding, Report
from deferred_service.doctor._runs import Prober
from deferred_service.doctor._trials import Trials
from deferred_service.runs import (
    Command,
    Function,
    Learner,
    LearnerLike,
    Recipe,
    Runner,
    checked_settings,
    code_of,
    find_learner,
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
    """Find the bugs in a learner, by training it on small environments with known answers.

    These environments are called probes. A learner that crashes raises no exception here: its
    report has the verdict `"crash"`.

    Args:
        learner: A function that takes a `Task`; a name such as `"ppo"` or `"module:function"`; or
            a command as a list of words. In a command, `"{env}"`, `"{seed}"` and `"{steps}"` are
            filled in for each run. Without `"{env}"`, every environment that the command makes is
            replaced by a probe with the same spaces.
        only: The name of a fault to check, or several. By default all are checked, except the two
            that `memory` adds.
        steps: The budget of each run, in environment steps. A check that stays unclear is run
            again with more. By default the budget follows how fast the learner learns.
        gamma: The discount that the learner should use, from 0.5 to 1. The default is a function's
            `task.gamma`, or a built-in learner's own. Without one, `wrong-discount` is skipped.
        seed: The seed from which the seeds of the runs are derived.
        time_limit: The most seconds that one run may take.
        out: A new or empty folder, in which each run's output is kept. By default nothing is kept.
        progress: Whether to show a progress bar, and print each check's result as it arrives.
        actions: The kind of actions that the learner takes, `"discrete"` or `"continuous"`. By
            default the doctor finds out.
        memory: Whether to add `no-memory` and `memory-leaks`, the checks for recurrent learners.
        workers: The number of runs at a time. The default is one for each core.
        settings: A function's `task.settings`, or hyperparameters to change in a built-in learner.
            A command takes none.

    Returns:
        A `Report` with the verdict and the result of each check. Print it to read what each fault
        means and how to fix it.

    Raises:
        FileExistsError: If `out` is not empty.

    Example:
        This learner always plays the same action, so it learns nothing.

        >>> from deferred_service.doctor import examine
        >>> def learn(task):
        ...     env = task.make_env()
        ...     env.reset()
        ...     for _ in range(task.steps):
        ...         _, _, terminated, truncated, _ = env.step([0.0])
        ...         if terminated or truncated:
        ...             env.reset()
        >>> report = examine(learn, only="no-learning")
        >>> report.verdict, report.faults
        ('fault', ['no-learning'])
    """
    names = checks_in_order(only, flag("memory", memory))
    steps = None if steps is None else integer("steps", steps, 1, limits.MAX_STEPS)
    gamma = None if gamma is None else number("gamma", gamma, LEAST_GAMMA, 1)
    seed = integer("seed", seed, 0, _MOST_SEED)
    limit = number("time_limit", time_limit, strict=True)
    with borrowed_path():
        found = find_learner(learner, checked_settings(settings))
        code = code_of(found, apart=True)
    shown = flag("progress", progress)
    workers = cores() if workers is None else integer("workers", workers)
    discrete = _is_discrete(actions, found)
    asks_for_discount = only is not None and "wrong-discount" in names
    if asks_for_discount and gamma is None and isinstance(found, Command):
        raise ValueError(
            "wrong-discount needs the discount that the command should use; give it with --gamma"
        )
    if names == ["policy-differs"] and not isinstance(found, Function):
        raise ValueError("policy-differs needs a function that returns its policy")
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
        prober = Prober(found, code, runner, limit, logs, announce)
        checks = Checks(Trials(prober, steps, seed), names, gamma, discrete)
        for name in names:
            futures[name] = runner.submit(checks.finding, name)
        waiting = list(futures.values())
        while waiting:
            done = wait(waiting, 0.2).done  # Windows ends no untimed wait
            stop.check()
            for finding in (each.result() for each in waiting if each in done and shown):
                print(f"{finding.name}: {finding.status}", flush=True)
            waiting = [each for each in waiting if each not in done]
        announce("")
    stop.check()
    return checks.report()


def _is_discrete(actions: str | None, learner: Learner) -> bool | None:
    """Return None if the kind is to be found out."""
    if actions is None:
        return False if isinstance(learner, Recipe) else None
    discrete = choice("actions", actions, ("discrete", "continuous")) == "discrete"
    if discrete and isinstance(learner, Recipe):
        raise ValueError(f"{learner.name} is for continuous actions; leave out --actions discrete")
    return discrete
