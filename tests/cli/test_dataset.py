import json
import shutil
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest

import deferred_service as ds
from deferred_service.agents import load_agent
from deferred_service.baselines import NashPolicy, OptimalPolicy, sample_size
from deferred_service.evaluation._episode import episode_costs
from tests.support import DATA, python


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "store"))
    return tmp_path / "store"


def record(cli, *arguments):
    return minari.load_dataset(cli("dataset", *arguments, "--json")["dataset_id"])


def column(dataset, name):
    return np.concatenate([getattr(episode, name)[:200] for episode in dataset])


def replay(dataset):
    env = dataset.recover_environment()
    seeds = [each["seed"] for each in dataset.storage.get_episode_metadata(dataset.episode_indices)]
    assert len(set(seeds)) == len(dataset)
    for episode, seed in zip(dataset, seeds, strict=True):
        first, steps = env.reset(seed=int(seed))[0], [env.step(each) for each in episode.actions]
        seen, rewards, terminations, truncations, _ = zip(*steps, strict=True)
        assert np.array_equal([first, *seen], episode.observations)
        assert rewards == tuple(episode.rewards)
        assert (terminations, truncations) == (
            *map(tuple, (episode.terminations, episode.truncations)),
        )
    return env


def test_the_recovered_environment_replays_every_episode(cli):
    dataset = record(cli, "nash", "--scenario", "bursty", "--episodes", 4, "--noise", 0.1)
    assert (dataset.id, dataset.total_steps) == ("deferred-service/nash-v0", 800)
    assert replay(dataset).unwrapped.scenario == ds.load_scenario("bursty")
    assert ("approximate" in dataset.storage.metadata["algorithm_name"]) == (
        NashPolicy("bursty").approximate
    )


def test_minari_alone_recovers_the_environment(cli):
    cli("dataset", "--episodes", 1, "--id", "plain-v3", "--psi", 5)
    code = (
        "import minari; print(minari.load_dataset('plain-v3').recover_environment().unwrapped.psi)"
    )
    assert python(code) == "(5.0,)\n"


def test_format_1_opens(store):
    shutil.copytree(DATA / "dataset-format-1", store)
    dataset = minari.load_dataset("sample-v0")
    assert replay(dataset).unwrapped.scenario == ds.load_scenario("bursty")
    assert dataset.storage.metadata["deferred_service"]["format"] == 1


def test_actions_are_the_agents_plus_noise(cli):
    run = min((DATA / "run-format-1").iterdir())
    dataset = record(cli, run, "--episodes", 3)
    expected = load_agent(run)(column(dataset, "observations"))
    assert column(dataset, "actions") == pytest.approx(expected, abs=1e-6)
    noisy = record(cli, "constant", "--episodes", 20, "--noise", 0.02)
    assert column(noisy, "actions").std() == pytest.approx(0.02, rel=0.05)


def test_the_seed_fixes_the_data(cli):
    one, same, other = (
        column(
            record(cli, "--episodes", 3, "--noise", 0.1, "--seed", seed, "--id", name), "rewards"
        )
        for seed, name in [(1, "a-v0"), (1, "b-v0"), (2, "c-v0")]
    )
    assert np.array_equal(one, same) and not np.array_equal(one, other)


def test_a_policy_with_memory_keeps_it_across_episodes(cli):
    actions = column(record(cli, "plug-in", "--episodes", 5), "actions")
    assert not actions[: sample_size() - 1].any() and actions[sample_size() :].any()


def test_the_reference_is_the_expected_cost_of_an_episode():
    """Every run of 16 arrivals is played; the start is forgotten well before their end."""
    scenario, slots = ds.load_scenario("busy"), 16
    (psi,), ((p,),), policy = scenario.psi, scenario.p, OptimalPolicy(scenario)
    x, mass, expected = np.zeros(1), np.ones(1), 0.0
    for _ in range(slots):
        x, w, mass = np.tile(x, 2), np.repeat([0, psi], len(x)), np.outer([1 - p, p], mass).ravel()
        u = policy(np.column_stack([x, w]))[:, 0] * w
        expected, x = expected + mass @ ((x + w - u) ** 2 + scenario.d * x**2), u
    assert episode_costs(scenario, slots) == pytest.approx((slots * p * psi**2, expected), rel=1e-6)


def test_the_reference_with_phases_agrees_with_a_simulation():
    env = gym.make_vec("DeferredService-v0", 40_000, scenario="bursty")
    observation, policy, saved = env.reset(seed=0)[0], OptimalPolicy("bursty"), 0.0
    for _ in range(12):
        demand = observation[:, 1]
        observation, reward, *_ = env.step(policy(observation))
        saved += demand**2 + reward
    never, optimal = episode_costs(ds.load_scenario("bursty"), 12)
    assert never - optimal == pytest.approx(saved.mean(), abs=4 * saved.std() / 200)


def test_normalised_scores_run_from_never_deferring_to_optimal(cli):
    never, optimal = episode_costs(ds.Scenario(), 200)
    scores = minari.get_normalized_score(record(cli, "--episodes", 1), -np.array([never, optimal]))
    assert scores == pytest.approx([0, 1])
    assert "No reference scores" in cli("dataset", "--episodes", 1, "--p", 1, "--id", "flat-v0")


def test_where_it_is_written(cli, monkeypatch):
    assert "/my store'" in cli("dataset", "--episodes", 1, "--out", "my store")
    monkeypatch.delenv("MINARI_DATASETS_PATH")
    made = cli("dataset", "--episodes", 1, "--json")
    assert made["out"].startswith("runs")
    metadata = Path(made["out"], made["dataset_id"], "data", "metadata.json")
    assert json.loads(metadata.read_text())["ref_min_score"] == -400


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *((["--id", bad], "name-v0") for bad in ("x", "../x-v0", "/x-v0", "a.b-v0", "a/b-v0", "")),
        (["--episodes", 0], "episodes must be"),
        (["--noise", -1], "noise must be"),
        (["--id", "taken-v0"], "exists"),
        (["numpy:negative"], "bad answer"),
    ],
)
def test_a_refusal_leaves_the_store_as_it_was(cli, store, arguments, message):
    cli("dataset", "--episodes", 1, "--id", "taken-v0")
    before = sorted(store.parent.rglob("*"))
    assert message in cli("dataset", *arguments, status=2)
    assert sorted(store.parent.rglob("*")) == before
