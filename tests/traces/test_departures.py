import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from scipy.optimize import minimize

from deferred_service.baselines import ConstantPolicy, EvenPolicy, ReplanPolicy
from deferred_service.replay import replay_policy
from deferred_service.traces import LogError, clairvoyant, fit_scenario, read_log
from tests.support import episode_cost, seeds
from tests.traces.logs import read

MONDAY = pd.Timestamp("2031-03-03")
STAYS = """arrival,departure,kwh
2031-03-03 08:10,2031-03-03 08:50,1
2031-03-03 08:50,2031-03-03 09:05,2
2031-03-03 08:00,2031-03-03 10:00,4
2031-03-03 10:30,2031-03-05 10:00,8
2031-03-03 10:30,,16
2031-03-03 10:30,2031-03-03 10:20,32
2031-03-03 10:30,still there,64
2031-03-03 10:30,9999-12-31 00:00,128
"""


def charges(seed, rows=12, hours=10, stay=3.0):
    rng = np.random.default_rng(seed)
    start = rng.uniform(0, hours, rows)
    times = (start, start + rng.exponential(stay, rows))
    arrival, departure = (MONDAY + pd.to_timedelta((3600 * t).round(), "s") for t in times)
    return pd.DataFrame(
        {"arrival": arrival, "departure": departure, "kwh": rng.lognormal(1, 1, rows)}
    )


