"""What the environments share: a scenario that cannot change, and what `reset` takes and gives."""

from collections.abc import Mapping
from typing import Any

from deferred_service._support import integer, known_keys, number
from deferred_service.model import Scenario

EPISODE_SLOTS = 200
# The info about the slot just played. A reset has it too, as zeros: recorders need the same keys.
NO_SLOT = {"served": 0.0, "deferred": 0.0, "service_cost": 0.0, "waiting_cost": 0.0}


def _read_only(name: str) -> property:
    def get(self: "FixedScenario") -> Any:
        return getattr(self.scenario, name)

    def refuse(self: "FixedScenario", value: object) -> None:
        raise AttributeError(f"{name} is read-only; make a new environment with {name}={value!r}")

    return property(get, refuse)


class FixedScenario:
    """Keeps the parameters read-only, so that an optimum computed from them stays right."""

    _scenario: Scenario
    psi, p, d, transition = map(_read_only, ("psi", "p", "d", "transition"))

    @property
    def scenario(self) -> Scenario:
        return self._scenario


def start_pending(options: Mapping[str, Any] | None, largest: float) -> float:
    """Return the pending demand that `reset(options=...)` asks for."""
    if not options:
        return 0.0
    known_keys("reset option", options, ["pending"])
    return number("the reset option pending", options["pending"], 0, largest)


def episode_limit(max_episode_steps: int | None) -> int | None:
    """Return the slots of an episode, or None for no limit, which Gymnasium spells -1."""
    if max_episode_steps is None or max_episode_steps == -1:
        return None
    return integer("max_episode_steps (or -1 for no limit)", max_episode_steps)
