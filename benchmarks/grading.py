"""What grading adds to a learner's own time: stock PPO on one task of each skill."""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.timing import best_times, row
from deferred_service.suite import STEPS, chosen_tasks

WORKERS = 2
SCRIPT = """import sys
from stable_baselines3 import PPO
PPO("MlpPolicy", sys.argv[1], seed=0).learn(int(sys.argv[2]))
"""


def alone(folder: Path) -> None:
    """The script on the tasks' own ids, as many at a time as a grade runs."""
    ids = [f"deferred_service:{task.id}" for task in chosen_tasks(None, None, quick=True)]
    commands = [[sys.executable, "stock.py", each, str(STEPS)] for each in ids]
    with ThreadPoolExecutor(WORKERS) as pool:
        list(pool.map(lambda words: subprocess.check_call(words, cwd=folder), commands))


def graded(folder: Path) -> None:
    grade = [sys.executable, "-m", "deferred_service", "grade", "--quick", "--json"]
    command = ["--workers", str(WORKERS), "--", sys.executable, "stock.py", "{env}", "{steps}"]
    subprocess.check_output([*grade, *command], cwd=folder)


with tempfile.TemporaryDirectory() as name:
    (Path(name) / "stock.py").write_text(SCRIPT)
    times = best_times(lambda: graded(Path(name)), lambda: alone(Path(name)), rounds=2)
row("`grade --quick` of stock PPO with its report, beside the same six runs alone", *times, "s")
