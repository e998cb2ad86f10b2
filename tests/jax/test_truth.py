"""`ground_truth` of a JAX function, against the same network in torch."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import deferred_service as ds
from deferred_service.envs.jax import make
from tests.support import run_example
from tests.truth import actors
from tests.truth.actors import Actor, flat, logits, played, raw


def params_of(actor):
    return [jnp.asarray(each.detach().numpy()) for each in actor.parameters()]


def plain(params, seen):
    _, first, bias, second, last = params
    return jnp.tanh(seen @ first.T + bias) @ second.T + last


def gaussian(params, seen):
    return stats.norm(plain(params, seen), jnp.exp(params[0]))


def beta(params, seen):
    return stats.beta(*jnp.split(1.5 + jnp.exp(plain(params, seen)), 2, axis=1))


def vector(tree):
    return np.concatenate([np.ravel(each) for each in jax.tree.leaves(tree)])


@pytest.mark.parametrize(
    ("ours", "head", "outputs", "adapted"),
    [
        (plain, actors.plain, 1, True),
        (gaussian, actors.gaussian, 1, True),
        (beta, actors.beta, 2, False),
    ],
)
def test_one_slot_is_exact(ours, head, outputs, adapted):
    wrap = logits if adapted else raw
    twin = Actor(wrap(), head, outputs)
    env = make(for_learning=adapted, center_rewards=False)[0]
    truth = ds.ground_truth(ours, env, params=params_of(twin), gamma=0.9)
    expected, (seen, actions) = ds.ground_truth(twin, wrap(), gamma=0.9), played(twin, wrap(), 20)
    assert truth.method == "exact"
    assert truth.q(jnp.array(seen), jnp.array(actions)) == pytest.approx(
        expected.q(seen, actions), rel=1e-5
    )
    gradient, true = truth.gradient(), flat(expected.gradient())
    assert [each.shape for each in gradient] == [each.shape for each in params_of(twin)]
    assert np.linalg.norm(vector(gradient) - true) < 1e-3 * np.linalg.norm(true)
    figures = truth.compare(seen, actions, gradient=[2 * each for each in gradient])
    assert figures["gradient_error"] == pytest.approx(1, abs=1e-5)
    with pytest.raises(ValueError, match="a tree like params"):
        truth.compare(seen, actions, gradient=gradient[1:])


@pytest.mark.parametrize(("ours", "head"), [(plain, actors.plain), (gaussian, actors.gaussian)])
def test_longer_waits_agree_within_their_standard_errors(ours, head):
    twin = Actor(logits("wait-4"), head)
    twin.net[0].weight.data *= 4  # so that the path through the observations matters
    env = make("wait-4", for_learning=True)[0]
    truth = ds.ground_truth(ours, env, params=params_of(twin), rollouts=32)
    found, error = map(vector, truth.gradient(se=True))
    true = flat(ds.ground_truth(twin, logits("wait-4"), rollouts=128, seed=1).gradient())
    assert np.linalg.norm(found - true) < 3 * np.linalg.norm(error) < 0.15 * np.linalg.norm(true)


def test_what_jax_cannot_differentiate_is_refused():
    env, params = make()[0], {"level": jnp.array(0.3)}
    for actor, words in (
        (lambda p, seen: np.asarray(0 * seen[:, 0] + p["level"]), "cannot trace"),
        (lambda p, seen: 0 * seen[:, 0] + jnp.round(p["level"], 1), "no slope in params"),
    ):
        with pytest.raises(ValueError, match=words):
            ds.ground_truth(actor, env, params=params).gradient()


@pytest.mark.slow
def test_the_example_learns_and_its_gradient_gets_worse():
    output = run_example("jax_reinforce")
    gaps, errors = (
        list(map(float, re.findall(rf"\b{name} (\S+),", output)))
        for name in ("gap", "gradient_error")
    )
    assert gaps[-1] < gaps[0] / 10 and errors[0] < 0.3 < errors[-1]
