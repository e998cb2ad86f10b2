"""The functional environment: the step of `model`, with keys for random numbers."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp

from deferred_service._support import flag, integer, warn_all
from deferred_service.envs._adapters import (
    LOGIT_BOUND,
    Centering,
    ScenarioAdapters,
    check_centering,
)
from deferred_service.envs._base import EPISODE_SLOTS, episode_limit
from deferred_service.envs.jax._centering import centered, no_memory
from deferred_service.envs.jax._libraries import box, tell_flax
from deferred_service.envs.jax._params import (
    MOST_SLOTS,
    EnvParams,
    StepInputs,
    overflow_warnings,
    rarity_warnings,
    step_inputs,
)
from deferred_service.model import Scenario, ScenarioLike, State, load_scenario, start, step, total


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class EnvState:
    """The state of one copy of the environment. Amounts are unscaled, also under `for_learning`.

    Attributes:
        pending: The deferred work, by the slots that it has left. Entry 0 is due now.
        demand: The work that has just arrived, by the slots that it may wait. The entries start at
            a wait of 1, or of 0 if some size cannot wait.
        phase: The index of the present phase.
        arrival_type: 0 if no request has arrived, and `i + 1` for one of size `psi[i]`.
        time: The number of slots played in this episode.
    """

    pending: jax.Array
    demand: jax.Array
    phase: jax.Array
    arrival_type: jax.Array
    time: jax.Array
    _means: Any  # what centring remembers, across episodes

    def replace(self, **changes: Any) -> Self:
        """Copy this state, with some fields changed.

        Args:
            **changes: The new values, by the names of their fields.

        Returns:
            The new state.
        """
        return replace(self, **changes)


tell_flax(EnvState, EnvParams)


@dataclass(repr=False)  # not frozen: gymnax's vector wrapper replaces the methods of a copy
class Env:
    """The environment that `make` returns. It is static under `jit`.

    Its observations, actions and rewards are those of `DeferredService-v0`. Every method is for one
    copy, so use `jax.vmap` for a batch. `params=None` stands for `default_params`.
    """

    _adapters: ScenarioAdapters
    _center: Centering
    _legacy: bool
    _limit: int

    def __hash__(self) -> int:
        return hash(self._adapters.scenario.psi)  # `jit` asks in every call, and `p` can be large

    def __jax_adapters__(self) -> ScenarioAdapters:
        """For `as_policy`, which cannot try this environment on a copy as it does the others."""
        return self._adapters

    def __jax_centering__(self) -> Centering:
        return self._center

    def __repr__(self) -> str:
        return f"<{self.name} in JAX>"

    @property
    def name(self) -> str:
        """The environment's id, `DeferredService-v0`."""
        return "DeferredService-v0"

    @property
    def scenario(self) -> Scenario:
        """The scenario of `default_params`."""
        return self._adapters.scenario

    @property
    def default_params(self) -> EnvParams:
        """The `EnvParams` that `make` returned with this environment."""
        arrays = self._adapters.arrays
        return EnvParams(
            psi=arrays.psi,
            p=arrays.p,
            d=arrays.d,
            transition=arrays.transition,
            max_steps_in_episode=self._limit,
            max_wait=self.scenario.max_wait,
        )

    @property
    def num_actions(self) -> int:
        """The number of entries in an action, which is the largest `max_wait`."""
        return self._adapters.layout.waits

    def action_space(self, params: EnvParams | None = None) -> Any:
        """Return the box of actions: fractions, or logits under `for_learning`."""
        own = self._adapters.action_space
        return box(float(own.low[0]), float(own.high[0]), self.num_actions)

    def observation_space(self, params: EnvParams | None = None) -> Any:
        """Return the box of observations for these params."""
        layout, inputs = self._adapters.layout, self._inputs(params)
        # The bounds are linear in the largest size, which may be traced.
        phase, unit = (layout.observation_space(largest).high for largest in (0, 1))
        high = phase + (unit - phase) * (inputs.largest / self._scale(inputs))
        return box(jnp.zeros_like(high), high, layout.width)

    def with_transition_gradients(self) -> Self:
        """Return this environment unchanged, since gradients always flow between its slots."""
        return self

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: EnvParams | None = None) -> tuple[jax.Array, EnvState]:
        """Return the first observation and state, with nothing pending."""
        return self.reset_env(key, params)

    @partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None = None
    ) -> tuple[Any, ...]:
        """Play a slot, and start a new episode if this one is truncated.

        Args:
            key: A random key. It alone decides the random draws, whatever the action.
            state: The state from `reset`, or from the step before.
            action: An array of shape `(num_actions,)`, or a scalar if that is 1. It is clipped to
                the action space. NaN gives a NaN reward.
            params: The `EnvParams`, by default `default_params`.

        Returns:
            The tuple `(observation, state, reward, terminated, truncated, info)`. With `legacy`,
            one `done` replaces the two flags. After a truncation, the observation and the state
            belong to the new episode, and `info["final_observation"]` is the last of the old one.
        """
        params = params or self.default_params
        last, going, reward, _, info = self.step_env(key, state, action, params)
        # One draw serves both: only one of the two arrivals is ever played.
        fresh = self.reset_env(key, params)[1].replace(_means=going._means)
        truncated, terminated = _has_ended(going, params), jnp.zeros((), bool)
        state = jax.tree.map(partial(jnp.where, truncated), fresh, going)
        info |= {"final_observation": last, "terminated": terminated, "truncated": truncated}
        info["arrival_type"] = state.arrival_type
        flags = [truncated] if self._legacy else [terminated, truncated]
        return self.get_obs(state, params), state, reward, *flags, info

    def reset_env(
        self, key: jax.Array, params: EnvParams | None = None
    ) -> tuple[jax.Array, EnvState]:
        """Do the same as `reset`. Wrappers with an autoreset of their own call this name."""
        params = params or self.default_params
        tables = self._inputs(params).tables
        first = start(tables, jnp.zeros(self.num_actions), jax.random.uniform(key, (tables.draws,)))
        means = no_memory(self._center, len(tables.arrival_type), len(tables.demand))
        state = EnvState(*first, jnp.zeros((), jnp.int32), means)
        return self.get_obs(state, params), state

    def step_env(
        self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None = None
    ) -> tuple[jax.Array, EnvState, jax.Array, jax.Array, dict[str, Any]]:
        """Play a slot without resetting. Its one flag is `terminated`, or `done` with `legacy`."""
        params = params or self.default_params
        inputs, now = self._inputs(params), _core(state)
        uniform, fraction = jax.random.uniform(key, (inputs.tables.draws,)), self._fraction(action)
        with jax.default_matmul_precision("highest"):  # a GPU would round sums to ten bits
            following, slot = step(inputs.tables, inputs.d, now, fraction, uniform)
            served, deferred, service_cost, waiting_cost = slot
            # Amounts are scaled before they are squared, as raw costs may overflow float32.
            deferred, scale = total(deferred), self._scale(inputs)
            scaled = -((served / scale) ** 2 + inputs.d * total((now.pending / scale) ** 2))
        reward, means = centered(self._center, state._means, scaled, now, state.time == 0)
        state = EnvState(*following, state.time + 1, means)
        info = {
            "served": served,
            "deferred": deferred,
            "service_cost": service_cost,
            "waiting_cost": waiting_cost,
            "arrival_type": state.arrival_type,
            "discount": jnp.ones(()),  # no state is terminal
        }
        flag = _has_ended(state, params) & self._legacy
        return self.get_obs(state, params), state, reward, flag, info

    def get_obs(self, state: EnvState, params: EnvParams | None = None, key: Any = None) -> Any:
        """Return the observation of a state."""
        scale = self._scale(self._inputs(params))
        return self._adapters.layout.observe_purely(_core(state), scale)

    def _inputs(self, params: EnvParams | None) -> StepInputs:
        return step_inputs(params or self.default_params, self._adapters.layout)

    def _scale(self, inputs: StepInputs) -> Any:
        return 1 if self._adapters.logit_bound is None else inputs.largest

    def _fraction(self, action: Any) -> jax.Array:
        """Return the fractions to defer, for an action of the right shape."""
        action, waits = jnp.asarray(action, float), self.num_actions
        if action.shape != (waits,) and (action.shape != () or waits > 1):
            raise ValueError(
                f"the action must have shape ({waits},), got {action.shape}; "
                "for several copies, use jax.vmap"
            )
        fraction = action.reshape(waits)
        if logit_map := self._adapters.logit_map:
            fraction = logit_map.unclipped(fraction, jnp.tanh)
        # `clip` would halve the gradient at exactly 0 and 1. NaN stays NaN.
        return jnp.where(fraction < 0, 0, jnp.where(fraction > 1, 1, fraction))


