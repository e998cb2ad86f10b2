"""Timing, and the rows of the table."""

import math
import resource
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any


def best_times(*tasks: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return each task's least time. They take turns, so that all meet the same noise."""
    best = [math.inf] * len(tasks)
    for _ in range(rounds):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def batched(env: Any, actions: Iterable[Any]) -> Callable[[], None]:
    """Return the task of stepping a vector environment."""
    env.reset()

    def run() -> None:
        for action in actions:
            env.step(action)

    return run


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def row(measure: str, ours: float, beside: float, unit: str) -> None:
    """Print two costs, of time, memory or error, and `beside / ours`: above 1, ours is less."""
    cells = measure, *(f"{_short(x)} {unit}".strip() for x in (ours, beside)), _short(beside / ours)
    print(f"| {' | '.join(cells)} |", flush=True)


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
