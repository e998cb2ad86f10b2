"""What a sweep's processes gain and cost, and what a second core gives any program."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.timing import best_times, row
from deferred_service.runs import Runner

BUSY = [sys.executable, "-c", "for _ in range(3 * 10**7): dict(a=1)"]
IMPORTS = [sys.executable, "-c", "import stable_baselines3, torch._dynamo"]


def sweep(workers: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--quick", "--json", "--workers", str(workers), "--out", folder]
        subprocess.check_output([sys.executable, "-m", "deferred_service", "benchmark", *options])


def busy(processes: int) -> None:
    for process in [subprocess.Popen(BUSY) for _ in range(processes)]:
        process.wait()


def empty_run(runner: Runner) -> None:
    with runner.process() as process:
        process.start_call(partial(os.getpid), 0, ["stable_baselines3"])
        while process.poll() is None:
            pass


with Runner(1) as runner:
    forked, new = best_times(lambda: empty_run(runner), lambda: subprocess.check_call(IMPORTS))
row("A run's fresh process with torch, forked, beside a new Python", forked, new, "s")
two, one = best_times(lambda: sweep(2), lambda: sweep(1), rounds=3)
row("`benchmark --quick` with two workers, beside one", two, one, "s")
two, one = best_times(lambda: busy(2), lambda: busy(1))
row("Two bare Python loops at once, beside one after the other", two, 2 * one, "s")
