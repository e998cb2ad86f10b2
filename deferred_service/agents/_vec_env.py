"""The native Stable-Baselines3 vector environment."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from deferred_service._support import integer, limits, require_memory
from deferred_service.agents._shared_arrivals import GroupedStream
from deferred_service.envs import (
    EPISODE_SLOTS,
    LOGIT_BOUND,
    NO_SLOT,
    BatchEnv,
    Centering,
    RewardShaper,
    ScenarioAdapters,
    batch_of,
    episode_limit,
    start_pending,
)
from deferred_service.evaluation import method_for
from deferred_service.model import (
    Array,
    Batch,
    Floats32,
    ScenarioLike,
    SharedStream,
    arrays_of,
    bytes_to_step,
    load_scenario,
)

_INFO_BYTES = 600  # of a copy's two dicts: the last reset's and a step's


class DeferredServiceVecEnv(BatchEnv, VecEnv):
    """What `make_vec_env` returns. One generator serves all copies, so seeds share no stream."""

    shared_arrivals = 1  # so many neighbouring copies meet the same arrivals

    def __init__(
        self,
        adapters: ScenarioAdapters,
        n_envs: int,
        limit: int | None,
        center_rewards: Centering,
        regret: bool,
    ) -> None:
        """Take arguments that `make_vec_env` has checked. `limit` is the slots of an episode."""
        self._scenario, self._arrays = adapters.scenario, arrays_of(adapters.scenario)
        each = bytes_to_step(self._arrays.layout) + _INFO_BYTES
        require_memory(f"n_envs={n_envs:,}", n_envs * each)
        self._limit, self._slots = limit, 0
        self.deferred_shaper = RewardShaper(adapters, center_rewards)
        self._meter = method_for(adapters.scenario).meter() if regret else None
        self.deferred_adapters = adapters
        self.render_mode = None  # the base class reads it
        self.num_envs = n_envs
        super().__init__(n_envs, adapters.observation_space, adapters.action_space)

    def reset(self) -> Floats32:
        """Start an episode in every copy. After `seed`, arrivals and centring start anew too."""
        most = self._arrays.most_pending
        pending = np.array([start_pending(each, most) for each in self._options])
        if self._batch is None or self._seeds[0] is not None:
            generator = np.random.default_rng(self._seeds[0])
            stream = SharedStream(generator, self.num_envs)
            if self.shared_arrivals > 1:
                stream = GroupedStream(generator, self.num_envs, self.shared_arrivals)
            self._batch = Batch(self._arrays, stream)
            self.deferred_shaper.forget()
        self._reset_seeds()
        self._reset_options()
        return self._restart(self._batch, pending)

    def step_async(self, actions: Array) -> None:
        actions = self._arrays.layout.read_actions(actions, self.num_envs)
        self._fractions = self.deferred_adapters.fraction(actions).clip(0, 1)

    def step_wait(self) -> VecEnvStepReturn:
        """Play a slot. All copies end their episodes together, and start the next at once."""
        batch = batch_of(self)
        state, fresh = batch.state, batch.fresh
        cost, slot = batch.play(self._fractions)
        reward = self.deferred_shaper(-cost)
        observation = self._show(batch)
        self._slots += 1
        done = self._slots == self._limit
        infos = [
            {
                "served": served,
                "deferred": deferred,
                "service_cost": service_cost,
                "waiting_cost": waiting_cost,
                "arrival_type": arrival_type,
                "TimeLimit.truncated": done,
            }
            for served, deferred, service_cost, waiting_cost, arrival_type in zip(
                *(column.tolist() for column in slot.values()), strict=True
            )
        ]
        if self._meter is not None:
            for key, regrets in self._meter(state, fresh, batch.deferred).items():
                for info, regret in zip(infos, regrets.tolist(), strict=True):
                    info[key] = regret
        if done:
            for info, last in zip(infos, observation, strict=True):
                info["terminal_observation"] = last
            observation = self._restart(batch, 0.0)
        return observation, reward, np.full(self.num_envs, done), infos

    def _restart(self, batch: Batch, pending: float | Array) -> Floats32:
        batch.restart(pending)
        self._slots = 0
        no_slot = NO_SLOT | dict.fromkeys(self._meter.keys if self._meter else (), 0.0)
        types = batch.state.arrival_type.tolist()
        self.reset_infos = [{**no_slot, "arrival_type": each} for each in types]
        self.deferred_shaper.new_episode()
        return self._show(batch)

    def _show(self, batch: Batch) -> Floats32:
        self.deferred_shaper.see(observation := batch.observe())
        return self.deferred_adapters.rescale(observation)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(
                "the copies of this VecEnv share their attributes, so they cannot be set for "
                f"indices={indices} alone; leave out indices"
            )
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0] if args else kwargs["name"], indices)
        raise AttributeError(
            f"cannot call {method_name!r} on each copy: the copies of this VecEnv are rows of one "
            "array, not separate environments"
        )

    def env_is_wrapped(self, wrapper_class: type[Any], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def make_vec_env(
    scenario: ScenarioLike = "default",
    *,
    n_envs: int = 1,
    seed: int | None = None,
    for_learning: bool = True,
    center_rewards: Centering = True,
    logit_bound: float = LOGIT_BOUND,
    regret: bool = False,
    max_episode_steps: int | None = EPISODE_SLOTS,
) -> DeferredServiceVecEnv:
    """Make a Stable-Baselines3 `VecEnv` whose copies are stepped together in NumPy.

    For episode statistics, wrap it in `VecMonitor`.

    Args:
        scenario: A `Scenario`, a built-in name or a TOML file.
        n_envs: The number of copies, up to a million.
        seed: The seed of the arrivals. One generator serves all copies.
        for_learning: Whether to take logits, scale amounts and centre rewards, as
            `deferred_service.envs.for_learning` does. Pass False to run `evaluate_policy` on a
            baseline or a loaded agent, since those take raw observations.
        center_rewards: Whether `for_learning` subtracts the running mean of rewards.
            `"by_request"` keeps a mean for each phase and request size.
        logit_bound: Under `for_learning`, actions run from `-logit_bound` to `logit_bound`.
        regret: Whether to add each slot's regret as `info["regret"]`, as `record_regret` does.
        max_episode_steps: The slots after which an episode is truncated. None or -1 means never.

    Returns:
        The `VecEnv`.

    Example:
        >>> from deferred_service.agents import make_vec_env
        >>> envs = make_vec_env("default", n_envs=4, seed=0)
        >>> envs.reset().shape
        (4, 2)
        >>> envs.action_space.low.tolist(), envs.action_space.high.tolist()
        ([-5.0], [5.0])
    """
    adapters = ScenarioAdapters.raw(load_scenario(scenario))
    env = DeferredServiceVecEnv(
        adapters.for_learning(logit_bound) if for_learning else adapters,
        integer("n_envs", n_envs, 1, limits.MAX_SB3_COPIES),
        episode_limit(max_episode_steps),
        for_learning and center_rewards,
        regret,
    )
    if seed is not None:
        env.seed(integer("seed", seed, 0))
    return env
