import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import deferred_service as ds
from deferred_service.agents import train
from deferred_service.baselines import OptimalPolicy
from deferred_service.replay import replay_policy
from deferred_service.traces import read_log
from tests.browser import look_at
from tests.support import DATA, ROOT, episode_cost
from tests.traces.logs import replayed

LOG = ROOT / "examples" / "made_up_charges.csv"


@pytest.mark.thorough
def test_costs_are_those_of_the_trace_environment_and_the_schedule(cli):
    cli("replay", LOG, "--out", "first", "--sizes", 4)
    agent = train("first/scenario.toml", steps=4096, out="=run").agent
    printed = cli("replay", LOG, "--sizes", 4, "--agent", "=run", "--out", "second", "--json")
    cost, scenario = printed["cost"], ds.load_scenario("second/scenario.toml")
    assert len(scenario.p) == 24
    assert cost["clairvoyant"] < cost["optimal"] < cost["nash"] < cost["never"]
    env = gym.make("DeferredServiceTrace-v0", log=read_log(LOG).split()[1], scenario=scenario)
    assert episode_cost(OptimalPolicy(scenario), env) == pytest.approx(cost["optimal"], rel=1e-12)
    assert episode_cost(agent, env) == pytest.approx(cost["=run"], rel=1e-6)
    schedule = pd.read_csv("second/schedule.csv")
    for name, column in ("nash", "nash"), ("=run", "'=run"):
        served, deferred = schedule[f"{column}_served"], schedule[f"{column}_deferred"]
        assert served @ served + deferred @ deferred == pytest.approx(cost[name])
        assert served.sum() == pytest.approx(schedule.demand.sum())


def test_a_policy_that_never_forgets_is_replayed_exactly():
    def policy(o):
        return (3.7 * o[..., :1].astype(float) / 2 + 0.1) % 1

    Path("log.csv").write_text("2\n" * 300)
    env = gym.make("DeferredServiceTrace-v0", log="log.csv")
    assert replay_policy(policy, ds.Scenario(), read_log("log.csv"), 1).cost == pytest.approx(
        episode_cost(policy, env), rel=1e-12
    )


def test_actions_in_another_range_get_a_warning():
    Path("log.csv").write_text("2\n0\n" * 10)
    with pytest.warns(UserWarning, match="clipped for 100% of the requests"):
        replay_policy(lambda o: o[:, 1], ds.Scenario(), read_log("log.csv"), 1)


@pytest.mark.thorough
def test_the_held_out_part_does_not_reach_the_fit(cli):
    frame = pd.read_csv(LOG, skiprows=1)
    later = frame.index[frame.start > "2024-05-02"]
    frame.loc[later, "kwh"] *= np.linspace(1, 9, len(later))
    frame.drop(later[5:-1]).to_csv("changed.csv", index=False)
    costs = [
        cli("replay", log, "--sizes", 4, "--out", out, "--json")["cost"]
        for log, out in ((LOG, "a"), ("changed.csv", "b"))
    ]
    assert costs[0] != costs[1]
    assert Path("a/scenario.toml").read_text() == Path("b/scenario.toml").read_text()


def test_small_and_flat_logs(cli):
    text = cli("replay", DATA / "logs" / "split_date_newest_first.csv")
    assert "left out 1 row(s): negative amount" in text and "work waits one slot at most" in text
    Path("flat.txt").write_text("2\n" * 7 + "0\n" * 3)
    assert cli("replay", "flat.txt", "--json")["share"]["optimal"] is None
    assert "--dayfirst" in cli("replay", DATA / "logs" / "ambiguous_dates.csv", status=2)
    assert "No such file" in cli("replay", "nowhere.csv", status=2)


@pytest.mark.slow
def test_the_page_in_a_browser(cli):
    name = shutil.copy(LOG, "<marquee>.csv")
    Path(name).write_text(LOG.read_text().replace("kwh", r"<script>$\kwh{$"))
    cli("replay", name, "--phases", "one", "--out", "out")
    text = look_at("out/report.html")
    for expected in "<marquee>.csv", r"<script>$\\kwh{$", "Choosing d", "count as one":
        assert expected in text


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("row", "slot", "caution"),
    [
        (lambda k, time, amount: (time, amount), "1h", None),
        (lambda k, time, amount: (time, amount), "15min", "only every 1:00:00"),
        (lambda k, time, amount: (time, 3 * k + amount), "1h", "only rise"),
        (
            lambda k, time, amount: (time - 9_000 * (k == 7), amount),
            "1h",
            "fitted part has only 1 ",
        ),
        (lambda k, time, amount: (time + 9_000 * (k == 7), amount), "1h", "replayed part has only"),
    ],
)
def test_a_log_that_does_not_suit_the_model_gets_a_caution(row, slot, caution):
    rows = (row(k, np.datetime64("2024-03-01T00") + k, 1 + k % 3) for k in range(100))
    Path("log.csv").write_text("time,kwh\n" + "".join(f"{t}:00,{a}\n" for t, a in rows))
    notes = replayed("log.csv", slot=slot)["notes"]
    cautions = [note for note in notes if note.startswith("caution")]
    assert [caution in note for note in cautions] == [True] * bool(caution)
