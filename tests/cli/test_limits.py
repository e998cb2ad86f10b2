"""What is far too large is refused at once, here under a cap on memory and processor time."""

import json
import shutil
from pathlib import Path

import pytest

from tests.support import DATA, capped, python

DOTS = "a" + ".a" * 60_000
COMMANDS = {
    "train --set n_envs=1000000000": "n_envs must be a whole number from 1 to 1,000,000",
    "train --set n_steps=1000000000": "a rollout may have up to 100,000,000 steps",
    "train --set n_epochs=1000000000": "n_epochs must be a whole number from 1 to 1,000,000",
    "train --algo sac --set buffer_size=1e12": "buffer_size must be a whole number from 1 to",
    "train --algo td3 --set batch_size=1e12": "batch_size must be a whole number from 1 to",
    "train --set net_arch=[1000000]": "from 1 to 16,384",
    "train --set net_arch=[16384,16384,16384]": "100,000,000 weights",
    f"train --set critic_arch=[{'8,' * 20_000}]": "up to 100 layers",
    f"train --set net_arch={'[' * 20_000}": "nested too deeply",
    f"train --set gamma={{{DOTS}=1}}": "up to 100 parts",
    f"train --steps {10**30}": "from 1 to 1,000,000,000,000",
    "train --recipe dots.toml": "dots.toml: a dotted key may have up to 100 parts",
    "solve --scenario huge.toml": "huge.toml: such a file may have up to 64 MB",
    "solve --scenario dots.toml": "up to 100 parts",
    "solve --scenario quoted.toml": "up to 100 parts",
    "benchmark /dev/zero": "up to 64 MB",
    "benchmark --seeds 100000": "from 1 to 10,000",
    f"benchmark --seeds {'9' * 5_000}": "--seeds takes a count",
    "benchmark --seeds 10000 --scenario all": "up to 100,000 runs",
    "report huge": "sweep.json: such a file may have up to 1,000 MB",
    "evaluate inflated": "larger networks than the weights hold",
    "evaluate never --slots 1000000000": "from 1 to 10,000,000",
    "evaluate never --scenario wait-8 --slots 1000000000000": "from 1 to 100,000,000",
    "dataset --episodes 1000000000": "episodes must be a whole number from 1 to 1,000,000",
}
CALLS = {
    "gym.make_vec('DeferredService-v0', num_envs=10**9)": "num_envs must be a whole number from",
    "make_vec_env(n_envs=10**9)": "n_envs must be a whole number from",
    "ds.rollout(lambda o: o[:, 0], 'default', slots=10**12)": "from 1 to 100,000,000",
    "ds.rollout(lambda o: o[:, 0], 'default', slots=10**6, runs=10**6)": "from 1 to 100,",
    "ds.evaluate(lambda o: o[:, :4], 'wait-4', slots=10**5000)": "thousands of digits",
    "gym.make_vec('DeferredService-v0', 10**7, scenario='wait-16')": "at least 12.6 GB of memory",
    "gym.make_vec('DeferredService-v0', 10**6).reset(seed=range(10**6))": "a seed for each of",
    "make_vec_env('wait-16', n_envs=10**6)": "GB of memory",
    "ds.rollout(lambda o: o[:, 0], 'default', slots=10, runs=10**7)": "GB of memory",
    "ds.Scenario(psi=HUGE)": "1 to 2,000 sizes, got 10,000,000,000",
    "ds.Scenario(p=[HUGE])": "one probability for each size",
    "ds.Scenario(max_wait=range(10**10))": "one for each size",
    "gym.make('DeferredService-v0', psi=range(10**10))": "give p too",
    "ds.baselines.PlugInPolicy(HUGE, 1)": "1 to 2,000 sizes",
    "gym.make('DeferredServiceTrace-v0', demand=HUGE)": "80.0 GB of memory",
}
TRY_ALL = """
import contextlib, io, json
import gymnasium as gym, numpy as np, deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.cli import main

HUGE = np.broadcast_to(1.0, 10**10)
commands, calls = json.load(open("cases.json"))
{caps}
for command in commands:
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        print(main(command.split()), json.dumps(errors.getvalue()))
for call in calls:
    try:
        eval(call)
    except ValueError as error:
        print(2, json.dumps(f"{{error}}\\n"))
"""
ROOM = "__import__('psutil').Process().memory_info().vms + 2**30"


@pytest.mark.slow
def test_each_is_refused_in_one_line_that_gives_the_limit():
    Path("huge").mkdir()
    for name in "huge.toml", "huge/sweep.json":
        with Path(name).open("wb") as file:
            file.truncate(3 * 10**9)
    Path("dots.toml").write_text(f"{DOTS} = 1")
    Path("quoted.toml").write_text("[a" + """ . "b.\\"" . 'c'""" * 30_000 + "]")
    path = Path(shutil.copytree(DATA / "run-format-1/ppo", "inflated"), "run.json")
    record = json.loads(path.read_text())
    record["settings"]["net_arch"] = [10**6] * 3
    path.write_text(json.dumps(record))
    Path("cases.json").write_text(json.dumps([list(COMMANDS), list(CALLS)]))
    lines = python(TRY_ALL.format(caps=f"{capped('AS', ROOM)}\n{capped('CPU', 60)}")).splitlines()
    for (case, expected), line in zip((COMMANDS | CALLS).items(), lines, strict=True):
        status, message = line[0], json.loads(line[2:])
        assert (status, message.count("\n")) == ("2", 1) and expected in message, case[:60]
        assert len(message) < 400
    assert not Path("runs").exists()


@pytest.mark.slow
def test_a_rollout_of_many_runs_fits_where_all_their_outcomes_would_not():
    call = "print(ds.rollout(lambda o: 0 * o[:, :16], 'wait-16', slots=1, runs=200_000).cost.size)"
    assert python(f"import deferred_service as ds\n{capped('AS', ROOM)}\n{call}") == "200000\n"


def test_running_out_of_memory_says_so(monkeypatch, capsys):
    from deferred_service.cli import main

    monkeypatch.setattr("deferred_service.solver.solve", lambda *_, **__: bytes(2**62))
    assert main(["solve"]) == 1
    assert capsys.readouterr().err.startswith("error: out of memory: ask for less")
