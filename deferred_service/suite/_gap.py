"""A run's gap as played, from its log.

    gap = mean regret of the slots that count / optimal cost

A slot counts if it lies in the run's last quarter of the budget, and after its episode's warm-up.
With longer waits the reference's own regret on the same arrivals is subtracted. Slots are played
again here from the logged amounts, so the score does not rest on the world's rewards.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from deferred_service._support import student_mean
from deferred_service.envs.tasks import SuiteTask
from deferred_service.evaluation import CurvePoint, Score, method_for
from deferred_service.model import Array, Floats, Ints, State, arrays_of

_BLOCK = 200  # slots of one episode. Such blocks count as independent for the standard error.
_POINTS = 16  # of a learning curve
_DOUBT = 14.0  # each of up to seven amounts then accuses blind resets with a chance under 2e-6
_WITHIN_BOUND = (
    "its gap is smaller than the uncertainty in the optimal cost, so the suite cannot measure it"
)
_UNEQUAL = (
    "its environments took unequal numbers of steps. If some are only for evaluation, switch that "
    "off, because their actions count towards this score"
)


class Unscored(Exception):
    """Why a log has no gap, with the way out."""


class AsPlayed(NamedTuple):
    score: Score  # its bounds include the doubt about the optimum
    curve: list[CurvePoint]
    warnings: list[str]


def as_played(task: SuiteTask, records: Array, quarter: int) -> AsPlayed:
    """Score the last `quarter` records. Raise `Unscored` if they would not give a true gap."""
    settled = records["age"] >= task.warm_up
    counted = settled & (np.arange(len(records)) >= len(records) - quarter)
    episode = np.unique(records["episode"], return_inverse=True)[1]
    blocks = np.column_stack([episode, records["age"] // _BLOCK])[counted]
    if len(blocks) < quarter / 2:  # the few slots that are left would not represent the quarter
        raise Unscored(
            f"only {len(blocks) / quarter:.0%} of the last quarter of its steps can be scored, and "
            f"half is needed: the first {task.warm_up} steps of each episode do not count. Let "
            "episodes run to their end, or use fewer copies of the environment or more steps"
        )
    block = np.unique(blocks, axis=0, return_inverse=True)[1].ravel()
    if not block.any():
        raise Unscored(
            "the last quarter of its steps is too short to give a standard error; use more steps"
        )
    _require_blind_resets(task, records, episode, counted, quarter)
    solution = (method := method_for(task.scenario)).solve()
    assert solution.cost is not None
    assert solution.cost_bounds is not None
    optimum, (low, high) = solution.cost, solution.cost_bounds
    regret = _regrets(task, records, episode)
    mean = student_mean(np.bincount(block, regret[counted]), np.bincount(block))
    excess, margin = float(regret[counted].mean()), mean.margin
    bounds = (optimum + excess - margin) / high - 1, (optimum + excess + margin) / low - 1
    warnings = [_WITHIN_BOUND] if method.sampled and excess <= optimum - low else []
    warnings += [_UNEQUAL] if _has_odd_copies(records, counted) else []
    curve = _curve(regret, settled, optimum)
    return AsPlayed(_score(optimum, excess, error=mean.error, bounds=bounds), curve, warnings)


def _score(optimum: float, excess: float, **doubt: Any) -> Score:
    gap = excess / optimum
    return Score(cost=optimum + excess, optimal_cost=optimum, gap=gap, method="rollout", **doubt)


def _regrets(task: SuiteTask, records: Array, episode: Ints) -> Floats:
    """Return each slot's regret. The episodes that outlast their warm-up are run side by side."""
    arrays, meter = arrays_of(task.scenario), method_for(task.scenario).meter()
    demands, lengths = arrays.layout.as_demand(arrays.work), np.bincount(episode)
    in_order, long = np.argsort(episode, kind="stable"), lengths > task.warm_up
    starts, lengths = (np.cumsum(lengths) - lengths)[long], lengths[long]
    regret, pending = np.zeros(len(records)), np.zeros((len(starts), arrays.layout.waits))
    for age in range(lengths.max()):
        rows = in_order[starts + np.minimum(age, lengths - 1)]  # one that has ended marks time
        slot, going = records[rows], age < lengths
        types, deferred = slot["arrival_type"].astype(np.intp), slot["deferred"].astype(float)
        state = State(pending, demands[types], slot["phase"].astype(np.intp), types)
        found = meter(state, None, deferred)
        regret[rows[going]] = (found["regret"] - found.get("reference_regret", 0))[going]
        pending = deferred
    return regret


def _require_blind_resets(
    task: SuiteTask, records: Array, episode: Ints, counted: Array, quarter: int
) -> None:
    """Refuse a learner that leaves episodes in states of its choice, and so skips their regret.

    Rank the states that were left among those after any slot that counts, from 0 to 1. If resets
    are blind, the mean of `m` such ranks is over `t` away from 1/2 with a chance under
    `2·exp(−2·m·t²)`, by Hoeffding's bound. Since `t` is under 1/2, the test needs more than
    `2·_DOUBT` resets, and so misses a few dozen.
    """
    last = np.zeros(episode.max() + 1, np.intp)
    np.maximum.at(last, episode, np.arange(len(records)))
    newest_start = np.flatnonzero(records["age"] == 0)[-1]  # later episodes may still be going on
    left = last[(last >= len(records) - quarter) & (last < newest_start)]
    pending = records["deferred"].sum(axis=1)
    at_hand = pending + np.array([0, *task.scenario.psi])[records["next_type"]]
    announced = [
        records["next_phase"] >> k & 1 for k in range(len(task.scenario.p).bit_length() - 1)
    ]
    for amount in pending, at_hand, *announced:
        ranks = rankdata(np.concatenate([amount[left], amount[counted]]))
        off = (ranks[: len(left)] - 0.5) / len(ranks) - 0.5
        if len(left) and 2 * len(left) * off.mean() ** 2 > _DOUBT:
            raise Unscored(
                "it resets in states of its own choice, so the steps that it plays are not a fair "
                "sample. Let episodes run to their end, or cut them at a fixed length"
            )


def _has_odd_copies(records: Array, counted: Array) -> bool:
    """Copies that train step together. A twentieth of the slots from others is more than chance."""
    _, copy, steps = np.unique(records["episode"] >> 32, return_inverse=True, return_counts=True)
    return bool((steps[copy[counted]] < 2 / 3 * steps.max()).mean() > 1 / 20)


def _curve(regret: Floats, settled: Array, optimum: float) -> list[CurvePoint]:
    """Return the gap as played in each sixteenth of the run, at its last step."""
    points = []
    for rows in np.array_split(np.arange(len(regret)), _POINTS):
        if settled[rows].any():
            excess = float(regret[rows][settled[rows]].mean())
            points.append(CurvePoint(int(rows[-1]) + 1, 0.0, _score(optimum, excess)))
    return points
