"""What `replay` concludes: with departures, on smooth demand, and in an operator's words."""

import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import deferred_service as ds
from deferred_service.baselines import OptimalPolicy
from deferred_service.replay import validate_fit
from deferred_service.traces import fit_scenario, read_log
from tests.browser import look_at
from tests.support import DATA, episode_cost
from tests.traces.logs import replayed
from tests.traces.test_departures import charges

AWKWARD = DATA / "logs" / "awkward"


def write(amounts, name="kwh", step="h"):
    times = pd.date_range("2031-03-03", periods=len(amounts), freq=step)
    pd.DataFrame({"time": times, name: amounts}).to_csv("log.csv", index=False)
    return "log.csv"


def noisy_waves(slots=600):
    noise = np.random.default_rng(0).normal(1, 0.2, slots).clip(0)
    return (10 + 6 * np.sin(np.arange(slots) / 27)) * noise


@pytest.mark.thorough
def test_with_departures_savings_are_against_even_spreading(cli):
    charges(0, 500, 24 * 20).to_csv("log.csv", index=False)
    Path("mine.py").write_text("def half(o):\n    return 0.5 + 0 * o[:, :4]\n")
    options = "log.csv", "--departure", "departure", "--max-wait", 4
    printed = cli("replay", *options, "--d", 0.01, "--agent", "mine:half", "--out", "out", "--json")
    cost = printed["cost"]
    order = ["clairvoyant", "replan", "replan-no-forecast", "even", "mine:half", "never"]
    assert sorted(order, key=cost.get) == order and printed["baseline"] == "even"
    assert printed["saving"]["replan"] == pytest.approx(1 - cost["replan"] / cost["even"])
    assert printed["share"]["even"] == 0 and cost["constant"] < cost["mine:half"]
    schedule = pd.read_csv("out/schedule.csv")
    assert schedule.filter(like="_served").sum().to_numpy() == pytest.approx(schedule.demand.sum())
    assert "power limit is not modelled" in Path("out/report.html").read_text()
    assert "inflates every saving" in cli("replay", *options, "--d", 30)


@pytest.mark.slow
def test_an_agent_trains_on_the_first_part_and_is_replayed_on_the_rest(cli):
    charges(0, 300, 24 * 10).to_csv("log.csv", index=False)
    Path("trained.py").write_text(
        "import gymnasium as gym, deferred_service as ds\n"
        "from stable_baselines3 import PPO\n"
        "from deferred_service.envs import as_policy, for_learning\n"
        "from deferred_service.traces import read_log\n"
        "past, future = read_log('log.csv', departure='departure', max_wait=3).split()\n"
        "env = for_learning(gym.make('DeferredServiceTrace-v0', log=past, d=0.01))\n"
        "agent = as_policy(PPO('MlpPolicy', env, n_steps=128, seed=0).learn(128), env)\n"
    )
    options = "--departure", "departure", "--max-wait", 3, "--d", 0.01, "--agent", "trained:agent"
    cost = cli("replay", "log.csv", *options, "--json")["cost"]["trained:agent"]
    import trained

    env = gym.make(
        "DeferredServiceTrace-v0", log=trained.future, scenario=trained.env.unwrapped.scenario
    )
    assert episode_cost(trained.agent, env) == pytest.approx(cost, rel=1e-6)


