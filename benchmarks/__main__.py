"""Run the benchmarks that are named, or all, each in a new process with one thread."""

import os
import platform
import subprocess
import sys

NAMES = (
    "environments",
    "jax_loops",
    "memory",
    "startup",
    "solver",
    "logs",
    "workers",
    "grading",
    "waits",
    "truth",
    "coverage",
    "limits",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"unknown benchmark {unknown.pop()!r}; there are: {', '.join(NAMES)}")
threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
print("| Measure | Ours | The other | Other / ours |\n|---|--:|--:|--:|", flush=True)
for name in sys.argv[1:] or NAMES:
    python = name == "jax_loops" and os.environ.get("GYMNAX_PYTHON")
    command = [python or sys.executable, "-m", f"benchmarks.{name}"]
    subprocess.run(command, env=os.environ | threads, check=True)
