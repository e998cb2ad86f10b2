"""Users' commands: what they are given, what they leave behind, and how they fail."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

from deferred_service.doctor import examine

# It knows the first probe's answer, so these tests wait for no learning.
PLAYS = """
import sys
import gymnasium as gym

env = gym.make_vec(sys.argv[1], 2, vectorization_mode={mode!r}, vector_kwargs={options})
seen, _ = env.reset(seed={seeds})
while True:
    seen = env.step(seen @ [[1], [1], [-1], [-1]])[0]
"""
HANGS = """
import os, subprocess, sys, time
sleep = [sys.executable, "-c", "import time; time.sleep(100)"]
ways = [{"start_new_session": alone, "env": env} for alone in (False, True) for env in (None, {})]
children = [subprocess.Popen(sleep, **way).pid for way in ways]
with open(sys.argv[2], "a") as file:
    print(os.getpid(), *children, file=file)
time.sleep(100)
"""


@pytest.fixture
def pids(tmp_path, monkeypatch):
    """A file outside the user's folder, since a path into that leads to a run's copy."""
    Path("project").mkdir()
    monkeypatch.chdir("project")
    (path := tmp_path / "pids").touch()
    return path


def script(text, *more):
    Path("mine.py").write_text(text)
    return [sys.executable, "mine.py", "{env}", *map(str, more)]


def plays(before="", mode="sync", options=None, seeds=0):
    text = before + PLAYS.format(mode=mode, options=options, seeds=seeds)
    return "if __name__ == '__main__':\n" + "".join(f"    {line}\n" for line in text.splitlines())


def living(path):
    pids = list(map(int, path.read_text().split()))
    assert pids
    found = (each for each in psutil.process_iter(["status"]) if each.pid in pids)
    return [each for each in found if each.info["status"] != psutil.STATUS_ZOMBIE]


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
def test_copies_in_spawned_workers_are_read(cli):
    command = script(plays(mode="async", options={"context": "spawn"}, seeds=[3, 3]))
    only = "--only", "no-learning", "--only", "same-seeds"
    printed = cli("doctor", *only, "--out", "kept", "--", *command, status=1)
    assert "all 2 copies have one seed" in printed and "Verdict: fault" in printed
    assert printed.index("same-seeds: fault") < printed.index("reading")  # before the table
    assert Path("kept/readings.png").read_bytes().startswith(b"\x89PNG")
    logs = sorted(Path("kept").glob("*.log"))
    assert len(logs) == 1 and "DeferredStandIn-v0" in logs[0].read_text()


def test_a_command_needs_only_gymnasium():
    hidden = "import sys; sys.modules['deferred_service'] = None\n"
    assert examine(script(plays(hidden)), "no-learning").verdict == "pass"


@pytest.mark.parametrize(
    ("reset", "faults"), [("pass", []), ("seen, _ = env.reset(seed=1)", ["same-seeds"])]
)
def test_a_seed_for_each_episode_is_a_fault_and_never_resetting_is_not(reset, faults):
    text = "import sys, gymnasium\nenv = gymnasium.make(sys.argv[1])\nseen, _ = env.reset()\n"
    plays = "seen = env.step([seen @ [1, 1, -1, -1]])[0]"
    command = script(f"{text}while True: {plays}; {reset}")
    assert examine(command, "same-seeds").faults == faults


def test_words_reach_the_script_as_they_are(tmp_path):
    odd = "$(touch x); *", '{"a": 1}', "two words", "--seed={seed}", "{steps}"
    writes = (
        f"import sys; open({str(tmp_path / 'seen')!r}, 'a').write(repr(sys.argv[2:]) + '\\n')\n"
    )
    examine(script(plays(writes), *odd), "no-learning", steps=1_234, seed=1)
    seen = sorted(Path("seen").read_text().splitlines())
    assert seen == [repr([*odd[:3], f"--seed={seed}", "1234"]) for seed in (6,)]


@pytest.mark.slow
def test_a_script_finds_its_files_and_changes_none(tmp_path, monkeypatch):
    Path("outside.txt").write_text("far")
    for name in "runs/old", "model.pt", "saved/model.pt", "helper.py":
        Path("project", name).parent.mkdir(parents=True, exist_ok=True)
        Path("project", name).write_text("mine = 1")
    monkeypatch.chdir("project")
    Path("saved/latest.pt").symlink_to("gone.pt")
    with Path("saved/large.pt").open("w") as large:
        large.truncate(11_000_000)
    Path("cache").mkdir()
    for index in range(5_000):  # more than a copy holds
        Path("cache", str(index)).touch()
    work = """
import sys, helper
from pathlib import Path
assert Path("saved/model.pt").read_text() == "mine = 1"
assert Path(sys.argv[2].removeprefix("--config=")).read_text() == "far"
assert Path("../outside.txt").read_text() == "far" and not Path("runs/old").exists()
Path("../output").mkdir()
Path("../project/model.pt").write_text("the probe's")
for name in "runs/new", "saved/large.pt", "model.pt", "saved/model.pt", "new.txt":
    Path(name).write_text("the probe's")
