"""Baselines for longer waits."""

import numpy as np
import pytest
from scipy.optimize import minimize

import deferred_service as ds
from deferred_service.baselines import (
    ConstantPolicy,
    ReplanPolicy,
)
from deferred_service.model import arrays_of
from deferred_service.solver.waits import fixed_cost
from tests.waits.truth import MIXED


def best_plan(scenario, work, ahead):
    """Return the first deferrals of the cheapest schedule for `work`, and then `ahead`."""
    demand = np.vstack([work, ahead])
    slots, waits = len(demand), len(work) - 1

    def amounts(x):
        deferred = np.vstack([x.reshape(-1, waits), np.zeros(waits)])
        return demand + np.c_[np.roll(deferred, 1, axis=0), np.zeros(slots)], deferred

    def cost(x):
        z, u = amounts(x)
        return ((z.sum(axis=1) - u.sum(axis=1)) ** 2).sum() + scenario.d * (u**2).sum()

    free = {"type": "ineq", "fun": lambda x: (amounts(x)[0][:, 1:] - amounts(x)[1]).ravel()}
    start = np.zeros((slots - 1) * waits)
    found = minimize(
        cost,
        start,
        bounds=[(0, None)] * len(start),
        constraints=free,
        tol=1e-12,
        options={"maxiter": 500},
    )
    return found.x[:waits]


@pytest.mark.parametrize("forecast", [True, False])
def test_replanning_plays_the_best_plan(forecast):
    moves, rng = np.array([[0.8, 0.2], [0.4, 0.6]]), np.random.default_rng(0)
    p = np.array([[0.1, 0.1, 0.1], [0.2, 0.3, 0.5]])
    scenario = ds.Scenario(psi=[1, 2, 3], p=p, d=0.05, transition=moves, max_wait=[0, 1, 3])
    policy = ReplanPolicy(scenario, forecast=forecast)
    for phase in 0, 1, 0, 1:
        pending, size = rng.uniform(0, 2, 3), rng.choice([0, 3])
        means = [np.linalg.matrix_power(moves, t)[phase] @ p * [1, 2, 3] for t in range(1, 7)]
        ahead = [[a, b, 0, c] for a, b, c in means[:3]] + [[m.sum(), 0, 0, 0] for m in means[3:]]
        work = np.r_[pending, size]
        deferred = policy(np.r_[pending, 0, 0, size, np.eye(2)[phase]]) * work[1:]
        assert deferred == pytest.approx(
            best_plan(scenario, work, forecast * np.array(ahead)), abs=3e-3
        )


def test_replanning_with_one_slot_has_an_exact_score():
    line = ds.evaluate(lambda o: (o[:, 0] + o[:, 1]) / 3 / np.maximum(o[:, 1], 1), "default")
    assert ds.evaluate(ReplanPolicy("default", forecast=False), "default").cost == pytest.approx(
        line.cost, rel=1e-6
    )


def test_the_best_constant():
    best, arrays = ConstantPolicy.best(MIXED).fraction, arrays_of(MIXED)
    costs = [fixed_cost(arrays, np.full(2, best + shift)) for shift in (0, -1e-4, 1e-4, 0.3)]
    assert np.argmin(costs) == 0