def _core(state: EnvState) -> State:
    if not isinstance(state, EnvState):
        raise ValueError(
            "the state must be one from reset or step: step(key, state, action, params)"
        )
    if jnp.ndim(state.pending) != 1 or jnp.ndim(state.demand) != 1:
        raise ValueError(
            "the state must be that of one copy, whose pending and demand are vectors; got shapes "
            f"{jnp.shape(state.pending)} and {jnp.shape(state.demand)}. For several, use jax.vmap"
        )
    return State(state.pending, state.demand, state.phase, state.arrival_type)


def _has_ended(state: EnvState, params: EnvParams) -> jax.Array:
    limit = params.max_steps_in_episode
    return jnp.asarray(state.time >= jnp.where(limit == -1, MOST_SLOTS, limit))


def make(
    scenario: ScenarioLike = "default",
    *,
    for_learning: bool = False,
    legacy: bool = False,
    center_rewards: Centering = True,
    logit_bound: float = LOGIT_BOUND,
    max_episode_steps: int | None = EPISODE_SLOTS,
) -> tuple[Env, EnvParams]:
    """Make the JAX environment for a scenario, as `gymnax.make` does.

    Numbers are float32, or float64 under `jax_enable_x64`. In float32, `make` warns if the scenario
    has a probability under 1e-5, or if the raw cost of a slot can overflow.

    Args:
        scenario: A `Scenario`, a built-in name or a TOML file.
        for_learning: Whether to take logits, scale amounts and centre rewards, as
            `deferred_service.envs.for_learning` does. Each copy keeps its own running mean, and
            scales by the largest size in its params. To score an actor, use `as_policy`.
        legacy: Whether `step` returns the five values of gymnax 0.0.9, as rejax needs. Learners
            then take the end of an episode for a termination, so make episodes long.
        center_rewards: Whether `for_learning` subtracts the running mean of rewards.
            `"by_request"` keeps a mean for each phase and request size.
        logit_bound: Under `for_learning`, actions run from `-logit_bound` to `logit_bound`.
        max_episode_steps: The slots after which an episode is truncated. None or -1 means as many
            as an int32 can count.

    Returns:
        The `Env` and its `EnvParams`.

    Example:
        >>> import jax
        >>> import deferred_service as ds
        >>> from deferred_service.envs.jax import make
        >>> env, params = make(ds.Scenario(psi=2, p=1, d=1))
        >>> first, second = jax.random.split(jax.random.key(0))
        >>> observation, state = env.reset(first, params)
        >>> observation, state, reward, *_ = env.step(second, state, 0.25, params)
        >>> observation.tolist(), float(reward)
        ([0.5, 2.0], -2.25)
    """
    adapters = ScenarioAdapters.raw(load_scenario(scenario))
    center = check_centering(center_rewards)
    if flag("for_learning", for_learning):
        adapters = adapters.for_learning(logit_bound)
    elif center == "by_request" or logit_bound != LOGIT_BOUND:
        raise ValueError("center_rewards and logit_bound need for_learning=True")
    limit = episode_limit(max_episode_steps) or MOST_SLOTS
    limit = integer("max_episode_steps", limit, 1, MOST_SLOTS)
    env = Env(adapters, for_learning and center, flag("legacy", legacy), limit)
    params = env.default_params
    warn_all([*rarity_warnings(adapters.arrays), *overflow_warnings(params)])
    return env, params
