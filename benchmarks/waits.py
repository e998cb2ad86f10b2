"""Longer waits: a score, and a scenario that must train its reference."""

import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import deferred_service as ds
from benchmarks.timing import best_times, peak_megabytes
from deferred_service.agents import make_vec_env
from deferred_service.envs import as_policy
from deferred_service.model import WAITS
from deferred_service.solver.waits import reference_for

STEPS = 1_000_000


def scoring(name: str) -> str:
    """Score a [64, 64] network after a short training, as for a first and for a later call."""
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import VecMonitor

    from deferred_service.agents import build_model, resolve

    model = build_model("ppo", resolve("ppo", "tuned", {}, True), ds.load_scenario(name), 0)
    policy = as_policy(model.learn(STEPS), model.get_env())
    start = time.perf_counter()
    result = ds.evaluate(policy, name)
    first, env = time.perf_counter() - start, VecMonitor(make_vec_env(name, for_learning=False))
    later, peer = best_times(
        lambda: ds.evaluate(policy, name), lambda: evaluate_policy(policy, env, 100), rounds=2
    )
    share = 1.96 * result.error / (result.cost - result.optimal_cost)
    return (
        f"| `{name}` | {first:.2g} s | {later:.2g} s | {peer:.2g} s | {result.gap:.1%} "
        f"| {share:.1%} | {peak_megabytes():,.0f} MB |"
    )


def training() -> str:
    scenario = replace(ds.load_scenario("wait-8"), psi=[1, 3], p=[0.35, 0.25], d=0.03)
    with tempfile.TemporaryDirectory() as os.environ["DEFERRED_SERVICE_CACHE"]:
        start = time.perf_counter()
        low, high = ds.solve(scenario).cost_bounds
    return (
        f"\nA new scenario like `wait-8`: {time.perf_counter() - start:.0f} s, certified within "
        f"{reference_for(scenario).excess / low:.3%}, with bounds {(high - low) / low:.3%} wide"
    )


if __name__ == "__main__":
    print(
        "\n| Scenario | First | Later | `evaluate_policy` | Gap | Half-width / gap | Peak memory |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|", flush=True)
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(scoring, WAITS):
            print(line, flush=True)
    print(training())
