"""What the tests of sweeps share."""

from contextlib import chdir
from pathlib import Path


def sweep(learner, out="sweep", seeds=3, steps=300, workers=2):
    options = ["--learner", learner, "--seeds", seeds, "--steps", steps, "--workers", workers]
    return ["benchmark", *map(str, options), "--out", out, "--json"]


def scores(printed):
    return {(run["learner"], run["seed"]): run["cost"] for run in printed["runs"]}


def stamps():
    return {path: path.stat().st_mtime_ns for path in Path("sweep").glob("runs/*/result.json")}


def cluster_in(folder):
    """Return a Dask cluster on this machine, whose workers cannot see the test's files."""
    from distributed import LocalCluster

    with chdir(folder):
        return LocalCluster(
            host="127.0.0.1",
            n_workers=2,
            processes=True,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        )
