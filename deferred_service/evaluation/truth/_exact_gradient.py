"""The gradient with one slot of waiting, as a cost. With `μ` the policy's stationary distribution,

    without noise:   Σ_s μ(s)·∂Q/∂f·∇f(s)
    finite choices:  Σ_s μ(s)·Σ_a π(a|s)·A(s, a)·∇log π(a|s)
    other noise:     Σ_s μ(s)·Σ_k ∂E[Q]/∂η_k·∇η_k(s)

where `η` are the distribution's own parameters, such as a mean and a deviation. `E[Q]` is the
integral that scores use, so clipping and the wrappers' maps need no case of their own. A bonus adds
`−μ·∇bonus`.
"""

from typing import NamedTuple

import numpy as np

from deferred_service.evaluation.exact import Future, occupancy
from deferred_service.evaluation.truth._slopes import ActorSlopes
from deferred_service.model import FlatState, Floats, Floats32, one_wait
from deferred_service.policies import FiniteDistribution, distribution_of

# Of a distribution's parameter, or of 1 if that is more. Steps go upwards, as a deviation must stay
# above 0.
_STEP = 3e-4


def exact_gradient(actor: ActorSlopes, future: Future, bonus_weight: float) -> Floats:
    """`bonus_weight` is the cost that a unit of entropy saves."""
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
