"""How an actor sees the problem through a stack of wrappers, and the check that this is all.

`view_of` steps a copy of the whole stack, and requires in every slot, of every copy:

    what the stack showed      =  view.see(the environment's own observation)
    what was deferred          =  view.act(the action given to the stack) · the work that may wait

The right sides are computed afterwards and in another order, so memory and noise break them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper

from deferred_service._support import seeded, silenced
from deferred_service.envs._adapters import Adapters
from deferred_service.envs._declared import Stage
from deferred_service.envs.stacks._batches import in_parts, read_actions, rows_differ, whole_range
from deferred_service.envs.stacks._copies import copy_of, random_state
from deferred_service.envs.stacks._inverse import Inverse
from deferred_service.envs.stacks._layers import (
    adapters_of,
    every_layer,
    jax_core,
    kind_of,
    layers,
    spaces_of,
    workers_of,
)
from deferred_service.envs.stacks._stages import LEFT_OUT, Driven, known_stage
from deferred_service.envs.stacks._trial import Trial, run_trial
from deferred_service.model import Array, Floats, one_wait
from deferred_service.policies import Distribution, FiniteDistribution, Question

# Steps of a trial. The libraries' wrappers need few. A user's own get nine episodes, shared among
# the copies, but never under a whole one of 200 slots and the start of the next. The check before
# each score plays only that one. `Driven` then calls such a wrapper twice more for each slot kept.
_FEW_STEPS, _EPISODE_STEPS, _MANY_STEPS = 32, 240, 2_100
_WAY_OUT = (
    "if the actor does not need that wrapper, pass the environment without it. Otherwise write "
    "the policy as a function of raw observations; rollout can score one that has memory or noise"
)


@dataclass(frozen=True, eq=False)
class StackView:
    """A whole stack's maps: `see` for observations, `act` and `distribution` for actions."""

    adapters: Adapters  # those of our outermost wrapper
    stages: tuple[Stage, ...]  # innermost first
    observation_space: Any
    action_space: Any
    may_change: bool = False  # whether training can make it untrue, so that it must be made anew
    fetched_statistics: bool = False  # whether it normalises by a copy of those in a worker
    in_jax: bool = False  # whether it is that of the JAX environment

    @classmethod
    def of(cls, adapters: Adapters) -> Self:
        spaces = adapters.observation_space, adapters.action_space
        return cls(adapters, (Stage.of(adapters),), *spaces)

    @property
    def normalizes(self) -> bool:
        return any(stage.normalizes for stage in self.stages)

    def see(self, raw: Array) -> Any:
        """Return a batch of raw observations as the actor is used to them."""
        seen: Any = np.asarray(raw, np.float32)
        for stage in self.stages:
            seen = stage.see(seen) if stage.see else seen
        dtype = getattr(self.observation_space, "dtype", None)
        floats = isinstance(seen, np.ndarray) and seen.dtype.kind == "f"
        if floats and dtype is not None and dtype.kind == "f":
            return seen.astype(dtype, copy=False)
        return seen

    def asking(self, question: Question) -> Question:
        """Return a question about raw observations as the actor is to get it."""
        seen, indices = self.see(question.observations), whole_range(self.action_space) is not None
        return replace(question, observations=seen, indices=indices, jax=self.in_jax)

    def read(self, actions: Any, count: int) -> Array:
        return read_actions(self.action_space, actions, count)

    def act(self, actions: Array, count: int) -> Floats:
        """Return the fractions `(count, waits)` for the actor's actions. They may need clipping."""
        actions = in_parts(self.action_space, actions)
        for stage in reversed(self.stages):
            actions = stage.act(actions) if stage.act else actions
        return self.adapters.raw_layout.read_actions(actions, count)

    def distribution(self, action: Distribution) -> Distribution:
        """Return the distribution of the fraction for that of the actor's action."""
        if isinstance(action, FiniteDistribution):
            return action.mapped(self._act_once_each if action.noisy else self.act)
        if whole_range(self.action_space) or np.prod(self.action_space.shape) != 1:
            raise ValueError(
                "the policy returns a distribution of one real number, which does not fit the "
                f"action space {self.action_space}"
            )
        return (
            self._inverse.distribution(action)
            if any(stage.act for stage in self.stages)
            else action
        )

    def _act_once_each(self, actions: Array, count: int) -> Floats:
        distinct, place = np.unique(actions, axis=0, return_inverse=True)
        return self.act(distinct, len(distinct))[place.ravel()]

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self._fractions, self.action_space)

    def _fractions(self, actions: Floats) -> Floats:
        return one_wait(self.act(actions.reshape(-1, *self.action_space.shape), len(actions)))


def view_of(env: Any, *, again: bool = False, frozen: bool = False) -> StackView:
    """Return the view through `env`'s wrappers, or refuse them. `again` makes the trial shorter.

    A view follows the statistics of normalisers, unless it is `frozen`.
    """
    if core := jax_core(env):
        return replace(StackView.of(core.__jax_adapters__()), in_jax=True)
    adapters = adapters_of(env)
    try:
        with seeded(0), silenced():
            return _checked_view(env, adapters, again, frozen)
    except _Refusal as refusal:
        raise ValueError(str(refusal)) from None
    except Exception as error:  # users' wrappers can fail in any way
        names = _names([each for each in layers(env) if _is_foreign(each)] or [env])
        raise ValueError(
            f"cannot undo {names}: testing a copy of the environment raised "
            f"{type(error).__name__}: {error}; {_WAY_OUT}"
        ) from error


