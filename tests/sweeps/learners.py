"""Learners for the tests of sweeps. Each test copies this file into its scratch folder."""

import os
import signal
import time
from pathlib import Path

import numpy as np


def noisy(task):
    """Its policy depends on the arrivals, the action space's generator and the global one."""
    print("learners may print")
    env = task.make_env()
    env.reset()
    rewards = [env.step(env.action_space.sample())[1] for _ in range(task.steps)]
    fraction = -np.mean(rewards) / 40 + np.random.random() / 100  # noqa: NPY002
    task.record(lambda o: 0 * o[:, 0])
    return lambda o: np.full(len(o), fraction)


def mortal(task):
    """As `noisy`, but seed 1 obeys an order left in a file, once."""
    order = Path(os.environ["LEARNER_ORDER"])
    if task.seed == 1 and order.exists():
        text = order.read_text()
        order.unlink()
        if text == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        order.with_name("pid.tmp").write_text(str(os.getpid()))
        order.with_name("pid.tmp").rename(order.with_name("pid"))
        while order.with_name("pid").exists():
            time.sleep(0.05)
    return noisy(task)


def greedy_for_steps(task):
    env = task.make_vec(3)
    env.reset()
    for _ in range(202):  # one of these only resets
        env.step(np.zeros(3))
    return lambda o: 0 * o[:, 0]


def flaky(task):
    if task.seed == 1 and not Path("mended").exists():
        raise RuntimeError("<b>no luck</b>")
    return noisy(task)


def doomed(task):
    os._exit(3)


def forgetful(task):
    return None


def odd_gamma(task):
    task.gamma = "0.99"
    return lambda o: 0 * o[:, 0] + 0.25


def shaky(task):
    from scipy import stats

    return lambda o: stats.uniform()


def stuck(task):
    """Seed 0 starts a child, and hangs in native code that holds the interpreter's lock."""
    import ctypes
    import subprocess

    if task.seed == 0:
        child = subprocess.Popen(["sleep", "600"], start_new_session=True)
        folder = Path(os.environ["LEARNER_ORDER"]).parent
        (folder / "pids.tmp").write_text(f"{os.getpid()} {child.pid}")
        (folder / "pids.tmp").rename(folder / "pids")
        while True:
            ctypes.PyDLL(None).sleep(600)
    return noisy(task)


def crashing(task):
    """Counts its starts. Seed 1 always crashes, and seed 3 once kills its Dask worker."""
    starts = Path(os.environ["LEARNER_ORDER"]).with_name("starts")
    with starts.open("a") as file:
        file.write(f"{task.seed} ")
    if task.seed == 1:
        os.kill(os.getpid(), signal.SIGSEGV)
    if task.seed == 3 and starts.read_text().count("3") == 1:
        import psutil

        above = psutil.Process().parents()  # the first may be the runner's server
        next(each for each in above if "deferred_service.runs" not in str(each.cmdline())).kill()
        time.sleep(600)
    return noisy(task)


def with_settings(task):
    fraction = task.settings.pop("fraction")
    return lambda o: 0 * o[:, 0] + fraction


def garbled(task):
    raise OSError(os.fsdecode(b"no such file: caf\xe9"))


class Remembering:
    """Defers less after a request. Something is then pending, so this has an exact twin."""

    def predict(self, seen, state=None, episode_start=None, deterministic=True):
        last = np.zeros(len(seen)) if state is None else state
        return np.where(last > 0, 0.125, 0.5), seen[:, 1]


def recurrent(task):
    noisy(task)
    task.record(Remembering())
    return Remembering()


def shouting(task):
    raise RuntimeError("\x1b[31mred\x1b]0;title\x07\x9b")


def keeping(task):
    """Logs and writes, and waits in between for as long as there is an order."""
    import deferred_service as ds

    env = task.make_env()
    env.reset()
    seen = np.array([env.step([0.25 * k])[0] for k in range(1, 4)])
    task.log({"loss": np.float32(0.5)})
    (task.folder / "deep").mkdir()
    (task.folder / "deep/notes.txt").write_text("kept")
    assert not task.settings.get("fail")
    while Path(os.environ["LEARNER_ORDER"]).exists():
        time.sleep(0.05)
    env.step([0.5])
    task.log({"loss": 0.25, "odd": np.nan})

    def policy(observations):
        return 0 * observations[:, 0] + 0.25

    truth, seen = ds.ground_truth(policy, env), np.vstack([seen, [[0, 0], [1, 2]]])
    task.log(truth.compare(seen, policy(seen), values=1.5 * truth.value(seen)))
    return policy
