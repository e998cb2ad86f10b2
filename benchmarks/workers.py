"""`benchmark --quick` with two workers, beside one, and what a second core gives any program."""

import subprocess
import sys
import tempfile

from benchmarks.timing import best_times, row

BUSY = [sys.executable, "-c", "for _ in range(3 * 10**7): dict(a=1)"]


def sweep(workers: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--quick", "--json", "--workers", str(workers), "--out", folder]
        subprocess.check_output([sys.executable, "-m", "deferred_service", "benchmark", *options])


def busy(processes: int) -> None:
    for process in [subprocess.Popen(BUSY) for _ in range(processes)]:
        process.wait()


two, one = best_times(lambda: sweep(2), lambda: sweep(1), rounds=3)
row("`benchmark --quick` with two workers, beside one", two, one, "s")
two, one = best_times(lambda: busy(2), lambda: busy(1))
row("Two bare Python loops at once, beside one after the other", two, 2 * one, "s")
