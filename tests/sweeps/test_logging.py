"""`task.log` and `task.folder`, here and on Dask, and the report's panels of what was logged."""

import json
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import deferred_service as ds
from tests.support import DATA, wait_for
from tests.sweeps.sweeps import cluster_in, sweep

RUN = "sweep/runs/learners*--seed-0"


def lines():
    logs = [path.read_text() for path in Path().glob(f"{RUN}/log.jsonl")]
    return [tuple(json.loads(line).values()) for log in logs for line in log.splitlines()]


def plotted(name):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    events = [EventAccumulator(str(each)).Reload() for each in Path().glob(f"{RUN}/tensorboard")]
    found = [each.Scalars(name) for each in events if name in each.Tags()["scalars"]]
    return [(point.step, point.value) for points in found for point in points]


@pytest.mark.slow
@pytest.mark.parametrize("on_dask", [False, True])
def test_numbers_arrive_while_the_run_goes_on_and_files_are_kept(on_dask, tmp_path_factory):
    Path("order").touch()
    with cluster_in(tmp_path_factory.mktemp("elsewhere")) if on_dask else nullcontext() as cluster:
        where = ["--scheduler", cluster.scheduler_address] if on_dask else []
        words = [*sweep("learners:keeping", seeds=1), "--tensorboard", *where]
        command = [sys.executable, "-m", "deferred_service", *words]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            try:
                wait_for(lambda: plotted("loss") and lines())
                assert plotted("loss") == [(3, 0.5)] and lines() == [(3, "loss", 0.5)]
                assert not list(Path().glob(f"{RUN}/result.json"))
            finally:
                Path("order").unlink()
        assert process.returncode == 0
    assert plotted("loss")[:2] == [(3, 0.5), (4, 0.25)]
    assert lines()[:3] == [(3, "loss", 0.5), (4, "loss", 0.25), (4, "odd", None)]
    assert next(Path().glob(f"{RUN}/files/deep/notes.txt")).read_text() == "kept"


@pytest.mark.slow
def test_the_report_plots_what_compare_gave_for_any_learner(cli):
    cli(*sweep("learners:keeping", seeds=2))
    values = {name: value for _, name, value in lines()}
    assert values["value_error"] == pytest.approx(0.5)
    assert "beside the truth" in Path("sweep/report.html").read_text()
    assert list(Path("sweep").rglob("*truth*.pdf"))


def test_a_run_that_fails_keeps_what_it_logged(cli, without_figures):
    cli(*sweep("learners:keeping", seeds=1), "--set", "fail=true", status=1)
    assert lines() == [(3, "loss", 0.5)] and list(Path().glob(f"{RUN}/files/deep/notes.txt"))


@pytest.mark.slow
def test_a_panel_has_the_median_of_the_seeds(cli, monkeypatch):
    Path("mine.py").write_text(
        "def learn(task):\n"
        "    env, cosine = task.make_env(), (0.2, 0.9, 0.4)[task.seed]\n"
        "    for share in 1, 0.5:\n"
        "        env.step([0.0]), task.log({'gradient_cosine': share * cosine})\n"
        "    return lambda o: 0 * o[:, 0]\n"
    )
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.extend(figure.axes))
    cli(*sweep("mine:learn", seeds=3, workers=1))
    axes = next(each for each in drawn if each.get_ylabel() == "gradient cosine")
    assert axes.lines[0].get_xydata().tolist() == [[1, 0.4], [2, 0.2]]


@pytest.mark.parametrize("numbers", [0.3, {"loss": "low"}, {"loss": np.ones(2)}, {1: 0.3}])
def test_only_named_numbers_are_logged(numbers):
    with pytest.raises(ValueError, match=r"task\.log takes"):
        ds.Task(ds.Scenario(), 0, 10).log(numbers)


def test_a_stored_log_opens(cli):
    cli("report", DATA / "sweep-with-log", "--out", "report")
    page = Path("report/report.html").read_text()
    assert "beside the truth" in page and ">50 %<" in page  # its critic's error
