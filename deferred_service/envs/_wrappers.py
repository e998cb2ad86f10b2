"""`for_learning` and `OneHotArrival`. Stored `EnvSpec`s name this module, so they stay here."""

from dataclasses import replace
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorActionWrapper, VectorEnv, VectorObservationWrapper
from gymnasium.vector.utils import batch_space

from deferred_service.envs._adapters import LOGIT_BOUND, Centering, RewardShaper
from deferred_service.envs._base import AnyEnv, ForwardingWrapper, plain
from deferred_service.envs._declared import Stage, played_slots
from deferred_service.envs.stacks import (
    StackView,
    adapters_of,
    agree,
    kind_of,
    layers,
    spaces_of,
    takes_fractions,
    view_of,
    whole_range,
)
from deferred_service.model import Array, Floats32, read_action

_CHANGING = (
    gym.ObservationWrapper | gym.ActionWrapper | VectorObservationWrapper | VectorActionWrapper
)
_FIRST = "apply for_learning first, and put that wrapper around it"
_Env = gym.Env[Any, Any]
_Vector = VectorEnv[Any, Any, Any]


class _LearnerMaps:
    """What `for_learning` does to the observations and actions of one environment."""

    def __init__(self, env: Any, center_rewards: Centering, logit_bound: float) -> None:
        """Fit the adapters on top of `env`'s wrappers, or refuse those."""
        self.adapters = adapters = adapters_of(env).for_learning(logit_bound)
        self.observation_space = adapters.observation_space
        view = _changed_view(env)
        self._scales = True
        if view and not _shows_own(view):
            if center_rewards == "by_request":
                raise ValueError(
                    "center_rewards='by_request' needs the observations unchanged, but a wrapper "
                    f"changes them; {_FIRST}"
                )
            self.observation_space, self._scales = view.observation_space, False
        low, high = _action_range(view) if view else adapters.bounds
        self._low, self._span = low, high - low

    def see(self, observation: Floats32) -> Floats32:
        return self.adapters.rescale(observation) if self._scales else observation

    def act(self, action: Any) -> Any:
        return self._low + self._span * self.adapters.fraction(action)


def _action_range(view: StackView) -> Any:
    """Return the least and the greatest of the wrapped environment's actions that logits span."""
    box = view.action_space
    if whole_range(box) or box.shape != view.adapters.action_space.shape:
        raise ValueError(
            "for_learning needs actions with a real number for each fraction, but a wrapper "
            f"takes {box}; {_FIRST}"
        )
    if box.is_bounded():
        return np.array([box.low, box.high], float).squeeze()
    if not takes_fractions(view):
        raise ValueError(
            "a wrapper takes unbounded actions that are not fractions, so for_learning has no "
            f"range to map its logits to; {_FIRST}"
        )
    return view.adapters.bounds


def _shows_own(view: StackView) -> bool:
    """Return whether no wrapper of others changes the observations."""
    adapters = view.adapters
    stages = (Stage(see=adapters.encode),)
    ours = StackView(adapters, stages, adapters.observation_space, view.action_space)
    same_space = view.observation_space == ours.observation_space
    return bool(same_space and not view.normalizes and agree(view, ours, actions=False))


def _changed_view(env: Any) -> StackView | None:
    """Return the view if a wrapper says that it changes something, by its class or its spaces."""
    adapters = adapters_of(env)
    seen, actions = spaces_of(env)
    changing = {kind_of(layer) for layer in layers(env) if isinstance(layer, _CHANGING)}
    takes_same = "ClipAction" in changing or actions == adapters.action_space
    harmless = changing <= {"ClipAction", "OneHotArrival"}
    return None if harmless and takes_same and seen == adapters.observation_space else view_of(env)


