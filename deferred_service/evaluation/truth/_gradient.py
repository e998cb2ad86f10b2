"""The policy gradient of the cost.

**With exact values** it is a sum. With `μ` the policy's stationary distribution,

    without noise:   Σ_s μ(s)·∂Q/∂f·∇f(s)
    finite choices:  Σ_s μ(s)·Σ_a π(a|s)·A(s, a)·∇log π(a|s)
    other noise:     Σ_s μ(s)·Σ_k ∂E[Q]/∂η_k·∇η_k(s)

where `η` are the distribution's own parameters, such as a mean and a deviation. `E[Q]` is the
integral that scores use, so clipping and the wrappers' maps need no case of their own. A bonus adds
`−μ·∇bonus`.

**With sampled values, a smooth draw** is differentiated through the simulation. With `z` the work
that may wait, `s` the load, and `λ` the slope of all later costs in the next slot's pending work, a
slot has

    ∂Q/∂f = z·(gamma·λ − 2s)        λ_before = 2s + 2d·x + f·(gamma·λ − 2s) + ∂f/∂x·∂Q/∂f

in which the third term belongs to the pending part of `z`. The gradient is the mean of `∂Q/∂f·∇f`
over the first slots. A tail of one horizon follows them, and only carries `λ`.

**Any other draw**, such as a discrete one, gets two actions in each state, and a branch for each:

    ½·(Q(s, a) − Q(s, a'))·(∇log π(a|s) − ∇log π(a'|s))
"""

from typing import NamedTuple

import numpy as np

from deferred_service._support import seeded
from deferred_service.evaluation._policy_values import FOLDS, PolicyValues, Samples
from deferred_service.evaluation.exact import ExactValues, Future, occupancy
from deferred_service.evaluation.sampled import SampledValues, new_seed
from deferred_service.evaluation.truth._frozen import Frozen
from deferred_service.evaluation.truth._slopes import ActorSlopes
from deferred_service.model import FlatState, Floats, Floats32, State, one_wait, total, work_of
from deferred_service.policies import FiniteDistribution, distribution_of, draw

# Of a distribution's parameter, or of 1 if that is more. Steps go upwards, as a deviation must stay
# above 0.
_STEP = 3e-4
_RUNS = 4  # of a fold, for each of the rollouts
_MOST_RUNS = 1_024  # side by side, as all their slots are held for the way back
_STATES = 4  # that a run gives to discrete draws, a horizon's quarter apart
_GRADIENT = 2  # keeps the seeds apart from those of the values


def cost_gradient(frozen: Frozen, values: PolicyValues, bonus_weight: float) -> Samples:
    """`bonus_weight` is the cost that a unit of entropy saves."""
    if isinstance(values, ExactValues):
        return _exact_gradient(ActorSlopes(frozen), values.future, bonus_weight)[None]
    assert isinstance(values, SampledValues)
    return _sampled_gradient(ActorSlopes(frozen), values, bonus_weight)


def _exact_gradient(actor: ActorSlopes, future: Future, bonus_weight: float) -> Floats:
    """Sum over the states of each request."""
    arrays, kernel = future.kernel.arrays, future.kernel
    distribution = kernel.distribution(np.zeros(2), arrays.largest, 0)
    pending, probability = occupancy(future, distribution.noisy)
    with_noise = _finite if isinstance(distribution, FiniteDistribution) else _continuous
    part = with_noise if distribution.noisy else _without_noise
    gradient = np.zeros(len(actor.tracer.moving))
    for phase in range(arrays.phases):
        for demand, p in zip([0, *arrays.psi], [arrays.idle[phase], *arrays.p[phase]], strict=True):
            request = _Request(actor, future, pending, float(demand), phase)
            if p and demand:
                gradient += part(request, p * probability[phase])
            if p and bonus_weight:
                back = actor.entropy(request.raw(pending), through=False)[1]
                gradient -= bonus_weight * back(p * probability[phase])[0]
    return gradient


class _Request(NamedTuple):
    """The states of one phase and one size."""

    actor: ActorSlopes
    future: Future
    pending: Floats
    demand: float
    phase: int

    def states(self, pending: Floats) -> FlatState:
        return FlatState.every(pending, np.array([self.demand]), self.phase)

    def raw(self, pending: Floats) -> Floats32:
        return self.future.kernel.arrays.layout.observe(self.states(pending))


def _without_noise(request: _Request, weights: Floats) -> Floats:
    pending = request.pending
    fractions, back = request.actor.fractions(request.raw(pending), 0, through=False)
    slope = request.future.q_slope(pending, request.demand, request.phase, one_wait(fractions))
    return back((weights * slope)[:, None])[0]


def _finite(request: _Request, weights: Floats) -> Floats:
    """Take one choice at a time, in the states that are met."""
    pending, weights = request.pending[weights != 0], weights[weights != 0]
    frozen, tracer = request.actor.frozen, request.actor.tracer
    question = frozen.question(request.raw(pending))
    choices = distribution_of(frozen.actor, question, frozen.view.read)
    assert isinstance(choices, FiniteDistribution)
    fractions = choices.mapped(frozen.view.act).fractions
    q = np.column_stack([request.future.q(request.states(pending), each) for each in fractions.T])
    shares = weights[:, None] * choices.p * (q - (choices.p * q).sum(axis=1, keepdims=True))
    gradient = np.zeros(len(tracer.moving))
    for choice, share in enumerate(shares.T):
        traced = tracer.log_probability(question.observations, choices.actions[:, choice])
        gradient += traced.back(share)[0]
    return gradient


def _continuous(request: _Request, weights: Floats) -> Floats:
    """`∂E[Q]/∂η` is as smooth as the values, so their nodes suffice for it."""
    future, view, tracer = request.future, request.actor.frozen.view, request.actor.tracer
    nodes = future.fitted.chain.grid
    traced, make = tracer.distribution(view.see(request.raw(nodes)), len(nodes))
    columns = [np.asarray(each, np.float64) for each in traced.outputs]

    def mean_q(place: int, step: Floats | float) -> Floats:
        moved = [each + step * (k == place) for k, each in enumerate(columns)]
        return future.mean_q(view.distribution(make(moved)), nodes, request.demand, request.phase)

    here, slopes = mean_q(0, 0.0), []
    for place, column in enumerate(columns):
        step = _STEP * np.maximum(1, np.abs(column))
        slope = (4 * mean_q(place, step) - mean_q(place, 2 * step) - 3 * here) / (2 * step)
        slopes.append(weights * future.from_nodes(slope, request.pending))
    fine = tracer.distribution(view.see(request.raw(request.pending)), len(weights))[0]
    return fine.back(tuple(slopes))[0]


def _sampled_gradient(actor: ActorSlopes, values: SampledValues, bonus_weight: float) -> Samples:
    """Each fold is an independent estimate."""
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
