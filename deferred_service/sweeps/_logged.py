"""The figures of `compare` among what a run has logged."""

import json
from pathlib import Path

from deferred_service.evaluation import FIGURES
from deferred_service.runs import LOG

Curves = dict[str, list[tuple[int, float]]]  # steps and values, by the figure's name


def truth_curves(run: Path) -> Curves:
    """Return them and their standard errors, whether logged as `gap` or as `truth/gap`."""
    curves: Curves = {}
    for line in (run / LOG).read_bytes().splitlines() if (run / LOG).exists() else ():
        entry = json.loads(line)
        name = entry["name"].removeprefix("truth/")
        if name.removesuffix("_se") in FIGURES and entry["value"] is not None:
            curves.setdefault(name, []).append((int(entry["steps"]), float(entry["value"])))
    return curves
