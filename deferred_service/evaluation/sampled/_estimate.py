"""Cost, gap and bounds from paired runs.

With `Δ` the policy's cost less the reference's, `C` the reference's cost and `ε` its excess,

    true gap = (Δ + ε) / (C − ε)

`Δ` has a 95 % interval from the spread of independent runs. `C` has the reference's own bounds, and
`ε` lies between 0 and its certificate. The gap's bounds take the worst of each.
"""

from dataclasses import dataclass

import numpy as np

from deferred_service._support import MAX_SEED, seeded
from deferred_service.baselines import ReplanPolicy
from deferred_service.envs import prepare
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._gap import gap_of, saving_of
from deferred_service.evaluation._playing import Player
from deferred_service.evaluation.sampled._paired import BLOCKS, Loads, play_paired
from deferred_service.evaluation.sampled._prices import Sample
from deferred_service.model import Floats, PolicyLike, Scenario, arrays_of, inner_policies
from deferred_service.solver.waits import (
    Reference,
    rarity_doubts,
    reference_for,
    standard_error,
    warm_up,
)

_SLOTS = 2**18  # for a network a few per cent from the optimum, the error is then 1 % of its gap
_OUTCOMES = 16  # beyond so many in a slot, prices are dearer, and the sample shrinks in proportion
_PLANNED = 16  # times fewer slots for `ReplanPolicy`, which solves a programme in each
_FEWEST_RUNS, _MOST_RUNS = 32, 1_024
_RUN = 512  # slots that a run should have, so that the warm-up is a small part
_DRIFT = 4.5  # standard errors that chance exceeds in under one sample of 10,000
_ROUNDING = 1e-7  # of the cost: a smaller drift is that of float32
_LONGER, _TRIES = 4, 3  # runs that have not settled are played again, so many times as long


@dataclass(frozen=True, eq=False)
class Sampled:
    evaluation: Evaluation
    sample: Sample
    loads: Loads
    doubts: list[str]


def sample_score(
    policy: PolicyLike, scenario: Scenario, slots: int | None, seed: int, deterministic: bool
) -> Sampled:
    from scipy.special import stdtrit

    arrays, doubts = arrays_of(scenario), prepare(policy, scenario)
    with seeded(seed % (MAX_SEED + 1)):  # for the noise that a policy draws itself
        Player(policy, arrays, 2, seed, deterministic).play()  # fails before a reference is trained
        reference = reference_for(scenario)
        sample = _first_sample(
            usual_slots(policy, reference) if slots is None else slots, reference, seed
        )
        for attempt in range(_TRIES):
            sample = _longer(sample) if attempt else sample
            paired = play_paired(policy, reference, sample, deterministic)
            drift = _drift(paired.excess, _ROUNDING * reference.cost)
            # A policy with memory may change late, so it always gets the longer runs.
            if not drift and (attempt or paired.player.memory is None):
                break
        noisy = paired.player.answers_vary()
    by_run = paired.excess.mean(axis=0)
    excess, error = float(by_run.mean()), standard_error(by_run)
    margin, cost = float(stdtrit(sample.runs - 1, 0.975)) * error + drift, reference.cost + excess
    (own_low, own_high), (low, _) = reference.own_bounds, reference.bounds
    least, most = excess - margin, excess + margin + reference.excess
    result = Evaluation(
        cost=cost,
        optimal_cost=reference.cost,
        gap=gap_of(cost, reference.cost),
        error=float(np.hypot(error, reference.error)),
        saving=saving_of(cost, reference.cost, arrays, own_high - own_low),
        deferred=paired.deferred,
        gap_bounds=(min(least / own_high, least / low), max(most / own_high, most / low))
        if low
        else (0.0, 0.0),
        method="rollout",
        noisy=noisy,
        pending=np.empty(0),
        probability=np.empty((arrays.phases, 0)),
        regret=paired.parts,
    )
    if drift:
        doubts.append(
            f"the policy's cost still drifts by {drift / reference.cost:.2%} of the optimum in "
            f"runs of {sample.skipped + sample.slots:,} slots. The bounds are wider by that, "
            "and may not hold in the long run; ask for more slots, or follow it with rollout"
        )
    doubts += [
        f"{each}; ask for more slots" for each in rarity_doubts(arrays, sample.runs, sample.slots)
    ]
    return Sampled(result, sample, paired.loads, doubts + paired.player.doubts + reference.doubts)


def known_cost_bounds(cost: float, reference: Reference) -> tuple[float, float]:
    """Return the range of the gap of a policy whose own cost is known."""
    low, high = reference.bounds
    return gap_of(cost, high), gap_of(cost, low)


def usual_slots(policy: PolicyLike, reference: Reference) -> int:
    plans = isinstance(inner_policies(policy)[-1], ReplanPolicy)
    dearer = max(_PLANNED if plans else 1, reference.network.problem.outcomes / _OUTCOMES)
    return int(_SLOTS / dearer)


def has_modes(policy: PolicyLike) -> bool:
    """Return whether `deterministic` may matter: it reaches a `predict` that is not ours."""
    actor = inner_policies(policy)[-1]
    return hasattr(actor, "predict") and not type(actor).__module__.startswith("deferred_service.")


def _first_sample(slots: int, reference: Reference, seed: int) -> Sample:
    """A run is never shorter than its warm-up: its mean would be too skewed for an interval."""
    runs = int(np.clip(slots // _RUN, _FEWEST_RUNS, _MOST_RUNS))
    skipped = warm_up(reference.network.problem.waits)
    length = max(-(-slots // runs), skipped)
    return Sample(runs, max(skipped, length // BLOCKS), length + -length % BLOCKS, seed)


def _longer(sample: Sample) -> Sample:
    """All that was played becomes the warm-up, and fewer runs keep the sample's size."""
    runs, played = max(sample.runs // _LONGER, _FEWEST_RUNS), sample.skipped + sample.slots
    return Sample(runs, max(played, _RUN), max(sample.slots, _RUN) * _LONGER, sample.seed)


def _drift(excess: Floats, negligible: float) -> float:
    """Return by how much the start of the runs differs from the rest; 0 if it may be chance."""
    drifts = [0.0]
    for cut in 1, BLOCKS // 2, BLOCKS - 1:
        change = excess[:cut].mean(axis=0) - excess[cut:].mean(axis=0)
        # One block's mean is skewed, and its own spread would then often be too small.
        spread = max(standard_error(change), _pooled_error(excess, cut))
        if abs(change.mean()) > _DRIFT * spread + negligible:
            drifts.append(abs(float(change.mean())))
    return max(drifts)


def _pooled_error(excess: Floats, cut: int) -> float:
    within = (excess - excess.mean(axis=0)).var(axis=1, ddof=1).mean() * BLOCKS / (BLOCKS - 1)
    return float(np.sqrt(within * (1 / cut + 1 / (BLOCKS - cut)) / excess.shape[1]))
