"""What a stack makes of a slot's cost, found by a trial of a copy:

    reward = shift − scale·cost, and then perhaps centred

In the copy, normalisers keep their present statistics and `for_learning` does not centre. Rewards
that lie on no such line, as when they are clipped, delayed or noisy, have no known scale.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from deferred_service._support import seeded, silenced
from deferred_service.envs._adapters import Centering
from deferred_service.envs.stacks._copies import copy_of
from deferred_service.envs.stacks._layers import adapters_of, every_layer, jax_core
from deferred_service.envs.stacks._trial import run_trial
from deferred_service.model import Floats

_SLOTS, _FEWEST_STEPS = 512, 32  # of the trial: over all copies, and for each
_ON_THE_LINE = 1e-4  # of the rewards' range: well over float32's rounding, also after a shift


@dataclass(frozen=True)
class RewardUnit:
    scale: float | None  # None if it cannot be known
    shift: float = 0.0
    centering: Centering = False


def reward_unit(env: Any) -> RewardUnit:
    """Return how `env` pays at this moment. `view_of` must have accepted it."""
    if core := jax_core(env):
        return RewardUnit(core.__jax_adapters__().scale ** -2, centering=core.__jax_centering__())
    with seeded(0), silenced():
        copy = copy_of(env, rewards=True)
        centering = _stop_centering(copy)
        trial = run_trial(copy, max(_FEWEST_STEPS, _SLOTS // getattr(copy, "num_envs", 1)))
    costs = adapters_of(env).costs(trial.raw, trial.next_raw)
    scale, shift = _line(costs[trial.played], trial.reward[trial.played])
    return RewardUnit(scale, shift, centering)


def _stop_centering(copy: Any) -> Centering:
    """Return how the copy centred its rewards until now."""
    centering: Centering = False
    for layer in every_layer(copy):
        if shaper := vars(layer).get("deferred_shaper"):
            centering, shaper.center = centering or shaper.center, False
    return centering


def _line(costs: Floats, rewards: Floats) -> tuple[float | None, float]:
    """Return the scale and the shift, if all rewards lie on a line that falls with the cost."""
    if not len(costs) or not np.isfinite(rewards).all():
        return None, 0.0
    terms = np.column_stack([-costs / costs.max(), np.ones_like(costs)])
    slope, shift = line = np.linalg.lstsq(terms, rewards)[0]
    slack = _ON_THE_LINE * np.ptp(rewards)
    if not slope > slack > 0 or np.abs(terms @ line - rewards).max() > slack:
        return None, 0.0
    return float(slope / costs.max()), float(shift) if abs(shift) > slack else 0.0
