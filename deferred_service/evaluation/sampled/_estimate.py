"""Cost, gap and bounds from paired runs.

With `Δ` the policy's cost less the reference's, `C` the reference's cost and `ε` its excess,

    true gap = (Δ + ε) / (C − ε)

`Δ` has a 95 % interval. `ε` lies between 0 and the reference's certificate, and `C − ε` within the
bounds on the optimum, both with three standard errors to spare. The gap takes the worst of each.
"""

from dataclasses import replace

import numpy as np

from deferred_service._support import MAX_SEED, seeded
from deferred_service.baselines import ReplanPolicy, note_on
from deferred_service.envs import prepare
from deferred_service.evaluation._evaluation import Evaluation, sampled_note
from deferred_service.evaluation._gap import gap_of, saving_of
from deferred_service.evaluation._method import SUM_ROUNDING
from deferred_service.evaluation._playing import Player
from deferred_service.evaluation.sampled._interval import BLOCKS, Interval, interval_of
from deferred_service.evaluation.sampled._paired import play_paired
from deferred_service.evaluation.sampled._prices import Sample
from deferred_service.model import Floats, Scenario, arrays_of
from deferred_service.policies import MIXES_ROWS, PolicyLike, actor_of, refuse_held_noise
from deferred_service.solver.waits import (
    Reference,
    fixed_cost,
    problem_of,
    rarity_warnings,
    reference_for,
    warm_up,
)

_SLOTS = 2**18  # for a network a few per cent from the optimum, the error is then 1 % of its gap
_OUTCOMES = 16  # beyond so many in a slot, prices are dearer, and the sample shrinks in proportion
_PLANNED = 16  # times fewer slots for `ReplanPolicy`, which solves a programme in each
_FEWEST_RUNS, _MOST_RUNS = 32, 1_024
_RUN = 512  # slots that a run should have, so that the warm-up is a small part
_WARM_SHARE = 8  # long runs skip one part in so many, so that more slots also cure a slow start
_ROUNDING = 1e-7  # of the cost: a smaller drift is that of float32
_LONGER, _TRIES = 4, 3  # runs that have not settled are played again, so many times as long


def sample_score(
    policy: PolicyLike, scenario: Scenario, slots: int | None, seed: int, deterministic: bool
) -> Evaluation:
    """Play the policy beside the reference, and for longer while its cost has not settled."""
    arrays, warnings = arrays_of(scenario), prepare(policy, scenario)
    if not deterministic:
        refuse_held_noise(policy)
    sample = _first_sample(slots or usual_slots(policy, scenario), scenario, seed)
    with seeded(seed % (MAX_SEED + 1)):  # for the noise that a policy draws itself
        # A policy that cannot play fails here, before a reference is trained for it.
        Player(policy, arrays, sample.runs, seed, deterministic).play()
        reference = reference_for(scenario)
        for attempt in range(_TRIES):
            sample = _longer(sample) if attempt else sample
            paired = play_paired(policy, reference, sample, deterministic)
            noisy = paired.player.answers_vary()
            if paired.player.mixes_runs():
                raise ValueError(MIXES_ROWS)
            excess = interval_of(paired.excess, noisy, _ROUNDING * reference.cost)
            # A policy with memory may change late, so it always gets the longer runs.
            if not excess.drift and (attempt or paired.player.memory is None):
                break
    cost = reference.cost + excess.mean
    if excess.drift:
        warnings.append(
            f"the policy's cost still drifts by {excess.drift / cost:.2%} in "
            f"runs of {sample.skipped + sample.slots:,} slots. The bounds are wider by that, "
            "and may not hold in the long run; ask for more slots, or follow it with rollout"
        )
    warnings += [
        f"{each}; ask for more slots" for each in rarity_warnings(arrays, sample.runs, sample.slots)
    ]
    error = float(np.hypot(excess.error, reference.error))
    note = sampled_note(sample.runs, sample.slots, noisy)
    return replace(
        _beside(reference, policy, cost, error, _gap_bounds(excess, reference), note),
        deferred=paired.deferred,
        noisy=noisy,
        regret=paired.parts,
        warnings=(*warnings, *paired.player.warnings, *reference.warnings),
        _loads=paired.loads,
    )


def fixed_score(policy: PolicyLike, action: Floats, reference: Reference) -> Evaluation:
    """Return the score of a policy that always takes `action`. Only the optimum is then sampled."""
    cost, (low, high) = fixed_cost(arrays_of(reference.scenario), action), reference.bounds
    bounds, note = (gap_of(cost, high), gap_of(cost, low)), "cost in closed form, optimum sampled"
    return _beside(reference, policy, cost, SUM_ROUNDING * cost, bounds, note)


def _beside(
    reference: Reference,
    policy: PolicyLike,
    cost: float,
    error: float,
    gap_bounds: tuple[float, float],
    note: str,
) -> Evaluation:
    """Return the figures of a policy's cost beside the reference's."""
    arrays = arrays_of(reference.scenario)
    return Evaluation(
        cost=cost,
        optimal_cost=reference.cost,
        gap=gap_of(cost, reference.cost),
        error=error,
        saving=saving_of(cost, reference.cost, arrays, 2 * reference.margin),
        gap_bounds=gap_bounds,
        method="rollout",
        probability=np.empty((arrays.phases, 0)),
        note="; ".join(filter(None, [note_on(policy), note])),
        warnings=tuple(reference.warnings),
    )


def _gap_bounds(excess: Interval, reference: Reference) -> tuple[float, float]:
    """`Δ + ε` is the cost beyond the optimum, and `C − ε` the optimum, which has two bounds."""
    beyond = excess.low, excess.high + reference.excess
    gaps = [each / optimum if optimum else 0.0 for each in beyond for optimum in reference.bounds]
    return min(gaps), max(gaps)


def usual_slots(policy: PolicyLike, scenario: Scenario) -> int:
    plans = isinstance(actor_of(policy), ReplanPolicy)
    dearer = max(_PLANNED if plans else 1, problem_of(scenario).outcomes / _OUTCOMES)
    return int(_SLOTS / dearer)


def _first_sample(slots: int, scenario: Scenario, seed: int) -> Sample:
    """A run is never shorter than its warm-up: its mean would be too skewed for an interval."""
    runs = int(np.clip(slots // _RUN, _FEWEST_RUNS, _MOST_RUNS))
    skipped = warm_up(max(scenario.max_wait))
    length = max(-(-slots // runs), skipped)
    return Sample(runs, max(skipped, length // _WARM_SHARE), length + -length % BLOCKS, seed)


def _longer(sample: Sample) -> Sample:
    """All that was played becomes the warm-up, and fewer runs keep the sample's size."""
    runs, played = max(sample.runs // _LONGER, _FEWEST_RUNS), sample.skipped + sample.slots
    return Sample(runs, max(played, _RUN), max(sample.slots, _RUN) * _LONGER, sample.seed)