class _Refusal(Exception):
    pass


def _is_foreign(layer: Any) -> bool:
    return kind_of(layer) is None or known_stage(layer) is None


def _names(some_layers: list[Any]) -> str:
    return " or ".join(dict.fromkeys(type(layer).__name__ for layer in some_layers))


def _checked_view(env: Any, adapters: Adapters, again: bool, frozen: bool) -> StackView:
    """Find each layer's stage, and check them all on a trial of a copy."""
    copy = copy_of(env)
    copied, everything = list(layers(copy)), list(every_layer(copy))
    foreign = [layer for layer in everything if _is_foreign(layer)]
    # Normalisers are read from the user's own stack, so that the view follows training.
    own = [layer for layer in layers(env) if kind_of(layer) not in LEFT_OUT]
    if workers_of(env) is not None:
        own.pop()  # from this layer on, only the copy is in this process
    own = [] if frozen else own
    sources = own + copied[len(own) :]
    parts = [known_stage(a) or Driven(b) for a, b in zip(sources, copied, strict=True)]

    steps = _EPISODE_STEPS if foreign else _FEW_STEPS
    if foreign and not again:
        steps = max(steps, _MANY_STEPS // getattr(copy, "num_envs", 1))
    trial = run_trial(copy, steps)
    stages, seen, actions = _through(parts, trial)
    _require_agreement(trial, seen, actions, adapters, _names(foreign or [env]))

    followed = set(map(id, copied[: len(own)]))
    unfollowed = [kind_of(each) for each in everything if id(each) not in followed]
    may_change = bool(foreign) or "NormalizeObservation" in unfollowed
    fetched = any(stage.normalizes for stage in stages[len(own) :])
    return StackView(adapters, tuple(reversed(stages)), *spaces_of(env), may_change, fetched)


def _require_agreement(
    trial: Trial, seen: Any, actions: Any, adapters: Adapters, suspects: str
) -> None:
    """Check the two equations above, with `seen` and `actions` from the stages."""
    wrong = rows_differ(trial.seen, seen)
    wrong |= trial.played & adapters.misplayed(trial.raw, actions, trial.next_raw)
    if wrong[trial.copy == 0].any():
        raise _Refusal(
            f"cannot undo {suspects}: a wrapper must map the observation, or the action, by a "
            "fixed function of it alone. Memory, noise, or an action that is an amount of work "
            f"breaks this rule; {_WAY_OUT}"
        )
    if wrong.any():
        raise _Refusal(
            f"copies 0 and {trial.copy[wrong].min()} of this vector environment differ in how they "
            "transform observations or actions, so the actor would be a different policy in each. "
            "This happens if they have different sizes, or a NormalizeObservation each. Normalise "
            "the vector environment as a whole, or pass one copy, such as env.envs[0]. If the "
            "copies are in subprocesses, make a new copy and set its obs_rms to "
            "env.get_attr('obs_rms')[0]"
        )


def _through(parts: list[Stage | Driven], trial: Trial) -> tuple[list[Stage], Any, Any]:
    """Send the trial's actions inwards and its raw observations outwards, layer by layer.

    Return the stages, outermost first, and what comes out at either end. A wrapper that draws
    random numbers is refused, as rare noise may not show in a trial. One that changes the reward
    is let off, since its noise may go there alone.
    """
    actions, same_actions = trial.actions, []
    for part in parts:
        given = actions
        before = random_state(part.layer) if isinstance(part, Driven) else None
        actions = part.act(given) if part.act else given
        if isinstance(part, Driven) and part.kept_rewards and before != random_state(part.layer):
            raise _Refusal(
                f"cannot undo {_names([part.layer])}: it draws random numbers in step, so it has "
                f"noise; {_WAY_OUT}"
            )
        same_actions.append(not rows_differ(given, actions).any())
    seen, stages = trial.raw, []
    for part, same in zip(reversed(parts), reversed(same_actions), strict=True):
        given = seen
        seen = part.see(given) if part.see else given
        if isinstance(part, Driven):
            part = _stage_of(part, not rows_differ(given, seen).any(), same)
        stages.append(part)
    return stages[::-1], seen, actions


def _stage_of(driven: Driven, same_observations: bool, same_actions: bool) -> Stage:
    """A direction is left out only if the wrapper handed on the very objects, and unchanged.

    Equal values would not do: clipping leaves most values as they are.
    """
    layer = driven.layer
    sees = isinstance(layer, gym.ObservationWrapper | VectorObservationWrapper)
    acts = isinstance(layer, gym.ActionWrapper | VectorActionWrapper)
    return Stage(
        driven.see if sees or not (driven.kept_observations and same_observations) else None,
        driven.act if acts or not (driven.kept_actions and same_actions) else None,
        normalizes="obs_rms" in vars(layer),
    )
