"""A world as an environment of Gymnasium, from 0.29 on."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import gymnasium

from ._world import Shell


class GymnasiumEnv(Shell, gymnasium.Env):
    library_spaces = gymnasium.spaces

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if not any(discrete for discrete, _, _ in self.world.spaces):
            with suppress(ImportError):  # for `for_learning` and `as_policy`, where they exist
                from deferred_service.envs import Adapters

                spaces = self.observation_space, self.action_space
                self.deferred_adapters = Adapters.of_boxes(*spaces)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.world.reset(seed)
        return self._observation(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        return (*self._play(action), False, {})

    def __raw_observations__(self) -> Any:
        """This and the next method are those of `deferred_service.envs._declared.Core`."""
        return self._observation()[None]

    def __for_trial__(self) -> dict[str, Any]:
        return {"world": self.world.unwatched()}
