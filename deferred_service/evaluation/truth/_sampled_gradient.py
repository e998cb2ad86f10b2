"""The gradient by sampling, as a cost. Each fold is an independent estimate.

**A smooth draw** is differentiated through the simulation. With `z` the work that may wait, `s` the
load, and `λ` the slope of all later costs in the next slot's pending work, a slot has

    ∂Q/∂f = z·(gamma·λ − 2s)        λ_before = 2s + 2d·x + f·(gamma·λ − 2s) + ∂f/∂x·∂Q/∂f

in which the third term belongs to the pending part of `z`. The gradient is the mean of `∂Q/∂f·∇f`
over the first slots. A tail of one horizon follows them, and only carries `λ`.

**Any other draw**, such as a discrete one, gets two actions in each state, and a branch for each:

    ½·(Q(s, a) − Q(s, a'))·(∇log π(a|s) − ∇log π(a'|s))
"""

import numpy as np

from deferred_service._support import seeded
from deferred_service.evaluation._policy_values import FOLDS, Samples
from deferred_service.evaluation.sampled import SampledValues, new_seed
from deferred_service.evaluation.truth._slopes import ActorSlopes
from deferred_service.model import Floats, State, total, work_of
from deferred_service.policies import draw

_RUNS = 4  # of a fold, for each of the rollouts
_MOST_RUNS = 1_024  # side by side, as all their slots are held for the way back
_STATES = 4  # that a run gives to discrete draws, a horizon's quarter apart
_GRADIENT = 2  # keeps the seeds apart from those of the values


def sampled_gradient(actor: ActorSlopes, values: SampledValues, bonus_weight: float) -> Samples:
    """`bonus_weight` is the cost that a unit of entropy saves."""
    branches, parts = values.branches, -(-_RUNS * values.rollouts // _MOST_RUNS)
    runs = _RUNS * values.rollouts // parts
    estimate = _through_runs if actor.tracer.smooth else _by_pairs
    folds = np.zeros((FOLDS, len(actor.tracer.moving)))
    for part, fold in np.ndindex(parts, FOLDS):
        seed = new_seed(values.seed, _GRADIENT, part, fold)
        if not fold:
            starts = branches.settled(FOLDS * runs, new_seed(seed))
        if actor.tracer.smooth and not (part or fold):
            actor.check_through(branches.arrays.layout.observe(starts))
        start = starts.rows(slice(fold, None, FOLDS))
        folds[fold] += estimate(actor, values, start, bonus_weight, seed) / parts
    return folds


def _through_runs(
    actor: ActorSlopes, values: SampledValues, start: State, bonus_weight: float, seed: int
) -> Floats:
    """Play two horizons, and go back through them."""
    branches, gamma = values.branches, values.gamma
    batch, played, acting = branches.batch(start, seed), [], branches.horizon
    for slot in range(acting + branches.horizon):
        state, raw = batch.state, batch.observe()
        fractions, back = actor.fractions(raw, new_seed(seed, slot), through=True)
        played.append((state, raw, fractions, back))
        batch.play(fractions)
    later, gradient = np.zeros_like(start.pending), np.zeros(len(actor.tracer.moving))
    while played:
        state, raw, fractions, back = played.pop()
        work = work_of(state.pending, state.demand)
        served = (total(work) - total(fractions * work[:, 1:]))[:, None]
        margin = gamma * later - 2 * served
        in_parameters, later = back(work[:, 1:] * margin)
        later += 2 * served + 2 * branches.arrays.d * state.pending
        later[:, 1:] += (fractions * margin)[:, :-1]
        if bonus_weight:
            more, in_pending = actor.entropy(raw, through=True)[1](np.full(len(raw), -bonus_weight))
            in_parameters, later = in_parameters + more, later + in_pending
        if len(played) < acting:
            gradient += in_parameters
    return gradient / (acting * len(later))


def _by_pairs(
    actor: ActorSlopes, values: SampledValues, start: State, bonus_weight: float, seed: int
) -> Floats:
    """Take some states from each run, and weigh two draws in each against each other."""
    frozen, branches, gamma = actor.frozen, values.branches, values.gamma
    apart = -(-branches.horizon // _STATES)
    state = State.joined(branches.states(start, apart * _STATES, seed)[::apart])
    raw = branches.arrays.layout.observe(state)
    question = frozen.question(raw.copy(), generator=np.random.default_rng(new_seed(seed, 0)))
    with seeded(new_seed(seed, 0)):
        pair = [draw(frozen.actor, question, frozen.view.read).actions for _ in range(2)]
    fractions = (frozen.view.act(each.copy(), len(raw)).clip(0, 1) for each in pair)
    one, other = (branches.cost(state, gamma, new_seed(seed, 1), each) for each in fractions)
    gradient = np.zeros(len(actor.tracer.moving))
    for actions, sign in zip(pair, (1, -1), strict=True):
        traced = actor.tracer.log_probability(question.observations, actions)
        gradient += traced.back(sign * (one - other) / 2)[0]
    if bonus_weight:
        gradient += actor.entropy(raw, through=False)[1](np.full(len(raw), -bonus_weight))[0]
    return gradient / len(raw)
