"""What large scenarios cost, up to the limits, each in a process of its own."""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import deferred_service as ds
from benchmarks.timing import peak_megabytes


def cycle(phases: int, sizes: int) -> ds.Scenario:
    """A cycle of hours, with a daily wave of demand."""
    generator = np.random.default_rng(0)
    busy = 0.5 + 0.4 * np.sin(2 * np.pi * np.arange(phases) / 24)
    return ds.Scenario(
        psi=np.linspace(1, 40, sizes),
        p=generator.dirichlet(np.full(sizes, 5), phases) * busy[:, None],
        transition=np.roll(np.eye(phases), 1, axis=1),
    )


def measure(shape: tuple[int, int]) -> str:
    ds.evaluate(ds.solve(warm_up := cycle(64, 1)).policy, warm_up)  # imports SciPy
    scenario, start = cycle(*shape), time.perf_counter()
    policy, solved = ds.solve(scenario).policy, time.perf_counter()
    result, end = ds.evaluate(policy, scenario), time.perf_counter()
    return (
        f"| {shape[0]:,} × {shape[1]:,} | {solved - start:.2g} s | {end - solved:.2g} s "
        f"| {result.error / result.cost:.0e} | {peak_megabytes():,.0f} MB |"
    )


if __name__ == "__main__":
    print("\n| Phases × sizes | `solve` | `evaluate` | `error` / cost | Peak memory |")
    print("|---|--:|--:|--:|--:|", flush=True)
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(
            measure, [(100, 10), (1_000, 10), (168, 32), (1_000, 100), (50, 2_000)]
        ):
            print(line, flush=True)
