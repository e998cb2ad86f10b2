from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy.optimize import lsq_linear

from deferred_service.traces import LogError, clairvoyant, fit_scenario, read_log
from tests.support import REFERENCE, seeds


def log_of(times, amounts=1.0, **options):
    Path("log.csv").write_text(pd.DataFrame({"time": times, "kwh": amounts}).to_csv(index=False))
    return read_log("log.csv", **options)


def test_few_distinct_amounts_are_the_sizes():
    scenario = fit_scenario([3, 0, 0.1, 3, 0.1, 0.1, 0, 0], d=2)
    assert (scenario.psi, scenario.p, scenario.d) == ((0.1, 3), ((3 / 8, 2 / 8),), 2)


def test_sizes_by_quantile_keep_the_mean():
    scenario = fit_scenario(np.arange(101), sizes=4)
    assert scenario.psi == (13, 38, 63, 88)
    assert scenario.p[0] == pytest.approx([25 / 101] * 4)


def test_hours_of_the_day_and_of_the_week():
    hours = pd.date_range("2024-01-03 05:00", periods=24 * 7 * 30, freq="h")
    log = log_of(hours, 1.0 * ((hours.hour == 8) & (hours.day_of_week == 1)))
    assert np.flatnonzero(fit_scenario(log).p).tolist() == [24 + 8]
    daily = fit_scenario(log, phases="day")
    assert daily.p[8] == pytest.approx([1 / 7]) and daily.transition[23][0] == 1
    assert len(fit_scenario(log.split(0.5)[0]).p) == 24
    assert len(fit_scenario(log.split(0.05)[0]).p) == 1
    with pytest.raises(LogError, match="whole week"):
        fit_scenario(log_of(hours[:100]), phases="week")
    assert fit_scenario(log_of(hours, slot="15min"), phases="day").transition[0][:2] == (0.75, 0.25)
    assert len(fit_scenario(log_of(hours, slot="6h"), phases="day").p) == 4


def test_a_silence_is_reported_and_kept_out_of_the_fit_but_nights_are_not():
    hours = pd.date_range("2024-01-01", periods=1000, freq="h")
    log = log_of(hours.delete(range(100, 900)))
    assert log.silences == [(100, 900)]
    assert fit_scenario(log).p == ((1,),)
    minutes = pd.date_range("2024-01-01", periods=1440 * 7, freq="min")
    assert log_of(minutes[(minutes.hour > 8) & (minutes.hour < 17)], slot="1min").silences == []


def test_bad_demand():
    for demand, message in (
        ([0, 0], "no demand"),
        ([1, -1], "got -1.0 in slot 1"),
        ([], "one amount"),
    ):
        with pytest.raises(ValueError, match=message):
            fit_scenario(demand)


def test_clairvoyant_reference():
    row = REFERENCE["clairvoyant"]
    assert clairvoyant(row["demand"], d=row["d"]).cost == pytest.approx(
        row["total_cost_with_draining_slot"], rel=1e-8
    )
    assert clairvoyant([0, 0]).cost == 0
    assert clairvoyant([3], d=1).served == pytest.approx([2, 1])


@given(seeds)
def test_clairvoyant_matches_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    n, d = rng.integers(2, 60), rng.choice([0, 0.01, 1, 1e4])
    w = rng.lognormal(0, rng.choice([0, 0.1, 3]), n) * (rng.random(n) < rng.choice([0.6, 1]))
    w[0] = 1
    matrix = np.vstack([np.eye(n + 1, n) - np.eye(n + 1, n, -1), d**0.5 * np.eye(n)])[:, w > 0]
    best = lsq_linear(matrix, np.pad(w, (0, n + 1)), (0, w[w > 0]), method="bvls", tol=1e-14)
    schedule = clairvoyant(w, d=d)
    assert schedule.cost == pytest.approx(2 * best.cost, rel=1e-10)
    assert schedule.served.sum() == pytest.approx(w.sum())
