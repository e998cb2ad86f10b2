"""What the environments share: a scenario that cannot change, and what `reset` takes and gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from deferred_service._support import integer, known_keys, number, show
from deferred_service.model import Floats, Scenario, ScenarioArrays

AnyEnv = TypeVar("AnyEnv", gym.Env[Any, Any], VectorEnv[Any, Any, Any])

EPISODE_SLOTS = 200
# The info about the slot just played. A reset has it too, as zeros: recorders need the same keys.
NO_SLOT = {"served": 0.0, "deferred": 0.0, "service_cost": 0.0, "waiting_cost": 0.0}
_BUSY = 0.75  # the share of a trial's slots with a request


def _read_only(name: str) -> property:
    def get(self: "FixedScenario") -> Any:
        return getattr(self.scenario, name)

    def refuse(self: "FixedScenario", value: object) -> None:
        raise AttributeError(f"{name} is read-only; make a new environment with {name}={value!r}")

    return property(get, refuse)


class FixedScenario:
    """Keeps the parameters read-only, so that an optimum computed from them stays right."""

    _scenario: Scenario
    psi, p, d, transition, max_wait = map(_read_only, ("psi", "p", "d", "transition", "max_wait"))

    @property
    def scenario(self) -> Scenario:
        """The environment's `Scenario`. It is read-only."""
        return self._scenario


class ForwardingWrapper(VectorWrapper):
    """Passes on `autoreset_mode`, which TorchRL reads from the outermost wrapper."""

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return AutoresetMode(self.metadata["autoreset_mode"])


def meeting_every_request(arrays: ScenarioArrays) -> ScenarioArrays:
    """Return arrays with all sizes and phases equally likely, so that a trial misses none."""
    phases, sizes = arrays.p.shape
    return replace(
        arrays,
        p=np.full((phases, sizes), _BUSY / sizes),
        idle=np.full(phases, 1 - _BUSY),
        transition=np.full((phases, phases), 1 / phases),
        stationary=np.full(phases, 1 / phases),
    )


def start_pending(options: Mapping[str, Any] | None, most: Floats) -> Floats:
    """Return the pending work, up to `most`, that `reset(options=...)` asks for, by slots left.

    One number is work that is due now.
    """
    pending = np.zeros(len(most))
    if not options:
        return pending
    known_keys("reset option", options, ["pending"])
    given = options["pending"]
    listed = len(most) > 1 and (isinstance(given, list | tuple) or np.ndim(given) > 0)
    if listed and len(given) != len(most):
        raise ValueError(
            f"the reset option pending needs one number, or a list of {len(most)} amounts, ordered "
            f"by the slots that they may still wait; got {show(given)}"
        )
    for left, amount in enumerate(given if listed else [given]):
        name = f"pending[{left}]" if listed else "pending"
        pending[left] = number(f"the reset option {name}", amount, 0, most[left])
    return pending


def episode_limit(max_episode_steps: int | None) -> int | None:
    """Return the slots of an episode, or None for no limit, which Gymnasium spells -1."""
    if max_episode_steps is None or max_episode_steps == -1:
        return None
    return integer("max_episode_steps (or -1 for no limit)", max_episode_steps)
