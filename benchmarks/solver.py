"""`solve` and `evaluate`, beside what one would use without them, and on large scenarios."""

from functools import partial

import numpy as np

import deferred_service as ds
from benchmarks.limits import cycle
from benchmarks.timing import best_times, row
from deferred_service.solver._solve import _solve_exactly as cached

GAMMA, POINTS = 0.99, 1_201


def large() -> None:
    def run(scenario: ds.Scenario) -> None:
        cached.cache_clear()
        ds.evaluate(ds.solve(scenario).policy, scenario)

    (small,) = best_times(lambda: run(cycle(168, 32)), rounds=2)
    (tenfold,) = best_times(lambda: run(cycle(168, 320)), rounds=1)
    row("Solve and evaluate 168 phases × 320 sizes, beside ten times 32", tenfold, 10 * small, "s")


def evaluation() -> None:
    import gymnasium as gym
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    env = Monitor(gym.make("DeferredService-v0"))
    model = PPO("MlpPolicy", env, seed=0, device="cpu")  # its networks are [64, 64]
    model.policy.action_net.bias.data += 0.25  # away from the clipped edge, as a trained one is
    measures = {
        True: "`evaluate`, beside `evaluate_policy` with 100 episodes",
        False: "The same with the policy's Gaussian noise",
    }
    for deterministic, measure in measures.items():
        exact, sampled = best_times(
            partial(ds.evaluate, model, "default", deterministic=deterministic),
            partial(evaluate_policy, model, env, 100, deterministic=deterministic),
            rounds=3,
        )
        row(measure, 1e3 * exact, 1e3 * sampled, "ms")


def fine_deferral(scenario: ds.Scenario, x: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The first-order condition, iterated on half a million points: apart from both solvers."""
    u = np.linspace(0, max(scenario.psi), 500_001)
    y = (2 + scenario.d) * u
    for _ in range(40):
        now = sum(
            p * (size - np.interp(u + size, y, u).clip(0, size))
            for size, p in zip(scenario.psi, scenario.p[0], strict=True)
        )
        y = u + GAMMA * (u + now + scenario.d * u)
    return np.interp(x + w, y, u).clip(0, w)


def dynamic_programming() -> None:
    from quantecon.markov import DiscreteDP
    from scipy.sparse import csr_matrix

    scenario = ds.load_scenario("mostly-large")
    grid, sizes = np.linspace(0, 3, POINTS), np.array([0, *scenario.psi])
    p = np.array([1 - sum(scenario.p[0]), *scenario.p[0]])
    x, w = np.repeat(grid, len(sizes)), np.tile(sizes, POINTS)
    state, action = np.nonzero(grid <= w[:, None] + 1e-9)
    cost = (x[state] + w[state] - grid[action]) ** 2 + scenario.d * x[state] ** 2
    following = (action[:, None] * len(sizes) + np.arange(len(sizes))).ravel()
    moves = csr_matrix((np.tile(p, len(state)), following, len(p) * np.arange(len(state) + 1)))
    problem = DiscreteDP(-cost, moves, GAMMA, state, action)  # building it is not timed

    def solve() -> None:
        cached.cache_clear()
        ds.solve(scenario, gamma=GAMMA)

    ours, peer = best_times(solve, problem.solve)
    measure = "`solve`, beside QuantEcon's `DiscreteDP`"
    row(measure, 1e3 * ours, 1e3 * peer, "ms")
    truth = fine_deferral(scenario, x, w)
    deferred = ds.solve(scenario, gamma=GAMMA).policy(np.column_stack([x, w]))[:, 0] * w
    ours, peer = (np.abs(each - truth).max() for each in (deferred, grid[problem.solve().sigma]))
    row("Their largest errors in the amount deferred", ours, peer, "")


large()
evaluation()
dynamic_programming()
