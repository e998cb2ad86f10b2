"""The bounds on the optimum, against independent values, and where references are kept."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import torch
from filelock import FileLock
from scipy.optimize import minimize

import deferred_service as ds
from deferred_service.model import arrays_of
from deferred_service.solver.waits import (
    Prices,
    ReferencePolicy,
    build_reference,
    certify,
    even_fractions,
    file_name,
    fixed_cost,
    from_bytes,
    hindsight_saving,
    local_reference,
    reference_for,
    reference_run,
    regret_by_wait,
    water_level,
)
from tests.support import DATA, REFERENCE, python
from tests.waits.truth import MIXED, QUICK, lattice_cost

SMALL = ds.Scenario(psi=2, p=0.5, d=0.5, max_wait=2)


def shipped(name):
    return reference_for(ds.load_scenario(name))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "promise"), [("wait-4", 5e-5), ("wait-8", 2e-4), ("wait-16", 1e-3)]
)
def test_the_shipped_references_keep_their_promises(name, promise):
    solution, reference = ds.solve(name), shipped(name)
    (low, high), known = solution.cost_bounds, REFERENCE["waits"][name]["optimal_cost_between"]
    assert known[0] <= solution.cost <= known[1] and low < solution.cost < high
    assert reference.excess < promise * low and high - low < 2e-3 * low
    assert solution.method == "rollout"
    again = certify(reference.scenario, reference.network, QUICK, np.random.default_rng(1))
    assert abs(again.cost - reference.cost) < 4 * again.error
    assert 0.5 < again.excess / reference.excess < 4  # few paths have a wider margin
    assert again.regret == pytest.approx(reference.regret, rel=0.15)


@pytest.mark.parametrize("row", [*REFERENCE["small_waits"], *REFERENCE["waits"].values()])
def test_the_cost_of_spreading_evenly(row):
    arrays = arrays_of(ds.Scenario(**row["scenario"]))
    cost = fixed_cost(arrays, even_fractions(arrays.layout.waits))
    assert cost == pytest.approx(row["even_cost"], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("row", REFERENCE["small_waits"])
def test_small_scenarios_are_bracketed(row):
    low, high = build_reference(ds.Scenario(**row["scenario"]), QUICK).bounds
    assert low - row["within"] <= row["optimal_cost"] <= high + row["within"]
    assert high - low < 0.005 * low


@pytest.mark.slow
def test_a_lattice_agrees():
    scenario = ds.Scenario(psi=[1, 2, 1], p=[0.3, 0.2, 0.1], d=0.2, max_wait=[2, 1, 0])
    coarse, fine = lattice_cost(scenario, 1 / 8), lattice_cost(scenario, 1 / 16)
    limit = fine - (coarse - fine) / 3  # the error falls with the square of the step
    reference = build_reference(scenario, QUICK)
    low, high = reference.bounds
    assert low <= limit <= high and reference.cost < coarse and high - low < 0.003 * low


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["bursty", {"psi": [1e-6, 3e-6], "p": [0.2, 0.7], "d": 100}])
def test_prices_bracket_the_exact_optimum_of_one_slot(scenario):
    scenario = ds.load_scenario(scenario)
    reference = build_reference(scenario, QUICK)
    (low, high), exact = reference.bounds, ds.solve(scenario)
    assert low <= exact.cost <= high and high - low < 0.002 * low
    own = ds.evaluate(ReferencePolicy(reference.network), scenario)
    assert abs(own.cost - reference.cost) < 4 * reference.error
    assert own.cost - exact.cost <= reference.excess


@pytest.mark.thorough
@pytest.mark.parametrize("harm", [0.02, 0.3])
def test_wrong_prices_widen_the_bounds_and_never_falsify_them(harm):
    good, rng = shipped("wait-4"), np.random.default_rng(0)
    weights = {
        name: (each + harm * rng.normal(size=each.shape)).astype(np.float32)
        for name, each in good.network.weights.items()
    }
    bad = certify(good.scenario, replace(good.network, weights=weights), QUICK, rng)
    (low, high), (true_low, true_high) = bad.bounds, good.bounds
    assert low < true_low and true_high < high and bad.warnings
    assert bad.cost - bad.regret - 4 * bad.error < true_high  # the bound from prices alone


def test_the_water_level_solves_its_equation():
    rng = np.random.default_rng(0)
    for waits in 1, 2, 7, 24:
        z = rng.exponential(1, (500, waits + 1)) * (rng.random((500, waits + 1)) < 0.6)
        q = rng.normal(2, 3, (500, waits)).round(1)  # with ties
        level = water_level(z.T, q.T, 0.05)
        deferred = np.clip((level[:, None] - q) / 0.1, 0, z[:, 1:])
        assert level / 2 == pytest.approx(z.sum(axis=1) - deferred.sum(axis=1), abs=1e-9)


@pytest.mark.thorough
def test_the_expected_prices_are_those_that_come():
    slots = list(
        islice(reference_run(shipped("wait-16").network, np.random.default_rng(0), 512, 0), 60)
    )
    now, ahead = (np.array(each) for each in zip(*(s.prices for s in slots), strict=True))
    surprise = (now[1:, :, :-1] - ahead[:-1]).reshape(-1, 16)
    assert (np.abs(surprise.mean(axis=0)) < 4 * surprise.std(axis=0) / len(surprise) ** 0.5).all()
    assert (now.max(axis=2) == now[..., 0]).all()


def test_hindsight_saves_what_another_solver_finds():
    """Here the scheduler minimises the regrets themselves, over its first work and fractions."""
    good = shipped("wait-4")
    weights = good.network.weights | {
        "b2": good.network.weights["b2"] + np.float32([0.2, 0, -0.1, 0])
    }
    network, arrays = replace(good.network, weights=weights), arrays_of(good.scenario)
    run = islice(reference_run(network, np.random.default_rng(3), 1, 20), 6)
    columns = [(s.arrival_type, *s.prices, s.work, s.deferred, s.regret) for s in run]
    types, now, ahead, work, deferred, regret = map(np.concatenate, zip(*columns, strict=True))

    def schedule(amounts):
        amounts = amounts.reshape(7, 4)
        return np.c_[amounts[:-1], np.zeros(6)] + arrays.work[types], amounts[1:]

    least = minimize(
        lambda x: regret_by_wait(arrays, Prices(now, ahead), *schedule(x)).sum(),
        np.zeros(28),
        method="SLSQP",
        bounds=[(0, 2)] * 28,
        constraints={
            "type": "ineq",
            "fun": lambda x: (schedule(x)[0][:, 1:] - schedule(x)[1]).ravel(),
        },
        options={"ftol": 1e-13, "maxiter": 500},
    ).fun
    saved = hindsight_saving(network.outcomes, types, Prices(now, ahead), work, deferred)
    assert saved == pytest.approx((regret.sum() - least) / 6, rel=1e-3) and least > 1e-3


@pytest.mark.thorough
def test_a_reference_is_trained_once_and_again_if_its_file_is_damaged(builds, tmp_path, capsys):
    state = torch.get_rng_state()
    with torch.inference_mode(), torch.autocast("cpu"):
        first = ds.solve(SMALL)
    assert torch.equal(state, torch.get_rng_state())
    assert "350/350" in capsys.readouterr().err
    local_reference.cache_clear()
    assert ds.solve(SMALL.to_dict()).cost_bounds == first.cost_bounds and len(builds) == 1
    (path,) = (tmp_path / "cache").rglob("*.npz")
    whole = path.read_bytes()
    path.write_bytes(whole[:3000] + bytes([whole[3000] ^ 1]) + whole[3001:])
    local_reference.cache_clear()
    assert ds.solve(SMALL).cost_bounds == first.cost_bounds and len(builds) == 2
    assert from_bytes(path.read_bytes(), SMALL).cost == first.cost


@pytest.mark.thorough
def test_another_process_is_not_waited_for_without_end(builds, tmp_path, monkeypatch):
    waited, acquire = [], FileLock.acquire

    def hurried(lock, timeout=0):
        waited.append(timeout)
        return acquire(lock, timeout=0)

    monkeypatch.setattr(FileLock, "acquire", hurried)
    scenario, folder = ds.Scenario(p=0, max_wait=2), tmp_path / "cache/references"
    folder.mkdir(parents=True)
    held = FileLock((folder / file_name(scenario)).with_suffix(".lock"))
    with held, pytest.warns(UserWarning, match="another process .* waiting up to 600 s"):
        assert ds.solve(scenario).cost == 0
    assert len(builds) == 1 and max(waited) == 600


def test_damage_of_any_kind_is_seen():
    whole, scenario = (DATA / "reference-format-1.npz").read_bytes(), MIXED
    low, high = from_bytes(whole, scenario).bounds
    assert low < REFERENCE["small_waits"][3]["optimal_cost"] < high
    for content in b"", b"text", whole[:-50], whole[: len(whole) // 2], whole[:200] + whole[300:]:
        with pytest.raises(ValueError, match="damaged"):
            from_bytes(content, scenario)
    with pytest.raises(ValueError, match="another scenario"):
        from_bytes(whole, replace(scenario, d=1))


@pytest.mark.thorough
def test_a_cache_that_cannot_be_written_loses_nothing(builds, tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.warns(UserWarning, match="set DEFERRED_SERVICE_CACHE"):
        assert ds.solve(ds.Scenario(p=0, max_wait=3)).cost_bounds == (0, 0)
    assert ds.evaluate(lambda seen: seen[:, :3], ds.Scenario(p=0, max_wait=3), slots=9).gap == 0


@pytest.mark.slow
def test_wide_bounds_come_with_a_warning(builds):
    scenario = replace(ds.load_scenario("wait-8"), d=0)
    with pytest.warns(UserWarning, match="bounded only to"):
        low, high = ds.solve(scenario).cost_bounds
    assert 1.1**2 < low < high < ds.solve("wait-8").cost
    with pytest.warns(UserWarning, match="bounded only to"):
        ds.evaluate(ds.baselines.ConstantPolicy(0.5), scenario, slots=1)
    with pytest.raises(ds.NumericalError, match="leave tolerance out"):
        ds.solve(scenario, tolerance=1e-4)


def test_an_equal_scenario_uses_the_shipped_reference(builds):
    own = ds.Scenario(psi=[1.0, 4], p=[[0.3, 0.2]], d=0.02, max_wait=[8, 8])
    assert ds.solve(own).cost_bounds == ds.solve("wait-8").cost_bounds and not builds


def test_too_many_outcomes_are_refused():
    with pytest.raises(ValueError, match="this scenario has 601; use fewer sizes"):
        ds.solve(ds.Scenario(psi=range(1, 601), p=[0.001] * 600, max_wait=2))


@pytest.mark.slow
def test_scoring_needs_no_torch():
    code = (
        "import sys, deferred_service as ds; from deferred_service.baselines import EvenPolicy\n"
        "ds.evaluate(EvenPolicy('wait-8'), 'wait-8', slots=1); print('torch' in sys.modules)"
    )
    assert python(code) == "False\n"
