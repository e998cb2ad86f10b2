"""How `for_learning` fits on top of other wrappers."""

from dataclasses import dataclass
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper

from deferred_service.envs._declared import Adapters, Stage
from deferred_service.envs.adapters._centering import Centering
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
from deferred_service.model import Floats32

_CHANGING = (
    gym.ObservationWrapper | gym.ActionWrapper | VectorObservationWrapper | VectorActionWrapper
)
_FIRST = "apply for_learning first, and put that wrapper around it"


@dataclass(frozen=True, eq=False)
class Learning:
    """What `for_learning` does to the observations and actions of one environment."""

    adapters: Adapters
    observation_space: Any
    scales: bool  # false if other wrappers have already changed the observations
    low: Any  # the actions of the wrapped environment that the logits span
    span: Any

    @classmethod
    def over(cls, env: Any, center_rewards: Centering, logit_bound: float) -> Self:
        """Fit the adapters on top of `env`'s wrappers, or refuse those."""
        adapters, view = adapters_of(env).for_learning(logit_bound), _changed_view(env)
        low, high = adapters.bounds
        if view is None:
            return cls(adapters, adapters.observation_space, True, low, high - low)
        scales, box = _shows_own(view), view.action_space
        if not scales and center_rewards == "by_request":
            raise ValueError(
                "center_rewards='by_request' needs the observations unchanged, but a wrapper "
                f"changes them; {_FIRST}"
            )
        if whole_range(box) or box.shape != adapters.action_space.shape:
            raise ValueError(
                "for_learning needs actions with a real number for each fraction, but a wrapper "
                f"takes {box}; {_FIRST}"
            )
        if box.is_bounded():
            low, high = np.array([box.low, box.high], float).squeeze()
        elif not takes_fractions(view):
            raise ValueError(
                "a wrapper takes unbounded actions that are not fractions, so for_learning has no "
                f"range to map its logits to; {_FIRST}"
            )
        shown = adapters.observation_space if scales else view.observation_space
        return cls(adapters, shown, scales, low, high - low)

    def see(self, observation: Floats32) -> Floats32:
        return self.adapters.rescale(observation) if self.scales else observation

    def act(self, action: Any) -> Any:
        return self.low + self.span * self.adapters.fraction(action)


def shows_own_observations(env: Any) -> bool:
    """Return whether no wrapper of others changes the observations."""
    return (view := _changed_view(env)) is None or _shows_own(view)


def _shows_own(view: StackView) -> bool:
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
