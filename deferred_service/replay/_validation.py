"""Choosing among fits by how they do on slots that they have not seen.

A fit takes demand to be drawn afresh within each phase. Smooth demand is not, and the optimum of
such a fit defers into slots that are just as busy. So each kind of fit is tried on each fifth of
the fitted part, fitted to the other four. Deferring `α·u` of the demand `w`, where that optimum
defers `u`, saves in slot `t`

    α·2u_t·(w_t − w_(t+1))  −  α²·((u_t − u_(t−1))² + d·u_t²)

These terms add up to the saving over never deferring, without the noise of load that only moves.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from deferred_service._support import NumericalError, student_mean
from deferred_service.model import Array, Floats
from deferred_service.replay._schedules import actions_on
from deferred_service.solver import solve
from deferred_service.traces import LEVELS, Log, LogError, fit_slots, part_of, phases_of

_FOLDS, _BLOCKS = 5, 4  # the spread of the 20 blocks gives a standard error
_FEWEST, _MOST = 40, 20_000  # slots: two to a block; and in a fold, beyond which little is learnt
_STRENGTHS = (1.0, 0.5, 0.25, 0.125)  # α, besides 0
_TOLERANCE = 1e-6  # of the solver; far less than fits differ by


@dataclass(frozen=True)
class ChosenFit:
    phases: str
    strength: float = 1.0  # the share of the optimum's deferrals that is played


_Savings = dict[ChosenFit, Floats]  # in each block


def choose_fit(log: Log, recorded: Array, d: float, sizes: int, usual: str) -> ChosenFit:
    """Keep the `usual` kind, unless another choice saves more by a standard error."""
    if recorded.sum() < _FEWEST:
        return ChosenFit(usual)
    savings: _Savings = {}
    for kind in dict.fromkeys([usual, "one", *LEVELS]):
        with suppress(LogError, NumericalError):  # four fifths do not allow this kind of fit
            savings |= validate_fit(log, recorded, d, sizes, kind)
    if not savings:
        return ChosenFit(usual)
    savings = {ChosenFit(usual, 0.0): np.zeros(_FOLDS * _BLOCKS)} | savings
    best = max(savings, key=lambda each: _lower_bound(savings[each]))
    usual_saving = savings.get(ChosenFit(usual))
    if usual_saving is None or _lower_bound(usual_saving) <= 0:
        return best
    return best if _lower_bound(savings[best] - usual_saving) > 0 else ChosenFit(usual)


def _lower_bound(blocks: Floats) -> float:
    mean = student_mean(blocks)
    return mean.value - mean.error


def validate_fit(log: Log, recorded: Array, d: float, sizes: int, kind: str) -> _Savings:
    """Return what a kind of fit saves at each strength, in each block that it has not seen."""
    blocks = []  # the factors of α and of α², for each slot in them
    for fold in np.array_split(np.flatnonzero(recorded), _FOLDS):
        others = recorded.copy()
        others[fold] = False
        scenario = fit_slots(log, others, d, sizes, kind)
        held_out = part_of(log, fold[-_MOST:][0], fold[-1] + 1)
        demand, policy = held_out.demand, solve(scenario, tolerance=_TOLERANCE).policy
        actions = actions_on(policy, scenario, demand, phases_of(held_out, scenario))
        deferred = actions.clip(0, 1) * demand
        deferred[-1] = 0  # no empty slot follows, into which any policy would gain
        linear = -2 * deferred * np.diff(demand, append=0)
        square = np.diff(deferred, prepend=0) ** 2 + d * deferred**2
        blocks += np.array_split(np.array([linear, square]), _BLOCKS, axis=1)
    linear, square = np.column_stack([block.sum(axis=1) for block in blocks])
    return {ChosenFit(kind, a): a * linear - a * a * square for a in _STRENGTHS}
