from dataclasses import asdict
from typing import Annotated

from typer import Option

from deferred_service._support import output_folder
from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, print_table, say


def gradients(
    seeds: Annotated[int, Option(help="How many seeds to run.")] = 5,
    quick: Annotated[bool, Option("--quick", help="Take an eighth of the steps.")] = False,
    workers: options.Workers = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Repeat our study of PPO's gradient and of overestimation.

    It measures the bias and variance of PPO's policy gradient, and how far the critics of DDPG, TD3
    and SAC overestimate. To measure a learner of your own, call deferred_service.ground_truth in
    its training loop.

    \b
    Example:
      deferred-service gradients --quick --seeds 1
    """
    from deferred_service.studies.gradients import run_study, study_tables, write_study

    with output_folder(out, "gradients", overwrite=overwrite) as folder:
        study = run_study(seeds, workers, quick, progress=not as_json)
        files = write_study(folder, study)
    if as_json:
        print_json({"out": str(folder), "files": files, **asdict(study)})
        return
    for table in study_tables(study):
        print_table(table)
    say(f"written to {folder}: {', '.join(files)}")
