"""Cost, gap and bounds from sampled runs.

With `Δ` the policy's cost less the reference's, `C` the reference's cost and `ε` its excess,

    true gap = (Δ + ε) / (C − ε)

`Δ` has a 95 % interval. `ε` lies between 0 and the reference's certificate, and `C − ε` within the
bounds on the optimum, both with three standard errors to spare. The gap takes the worst of each.

With one slot of waiting the optimum is known, and `Δ` is the mean of its advantage `Q* − V*`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from deferred_service._support import MAX_SEED, seeded
from deferred_service.baselines import ReplanPolicy, note_on
from deferred_service.evaluation import _budget as budget
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation._meter import AdvantageMeter
from deferred_service.evaluation._method import SUM_ROUNDING, compared, gap_of, saving_of
from deferred_service.evaluation._sampler import Sampler, prepare_to_sample
from deferred_service.evaluation.sampled._interval import Interval, first_sample, settle
from deferred_service.evaluation.sampled._paired import PairedMeter
from deferred_service.model import Floats, Scenario, arrays_of
from deferred_service.policies import PolicyLike, actor_of
from deferred_service.solver import Solution
from deferred_service.solver.waits import Reference, fixed_cost, outcomes_of, reference_for

_OUTCOMES = 16  # beyond so many in a slot, prices are dearer, and the sample shrinks in proportion
_PLANNED = 16  # times fewer slots for `ReplanPolicy`, which solves a programme in each


def sample_beside_reference(
    policy: PolicyLike, scenario: Scenario, slots: int | None, seed: int, deterministic: bool
) -> Evaluation:
    """Play the policy beside the reference, and for longer while its cost has not settled."""
    arrays, warnings = arrays_of(scenario), prepare_to_sample(policy, scenario, deterministic)
    sample = first_sample(slots or usual_slots(policy, scenario), arrays, seed)
    with seeded(seed % (MAX_SEED + 1)):  # for the noise that a policy draws itself
        # A policy that cannot play fails here, before a reference is trained for it.
        Sampler(policy, arrays, sample.runs, seed, deterministic).play()
        reference = reference_for(scenario)
        meter_for = partial(PairedMeter, reference)
        found = settle(policy, deterministic, arrays, sample, meter_for, reference.cost)
    excess, meter = found.excess, found.meter
    cost, error = reference.cost + excess.mean, float(np.hypot(excess.error, reference.error))
    return replace(
        _beside(reference, policy, cost, error, found.note),
        gap_bounds=_gap_bounds(excess, reference),
        deferred=meter.deferred / meter.slots,
        noisy=found.noisy,
        regret=meter.parts / meter.slots,
        warnings=(*warnings, *found.warnings, *reference.warnings),
        _loads=meter.loads,
    )


def fixed_score(policy: PolicyLike, action: Floats, reference: Reference) -> Evaluation:
    """Return the score of a policy that always takes `action`. Only the optimum is then sampled."""
    cost = fixed_cost(arrays_of(reference.scenario), action)
    note = "cost in closed form, optimum sampled"
    return _beside(reference, policy, cost, SUM_ROUNDING * cost, note)


def _beside(
    reference: Reference, policy: PolicyLike, cost: float, error: float, note: str
) -> Evaluation:
    """Return the figures of a policy's cost beside the reference's. Bounds take it as known."""
    arrays, (low, high) = arrays_of(reference.scenario), reference.bounds
    return Evaluation(
        cost=cost,
        optimal_cost=reference.cost,
        gap=gap_of(cost, reference.cost),
        error=error,
        saving=saving_of(cost, reference.cost, arrays, 2 * reference.margin),
        gap_bounds=(gap_of(cost, high), gap_of(cost, low)),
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
    dearer = max(_PLANNED if plans else 1, outcomes_of(scenario).count / _OUTCOMES)
    return int(budget.SLOTS / dearer)


def sample_beside_optimum(
    policy: PolicyLike, solution: Solution, slots: int | None, deterministic: bool
) -> Evaluation:
    """Score any policy with one slot of waiting as longer waits would, on the seed 0."""
    assert solution.cost is not None
    optimum, arrays, meter = solution.cost, arrays_of(solution.scenario), AdvantageMeter(solution)
    warnings = prepare_to_sample(policy, solution.scenario, deterministic)
    sample = first_sample(slots or budget.SLOTS, arrays, 0)
    with seeded(0):  # for the noise that a policy draws itself
        found = settle(policy, deterministic, arrays, sample, lambda _: meter, optimum)
    mean, error, low, high, _ = found.excess
    return replace(
        compared(optimum + mean, error, solution, (optimum + low, optimum + high)),
        method="rollout",
        noisy=found.noisy,
        note=found.note,
        warnings=(*warnings, *found.warnings),
    )
