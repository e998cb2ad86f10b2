"""Each run has a fresh process, and leaves nothing behind."""

import os
import sys
from functools import partial

import pytest

from deferred_service.runs import Runner
from tests.runs import calls, threaded
from tests.support import has_ended, wait_for

forks = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture(scope="module")
def runner():
    with Runner(1) as runner:
        yield runner


def finish(process):
    wait_for(lambda: process.poll() is not None)
    return process.told("result")


def result_of(runner, function, seed=0, libraries=()):
    with runner.process() as process:
        process.start_call(partial(function), seed, libraries)
        return finish(process)


@forks
def test_runs_are_forked_from_one_server_and_share_no_state(runner):
    first, other, again = (result_of(runner, calls.draw, seed) for seed in (1, 2, 1))
    assert first == again and first["parent"] == other["parent"] != os.getpid()
    assert other["runs"] == 1 and not set(first["numbers"]) & set(other["numbers"])


@pytest.mark.slow
def test_a_server_with_threads_is_not_forked(runner):
    numbers = result_of(runner, calls.draw)["numbers"]
    expected = {"runs": 1, "parent": os.getpid(), "numbers": numbers, "has its thread": True}
    assert [result_of(runner, threaded.draw) for _ in range(2)] == [expected] * 2


@pytest.mark.slow
def test_torch_is_seeded_whenever_it_is_imported(monkeypatch):
    import torch

    expected = float(torch.rand(1, generator=torch.Generator().manual_seed(7)))
    monkeypatch.setenv("MKL_NUM_THREADS", "2")
    with Runner(1) as runner:
        assert result_of(runner, calls.draw_with_torch, 7) == (False, expected, 1)
        assert result_of(runner, calls.draw_with_torch, 7, ["torch"]) == (True, expected, 1)


@forks
@pytest.mark.slow
def test_a_server_still_forks_with_our_algorithms_libraries(runner):
    assert result_of(runner, calls.draw, 0, ["stable_baselines3"])["parent"] != os.getpid()


@forks
@pytest.mark.parametrize("ending", ["return", "hang", "kill the server"])
def test_nothing_is_left_of_a_run_and_the_next_one_works(runner, ending):
    with runner.process() as process:
        process.start_call(partial(calls.leave_a_child, process.folder, ending), 0, ())
        wait_for(lambda: process.told("pids"))
        pids = process.told("pids")
        if ending != "hang":
            assert finish(process) == (True if ending == "return" else None)
    wait_for(lambda: all(map(has_ended, pids)))
    assert not process.folder.exists()
    assert result_of(runner, calls.draw)["runs"] == 1


def test_a_finished_run_goes_through_its_exit_handlers(runner, tmp_path):
    with runner.process() as process:
        process.start_call(partial(calls.write_on_exit, tmp_path / "flushed"), 0, ())
        wait_for(lambda: process.told("result"))
    assert (tmp_path / "flushed").exists()


def test_a_run_that_is_set_apart_has_its_own_folder_output_and_session(runner, tmp_path):
    with runner.process() as process:
        process.start_call(partial(calls.look_around), 0, (), apart=(tmp_path, {"MINE": "given"}))
        assert finish(process) == (str(tmp_path), "given", True, "")
        assert process.output.read() == b"printed\n"
    assert result_of(runner, calls.look_around)[1] is None
