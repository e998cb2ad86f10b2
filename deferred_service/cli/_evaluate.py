from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, print_table, users_code
from deferred_service.experiments import _baselines as baselines
from deferred_service.model._scenario_files import describe
from deferred_service.reports._tables import score_table

POLICY_HELP = f"A run's folder, module:function, or one of: {', '.join(baselines.BASELINES)}."


def evaluate(
    policy: Annotated[str, Argument(help=POLICY_HELP)],
    scenario: options.ScenarioName = None,
    psi: options.Psi = None,
    p: options.P = None,
    d: options.D = None,
    slots: Annotated[
        int | None, Option(help="Sample runs of this length, for a policy with memory or noise.")
    ] = None,
    seed: Annotated[int, Option(help="The seed of sampled runs.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Print a policy's exact cost and gap. A run brings its scenario, which options change."""
    with users_code(policy):
        found, chosen = baselines.find_policy(
            policy, options.read_scenario_changes(scenario, psi, p, d)
        )
        if slots is None and policy == "plug-in" and baselines.has_plug_in_score(chosen):
            score = baselines.plug_in_score(chosen)
        elif slots is not None or policy in ("plug-in", "adaptive"):
            score = baselines.sampled_score(found, chosen, 10_000 if slots is None else slots, seed)
        else:
            score = baselines.exact_score(found, chosen)
    if as_json:
        print_json(asdict(score) | {"scenario": chosen.to_dict()})
        return
    kind = "numerical" if score.method == "exact" else "standard"
    print(f"{policy} on {describe(chosen)}; {kind} error of its cost: {score.error:.1g}")
    others = {
        name: each for name, each in baselines.baseline_scores(chosen).items() if name != policy
    }
    print_table(score_table({policy: score} | others))
