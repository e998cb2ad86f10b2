"""A function, or one of our algorithms, on one task. This runs in the harness's process."""

import traceback
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from deferred_service._support import isolated
from deferred_service.envs import as_policy, held_env, parts_of, prepare
from deferred_service.envs.tasks import TASKS, SuiteTask, world, world_setup
from deferred_service.model import arrays_of
from deferred_service.policies import MemorylessPolicy, PolicyLike, Question, actor_of, draw
from deferred_service.runs import Function, Journal, WorldTask
from deferred_service.runs.standin import spec_of
from deferred_service.suite._log import Log
from deferred_service.suite._played import as_played
from deferred_service.sweeps import Order, Result, failed, imported

PACKED = "packed function"  # its key in the code of a function that was given as an object
_SLOTS = 16_384  # for which a returned policy plays: as many as the protocol scores of a run
_UNSEEN = 2**32  # added to the run's seed for those slots, it is no run's seed


def play(order: Order, log: Log, kept: Path) -> Result:
    """Return what only this process knows of the run. The referee scores the log."""
    job, learner = order.job, order.job.learner
    task = TASKS[job.scenario_name]
    spec, code_so_far = _spec(task, job.seed, log), None
    try:
        if learner.function:
            packed = order.code[learner.function].get(PACKED)
            given = Function(learner.function, packed.content if packed else None)
            function, code_so_far = imported(given, order.code)
            values = job.seed, learner.budget, learner.settings or {}, Journal(kept), log.steps
            with isolated(job.seed):  # anew, as its imports may have drawn
                policy = function(WorldTask(spec, *values))
        else:
            policy = _trained(learner.algo or "", learner.settings or {}, spec, job.seed)
    except BaseException as error:  # a learner can fail in any way
        return failed(f"{type(error).__name__}: {error}", traceback.format_exc())
    result = Result(code=code_so_far and code_so_far())
    if policy is None:
        return result
    try:
        with isolated(job.seed):
            own = replace(log, path=log.path.with_name("returned"))
            return replace(result, without_noise=_returned_gap(policy, task, job.seed, own))
    except Exception as error:  # a policy can fail in any way, and the run's score holds
        return replace(result, warnings=[f"no gap without noise: {error}"])


def _spec(task: SuiteTask, seed: int, log: Log) -> Any:
    return spec_of(partial(world.world, world_setup(task, seed, str(log.path))))


def _trained(algo: str, settings: dict[str, Any], spec: Any, seed: int) -> PolicyLike:
    import torch

    from deferred_service.agents import learned_on

    torch.distributions.Distribution.set_default_validate_args(False)  # the world refuses a NaN
    make = partial(gym.make, spec, disable_env_checker=True)
    return learned_on(make, algo, settings, seed, settings["steps"])


def _returned_gap(policy: PolicyLike, task: SuiteTask, seed: int, log: Log) -> tuple[float, float]:
    """Let the policy play whole episodes on new demand. Return its gap, and the error of that."""
    parts, log_spec = parts_of(policy), _spec(task, seed + _UNSEEN, log)
    if isinstance(actor_of(policy), MemorylessPolicy) or (parts and parts.view.adapters.scenario):
        raise ValueError(
            "the policy is for the raw problem (DeferredService-v0); return one that acts on the "
            "environment from task.make_env()"
        )
    if parts is None:
        policy = as_policy(policy, held_env(policy) or gym.make(log_spec))
    prepare(policy, task.scenario)
    log.path.touch()
    count, read = _SLOTS // task.form.episode, arrays_of(task.scenario).layout.read_actions
    copies = [world.world(world_setup(task, seed + _UNSEEN, str(log.path))) for _ in range(count)]
    for each in copies:
        each.reset(None)
    state, noise = None, np.random.default_rng(seed)
    for age in range(task.form.episode):
        seen, starts = np.array([each.observe() for each in copies]), np.full(count, age == 0)
        actions, state, _ = draw(policy, Question(seen, count, state, starts, True, noise), read)
        for each, action in zip(copies, actions, strict=True):
            each.step(action)
    played = as_played(task, records := log.records(), len(records))
    return played.gap, played.error
