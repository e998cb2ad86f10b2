"""A grade's plan: one learner on some tasks and seeds."""

import json
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import cloudpickle

from deferred_service._support import choice, integer, limits, printable, show
from deferred_service.envs.tasks import SKILLS, TASKS, SuiteTask
from deferred_service.runs import Command, LearnerLike, Recipe, find_learner
from deferred_service.suite._protocol import PROTOCOL, SEEDS, STEPS
from deferred_service.suite._running import PACKED
from deferred_service.sweeps import (
    Code,
    Job,
    Module,
    Plan,
    PlannedLearner,
    Shared,
    check_names,
    code_of,
    command_code,
    learner_of,
    seeds_of,
)

Names = str | Iterable[str] | None

_FEWEST_STEPS = 1_000  # the last quarter then spans two blocks, and so has a standard error
# A recipe gets the environments that any script gets, without our adapters and shared arrivals.
_PLAIN = {"for_learning": False, "center_rewards": False, "shared_arrivals": 1, "luck_removed": 0.0}


def chosen_tasks(tasks: Names, skills: Names, quick: bool = False) -> list[SuiteTask]:
    """Return the named tasks and those of the named skills, of which `quick` keeps the first."""
    named, of_skills = _names("task", tasks, TASKS), _names("skill", skills, SKILLS)
    if tasks is None and skills is None:
        of_skills = list(SKILLS)
    firsts = {each.skill: each.name for each in reversed(list(TASKS.values()))}.values()
    return [
        task
        for name, task in TASKS.items()
        if name in named or (task.skill in of_skills and (name in firsts or not quick))
    ]


def _names(kind: str, given: Names, known: Collection[str]) -> list[str]:
    if given is None:
        return []
    names = [each.strip() for each in given.split(",")] if isinstance(given, str) else given
    if not isinstance(names, Iterable) or not (found := [choice(kind, n, known) for n in names]):
        raise ValueError(f"{kind}s must name at least one {kind}, got {show(given)}")
    return found


def grade_plan(
    given: LearnerLike,
    tasks: list[SuiteTask],
    seeds: object,
    steps: int | None,
    name: str | None,
    settings: Mapping[str, Any] | None,
) -> Plan:
    """Check a grade's values. Seeds and steps are the protocol's where they are None."""
    budget = STEPS if steps is None else integer("steps", steps, _FEWEST_STEPS, limits.MAX_STEPS)
    learner, code = _learner(given, budget, _as_stored(settings))
    learner = learner if name is None else replace(learner, name=name)
    check_names("learner", [learner.name], ())
    # The widest task goes first, so that a script with fixed sizes fails at once.
    tasks = sorted(tasks, key=lambda task: -max(task.scenario.max_wait))
    chosen = seeds_of(SEEDS if seeds is None else seeds)
    jobs = [Job(learner, task.name, task.scenario, seed) for seed in chosen for task in tasks]
    known = {} if code is None else {learner.code_key: code}
    return Plan(jobs, budget, protocol=PROTOCOL, code=known)


def _as_stored(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """A second call compares them with those in the folder, where a tuple has become a list."""
    try:
        return dict(json.loads(json.dumps({**(settings or {})}, allow_nan=False)))
    except (TypeError, ValueError):
        raise ValueError(
            f"settings must map names to values that JSON can hold, got {show(settings)}"
        ) from None


def _learner(
    given: Any, budget: int, settings: dict[str, Any]
) -> tuple[PlannedLearner, Code | None]:
    """Return the learner as a sweep has it, and its code unless its name leads there."""
    found, shared = find_learner(given), Shared("tuned", {}, budget, True, False)
    if isinstance(found, Command):
        if settings:
            raise ValueError(
                "--set is for functions and built-in learners; give a command its own options"
            )
        words = [os.fspath(word) for word in given]
        learner = PlannedLearner(_short_name(words), budget, command=words)
        return learner, command_code(words, Path.cwd())
    if isinstance(found, Recipe):
        if ignored := [key for key in (*_PLAIN, "logit_bound", "steps") if key in settings]:
            raise ValueError(
                f"{ignored[0]} cannot be set in a grade, because the suite decides it; remove it "
                "from the settings"
            )
        entry = {"algo": found.algo, "recipe": found.recipe or "tuned", "set": _PLAIN | settings}
        return learner_of(entry, shared, waits=False), None
    if isinstance(given, str):
        return learner_of({"function": given, "set": settings}, shared, waits=False), None
    learner = PlannedLearner(found.name, budget, settings=settings or None, function=found.name)
    return learner, _code_of_object(given, found.packed or b"")


def _short_name(words: list[str]) -> str:
    """Return the command's script or module, or else its program."""
    scripts = (
        word for flag, word in pairwise(words) if flag == "-m" or word.endswith((".py", ".sh"))
    )
    return printable(Path(next(scripts, words[0])).name)


def _code_of_object(function: Any, packed: bytes) -> Code:
    """Its pickle counts as code, for what it closes over. `packed` varies, and has no digest."""
    module = getattr(getattr(function, "func", function), "__module__", "")  # also of a partial
    return code_of(f"{module}:") | {
        "pickled function": Module("the function itself", cloudpickle.dumps(function), None),
        PACKED: Module(None, packed, None),
    }
