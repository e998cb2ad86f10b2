"""Pictures of policies with longer waits: their load over time, and their regret by slots left."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from deferred_service.evaluation import ByWait
from deferred_service.pages.figures._drawing import BASELINE_STYLES

_Policies = Mapping[str, tuple[ByWait, Mapping[str, Any]]]  # each with its style


def draw_loads(axes: Axes, policies: _Policies) -> dict[str, Any]:
    """Draw what each serves on the same arrivals, beside the reference. Return the handles."""
    first = next(iter(policies.values()))[0].loads
    slots = np.arange(len(first.demand))
    handles: dict[str, Any] = {"demand": axes.bar(slots, first.demand, 0.7, color="#DDDDDD")}
    for name, (by_wait, style) in policies.items():
        served = by_wait.loads.served
        (handles[name],) = axes.plot(range(len(served)), served, **style)
    dashed = BASELINE_STYLES["optimal"]
    (handles["reference"],) = axes.plot(slots, first.reference, lw=1.2, **dashed)
    axes.set(xlabel="slot of one sampled run", ylabel="load served", ylim=(0, None))
    return handles


def draw_regrets(axes: Axes, policies: _Policies) -> dict[str, Any]:
    """Draw the parts of each gap as bars. Return the handles."""
    handles, width = {}, 0.8 / len(policies)
    for index, (name, (by_wait, style)) in enumerate(policies.items()):
        waits = len(by_wait.regret) - 1
        every = 1 + (waits - 1) // 8  # of the slots left, so many get one label
        places = np.r_[-every, 1 : waits + 1] + (index + 0.5) * width - 0.4
        heights = 100 * np.array(by_wait.regret)
        handles[name] = axes.bar(places, heights, width, color=style["color"])
    ticks = range(every, waits + 1, every)
    axes.set_xticks([-every, *ticks], ["total\nload", *map(str, ticks)])
    axes.axhline(0, color="black", lw=0.6)
    axes.set(xlabel="slots left", ylabel="part of the sampled gap, %")
    return handles
