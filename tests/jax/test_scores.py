"""JAX functions as policies: the right score, with few compilations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import deferred_service as ds
from deferred_service.envs import as_policy
from deferred_service.envs.jax import make
from tests.jax.playing import runs, smooth
from tests.support import tree_cost


def compiled(function):
    """Return a jitted function, and the list of the batch sizes that it is compiled for."""
    sizes = []

    @jax.jit
    def counted(seen):
        sizes.append(len(seen))
        return function(seen)

    return counted, sizes


class Model:
    def __init__(self, function):
        self.function = function

    def predict(self, seen, **_):
        return self.function(seen), None


@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: lambda seen: f(seen)[:, 0], Model])
def test_an_exact_score_compiles_once(wrap):
    function, sizes = compiled(smooth(1))
    policy, scenario = wrap(function), ds.Scenario(psi=[1, 3], p=[0.2, 0.1])
    assert ds.evaluate(policy, scenario).cost == pytest.approx(tree_cost(smooth(1), scenario), 1e-6)
    many = ds.evaluate(policy, "many-sizes").cost  # with batches of several pieces
    assert many == pytest.approx(ds.evaluate(smooth(1), "many-sizes").cost, 1e-6)
    assert sizes == [1_024]


def test_as_policy_compiles_twice_whatever_it_is_asked_and_follows_training():
    (function, sizes), shift = compiled(lambda seen: seen[:, 1] - seen[:, 0]), [0]
    policy = as_policy(lambda seen: np.asarray(function(seen)) + shift[0], make()[0])
    seen = np.random.default_rng(0).random((3_000, 2), np.float32)
    for count in 7, 1, 50, 1_024, 3_000, 7:
        shift[0] += 0.1
        expected = (np.diff(seen[:count]) + shift[0]).clip(0, 1)
        np.testing.assert_allclose(policy(seen[:count]).clip(0, 1), expected, atol=1e-6)
    assert sizes == [7, 1_024]


def test_a_distribution_of_a_jax_mean_is_scored_with_its_noise():
    function, sizes = compiled(smooth(1))
    ours = ds.evaluate(lambda seen: stats.norm(function(seen), scale=0.1), "bursty")
    plain = ds.evaluate(lambda seen: stats.norm(smooth(1)(seen), scale=0.1), "bursty")
    assert ours.noisy and ours.cost == pytest.approx(plain.cost, 1e-6) and sizes == [1_024]


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["bursty", "wait-4"])
def test_as_policy_scores_what_the_actor_does_in_the_adapted_environment(name):
    env, params = make(name, for_learning=True, logit_bound=2, max_episode_steps=-1)
    act = lambda seen, key=None: 1 - 9 * seen[..., : env.num_actions]  # noqa: E731
    info, (function, sizes) = runs(env, params, act, 520, 1_000).info, compiled(act)
    costs = (info["service_cost"] + info["waiting_cost"])[:, 20:].mean(axis=1, dtype=float)
    result = ds.evaluate(as_policy(function, env), name)
    error = np.hypot(costs.std() / len(costs) ** 0.5, result.error)
    assert abs(costs.mean() - result.cost) < 4 * error < 0.03 * result.cost
    assert len(sizes) == 1


def test_short_floats_are_read():
    policy = jax.jit(lambda seen: jnp.full(len(seen), 0.25, jnp.bfloat16))
    assert ds.evaluate(policy, "default").cost == pytest.approx(1.75)


def test_pieces_hide_no_memory_and_disturb_none():
    with pytest.raises(ValueError, match="in two ways"):
        ds.evaluate(jax.jit(lambda seen: seen[:, 0] / seen[:, 0].max()), "default")

    def remembering(wrap):
        last = {}

        def policy(seen):
            before, last[len(seen)] = last.get(len(seen), 0), seen[:, 1]
            return wrap(0.5 - before / 4 + 0 * seen[:, 0])

        with pytest.raises(ValueError, match="It has memory"):
            ds.evaluate(policy, "default")
        return ds.rollout(policy, "default", slots=5, runs=2_500).cost

    np.testing.assert_allclose(remembering(jnp.asarray), remembering(np.asarray), rtol=1e-6)


def test_what_as_policy_cannot_know_is_refused():
    class Normalized:
        def __init__(self, env):
            self._env = env

        def __getattr__(self, name):
            return getattr(self._env, name)

    env, actor = make(for_learning=True)[0], smooth(1)
    with pytest.raises(ValueError, match="cannot undo Normalized"):
        as_policy(actor, Normalized(env))
    with pytest.raises(ValueError, match="cannot undo Mine"):
        as_policy(actor, type("Mine", (type(env),), {})(**vars(env)))
    with pytest.raises(ValueError, match="the environment alone"):
        as_policy(actor, make())
    with pytest.raises(ValueError, match="2 in the environment given to as_policy but 3 in this"):
        ds.evaluate(as_policy(actor, env), ds.Scenario(psi=3))


def test_noise_from_a_fixed_key_is_not_taken_for_noise():
    def frozen(seen):
        return jax.random.uniform(jax.random.key(0), (len(seen), 4))

    with pytest.raises(ValueError, match="a key that never changes"):
        ds.evaluate(frozen, "wait-4", slots=1)
    with pytest.warns(UserWarning, match="a key that never changes"):
        ds.rollout(frozen, "wait-4", slots=3, runs=8)
