"""How often sampled bounds hold, for the even policy, whose cost has a closed form."""

import deferred_service as ds
from deferred_service.baselines import EvenPolicy
from deferred_service.model import WAITS, arrays_of
from deferred_service.solver.waits import even_fractions, fixed_cost

SEEDS, SLOTS = 400, 16_384

print(f"\n| Scenario | Of {SEEDS} seeds, the bounds hold the gap from the reference |\n|---|--:|")
for name in WAITS:
    arrays = arrays_of(ds.load_scenario(name))
    cost, held = fixed_cost(arrays, even_fractions(arrays.layout.waits)), 0
    for seed in range(SEEDS):
        result = ds.evaluate(EvenPolicy(name), name, slots=SLOTS, seed=seed)
        low, high = result.gap_bounds
        held += low <= cost / result.optimal_cost - 1 <= high
    print(f"| `{name}` | {held} |", flush=True)
