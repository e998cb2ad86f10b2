from functools import partial
from typing import Annotated

from typer import Argument, Option

from deferred_service._support import warn_all
from deferred_service.baselines import BASELINES, WAIT_BASELINES
from deferred_service.cli import _options as options
from deferred_service.cli._output import complain, print_json, print_table, say, users_code
from deferred_service.evaluation import method_for, printed, with_noise
from deferred_service.model import describe
from deferred_service.pages import score_table
from deferred_service.runs import find_policy

POLICY_HELP = (
    "The policy. It is the folder of a run, module:function, or one of these baselines: "
    f"{', '.join(BASELINES + WAIT_BASELINES)}."
)
_SLOTS = (
    "Score by simulating ten runs of this many slots. A policy needs this if it has memory or "
    "draws its own noise. With longer waits, it is the size of the whole sample."
)


def evaluate(
    policy: Annotated[str, Argument(help=POLICY_HELP)],
    scenario: options.ScenarioName = None,
    psi: options.Psi = None,
    p: options.P = None,
    d: options.D = None,
    max_wait: options.MaxWait = None,
    slots: Annotated[int | None, Option(help=_SLOTS)] = None,
    seed: Annotated[int, Option(help="The seed of sampled runs.")] = 0,
    stochastic: options.Stochastic = False,
    as_json: options.Json = False,
) -> None:
    """Print a policy's cost and its gap to the optimum.

    A saved run is scored on the scenario that it was trained on, unless options change that.

    \b
    Example:
      deferred-service evaluate nash --scenario bursty
    """
    with users_code(policy):
        changes = options.read_scenario_changes(scenario, psi, p, d, max_wait)
        found, chosen = find_policy(policy, changes)
        method = method_for(chosen)
        scoring = partial(method.evaluate, seed=seed)
        if slots is not None:
            scoring = partial(method.sample, slots=slots, seed=seed)
        own = scoring(found, deterministic=not stochastic)
        warn_all(own.warnings)
        noise = with_noise(scoring, found, own)
    warn_all(noise.warnings_beyond(own))
    if stochastic and not own.noisy:
        complain("warning: --stochastic changes nothing: this policy has no noise")
    if as_json:
        print_json(printed(own) | noise.to_dict() | {"scenario": chosen.to_dict()})
        return
    kind = "numerical" if own.method == "exact" else "standard"
    say(f"{policy} on {describe(chosen)}; {kind} error of its cost: {own.error:.1g}")
    others = {name: each for name, each in method.baselines().items() if name != policy}
    print_table(score_table({policy: own} | others, chosen, noise))
