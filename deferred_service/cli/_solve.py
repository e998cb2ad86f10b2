from dataclasses import asdict
from typing import Annotated

from typer import Option

from deferred_service import solver
from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, print_table, say
from deferred_service.evaluation import evaluate, method_for, policy_lines, printed
from deferred_service.model import Scenario, describe
from deferred_service.pages import Table, score_table


def solve(
    scenario: options.ScenarioName = None,
    psi: options.Psi = None,
    p: options.P = None,
    d: options.D = None,
    max_wait: options.MaxWait = None,
    gamma: Annotated[float, Option(help="The discount factor. 1 means the average cost.")] = 1.0,
    as_json: options.Json = False,
) -> None:
    """Print the optimal policy, its cost and the baselines.

    \b
    Example:
      deferred-service solve --psi 1,3 --p 0.2,0.7 --d 1
    """
    chosen = options.read_scenario(scenario, psi, p, d, max_wait) or Scenario()
    solution, method = solver.solve(chosen, gamma=gamma), method_for(chosen)
    if reference := method.reference():
        _print_bounds(solution, reference.described, as_json)
        return
    policy, average = solution.policy, method.solve()
    assert average.cost_bounds is not None
    scores, own = method.baselines(), evaluate(policy, chosen)
    lines, loss = policy_lines(policy, chosen, points=5), 1 + scores["nash"].gap
    if as_json:
        print_json(
            {
                "scenario": chosen.to_dict(),
                "gamma": gamma,
                "cost": average.cost if gamma == 1 else own.cost,
                "optimal_cost": average.cost,
                "gap": 0.0 if gamma == 1 else own.gap,
                "cost_bounds": average.cost_bounds,
                "efficiency_loss": loss,
                "policy": [asdict(line) for line in lines],
                "baselines": {name: printed(each) for name, each in scores.items()},
            }
        )
        return
    low, high = average.cost_bounds
    say(
        f"{describe(chosen)}: optimal cost {average.cost:.8g}, certified in [{low:.9g}, {high:.9g}]"
    )
    header = ["phase", "request", *(f"pending {x:.4g}" for x in lines[0].pending)]
    rows = [[str(s.phase), f"{s.demand:.5g}", *(f"{u:.5g}" for u in s.deferred)] for s in lines]
    name = "optimal" if gamma == 1 else f"optimal for gamma={gamma}"
    print_table(Table(header, rows, "r" * len(header), f"the amount deferred by: {name}"))
    print_table(score_table({name: own} | scores, chosen))
    say(f"efficiency loss (Nash cost / optimal cost): {loss:.5f}")


def _print_bounds(solution: solver.Solution, described: str, as_json: bool) -> None:
    """Print what is known of an optimum that a reference stands in for."""
    scenario, scores = solution.scenario, method_for(solution.scenario).baselines()
    if as_json:
        print_json(
            {
                "scenario": scenario.to_dict(),
                "gamma": solution.gamma,
                "cost": solution.cost,
                "optimal_cost": solution.cost,
                "gap": 0.0,
                "gap_bounds": scores["optimal"].gap_bounds,
                "cost_bounds": solution.cost_bounds,
                "method": solution.method,
                "baselines": {name: printed(each) for name, each in scores.items()},
            }
        )
        return
    say(f"{describe(scenario)}: {described}")
    print_table(score_table(scores, scenario))
