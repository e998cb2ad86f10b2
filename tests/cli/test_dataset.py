import json
import shutil
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from scipy import stats

import deferred_service as ds
from deferred_service.agents import load_agent
from deferred_service.baselines import (
    ConstantPolicy,
    NashPolicy,
    NoisyPolicy,
    OptimalPolicy,
    sample_size,
)
from deferred_service.evaluation import method_for
from tests.evaluation.noise_truth import clipped_moments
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
    assert dataset.storage.metadata["deferred_service"]["format"] == 3
    assert replay(dataset).unwrapped.scenario == ds.load_scenario("bursty")
    assert ("approximate" in dataset.storage.metadata["algorithm_name"]) == (
        NashPolicy("bursty").approximate
    )


@pytest.mark.thorough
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


def test_format_2_opens(store):
    shutil.copytree(DATA / "dataset-format-2", store)
    dataset = minari.load_dataset("sample-v0")
    ours = dataset.storage.metadata["deferred_service"]
    assert replay(dataset).unwrapped.scenario == ds.load_scenario("bursty")
    assert (ours["format"], dataset[0].infos["log_prob"].shape) == (2, (200,))
    truth = ds.evaluate(NoisyPolicy(OptimalPolicy("bursty"), 0.1), "bursty")
    assert ours["behaviour"]["cost"] == pytest.approx(truth.cost)


def log_probabilities(dataset):
    return np.concatenate([episode.infos["log_prob"] for episode in dataset])


def clipped(distribution, actions):
    ends = [distribution.logcdf(0), distribution.logsf(1)]
    return np.select([actions == 0, actions == 1], ends, distribution.logpdf(actions))


@pytest.mark.thorough
@pytest.mark.parametrize("noise", [1e-3, 0.1, 2])
def test_log_probabilities_are_those_of_the_clipped_noise(cli, noise):
    dataset = record(cli, "optimal", "--noise", noise, "--episodes", 20)
    distribution = stats.norm(
        OptimalPolicy("default")(column(dataset, "observations"))[:, 0], noise
    )
    truth = clipped(distribution, column(dataset, "actions")[:, 0].astype(float))
    assert log_probabilities(dataset) == pytest.approx(truth, abs=1e-5)


OWN = """
import numpy as np
from scipy import stats

beta = lambda seen: stats.beta(2 + seen[:, 0], 3)
coin = lambda seen: stats.bernoulli(0.2 + 0.1 * seen[:, 0])
hidden = lambda seen: np.random.random(len(seen))
"""


@pytest.mark.thorough
def test_log_probabilities_of_a_policys_own_noise(cli):
    Path("own.py").write_text(OWN)
    beta, coin = (record(cli, f"own:{name}", "--episodes", 3) for name in ("beta", "coin"))
    for dataset, distribution in [
        (beta, lambda x, a: stats.beta.logpdf(a, 2 + x, 3)),
        (coin, lambda x, a: stats.bernoulli.logpmf(a, 0.2 + 0.1 * x)),
    ]:
        truth = distribution(*(column(dataset, name)[:, 0] for name in ("observations", "actions")))
        assert log_probabilities(dataset) == pytest.approx(truth, abs=1e-4)
    assert not log_probabilities(record(cli, "never", "--episodes", 1)).any()
    run = record(cli, DATA / "run-format-1/ppo", "--stochastic", "--episodes", 20)
    # The mean of 1 / density over the draws is the length of their range.
    actions, inverse = column(run, "actions")[:, 0], np.exp(-log_probabilities(run))
    assert np.mean(inverse * (np.abs(actions - 0.5) < 0.1)) == pytest.approx(0.2, rel=0.1)


