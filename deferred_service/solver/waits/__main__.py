"""Rebuild the references that ship: `python -m deferred_service.solver.waits [NAME ...]`."""

import sys

from deferred_service._support import choice, write_atomic
from deferred_service.model import SIZES, load_scenario
from deferred_service.solver.waits._reference import Effort, build_reference
from deferred_service.solver.waits._store import SHIPPED, to_bytes

# Each is trained until it is well inside its promise: 0.005 %, 0.02 % and 0.1 % of the optimum.
_EFFORTS = {
    "wait-4": Effort(widths=(64, 64), steps=15_000, error=2e-5),
    "wait-8": Effort(widths=(96, 96), steps=40_000, error=3e-5),
    "wait-16": Effort(widths=(128, 128), steps=70_000, error=5e-5, rows=2_048),
    # Those of the suite promise bounds under 0.2 %.
    "size-2": Effort(widths=(32, 32), steps=5_000, error=2e-5),
    "size-8": Effort(widths=(64, 64), steps=15_000, error=5e-5, paths=256),
    "size-24": Effort(widths=(96, 96), steps=25_000, error=1e-4, paths=128),
}

if __name__ == "__main__":
    for name in [choice("scenario", each, _EFFORTS) for each in sys.argv[1:] or _EFFORTS]:
        made = build_reference(load_scenario(SIZES.get(name, name)), _EFFORTS[name])
        write_atomic(SHIPPED / f"{name}.npz", to_bytes(made))
        low, high = made.bounds
        print(
            f"{name}: optimal cost in [{low:.6f}, {high:.6f}]; the reference is within "
            f"{made.excess / low:.4%} of it, with a mean regret of {made.regret / low:.4%}"
        )
