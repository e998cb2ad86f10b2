"""What `replay` saves on made-up smooth loads, with its validation and with the usual fit.

python -m benchmarks.smooth
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from deferred_service.replay import backtest
from deferred_service.traces import read_log, recorded_slots, usual_phases


def loads(slots: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    def drift(memory: float) -> np.ndarray:
        """A stationary autoregression of variance 1."""
        noise = rng.normal(size=slots + 3_000)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[-slots:]

    def wave(period: float) -> np.ndarray:
        return np.sin(2 * np.pi * (np.arange(slots) / period + rng.random()))

    return {
        "quick drift": 10 + 3 * drift(0.95),
        "slow drift": 10 + 3 * drift(0.995),
        "skewed drift": np.exp(0.7 * drift(0.99)),
        "sine": 10 + 8 * wave(100),
        "daily wave and drift": 10 + 3 * wave(24) + 2 * drift(0.99),
        "noisy sine": (10 + 6 * wave(173)) * rng.normal(1, 0.2, slots),
        "steps": 5 + 3 * np.sign(wave(80)),
    }


rows = []
for seed, slots, d in product(range(5), (200, 1_500), (1, 0.1)):
    for name, load in loads(slots, np.random.default_rng([seed, slots])).items():
        log = read_log(pd.Series(load.clip(0), pd.date_range("2024", periods=slots, freq="h")))
        past = log.split()[0]
        kinds = {"validated": "auto", "usual": usual_phases(past, recorded_slots(past))}
        tests = {key: backtest(log, d, 0.7, 16, kind, ()) for key, kind in kinds.items()}
        savings = {key: 100 * test.saving("optimal") for key, test in tests.items()}
        rows.append({"load": name, "d": d} | savings)
table = pd.DataFrame(rows)
print("Savings, in %:")
print(table.groupby(["d", "load"]).agg(["min", "median"]).round(3))
print(table[["validated", "usual"]].describe().round(3))
print("Losses over 0.1 %:", (table[["validated", "usual"]] < -0.1).groupby(table.d).sum(), sep="\n")
