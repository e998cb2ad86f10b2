"""A grade's plan: one learner on some tasks and seeds."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from deferred_service._support import choice, integer, limits, printable, show
from deferred_service.envs.tasks import SKILLS, TASKS, SuiteTask
from deferred_service.runs import (
    Command,
    Function,
    Learner,
    LearnerLike,
    Plan,
    PlannedRun,
    Recipe,
    check_names,
    checked_settings,
    find_learner,
    seeds_of,
    storable,
    variant_name,
)
from deferred_service.suite._scores import PROTOCOL, SEEDS, STEPS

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
    settings = storable(checked_settings(settings))
    learner = find_learner(given, settings, budget, _PLAIN)
    ignored = [key for key in (*_PLAIN, "logit_bound", "steps") if key in settings]
    if ignored and isinstance(learner, Recipe):
        raise ValueError(
            f"{ignored[0]} cannot be set in a grade, because the suite decides it; remove it "
            "from the settings"
        )
    learner = replace(learner, name=_usual_name(learner) if name is None else name)
    check_names("learner", [learner.name], ())
    # The widest task goes first, so that a script with fixed sizes fails at once.
    tasks = sorted(tasks, key=lambda task: -max(task.scenario.max_wait))
    chosen = seeds_of(SEEDS if seeds is None else seeds)
    runs = [
        PlannedRun(learner, task.name, task.scenario, seed) for seed in chosen for task in tasks
    ]
    return Plan(runs, budget, PROTOCOL)


def _usual_name(learner: Learner) -> str:
    """A command is called after its script or module, or else its program."""
    if isinstance(learner, Function) and not learner.pickled:
        return variant_name(learner.function, learner.settings)
    if not isinstance(learner, Command):
        return learner.name
    pairs = pairwise(learner.command)
    scripts = (word for flag, word in pairs if flag == "-m" or word.endswith((".py", ".sh")))
    return printable(Path(next(scripts, learner.command[0])).name)
