"""The pure step, against the equation written out and against the single environment."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, strategies as st

from deferred_service.model import arrays_of
from deferred_service.model._arrivals import arrival_tables, edges_of
from deferred_service.model._guide import Guide
from deferred_service.model._step import play_slot, start, step
from tests.support import scenarios, seeds


def test_three_slots_of_waiting_by_hand():
    # 1 is due. With 1, 2 and 3 slots left there are 2 + 4, 3 + 0 and 8.
    slot = play_slot(np.array([1.0, 2, 3]), np.array([4.0, 0, 8]), np.array([0.5, 1, 0.25]), 0.5)
    np.testing.assert_equal(slot, (10, [3, 3, 2], 100, 7))


@pytest.mark.parametrize("waits", [1, 2, 5])
def test_work_is_conserved_and_nothing_is_changed_in_place(waits):
    given = np.random.default_rng(0).random((3, 4, 6, waits))
    given.flags.writeable = False
    pending, demand, fraction = given
    served, deferred, *_ = play_slot(pending, demand, fraction, 1)
    assert served + deferred.sum(-1) == pytest.approx((pending + demand).sum(-1))


@given(scenarios(), seeds)
def test_the_single_environments_fast_path_is_this_step_bit_for_bit(scenario, seed):
    arrays, env = arrays_of(scenario), gym.make("DeferredService-v0", scenario=scenario)
    tables = arrival_tables(arrays)
    first, *uniform = np.random.default_rng(seed).random((61, tables.draws, 1))
    state = start(tables, np.zeros((1, 1)), first)
    assert arrays.layout.observe(state)[0].tolist() == env.reset(seed=seed)[0].tolist()
    for numbers, fraction in zip(uniform, np.random.default_rng(1).random((60, 1, 1)), strict=True):
        state, slot = step(tables, scenario.d, state, fraction, numbers)
        observation, *_, info = env.step(fraction[0])
        assert arrays.layout.observe(state)[0].tolist() == observation.tolist()
        assert list(info.values()) == [each.item() for each in (*slot, state.arrival_type)]


@given(seeds, st.sampled_from([1, 3, 24, 1_000]), st.sampled_from([1, 2, 40]))
def test_a_guide_counts_as_the_comparison_does_also_at_edges_and_in_crowds(seed, rows, length):
    rng = np.random.default_rng(seed)
    weights = rng.choice([0, 1e-12, 1e-5, 1, 1, 2], (rows, length + 1)) + np.eye(1, length + 1)[0]
    edges = edges_of(rng.permuted(weights, axis=1))
    row, column = rng.integers(rows, size=500), rng.integers(length, size=500)
    at = edges[row, column]
    for uniform in rng.random(500), at, np.nextafter(at, 0), np.nextafter(at, 1), 0 * at:
        uniform = uniform.clip(0, np.nextafter(1, 0))
        expected = (edges[row] <= uniform[:, None]).sum(axis=1)
        assert Guide(edges).count(row, uniform).tolist() == expected.tolist()
