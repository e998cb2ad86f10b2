"""The pure step, against the equation written out and against the single environment."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given, strategies as st

from deferred_service import Scenario
from deferred_service.model import Batch, State, arrays_of, arrival_tables, play_slot, start, step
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


@given(seeds, st.sampled_from([1, 3, 24]), st.sampled_from([1, 2, 40]))
@example(0, 1_000, 40)
def test_a_batch_counts_edges_as_a_comparison_does_also_at_them_and_in_crowds(seed, phases, sizes):
    rng = np.random.default_rng(seed)
    weights = rng.choice([0, 1e-12, 1e-5, 1, 1, 2], (phases, sizes + 1)) + np.eye(1, sizes + 1)[0]
    p = rng.permuted(weights / weights.sum(axis=1, keepdims=True), axis=1)[:, 1:]
    cycle = np.roll(np.eye(phases), 1, axis=1)
    arrays = arrays_of(Scenario(psi=range(1, sizes + 1), p=p, transition=cycle))
    edges, streams = arrival_tables(arrays).arrival_type, SimpleNamespace(count=500)
    phase = rng.integers(phases, size=500)
    batch, at = Batch(arrays, streams), edges[phase, rng.integers(sizes, size=500)]
    for uniform in rng.random(500), at, np.nextafter(at, 0), np.nextafter(at, 1), 0 * at:
        uniform = uniform.clip(0, np.nextafter(1, 0))
        streams.take = lambda draws, uniform=uniform: np.tile(uniform, (draws, 1))
        batch.state = State(np.zeros((500, 1)), np.zeros((500, 1)), (phase - 1) % phases, 0 * phase)
        batch.play(np.zeros((500, 1)))
        assert batch.state.phase.tolist() == phase.tolist()
        expected = (edges[phase] <= uniform[:, None]).sum(axis=1)
        assert batch.state.arrival_type.tolist() == expected.tolist()