@pytest.mark.thorough
def test_what_cannot_be_known_is_left_out_and_said(cli):
    Path("own.py").write_text(OWN)
    assert "no true value or log-probabilities" in cli("dataset", "own:hidden", "--episodes", 1)
    hidden = minari.load_dataset("deferred-service/own-hidden-v0")
    assert not hidden[0].infos and hidden.storage.metadata["deferred_service"]["behaviour"] is None
    learner = record(cli, "plug-in", "--noise", 0.1, "--episodes", 1)
    truth = clipped(stats.norm(0, 0.1), column(learner, "actions")[:, 0].astype(float))
    assert log_probabilities(learner) == pytest.approx(truth, abs=1e-5)
    assert learner.storage.metadata["deferred_service"]["behaviour"] is None


def test_the_behaviours_true_return(cli):
    best = cli("dataset", "--scenario", "bursty", "--episodes", 1, "--json")
    assert best["behaviour"]["expected_return"] == pytest.approx(best["ref_max_score"], rel=1e-6)
    # Fractions that are independent of the state: all slots but the first cost the average.
    _, f, ff = clipped_moments(0, 0.4, 0, np.inf)
    first, later = 2 * (1 - 2 * f + ff), 4 * ff + 2 * f * (1 - f)
    found = cli("dataset", "never", "--noise", 0.4, "--episodes", 1, "--json")["behaviour"]
    assert abs(found["expected_return"] + 200 * first + 199 * later) <= found["return_error"] < 1e-3
    assert found["cost"] == pytest.approx(first + later)


@pytest.mark.thorough
def test_actions_are_the_agents_plus_noise(cli):
    run = min((DATA / "run-format-1").iterdir())
    dataset = record(cli, run, "--episodes", 3)
    expected = load_agent(run)(column(dataset, "observations"))
    assert column(dataset, "actions") == pytest.approx(expected, abs=1e-6)
    noisy = record(cli, "constant", "--episodes", 20, "--noise", 0.02)
    assert column(noisy, "actions").std() == pytest.approx(0.02, rel=0.05)


@pytest.mark.thorough
def test_the_seed_fixes_the_data(cli):
    one, same, other = (
        column(
            record(cli, "--episodes", 3, "--noise", 0.1, "--seed", seed, "--id", name), "rewards"
        )
        for seed, name in [(1, "a-v0"), (1, "b-v0"), (2, "c-v0")]
    )
    assert np.array_equal(one, same) and not np.array_equal(one, other)


@pytest.mark.thorough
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
    assert method_for(scenario).optimal_episode_cost(slots)[0] == pytest.approx(expected, rel=1e-6)


def test_the_reference_with_phases_agrees_with_a_simulation():
    env = gym.make_vec("DeferredService-v0", 40_000, scenario="bursty")
    observation, policy, saved = env.reset(seed=0)[0], OptimalPolicy("bursty"), 0.0
    for _ in range(12):
        demand = observation[:, 1]
        observation, reward, *_ = env.step(policy(observation))
        saved += demand**2 + reward
    never = 12 * ds.evaluate(ConstantPolicy(0), "bursty").cost
    optimal, _ = method_for("bursty").optimal_episode_cost(12)
    assert never - optimal == pytest.approx(saved.mean(), abs=4 * saved.std() / 200)


@pytest.mark.thorough
def test_normalised_scores_run_from_never_deferring_to_optimal(cli):
    never, (optimal, _) = 200 * 0.5 * 2**2, method_for("default").optimal_episode_cost(200)
    scores = minari.get_normalized_score(record(cli, "--episodes", 1), -np.array([never, optimal]))
    assert scores == pytest.approx([0, 1])
    assert "No reference scores" in cli("dataset", "--episodes", 1, "--p", 1, "--id", "flat-v0")


@pytest.mark.thorough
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
        (["--id", "sample-v0"], "exists"),
        (["numpy:negative"], "bad answer"),
    ],
)
def test_a_refusal_leaves_the_store_as_it_was(cli, store, arguments, message):
    shutil.copytree(DATA / "dataset-format-3", store)
    before = sorted(store.parent.rglob("*"))
    assert message in cli("dataset", *arguments, status=2)
    assert sorted(store.parent.rglob("*")) == before
