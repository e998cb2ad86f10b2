"""What environments share: a fixed scenario, a batch, a `spec` for JSON, and `reset`'s options."""

import json
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import timedelta
from enum import Enum
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from deferred_service._support import integer, known_keys, number, show
from deferred_service.model import Batch, Floats, Floats32, Scenario, ScenarioArrays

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


class BatchEnv(FixedScenario):
    """The core of both native vector environments, whose copies are the runs of one `Batch`."""

    _arrays: ScenarioArrays
    _batch: Batch | None = None  # until the first reset

    def __raw_observations__(self) -> Floats32:
        return batch_of(self).observe()

    def __for_trial__(self) -> dict[str, Any]:
        return {"_arrays": meeting_every_request(self._arrays), "_batch": None}


def batch_of(env: BatchEnv) -> Batch:
    """Return the runs of all copies, whose state is unrounded."""
    if env._batch is None:
        raise gym.error.ResetNeeded("call reset before step")
    return env._batch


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


def plain(value: Any) -> Any:
    """Return JSON values that our environments take as they take `value`."""
    if isinstance(value, Enum):
        return value.value
    if hasattr(value, "tolist"):  # NumPy, pandas, torch
        return value.tolist()
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(
        f"an environment made with a {type(value).__name__} has no JSON form for its spec; make it "
        "from numbers, arrays or a file's path, such as log=path with read_log's options, or "
        "demand=log.demand"
    )


class _ConvertingSpec(EnvSpec):
    """Converts only when asked: wrappers copy their spec, and a log as a list would be slow."""

    def to_json(self) -> str:
        return EnvSpec.to_json(replace(self, kwargs=plain(self.kwargs)))


class JsonSpec:
    """Holds the `spec` that `gym.make` assigns, which must become JSON whatever its arguments."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        if isinstance(spec, EnvSpec):
            try:
                json.dumps(spec.kwargs)
            except TypeError:
                given = {each.name: getattr(spec, each.name) for each in fields(spec) if each.init}
                self._spec = _ConvertingSpec(**given)