@pytest.mark.thorough
def test_slow_waves_save_something():
    assert replayed(AWKWARD / "slow_waves.csv")["saving"]["optimal"] > 0


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["drifting", "sine", "steps"])
def test_smooth_demand_does_not_lose_where_the_plain_fit_does(cli, kind):
    slots, noise = np.arange(600), np.random.default_rng(0).normal(size=600)
    log = write(
        {
            "drifting": 10 + lfilter([0.5], [1, -0.98], noise),
            "sine": 10 + 8 * np.sin(slots / 16),
            "steps": np.where(slots // 40 % 2, 8, 2) + noise / 10,
        }[kind]
    )
    assert replayed(log, sizes=8)["saving"]["optimal"] > -0.001
    plain = cli("replay", log, "--sizes", 8, "--phases", "one", "--out", "out", "--json")
    assert plain["saving"]["optimal"] < -0.001 and plain["notes"][0] == plain["verdict"]
    assert re.search("loses.+(smooth|shift in level)", plain["verdict"])
    assert "Choosing d" not in Path("out/report.html").read_text()


@pytest.mark.thorough
@pytest.mark.parametrize("phases", ["level", "latest"])
def test_the_fitted_scenario_tells_the_environment_its_levels(cli, phases):
    printed = cli("replay", write(noisy_waves()), "--phases", phases, "--out", "out", "--json")
    scenario, rest = ds.load_scenario("out/scenario.toml"), read_log("log.csv").split()[1]
    env = gym.make("DeferredServiceTrace-v0", log=rest, scenario=scenario)
    assert episode_cost(OptimalPolicy(scenario), env) == pytest.approx(printed["cost"]["optimal"])

    def seen(demand):
        env = gym.make("DeferredServiceTrace-v0", demand=demand, scenario=scenario)
        return [env.reset(options={"start": slot})[0][2:].argmax() for slot in range(40)]

    assert seen(rest.demand) == seen(np.append(rest.demand[:40], [0, 99])), "it looks ahead"
    assert np.corrcoef(seen(rest.demand), rest.demand[:40])[0, 1] > 0.5


@pytest.mark.thorough
def test_the_recent_level_is_chosen_where_it_pays_and_a_function_keeps_its_phases():
    past = read_log(write(noisy_waves())).split()[0]
    for name, kind in ("usual", "auto"), ("level", "level"):
        ds.save_scenario(fit_scenario(past, phases=kind), f"{name}.toml")
    Path("fits.py").write_text(
        "from deferred_service.baselines import OptimalPolicy as P\n"
        "usual, level = P('usual.toml'), P('level.toml')\n"
    )
    printed = replayed("log.csv", agents=["fits:usual", "fits:level"])
    saving = printed["saving"]
    assert printed["phases"] == "level" and saving["optimal"] > 2 * saving["constant"]
    assert saving["fits:usual"] < 0 < saving["fits:level"]


def test_validation_counts_the_true_saving_of_a_fit_that_has_not_seen_the_fold():
    demand = np.random.default_rng(0).exponential(size=100).round(1) + 0.1
    demand[-1] = 3  # a policy would defer much of it, if an empty slot followed
    savings = validate_fit(read_log(write(demand)), np.ones(100, bool), 0.5, 4, "one")
    policy, deferred = OptimalPolicy(fit_scenario(demand[:80], d=0.5, sizes=4)), [0.0]
    for amount in demand[80:-1]:
        deferred.append(amount * policy([deferred[-1], amount]).item())
    assert {1, 0.25} <= {fit.strength for fit in savings}
    for fit, blocks in savings.items():
        u = fit.strength * np.array([*deferred, 0])
        cost = ((demand[80:] - np.diff(u)) ** 2).sum() + 0.5 * u @ u
        saving = demand[80:] @ demand[80:] - cost
        assert blocks.reshape(5, -1)[-1].sum() == pytest.approx(saving, rel=1e-3)


def test_a_loss_after_a_shift_in_level_is_said_first(cli):
    lines = cli("replay", AWKWARD / "level_shift.csv").splitlines()
    assert re.search("loses.+a shift in level", lines[0])
    assert lines[1].startswith("caution: the replayed part's mean is about twice the fitted")


@pytest.mark.thorough
def test_one_huge_amount_is_pointed_to(cli):
    amounts = np.random.default_rng(0).exponential(size=100)
    amounts[96] = 999
    assert "one slot (2031-03-07 00:00:00) makes most" in cli(
        "replay", write(amounts), "--sizes", 4
    )


def test_the_constant_fraction_is_the_best_on_the_fitted_part():
    amounts = np.random.default_rng(0).exponential(size=100)
    printed = replayed(write(amounts), d=0.3)
    w, f = np.append(amounts[:70], 0), np.linspace(0, 1, 10_001)[:, None]
    costs = (((1 - f) * w + f * np.roll(w, 1)) ** 2 + 0.3 * (f * w) ** 2).sum(axis=1)
    fraction = printed["deferred"]["constant"] / amounts[70:].sum()
    assert fraction == pytest.approx(f[costs.argmin(), 0], abs=1e-4)


@pytest.mark.thorough
def test_the_interval_is_near_the_bootstraps_over_days(cli):
    amounts = np.random.default_rng(0).exponential(size=24 * 200)
    printed = cli("replay", write(amounts), "--phases", "one", "--out", "out", "--json")
    slots = pd.read_csv("out/schedule.csv")
    own = slots.optimal_served**2 + slots.optimal_deferred.shift(fill_value=0) ** 2
    days = [each[:-1].to_numpy().reshape(60, 24).sum(axis=1) for each in (own, slots.demand**2)]
    truth = stats.bootstrap(
        days, lambda a, b: 1 - a.sum() / b.sum(), paired=True, random_state=0, n_resamples=2000
    ).confidence_interval
    assert printed["saving_interval"]["optimal"] == pytest.approx(truth, abs=0.1 * np.ptp(truth))
    assert "over 60 days" in printed["verdict"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "peak"),
    [
        ("Energy (kWh)", "from 36 to .+ kW[.]"),
        ("load_MW", "from 9 to .+ MW[.]"),
        ("requests", "from 9 to .+ requests per 15 minutes"),
    ],
)
def test_the_peak_is_a_rate_in_the_logs_unit(name, peak):
    log = write([9, 0, 3, 0] * 20, name, "15min")
    assert re.search(peak, replayed(log, slot="15min")["verdict"])


@pytest.mark.thorough
def test_where_on_the_command_line(cli):
    log = AWKWARD / "two_commodities.csv"
    assert cli("replay", log, "--where", "kind=power", "--json")["rows"] == 4
    assert cli("replay", log, "--where", "kind=power", "--where", "kind=gas", "--json")["rows"] == 8
    assert "COLUMN=VALUE" in cli("replay", log, "--where", "power", status=2)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-7, 1e11])
def test_the_page_has_no_exponent_and_no_jargon(cli, unit):
    amounts = unit * np.random.default_rng(0).exponential(size=400)
    printed = cli("replay", write(amounts, "Wh"), "--out", "out")
    for text in printed, look_at("out/report.html"):
        assert "95 % interval over 6 days" in text and "peak, W" in text
        assert not re.search(r"\de[+-]\d|exploitab", text)


def test_a_verdict_of_loss_names_the_policy_that_saves():
    Path("mine.py").write_text("def sliver(seen):\n    return 0 * seen[:, 0] + 0.05\n")
    log = write([1, 0] * 35 + [1, 1, 1, 1, 1, 0] * 5)
    printed = replayed(log, d=3, phases="one")
    assert "loses" in printed["verdict"] and "best in hindsight" not in printed["verdict"]
    printed = replayed(log, d=3, phases="one", agents=["mine:sliver"])
    saved = f"{100 * printed['saving']['mine:sliver']:.1f} %"
    assert re.search(f"loses.+is mine:sliver, which saves {saved}", printed["verdict"])