def windows(frame, max_wait):
    """Return each request's first and last slot, worked out apart from the reader."""
    origin, hour = frame.arrival.min().floor("h"), pd.Timedelta("1h")
    first, last = (((frame[c] - origin) // hour).to_numpy() for c in ("arrival", "departure"))
    return first, np.minimum(last, first + max_wait)


def test_work_by_the_slots_that_it_may_wait():
    log = read(STAYS, departure="departure", max_wait=3)
    assert log.work.tolist() == [[1, 2, 4, 0], [0, 0, 0, 0], [240, 0, 0, 8]]
    assert (log.rows, log.without_departure, log.skipped) == (8, 4, {})
    assert any("4 row(s) have no departure" in note for note in log.notes)
    assert [part.work.sum() for part in log.split(0.5)] == [7, 248]
    assert read(STAYS).work.tolist() == [[0, 7], [0, 0], [0, 248]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("start,end,kwh\n13/03/2031 23:30,14/03/2031 01:10,5", {}),
        ("start,end,kwh\n28/02/2031 23:30,01/03/2031 01:10,5", {}),  # day first, as the arrival
        ("start,end,kwh\n2031-03-03 23:30,01:10,5", {}),
        ("start date,start time,end,end time,kwh\n2031-03-03,23:30,2031-03-04,01:10,5", {}),
        ("start,end,kwh\n1930347000,1930353000,5", {}),
        ("start,end,kwh\n30,130,5", {"time_unit": "min"}),
        ("start,end,kwh\n2031-03-03T23:30+01:00,2031-03-04T00:10Z,5", {}),
        ("start,end,kwh\n2031-03-30 01:30,2031-03-30 04:10,5", {"tz": "Europe/Zurich"}),
    ],
)
def test_departures_are_spelled_as_times_are(text, options):
    assert read(text, departure="end", max_wait=3, **options).work.tolist() == [[0, 0, 5, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end,kwh\n2031-03-03 08:00,2031-03-03 07:00,5", "follows its arrival"),
        ("start,end,kwh\n2031-03-03 08:00,2031-03-03 09:00Z,5", "--tz"),
        (
            "start,end,kwh\n2031-03-03 08:00,2031-03-04,5\n2031-03-03 09:00,2031-03-05,5",
            "time of day",
        ),
        ("start,end,kwh\n2031-03-03 08:00,90,5", "not the lengths of stays"),
        ("start,stop,kwh\n2031-03-03 08:00,2031-03-03 09:00,5", "no column 'end'"),
        ("end,kwh\n2031-03-03 08:00,5", "no column holds times"),
    ],
)
def test_departures_that_cannot_be_meant_are_refused(text, message):
    with pytest.raises(LogError, match=message):
        read(text, departure="end")


def test_a_changed_demand_does_not_keep_the_old_work():
    log = read(STAYS, departure="departure")
    log.demand[:] /= 1000
    with pytest.raises(LogError, match="demand was changed"):
        clairvoyant(log)


@pytest.mark.parametrize(
    ("stay", "caution"), [(0.3, "has left before the next"), (9.0, "the median stay is")]
)
def test_stays_that_contradict_the_slot(stay, caution):
    frame = charges(0, 200, 100, stay)
    assert sum(caution in note for note in read_log(frame).notes) == 1
    assert not any("contradict" in note for note in read_log(frame, departure="departure").notes)


@pytest.mark.parametrize(
    ("stay", "caution"), [(0.3, "shorter than a slot"), (4.0, None), (50.0, "longer than max_wait")]
)
def test_stays_that_the_slots_do_not_resolve(stay, caution):
    notes = read_log(charges(0, 200, 100, stay), departure="departure").notes
    assert [caution in note for note in notes if "caution" in note] == [True] * bool(caution)


def test_lengths_of_stays_do_not_pass_for_departures():
    frame = pd.DataFrame({"start": [MONDAY + pd.Timedelta("8h")], "kwh": 5.0})
    for name, cell in ("Dwell", "06:20:00"), ("held", pd.Timedelta("14h")):
        with pytest.raises(LogError, match="not the lengths of stays"):
            read_log(frame.assign(**{name: cell}), departure=name, slot="1d")
    for name, doubted in ("Parking time", True), ("End time", False):
        notes = read_log(frame.assign(**{name: "16:20"}), time="start", departure=name).notes
        assert any("length of a stay" in note for note in notes) == doubted


def test_departures_at_an_edge_and_in_the_hour_that_comes_twice():
    log = read("start,end,kwh\n2031-03-03 08:00,2031-03-03 09:00,5", departure="end")
    assert log.work[0, 1] == 5 and "on a slot's edge" in log.notes[0]
    rows = [("02:40", "02:50"), ("02:05", "02:20")]  # the clocks go back between them
    text = "start,end,kwh\n" + "".join(f"2031-10-26 {a},2031-10-26 {b},1\n" for a, b in rows)
    text = text.replace("kwh\n", "kwh\n2031-10-26 01:00,2031-10-26 01:20,1\n")
    log = read(
        text + "2031-10-26 04:00,2031-10-26 04:20,1",
        departure="end",
        tz="Europe/Zurich",
        slot="15min",
    )
    assert log.work[:, 1].sum() == 4


def test_the_ends_of_a_meters_intervals_are_no_departures():
    starts = pd.date_range(MONDAY, periods=200, freq="15min")
    frame = pd.DataFrame({"start": starts, "end": starts + pd.Timedelta("15min"), "kwh": 1.5})
    assert read_log(frame).notes == ()


def least_cost_by_request(frame, max_wait, d):
    """Another programme and another solver: how much of each request is served in each slot."""
    first, last = windows(frame, max_wait)
    request, slot = np.array(
        [(r, t) for r in range(len(frame)) for t in range(first[r], last[r] + 1)]
    ).T
    slots, share = np.arange(last.max() + 1), frame.kwh.to_numpy() / frame.kwh.mean()
    rows = [slot == t for t in slots]
    for t in slots:
        for due in slots[t:]:  # what has waited into slot t, and has this deadline
            rows.append(np.sqrt(d) * ((first[request] < t) & (slot >= t) & (last[request] == due)))
    terms, sums = np.array(rows, float), np.equal.outer(np.arange(len(frame)), request) * 1.0
    found = minimize(
        lambda x: (((terms @ x) ** 2).sum(), 2 * terms.T @ (terms @ x)),
        (share / sums.sum(axis=1))[request],
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * len(slot),
        constraints={"type": "eq", "fun": lambda x: sums @ x - share, "jac": lambda x: sums},
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    return found.fun * frame.kwh.mean() ** 2


@given(seeds)
def test_the_clairvoyant_agrees_with_a_programme_by_request(seed):
    frame, max_wait, d = charges(seed), 1 + seed % 4, [0, 0.01, 1][seed % 3]
    found = clairvoyant(read_log(frame, departure="departure", max_wait=max_wait), d=d)
    assert found.cost == pytest.approx(least_cost_by_request(frame, max_wait, d), rel=1e-6)


@pytest.mark.parametrize("d", [0, 1e-9, 1, 1e4, 1e12])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_clairvoyant_at_any_scale_is_that_of_one_slot(d, unit):
    frame = charges(1, 300, 200)
    frame = frame.assign(
        departure=frame.arrival + pd.Timedelta("1h"), kwh=unit * frame.kwh**3 / 100
    )
    least = clairvoyant(read_log(frame), d=d).cost
    assert clairvoyant(read_log(frame, departure="departure"), d=d).cost == pytest.approx(
        least, rel=1e-8
    )


def assert_in_time(served, frame, max_wait):
    """By Hall's theorem, enough is served in every stretch for the requests that lie inside it."""
    (first, last), sums = windows(frame, max_wait), np.append(0, np.cumsum(served))
    assert sums[-1] == pytest.approx(frame.kwh.sum(), rel=1e-12) and min(served) >= 0
    for start in set(first):
        for end in set(last[last >= start]):
            inside = frame.kwh[(first >= start) & (last <= end)].sum()
            assert sums[end + 1] - sums[start] >= inside - 1e-9


@pytest.mark.thorough
@given(seeds)
def test_no_work_is_late_or_lost_and_no_policy_beats_the_clairvoyant(seed):
    frame, max_wait, d = charges(seed, 20, 16), 1 + seed % 5, [0, 0.01, 1][seed % 3]
    log = read_log(frame, departure="departure", max_wait=max_wait)
    scenario, least = fit_scenario(log, d=d), clairvoyant(log, d=d)
    assert_in_time(least.served, frame, max_wait)
    env = gym.make("DeferredServiceTrace-v0", log=log, scenario=scenario)
    weights = np.random.default_rng(seed).normal(size=(env.observation_space.shape[0], max_wait))
    for policy in (
        ConstantPolicy(1, scenario=scenario),
        ReplanPolicy(scenario),
        lambda o: (1 + np.sin(o.astype(float) @ weights / 20)) / 2,
    ):
        observation, served, cost, truncated = env.reset()[0], [], 0.0, False
        while not truncated:
            observation, reward, _, truncated, info = env.step(policy(observation))
            served, cost = [*served, info["served"]], cost - reward
            assert observation in env.observation_space
        assert_in_time(served, frame, max_wait)
        assert cost >= least.cost * (1 - 1e-8)
        schedule = replay_policy(policy, scenario, log, d)
        assert schedule.cost == pytest.approx(cost, rel=1e-9)
        assert schedule.served == pytest.approx(served, abs=1e-6)


def test_even_spreading_gives_each_slot_of_a_stay_the_same():
    frame = charges(3, 40, 30)
    log, expected = read_log(frame, departure="departure", max_wait=4), np.zeros(40)
    for first, last, kwh in zip(*windows(frame, 4), frame.kwh, strict=True):
        expected[first : last + 1] += kwh / (last + 1 - first)
    served = replay_policy(EvenPolicy(scenario := fit_scenario(log)), scenario, log, 1).served
    assert served == pytest.approx(expected[: len(served)], abs=1e-5)


@pytest.mark.parametrize("sizes", [1, 3, 16])
def test_the_fit_keeps_the_mean_work_of_each_hour_and_wait(sizes):
    log = read_log(charges(0, 900, 24 * 21), departure="departure", max_wait=5)
    scenario, times = fit_scenario(log, sizes=sizes), log.times
    brings = np.array(scenario.psi)[:, None] * np.eye(6)[list(scenario.max_wait)]
    means = pd.DataFrame(log.work).groupby([times.day_of_week >= 5, times.hour]).mean()
    fitted = (scenario.p @ brings).reshape(7, 24, 6)
    assert fitted[2] == pytest.approx(means.loc[False].to_numpy())
    assert fitted[6] == pytest.approx(means.loc[True].to_numpy())


def test_the_environment_has_the_layout_of_longer_waits():
    read(STAYS)
    env = gym.make("DeferredServiceTrace-v0", log="log.csv", departure="departure", max_wait=3)
    assert env.reset()[0].tolist() == [0, 0, 0, 1, 2, 4, 0]
    assert env.step([0.5, 1, 1])[0].tolist() == [1, 4, 0, 0, 0, 0, 0]
    check_env(env.unwrapped, skip_render_check=True)
    assert gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).reset()[0][3] == 1


def test_a_scenario_needs_a_column_for_each_wait_in_the_log():
    frame = charges(0).assign(departure=lambda f: f.arrival + pd.Timedelta("2h"))
    log = read_log(frame, departure="departure")
    costs = []
    for waits in [2], [0, 2, 20]:
        scenario = {"psi": [3] * len(waits), "p": [0.1] * len(waits), "max_wait": waits}
        env = gym.make(
            "DeferredServiceTrace-v0", log=frame, departure="departure", scenario=scenario
        )
        policy = EvenPolicy(scenario := env.unwrapped.scenario)
        costs += [episode_cost(policy, env), replay_policy(policy, scenario, log, 1).cost]
    assert costs == pytest.approx(costs[:1] * 4)
    with pytest.raises(ValueError, match=r"may wait \[2\] slots.+fit_scenario"):
        gym.make("DeferredServiceTrace-v0", log=log, scenario="default")


def test_noise_is_refused_and_declared_memory_is_played():
    log, rng = read_log(charges(0), departure="departure", max_wait=2), np.random.default_rng(0)
    with pytest.raises(ValueError, match="differently in two replays"):
        replay_policy(lambda o: rng.random((len(o), 2)), fit_scenario(log), log, 1)

    class Alternating:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            count = 0 if state is None else state + 1
            return np.full((len(observation), 2), count % 2), count

    deferred = replay_policy(Alternating(), fit_scenario(log), log, 1).deferred
    assert not deferred[::2].any() and deferred[1::2].any()
