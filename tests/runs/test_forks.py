"""A task's environments in processes that its learner starts."""

import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv
from stable_baselines3.common.vec_env import SubprocVecEnv

import deferred_service as ds
from deferred_service.envs import as_policy
from deferred_service.runs import finished_curve

pytestmark = pytest.mark.filterwarnings("ignore:This process.*multi-threaded:DeprecationWarning")
FORKED = {
    "gymnasium": lambda makers: AsyncVectorEnv(makers, context="fork"),
    "sb3": lambda makers: SubprocVecEnv(makers, "fork"),
}


def demands(library):
    task = ds.Task(ds.Scenario(), 3, 1)
    env = FORKED[library]([task.make_env] * 3)
    env.reset()
    seen = [env.step(np.zeros((3, 1)))[0][:, 1] for _ in range(40)]
    policy = as_policy(lambda o: 0 * o[:, 0], env)  # its trial is not the learner's steps
    env.close()
    assert finished_curve(task, policy)[-1].steps == 120
    return [tuple(each) for each in np.transpose(seen)]


@pytest.mark.parametrize("library", FORKED)
def test_forked_copies_have_demand_of_their_own_that_the_seed_fixes_and_are_counted(library):
    first = demands(library)
    assert len(set(first)) == 3 and demands(library) == first


def test_copies_that_are_sent_to_a_new_process_are_refused_with_the_way_out():
    with pytest.raises(TypeError, match=r"would not be counted; use task\.make_vec"):
        SubprocVecEnv([ds.Task(ds.Scenario(), 0, 1).make_env], "spawn")