"""
    command = script(plays(work), "--config=../outside.txt")
    before = {path: path.is_file() and path.read_text() for path in tmp_path.rglob("*")}
    report = examine(command, "no-learning")
    assert report.verdict == "pass", report
    assert before == {path: path.is_file() and path.read_text() for path in tmp_path.rglob("*")}
    report = examine(script("open('saved/large.pt')"), "no-learning")
    assert "without 'saved/large.pt' and more" in str(report)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("print('[bold]one\\x1b[2J'); raise KeyError('two')", ["status 1", "[bold]one\n", "'two'"]),
        ("print('done')", ["made none of our environments", "done"]),
        ("", ["printed nothing"]),
    ],
)
def test_a_crash_shows_its_last_lines(cli, text, said):
    printed = cli("doctor", "--out", "kept", "--", *script(text), status=1)
    assert "Verdict: crash" in printed and all(each in printed for each in said)


def test_a_function_that_raises_is_a_crash():
    report = examine(lambda task: 1 / 0)
    assert (report.verdict, report.faults) == ("crash", []) and "ZeroDivisionError" in str(report)


@pytest.mark.slow
def test_the_time_limit_leaves_no_process(pids):
    report = examine(script(HANGS, pids), time_limit=3)
    assert report.verdict == "crash" and "time ran out" in str(report)
    assert not living(pids)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_an_interrupt_leaves_no_process(tmp_path, pids, sent, status):
    command = [sys.executable, "-m", "deferred_service", "doctor", "--", *script(HANGS, pids)]
    (temp := tmp_path / "temp").mkdir()
    variables = os.environ | {"TMPDIR": str(temp)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=variables) as doctor:
        until(lambda: living(pids) if pids.read_text() else False)
        for _ in range(3):  # as people do
            os.kill(doctor.pid, sent)
            time.sleep(0.01)
        assert b"Traceback" not in doctor.communicate(timeout=60)[1]
        assert doctor.returncode == status
    until(lambda: not living(pids) and not any(temp.iterdir()))


def test_an_orphan_without_our_variables_is_ended(pids):
    examine(script(HANGS.removesuffix("time.sleep(100)\n"), pids), "no-learning")
    assert not living(pids)


def test_output_is_kept_in_bounds_with_its_start_and_its_end():
    floods = "print('first')\nfor _ in range(20_000): print('x' * 999)\nraise KeyError('last')"
    assert "KeyError: 'last'" in str(examine(script(floods), "no-learning", out="kept"))
    for log in Path("kept").glob("*.log"):
        text = log.read_text()
        assert len(text) < 2_100_000 and "\nfirst\n" in text and "left out" in text


def test_trackers_are_off_unless_the_user_says_otherwise(monkeypatch):
    monkeypatch.delenv("WANDB_MODE", raising=False)
    shows = script("import os; raise SystemExit('mode: ' + os.environ['WANDB_MODE'])")
    assert "mode: disabled" in str(examine(shows, "no-learning"))
    monkeypatch.setenv("WANDB_MODE", "offline")
    assert "mode: offline" in str(examine(shows, "no-learning"))


def test_a_function_gets_its_settings(cli):
    Path("mine.py").write_text("def learn(task): raise SystemExit(f'got {task.settings}')")
    printed = cli(
        "doctor", "--learner", "mine:learn", "--set", "rate=0.5", "--workers", 1, status=1
    )
    assert "got {'rate': 0.5}" in printed


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "either --learner or a command"),
        (["--learner", "ppo", "--", "python", "{env}"], "either --learner or a command"),
        (["--learner", "pp0"], "did you mean 'ppo'"),
        (["--learner", "nowhere:learn"], "cannot import"),
        (["--learner", "python mine.py {env}"], "list of words"),
        (["--learner", "ppo", "--only", "no-lerning"], "did you mean 'no-learning'"),
        (["--learner", "ppo", "--gamma", "99"], "gamma must be"),
        (["--learner", "ppo", "--steps", "0"], "steps must be"),
        (["--learner", "ppo", "--time-limit", "0"], "time_limit must be"),
        (["--learner", "ppo", "--only", "policy-differs"], "needs a function"),
        (["--learner", "ppo", "--out", ".."], "not empty; choose another folder\n"),
        (["--learner", "ppo", "--workers", "0"], "workers must be"),
        (["--learner", "ppo", "--actions", "discreet"], "did you mean 'discrete'"),
        (["--learner", "ppo", "--actions", "discrete"], "for continuous actions"),
        (["--learner", "ppo", "--set", "gama=0.9"], "did you mean 'gamma'"),
        (["--set", "a=1", "--", sys.executable, "mine.py"], "its own options"),
        (["--", "python mine.py {env}"], "no such program"),
        (["--only", "wrong-discount", "--", sys.executable, "{env}"], "--gamma"),
    ],
)
def test_bad_input(cli, arguments, said):
    assert said in cli("doctor", *arguments, status=2)


@pytest.mark.parametrize(
    ("learner", "only", "said"),
    [
        ([], None, "a learner is"),
        (["python", 3], None, "must be text"),
        (lambda task, lock=threading.Lock(): None, None, "cannot be sent"),  # noqa: B008
        ("ppo", [], "at least one"),
    ],
)
def test_bad_arguments(learner, only, said):
    with pytest.raises(ValueError, match=said):
        examine(learner, only)
