import copy
import json
import os
import pickle
import random
import shutil
import signal
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

import deferred_service as ds
from deferred_service.agents import ALGORITHMS, GapCallback, load_agent, make_vec_env, resume, train
from deferred_service.envs import as_policy, for_learning
from tests.support import DATA, python

SHORT = {"ppo": 4_000, "a2c": 4_000, "sac": 2_400, "td3": 2_400}  # the last two learn from 1,024 on


@pytest.mark.slow
def test_the_main_job_reaches_its_target_and_reloads_in_a_new_process(cli):
    printed = cli("train", "--out", "run", "--json")
    assert 0 < printed["gap"] < 1e-3
    assert printed["gap"] == printed["cost"] / printed["optimal_cost"] - 1
    code = """
import deferred_service as ds
from deferred_service.agents import load_agent
print(ds.evaluate(load_agent("run"), "default").gap)
"""
    assert float(python(code)) == pytest.approx(printed["gap"], abs=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("algo", SHORT)
def test_the_same_seed_gives_the_same_agent_and_reloading_keeps_its_scale(algo):
    def state():
        numpy_state = np.random.get_state()  # noqa: NPY002
        return pickle.dumps((random.getstate(), numpy_state, torch.get_rng_state().tolist()))

    before, scenario = state(), ds.Scenario(psi=500)
    first, again, other = (train(scenario, algo=algo, seed=s, steps=SHORT[algo]) for s in (1, 1, 2))
    assert first.gap == again.gap != other.gap
    assert len({first.path, again.path, other.path}) == 3
    agent = load_agent(first.path)
    assert ds.evaluate(agent, agent.scenario).gap == pytest.approx(first.gap, abs=1e-9)
    assert first.history[-1].gap == first.gap
    assert state() == before
    env = VecMonitor(make_vec_env(scenario, n_envs=50, seed=0, for_learning=False))
    assert -evaluate_policy(agent, env, n_eval_episodes=50)[0] / 200 == pytest.approx(
        first.cost, rel=0.05
    )


@pytest.mark.parametrize("wrap", [lambda env: env, for_learning])
def test_the_callback_follows_a_users_own_model_without_changing_it(wrap):
    def learn(callback):
        env = wrap(gym.make("DeferredService-v0", scenario="busy"))
        model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(256, callback=callback)
        return ds.evaluate(as_policy(model, env), "busy").gap

    callback = GapCallback(every=100)
    assert learn(callback) == learn(None) == callback.history[-1].gap
    assert [point.steps for point in callback.history] == [0, 100, 200, 256]


def test_an_existing_folder_is_overwritten_only_when_asked():
    first = train(steps=1, out="run")
    Path("run/notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="run is not empty"):
        train(steps=1, seed=1, out="run")
    assert json.loads(Path("run/run.json").read_text())["score"]["gap"] == first.gap
    assert train(steps=1, seed=1, out="run", overwrite=True).gap != first.gap
    assert Path("run/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "dqn"}, "'dqn'; allowed: ppo, a2c, sac, td3"),
        ({"steps": 0}, "steps must be a whole number from 1 to 1,000,000,000,000, got 0"),
        ({"seed": -1}, "seed must be"),
        ({"recipe": "best"}, "unknown recipe 'best'"),
        ({"settings": {"gama": 0.9}}, "did you mean 'gamma'"),
        ({"settings": {"gamma": 2}}, "gamma must be a finite number from 0 to 1"),
        ({"settings": {"net_arch": 3}}, "list of widths"),
        ({"settings": {"batch_size": 1, "normalize_advantage": True}}, "ppo refuses"),
    ],
)
def test_bad_options_are_named_before_anything_is_written(arguments, message):
    with pytest.raises(ValueError, match=message):
        train(**arguments)
    assert not list(Path().iterdir())


@pytest.mark.thorough
def test_stock_is_the_librarys_own_learner_on_the_raw_environment():
    torch.set_num_threads(1)
    model = PPO("MlpPolicy", gym.make("DeferredService-v0"), seed=3).learn(2048)
    ours = train(recipe="stock", seed=3, steps=2048)
    assert ours.gap == pytest.approx(ds.evaluate(model, "default").gap, abs=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_ctrl_c_leaves_a_checkpoint_that_resume_continues(algo, monkeypatch):
    step, budget, played = VecEnv.step, 4_000, 0

    def step_and_interrupt(env, actions):
        nonlocal played
        played += env.num_envs
        if played >= budget / 2:  # SAC has begun to learn, and will again after a new warm-up
            os.kill(os.getpid(), signal.SIGINT)
        return step(env, actions)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(VecEnv, "step", step_and_interrupt)
        train(algo=algo, steps=budget, out="run")
    stopped = json.loads(Path("run/run.json").read_text())
    assert 0 < stopped["steps"] < budget
    assert any("exp_avg" in name for name in np.load("run/checkpoint.npz").files)
    run = resume("run")
    assert run.steps >= budget and run.gap != stopped["score"]["gap"]
    joint = next(point for point in run.history if point.steps == stopped["steps"])
    assert joint.gap == stopped["score"]["gap"]
    assert not Path("run/checkpoint.npz").exists()
    assert resume("run").gap == run.gap


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("algo", "settings"),
    [
        ("ppo", {}),
        ("a2c", {}),
        ("a2c", {"optimizer": "soap"}),
        ("sac", {"ent_coef": "auto"}),
        ("td3", {}),
    ],
)
def test_resume_goes_on_with_the_checkpoints_weights_and_optimisers(algo, settings, monkeypatch):
    """Look into the library's model as it stops, and again as the new one starts to learn."""
    learner, seen = ALGORITHMS[algo].model, []
    learn = learner.learn

    def tensors(model):
        return copy.deepcopy((model.get_parameters(), getattr(model, "log_ent_coef", None)))

    def stop_half_way(model, steps, **options):
        learn(model, steps // 2, **options)
        seen.append(tensors(model))

    def look_first(model, steps, **options):
        seen.append(tensors(model))
        learn(model, steps, **options)

    monkeypatch.setattr(learner, "learn", stop_half_way)
    with pytest.raises(KeyboardInterrupt):
        train(algo=algo, steps=SHORT[algo], settings=settings, out="run")
    monkeypatch.setattr(learner, "learn", look_first)
    resume("run")
    (stopped, entropy), (resumed, resumed_entropy) = seen
    assert entropy == resumed_entropy
    torch.testing.assert_close(resumed.pop("policy"), stopped.pop("policy"), rtol=0, atol=0)
    for name, optimiser in stopped.items():
        assert optimiser["state"]
        torch.testing.assert_close(resumed[name]["state"], optimiser["state"], rtol=0, atol=0)


@pytest.mark.thorough
def test_tensorboard_has_the_exact_gap():
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    run = train(steps=4096, out="run", tensorboard=True)
    logged = EventAccumulator("run/tensorboard").Reload().Scalars("eval/gap")
    assert (logged[-1].step, logged[-1].value) == (4096, pytest.approx(run.gap))


@pytest.mark.parametrize("name", ["ppo", "sac-interrupted"])
def test_stored_format_1_opens(name):
    shutil.copytree(DATA / "run-format-1" / name, "run")
    stored, agent = json.loads(Path("run/run.json").read_text()), load_agent("run")
    assert ds.evaluate(agent, agent.scenario).cost == pytest.approx(stored["cost"], rel=1e-6)
    assert resume("run").steps >= stored["settings"]["steps"]


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("run.json", lambda raw: raw[:99], "not valid JSON"),
        ("run.json", lambda raw: b"[]", "not a deferred-service run"),
        ("run.json", lambda raw: raw.replace(b'"format": 1', b'"format": 9'), "upgrade"),
        ("run.json", lambda raw: raw.replace(b'"scale"', b'"x"'), "missing.*scale"),
        ("run.json", lambda raw: raw.replace(b'"relu"', b'"os.system"'), "os.system"),
        ("weights.npz", lambda raw: raw[:99], "damaged"),
    ],
)
def test_a_damaged_run_names_the_file(name, damage, message):
    path = Path(shutil.copytree(DATA / "run-format-1" / "ppo", "run"), name)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        load_agent("run")


def test_opening_a_run_never_unpickles():
    import hashlib

    shutil.copytree(DATA / "run-format-1" / "ppo", "run")
    np.savez("run/weights.npz", **{"policy/x": np.array([{"an": "object"}])})
    record = json.loads(Path("run/run.json").read_text())
    record["weights_sha256"] = hashlib.sha256(Path("run/weights.npz").read_bytes()).hexdigest()
    Path("run/run.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match=r"weights\.npz: .*allow_pickle=False"):
        load_agent("run")
