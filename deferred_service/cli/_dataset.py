import re
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from deferred_service._support import require, span
from deferred_service.baselines import note_on
from deferred_service.cli import _options as options
from deferred_service.cli._evaluate import POLICY_HELP
from deferred_service.cli._output import print_json, say, users_code
from deferred_service.datasets import STORE, write_dataset
from deferred_service.runs import find_policy

_OUT = f"The folder of Minari's datasets. By default it is {STORE}, or else a new one in runs/."
_NOISE = "Add Gaussian noise with this standard deviation to the fraction that is deferred."
_ID = "The dataset's id. By default it is deferred-service/POLICY-v0."


def dataset(
    policy: Annotated[str, Argument(help=POLICY_HELP)] = "optimal",
    scenario: options.ScenarioName = None,
    psi: options.Psi = None,
    p: options.P = None,
    d: options.D = None,
    max_wait: options.MaxWait = None,
    episodes: Annotated[int, Option(help="How many episodes of 200 slots to record.")] = 100,
    noise: Annotated[float, Option(help=_NOISE)] = 0.0,
    seed: Annotated[int, Option(help="The seed of demand and noise.")] = 0,
    dataset_id: Annotated[str | None, Option("--id", help=_ID)] = None,
    out: Annotated[Path | None, Option("--out", help=_OUT)] = None,
    stochastic: options.Stochastic = False,
    as_json: options.Json = False,
) -> None:
    """Record a policy's episodes as a Minari dataset.

    The dataset also holds the actions' log-probabilities and the policy's true expected return.

    \b
    Example:
      deferred-service dataset optimal --noise 0.1
    """
    for module in "minari", "h5py":
        require(module, "offline")
    with users_code(policy):
        changes = options.read_scenario_changes(scenario, psi, p, d, max_wait)
        found, chosen = find_policy(policy, changes)
        name = Path(policy).resolve().name  # of a run, without the path on this machine
        if dataset_id is None:
            dataset_id = f"deferred-service/{re.sub(r'[^-A-Za-z0-9_]+', '-', name)[:100]}-v0"
        made = write_dataset(
            found,
            name,
            chosen,
            dataset_id=dataset_id,
            out=out,
            episodes=episodes,
            noise=noise,
            seed=seed,
            stochastic=stochastic,
        )
    if as_json:
        print_json(made.to_dict() | {"note": note_on(found), "scenario": chosen.to_dict()})
        return
    say(f"{made.dataset_id}: {made.episodes:,} episodes, mean return {made.mean_return:.6g}")
    if note := note_on(found):
        say(f"{name}: {note}")
    if (truth := made.behaviour) and truth.gap_bounds:
        say(
            f"This policy's expected return, sampled: {truth.expected_return:.5g} (standard error "
            f"{truth.return_error:.2g}); gap {truth.gap:.3%}, bounds {span(truth.gap_bounds)}"
        )
    elif truth:
        say(f"This policy's expected return: {truth.expected_return:.6g}; gap {truth.gap:.3%}")
    if made.unknown:
        say(f"The dataset has {made.unknown}")
    if made.ref_max_score is None:
        say("No reference scores: deferring saves nothing in this scenario.")
    else:
        best = "optimal (score 1)"
        if made.sampled:
            error = made.sampled["ref_max_score_error"]
            best = f"for the reference policy (score 1; sampled, standard error {error:.2g})"
        say(
            f"Expected returns: {made.ref_min_score:.6g} never deferring (normalised score 0), "
            f"{made.ref_max_score:.6g} {best}"
        )
    say(f"For minari.load_dataset: export {STORE}={shlex.quote(str(Path(made.out).resolve()))}")
