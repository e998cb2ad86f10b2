"""Timing, and the rows of the table."""

import math
import resource
import sys
import time
from collections.abc import Callable


def best_times(*tasks: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return each task's least time. They take turns, so that all meet the same noise."""
    best = [math.inf] * len(tasks)
    for _ in range(rounds):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def row(
    measure: str,
    ours: float,
    beside: float,
    unit: str,
    *,
    inverse: bool = False,
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    """Print both figures and `ours / beside`, or the inverse where less is better."""
    ratio, target = beside / ours if inverse else ours / beside, ""
    if at_least is not None:
        target = f"≥ {at_least:g}: {'met' if ratio >= at_least else 'MISSED'}"
    if at_most is not None:
        target = f"≤ {at_most:g}: {'met' if ratio <= at_most else 'MISSED'}"
    cells = measure, *(f"{_short(x)} {unit}".strip() for x in (ours, beside)), _short(ratio), target
    print(f"| {' | '.join(cells)} |", flush=True)


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
