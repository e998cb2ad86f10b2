"""Training the reference's network, on the states that it visits. Only this needs torch.

At the optimum, the network's own guess of the next prices, `q + 2ρ·u`, is their true mean `g`, and
the regret `r` is 0. The loss is `√ mean(|guess − g|²/6 + r)`, and its gradient passes through the
next slot's prices too. The root keeps the gradient's size as the loss falls by powers of ten.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad, silu

from deferred_service._support import soap_step
from deferred_service.model import Array, Ints
from deferred_service.solver.waits._network import CURVATURE, Weights, feature_map, water_level
from deferred_service.solver.waits._outcomes import Outcomes
from deferred_service.solver.waits._regret import best_alone

# These were tuned on wait-8 and wait-16. Halving or doubling one changes the certificate little.
_RATE, _RAMP = 3e-3, 100  # the rate rises over so many steps, and then falls evenly to 0
_GUESS = 1 / 6
_SPREAD = 0.3  # of the first weights, beside the usual 1/√inputs: the start is nearly linear
_POOLS = 8  # batches of runs that take turns, so that consecutive steps see unrelated states
_FEWEST_STATES = 32  # in a batch, however many outcomes each has

_Tensors = dict[str, Tensor]


@torch.inference_mode(False)  # a score may be asked for where a user has switched gradients off
@torch.enable_grad()
def train_network(
    outcomes: Outcomes,
    widths: tuple[int, ...],
    steps: int,
    rows: int,
    generator: np.random.Generator,
    report: Callable[[int, str], None],
) -> Weights:
    """Each step takes about `rows` states and outcomes through the network."""
    arrays, count = outcomes.arrays, max(rows // (outcomes.count + 1), _FEWEST_STATES)
    weights = _first_weights(outcomes, widths, generator)
    states: list[_Tensors] = [{} for _ in weights]
    empty, edges = _tensor(np.zeros((count, outcomes.waits + 1))), outcomes.p.cumsum(axis=1)
    first_phases = generator.choice(arrays.phases, (_POOLS, count), p=arrays.stationary)
    pools = [(empty, each) for each in first_phases]
    for step in range(steps):
        z, phase = pools[step % _POOLS]
        loss, next_z = _loss(outcomes, weights, z, phase)
        gradients = torch.autograd.grad(loss, list(weights.values()))
        rate = _RATE * min((step + 1) / _RAMP, 1 - step / steps)
        for weight, gradient, state in zip(weights.values(), gradients, states, strict=True):
            soap_step(weight, gradient, state, rate)
        came = (edges[phase] < generator.random((count, 1)) * edges[phase, -1:]).sum(axis=1)
        pools[step % _POOLS] = next_z.detach()[np.arange(count), came], outcomes.phase[phase, came]
        report(step + 1, "")
    return {name: each.detach().numpy() for name, each in weights.items()}


def _first_weights(
    outcomes: Outcomes, widths: tuple[int, ...], generator: np.random.Generator
) -> _Tensors:
    """At first, deferred work has about the price of a level load."""
    arrays, last, weights = outcomes.arrays, len(widths), {}
    for layer, shape in enumerate(pairwise((2 * (outcomes.waits + 1), *widths, outcomes.waits))):
        weights[f"w{layer}"] = generator.normal(0, _SPREAD / np.sqrt(shape[0]), shape)
        weights[f"b{layer}"] = np.zeros((1, shape[1]))
    weights["phase"] = weights.pop("b0") + generator.normal(0, _SPREAD, (arrays.phases, widths[0]))
    weights[f"w{last}"] *= 0.1
    weights[f"b{last}"] += 2 * arrays.stationary @ arrays.p @ arrays.psi / outcomes.unit
    return {name: _tensor(each).requires_grad_() for name, each in weights.items()}


def _tensor(values: Array) -> Tensor:
    return torch.from_numpy(np.array(values, np.float32))


def _loss(outcomes: Outcomes, weights: _Tensors, z: Tensor, phase: Ints) -> tuple[Tensor, Tensor]:
    """Return the loss, and `z` for each outcome. `_regret` has the equation of `r`."""
    arrays, d = outcomes.arrays, outcomes.arrays.d
    q, level, price = _decide(outcomes, weights, z, phase)
    deferred = torch.minimum((level - q).relu() / (2 * (d + CURVATURE)), z[:, 1:])
    arriving = _tensor(arrays.work[outcomes.arrival_type[phase]] / outcomes.unit)
    next_z = arriving + pad(deferred, (0, 1))[:, None]
    _, *later = _decide(outcomes, weights, next_z.flatten(0, 1), outcomes.phase[phase].ravel())
    next_prices = torch.cat(later, 1)[:, :-1].view(len(z), outcomes.count, -1)
    expected = (_tensor(outcomes.p[phase])[..., None] * next_prices).sum(1)
    gain, served = price - expected, z[:, 1:] - deferred
    # At a minimum, the change of the minimiser adds nothing to the gradient.
    best = _tensor(best_alone(gain.detach().numpy(), d, arrays.most_pending / outcomes.unit))
    regret = served * (level - price) + (deferred - best) * (d * (deferred + best) - gain)
    miss = q + 2 * CURVATURE * deferred - expected
    mean = (_GUESS * miss.square() + regret.relu()).sum(1).mean()
    return (mean + 1e-20).sqrt(), next_z  # the root has no slope at 0


def _decide(
    outcomes: Outcomes, weights: _Tensors, z: Tensor, phase: Ints
) -> tuple[Tensor, Tensor, Tensor]:
    """`Network.decide` with gradients: return `q`, `ν_0` and the other prices."""
    q = z @ (_tensor(feature_map(outcomes.waits)) @ weights["w0"])
    biases = weights["phase"]
    q = q + (biases.index_select(0, torch.from_numpy(phase)) if len(biases) > 1 else biases)
    for layer in range(1, len(weights) // 2):
        q = torch.addmm(weights[f"b{layer}"], silu(2 * q), weights[f"w{layer}"])
    # The level is found without gradients. One Newton step from there has the right ones.
    curvature = outcomes.arrays.d + CURVATURE
    columns = z.detach().numpy().T.copy(), q.detach().numpy().T.copy()
    root = _tensor(water_level(*columns, curvature))[:, None]
    span, room = 2 * curvature * z[:, 1:], root - q
    held = torch.minimum(room.relu(), span).sum(1, keepdim=True) / (2 * curvature)
    slope = 0.5 + ((room > 0) & (room < span)).sum(1, keepdim=True).float() / (2 * curvature)
    level = root - (root / 2 + held - z.sum(1, keepdim=True)) / slope
    return q, level, torch.minimum(level, q + span)