class ForLearning(gym.Wrapper[Floats32, Floats32, Floats32, Any], gym.utils.RecordConstructorArgs):
    """`for_learning` of a single environment."""

    _ended = False  # whether the last step ended an episode, so that the next may only reset

    def __init__(self, env: _Env, center_rewards: Centering, logit_bound: float) -> None:
        """Take the spaces and the maps that `_LearnerMaps` finds for `env`."""
        self._maps = maps = _LearnerMaps(env, center_rewards, logit_bound)
        self.deferred_adapters = adapters = maps.adapters
        self.deferred_stage = Stage(maps.see, maps.act)
        gym.utils.RecordConstructorArgs.__init__(
            self, center_rewards=plain(center_rewards), logit_bound=plain(logit_bound)
        )
        gym.Wrapper.__init__(self, env)
        self.observation_space = maps.observation_space
        self.action_space = adapters.action_space
        self.deferred_shaper = RewardShaper(adapters, center_rewards)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self.deferred_shaper.forget()
        self.deferred_shaper.new_episode()
        self._ended = False
        return self._show(observation), info

    def step(self, action: Floats32) -> tuple[Floats32, SupportsFloat, bool, bool, dict[str, Any]]:
        """Play the fraction for a logit, and scale and centre what comes back."""
        act, layout = self._maps.act, self.deferred_adapters.raw_layout
        if layout.waits == 1:  # plain floats are quicker
            fraction = np.array([act(read_action(action))])
        else:
            fraction = act(layout.read_action(action))
        result = self._step_after_end(fraction) if self._ended else self.env.step(fraction)
        observation, reward, terminated, truncated, info = result
        shaped = 0.0 if reward is None else self.deferred_shaper(float(reward))
        self._ended = terminated or truncated
        return self._show(observation), shaped, terminated, truncated, info

    def _step_after_end(self, fraction: Array) -> tuple[Any, ...]:
        """Under `Autoreset` this step plays no slot, and has None for a reward to centre."""
        with played_slots(self.unwrapped) as played:
            observation, reward, *rest = self.env.step(fraction)
        if played or reward:
            return observation, reward, *rest
        self.deferred_shaper.new_episode()
        return observation, None, *rest

    def _show(self, observation: Floats32) -> Floats32:
        self.deferred_shaper.see(observation)
        return self._maps.see(observation)


class VectorForLearning(ForwardingWrapper):
    """`for_learning` of a Gymnasium vector environment."""

    def __init__(self, env: _Vector, center_rewards: Centering, logit_bound: float) -> None:
        """Take the spaces and the maps that `_LearnerMaps` finds for `env`."""
        super().__init__(env)
        self._maps = maps = _LearnerMaps(env, center_rewards, logit_bound)
        self.deferred_adapters = adapters = maps.adapters
        self.deferred_stage = Stage(maps.see, maps.act)
        self.single_observation_space = maps.observation_space
        self.single_action_space = adapters.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.deferred_shaper = RewardShaper(adapters, center_rewards)
        self._next_step = env.metadata.get("autoreset_mode") == AutoresetMode.NEXT_STEP
        self._playing = np.ones(self.num_envs, bool)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        restarted = (options or {}).get("reset_mask", True)
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self.deferred_shaper.forget()
        self._playing = self._playing | restarted
        self.deferred_shaper.new_episode()
        self.deferred_shaper.see(observation)
        return self._maps.see(observation), info

    def step(self, actions: Floats32) -> tuple[Floats32, Array, Array, Array, dict[str, Any]]:
        """Shape the rewards of the copies that played a slot, and adapt every observation."""
        maps = self._maps
        fractions = maps.act(maps.adapters.raw_layout.read_actions(actions, self.num_envs))
        observation, reward, terminated, truncated, info = self.env.step(fractions)
        shaped = np.zeros(self.num_envs)  # the step that only resets has no reward to centre
        if self._playing.any():
            shaped[self._playing] = self.deferred_shaper(reward[self._playing], self._playing)
        if (terminated | truncated).any():
            self.deferred_shaper.new_episode()
        self.deferred_shaper.see(observation)
        if self._next_step:
            self._playing = ~(terminated | truncated)
        for index in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][index] = maps.see(info["final_obs"][index])
        return maps.see(observation), shaped, terminated, truncated, info


