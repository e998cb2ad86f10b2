"""The doctor's hits, misses and false alarms: `python -m benchmarks.doctor [LEARNER ...]`."""

import sys
import tempfile
import time
from collections import Counter
from contextlib import chdir
from statistics import median

from deferred_service.doctor import examine
from tests.doctor.corpus import BUGS, LEARNERS, planted

SEEDS = 3, 4, 5  # the probes and their rules were calibrated on 0 to 2, and from 100 on
LIBRARY = [algo + recipe for recipe in ("", "-stock") for algo in ("ppo", "a2c", "sac", "td3")]


def outcome(learner, seed, expected, memory):
    """A hit names the planted fault and no other. A note counts as a name."""
    began = time.monotonic()
    report = examine(learner, seed=seed, memory=memory)
    named = report.faults + report.notes
    if set(named) - set(expected):
        kind = "false alarm"
    elif named == expected and (expected or report.verdict == "pass"):
        kind = "right"
    else:
        kind = "miss" if report.verdict == "pass" else report.verdict
    if kind != "right":
        print(f"seed {seed}: {report}", file=sys.stderr, flush=True)
    return kind, time.monotonic() - began


def row(name, bug, learner):
    expected = [BUGS[bug][0]] if bug else []
    found = [outcome(learner, seed, expected, name == "recurrent") for seed in SEEDS]
    kinds, seconds = zip(*found, strict=True)
    counts = Counter(kinds)
    cells = [counts[kind] for kind in ("right", "unclear", "miss", "false alarm", "crash")]
    line = [name, bug or "", *(expected or ["none"]), *cells, f"{median(seconds):.0f}"]
    print(f"| {' | '.join(map(str, line))} |", flush=True)


print("| Learner | Bug | Fault | Right | Unclear | Missed | False alarm | Crash | Seconds |")
print("|---|---|---|--:|--:|--:|--:|--:|--:|", flush=True)
with tempfile.TemporaryDirectory() as empty, chdir(empty):
    for name in sys.argv[1:] or [*LEARNERS, *LIBRARY]:
        row(name, None, planted(name) if name in LEARNERS else name)
        for bug in (bug for bug, (_, kinds) in BUGS.items() if name in kinds):
            row(name, bug, planted(name, bug))
