from dataclasses import asdict
from typing import Annotated

from typer import Exit, Option

from deferred_service._support import locked, make_folder
from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, resumable, say, users_code
from deferred_service.cli._report import print_cards
from deferred_service.pages import write_files

_TASKS = "Run only these tasks, separated by commas, such as basic,delay-4."
_SKILLS = "Run only these skills, out of basics, delay, memory, size, scale and noise."
_STEPS = "The environment steps of each run, by default 65,536."
_QUICK = "Run one task of each skill, with one seed."


def grade(
    command: options.Command = None,
    learner: options.Learner = None,
    tasks: Annotated[list[str] | None, Option("--task", "--tasks", help=_TASKS)] = None,
    skills: Annotated[list[str] | None, Option("--skill", "--skills", help=_SKILLS)] = None,
    seeds: options.Seeds = None,
    steps: Annotated[int | None, Option(help=_STEPS)] = None,
    quick: Annotated[bool, Option("--quick", help=_QUICK)] = False,
    name: Annotated[str | None, Option(help="The learner's name in the report.")] = None,
    changes: options.Changes = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = None,
    worker_timeout: options.WorkerTimeout = None,
    redo: options.Redo = False,
    keep: options.Keep = False,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Score your training script on six skills, beside baselines.

    The script runs unchanged on twelve tasks, with five seeds each. Run the command again with the
    same --out to make only the runs that are missing.

    \b
    Example:
      deferred-service grade --quick -- python my_ppo.py --env-id "{env}"
    """
    from deferred_service.runs import RunOptions
    from deferred_service.suite import card_files, cards_of, chosen_tasks, grade_plan, run_grade

    given = options.read_learner(command, learner, "grade")
    how = RunOptions.checked(workers, scheduler, timeout, redo, keep, not as_json, worker_timeout)
    chosen = chosen_tasks(",".join(tasks or ()) or None, ",".join(skills or ()) or None, quick)
    count = 1 if quick and seeds is None else options.read_seeds(seeds)
    with users_code("the learner"):
        plan = grade_plan(given, chosen, count, steps, name, options.read_changes(changes))
    with locked(folder := make_folder(out, "grade")):
        resumable(lambda: run_grade(plan, folder, how), folder, as_json)
        (card,) = cards = cards_of(folder, plan)
        write_files(folder, card_files(cards), own=True, overwrite=False)
    print_cards(cards, as_json)
    if as_json:
        print_json({"out": str(folder)} | asdict(card))
    else:
        say(f"report: {folder / 'report.html'}")
    if any(run.gap is None for run in card.runs):
        raise Exit(1)