def for_learning(
    env: AnyEnv, *, center_rewards: Centering = True, logit_bound: float = LOGIT_BOUND
) -> AnyEnv:
    """Wrap an environment so that standard RL algorithms learn well on it.

    The wrapper makes three changes. None of them changes which policy is best.

    - Actions are logits, which a logistic function turns into fractions. It is stretched so that
      the bounds give exactly 0 and 1. On raw fractions, a Gaussian policy tends to drift below 0,
      where it is clipped and never defers again.
    - Pending work and demand are divided by the largest request size, and rewards by its square.
    - Rewards have their running mean subtracted. Returns then stay near 0 however good the agent
      is, so follow the gap, or the costs in `info`.

    To score what was learned here, pass it through `as_policy`.

    Args:
        env: A Gymnasium environment, single or vector. It may have any wrappers that `as_policy`
            undoes, if its actions are still one real number for each fraction. The logits span its
            action space. Observations that a wrapper has changed are not scaled.
        center_rewards: Whether to subtract the running mean. `"by_request"` keeps a mean for each
            phase and request size, which removes much of the noise of arrivals. It needs
            observations that no wrapper but `OneHotArrival` has changed.
        logit_bound: The logits run from `-logit_bound` to `logit_bound`, which is at most 30. Use 1
            for an actor that ends in tanh, as in SAC and TD3: the map to fractions is then nearly
            linear.

    Returns:
        The wrapped environment.

    Example:
        >>> import gymnasium as gym
        >>> from deferred_service.envs import for_learning
        >>> env = for_learning(gym.make("DeferredService-v0", psi=2, p=1), center_rewards=False)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0.0])  # defers half
        >>> observation.tolist(), reward, info["deferred"]
        ([0.5, 1.0], -0.25, 1.0)
    """
    if isinstance(env, VectorEnv):
        return VectorForLearning(env, center_rewards, logit_bound)
    if isinstance(env, gym.Env):
        return ForLearning(env, center_rewards, logit_bound)
    raise ValueError(
        f"for_learning takes a Gymnasium environment, got {type(env).__name__}; for "
        "Stable-Baselines3, deferred_service.agents.make_vec_env is already adapted, and in JAX "
        "so is make(..., for_learning=True)"
    )


class OneHotArrival(
    gym.ObservationWrapper[Floats32, Any, Floats32], gym.utils.RecordConstructorArgs
):
    """A wrapper that replaces the demand in the observation by a one-hot code of its size.

    The observation becomes `[pending, no arrival, psi[0], psi[1], ..., phase...]`. Apply this
    wrapper before `for_learning`. To score what was learned under it, use `as_policy`.

    Args:
        env: A single environment whose observations no wrapper has changed.

    Example:
        >>> import gymnasium as gym
        >>> from deferred_service.envs import OneHotArrival
        >>> env = OneHotArrival(gym.make("DeferredService-v0", psi=[1, 3], p=[0, 1]))
        >>> env.reset(seed=0)[0].tolist()  # a request of size 3 has arrived
        [0.0, 0.0, 0.0, 1.0]
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        inner = adapters_of(env)
        is_adapted = inner.one_hot or inner.logit_bound is not None
        if is_adapted or ((view := _changed_view(env)) and not _shows_own(view)):
            raise ValueError("apply OneHotArrival once, to raw observations, before for_learning")
        self.deferred_adapters = replace(inner, one_hot=True)
        self.observation_space = self.deferred_adapters.observation_space
        self.deferred_stage = Stage(see=self.deferred_adapters.encode)

    def observation(self, observation: Floats32) -> Floats32:
        """Return the observation with its demand as a one-hot code."""
        return self.deferred_adapters.encode(observation)
