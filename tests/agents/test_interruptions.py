"""`train` keeps its work, and the run that it replaces, whatever ends it."""

import json
import signal
import time
from pathlib import Path

import pytest
from stable_baselines3 import PPO

import deferred_service as ds
from deferred_service.agents import load_agent, resume, train
from tests.support import capped, finish, start, wait_for

LONG = "train", "--steps", 10**9, "--out", "run", "--json"
# Its clock runs fast, so that the first checkpoint comes soon.
SOON = "import time; clock = time.monotonic; time.monotonic = lambda: 25 * clock()"
# It shows that learning has begun, and saves no checkpoint unasked.
NEVER = """
import pathlib
from stable_baselines3.common.callbacks import BaseCallback
BaseCallback.on_rollout_start = lambda self: self.num_timesteps and pathlib.Path("begun").touch()
"""


def record(folder="run"):
    return json.loads(Path(folder, "run.json").read_text())


def finish_soon(folder="run"):
    """Resume the run, with its budget cut to one more rollout."""
    content = record(folder)
    content["settings"]["steps"] = content["steps"] + 2048
    Path(folder, "run.json").write_text(json.dumps(content))
    run = resume("run")
    assert run.finished and run.steps == content["steps"] + 2048
    return run


def names():
    return sorted(each.name for each in Path("run").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("signals", [[signal.SIGTERM], [signal.SIGINT] * 5])
def test_a_signal_leaves_a_checkpoint(signals):
    process = start(*LONG, before=NEVER)
    wait_for(Path("begun").exists)
    for each in signals:
        process.send_signal(each)
        time.sleep(0.005)
    status, errors = finish(process)
    assert status == 128 + signals[0] and "train --resume run" in errors
    assert record()["steps"] > 0
    finish_soon()


@pytest.mark.slow
def test_a_killed_run_has_a_checkpoint_and_its_lock_is_no_obstacle(cli):
    process = start(*LONG, before=SOON)
    wait_for(Path("run/run.json").exists)
    for other in ("--resume", "run"), ("--out", "run", "--overwrite"):
        assert "run is in use by another command" in cli("train", *other, status=2)
    process.kill()
    finish(process)
    assert cli("evaluate", "run", "--json")["gap"] == pytest.approx(record()["score"]["gap"])
    assert "warning: run is a checkpoint, after" in cli.errors
    finish_soon()
    assert names() == ["run.json", "weights.npz"]


@pytest.mark.slow
def test_a_run_stays_until_the_one_that_replaces_it_has_finished():
    first = train(steps=1, out="run", tensorboard=True)
    (old_log,) = Path("run/tensorboard").iterdir()
    process = start(*LONG, "--overwrite", "--seed", 1, "--tensorboard", before=SOON)
    wait_for(Path("run/unfinished/run.json").exists)
    process.kill()
    finish(process)
    with pytest.warns(UserWarning, match="still holds its earlier run"):
        assert ds.evaluate(load_agent("run"), "default").gap == first.gap
    assert old_log.exists()
    assert finish_soon("run/unfinished").seed == record()["seed"] == 1
    assert names() == ["run.json", "tensorboard", "weights.npz"]
    assert not old_log.exists() and list(Path("run/tensorboard").iterdir())


@pytest.mark.parametrize("failing", ["weights-", "run.json", "weights.npz"])
def test_a_save_that_fails_at_any_step_leaves_a_whole_run(failing, monkeypatch):
    first, replace = train(steps=1, out="run"), Path.replace

    def fail(path, target):
        if target.name.startswith(failing):
            raise OSError(28, "No space left on device")
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Path, "replace", fail)
        train(steps=1, seed=1, out="run", overwrite=True)
    assert ds.evaluate(load_agent("run"), "default").gap == record()["score"]["gap"]
    assert (record()["score"]["gap"] == first.gap) == (failing != "weights.npz")


@pytest.mark.thorough
def test_checkpoints_change_nothing_and_go_when_a_run_diverges(monkeypatch):
    plain = train(steps=2048)
    update, had_checkpoint = PPO.train, []

    def watched_update(model):
        had_checkpoint.append(Path("run/checkpoint.npz").exists())
        update(model)

    monkeypatch.setattr(PPO, "train", watched_update)
    monkeypatch.setattr(time, "monotonic", lambda: 60.0 * len(had_checkpoint))  # a minute an update
    saved = train(steps=2048, out="run")
    assert had_checkpoint[-1]
    assert [(p.steps, p.gap) for p in saved.history] == [(p.steps, p.gap) for p in plain.history]
    with pytest.raises(ds.NumericalError, match="diverged"):
        wild = {"learning_rate": 1e6, "max_grad_norm": 1e6}
        train(steps=20_000, settings=wild, out="run", overwrite=True)
    assert names() == ["run.json", "weights.npz"] and record()["score"]["gap"] == plain.gap


@pytest.mark.slow
def test_a_folder_that_cannot_be_written_is_refused_before_training():
    Path("run").mkdir(mode=0o555)
    Path().chmod(0o755)
    as_a_user = """
import os, filelock, torch._dynamo, deferred_service.agents as a, deferred_service.pages.figures
import tempfile
a.train(steps=1, out=tempfile.mkdtemp(dir="."))  # imports all that it needs, while it may
if os.getuid() == 0:
    os.setuid(65534)
"""
    status, errors = finish(start(*LONG, before=as_a_user))
    assert (status, errors) == (2, "error: cannot write to run: Permission denied\n")


@pytest.mark.slow
def test_a_full_disk_costs_no_earlier_run():
    first = train(steps=1, out="run")
    command = "train", "--steps", 1, "--seed", 1, "--out", "run", "--overwrite", "--json"
    status, errors = finish(start(*command, before=capped("FSIZE", 10_000)))
    assert status == 2 and "File too large" in errors
    assert ds.evaluate(load_agent("run"), "default").gap == first.gap
    assert names() == ["run.json", "weights.npz"]
