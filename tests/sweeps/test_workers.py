"""Real processes that hang, crash and are killed."""

import signal
from collections import Counter
from pathlib import Path

import pytest

from tests.support import finish, has_ended, start, wait_for
from tests.sweeps.sweeps import cluster_in, scores, stamps, sweep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_figures")]


def stuck_processes():
    wait_for(Path("pids").exists)
    pids = list(map(int, Path("pids").read_text().split()))
    Path("pids").unlink()
    return pids


def failures(printed):
    return {run["seed"]: run["failure"] for run in printed["runs"] if run["failure"]}


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_worker_stuck_in_native_code_ends_with_the_command(ending, cli, monkeypatch):
    Path("scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("scratch").resolve()))
    process = start(*sweep("learners:stuck", seeds=1))
    pids = stuck_processes()
    assert "in use by another command" in cli(*sweep("learners:noisy"), status=2)
    assert "in use by another command" in cli("paper", "--out", "sweep", "--overwrite", status=2)
    assert cli("report", "sweep", "--json")["runs"] == []  # looking at it is allowed
    process.send_signal(ending)
    status, errors = finish(process)
    wait_for(lambda: all(map(has_ended, pids)) and not list(Path("scratch").iterdir()))
    if ending == signal.SIGKILL:  # its lock is no obstacle
        assert ("learners:noisy", 0) in scores(cli(*sweep("learners:noisy", seeds=1)))
    else:
        assert status == 128 + ending and "--out sweep goes on" in errors


def test_a_run_past_its_time_fails_alone(cli):
    printed = cli(*sweep("learners:stuck", seeds=2, workers=1), "--timeout", 4, status=1)
    assert failures(printed) == {0: "timed out: it was stopped after 4 s (--timeout)"}
    assert scores(printed)["learners:stuck", 1] and all(map(has_ended, stuck_processes()))
    assert "--timeout must be" in cli(*sweep("learners:stuck"), "--timeout", 0, status=2)


def test_on_dask_a_job_that_crashes_or_hangs_costs_no_other(cli, tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("elsewhere")) as cluster:
        there = "--scheduler", cluster.scheduler_address
        printed = cli(*sweep("learners:crashing", seeds=6), *there, status=1)
        assert list(failures(printed)) == [1] and "signal 11" in failures(printed)[1]
        starts = Counter(map(int, Path("starts").read_text().split()))
        assert starts == {0: 1, 1: 2, 2: 1, 3: 2, 4: 1, 5: 1}

        hanging = *sweep("learners:stuck", out="hanging", seeds=1), *there
        assert "timed out" in failures(cli(*hanging, "--timeout", 2, status=1))[0]
        assert all(map(has_ended, stuck_processes()))
        process = start(*hanging)
        pids = stuck_processes()
        process.kill()
        finish(process)
        wait_for(lambda: all(map(has_ended, pids)))


@pytest.mark.parametrize("gone", ["workers", "scheduler"])
def test_a_cluster_that_is_gone_ends_the_sweep_with_its_runs_kept(cli, tmp_path_factory, gone):
    Path("order").write_text("wait")
    command = sweep("learners:mortal", seeds=2)
    with cluster_in(tmp_path_factory.mktemp("elsewhere")) as cluster:
        process = start(*command, "--scheduler", cluster.scheduler_address, "--worker-timeout", 3)
        wait_for(lambda: Path("pid").exists() and stamps())
        cluster.scale(0) if gone == "workers" else cluster.close()
        status, errors = finish(process)
    assert status == 1 and "The finished runs are kept" in errors
    assert gone == "scheduler" or "has no workers; waiting up to 3 s" in errors
    before = stamps()
    assert (
        len(before) == 1 and len(scores(cli(*command))) == 2 and before.items() < stamps().items()
    )
