"""A world as an environment of the old `gym`.

Up to 0.25, `reset` returns the observation alone, `step` has four values and `seed` seeds. 0.26 has
Gymnasium's calls.
"""

from __future__ import annotations

from typing import Any

import gym

from ._world import Shell

_HAS_FIVE_VALUES = tuple(int(part) for part in gym.__version__.split(".")[:2]) >= (0, 26)


class GymEnv(Shell, gym.Env):  # type: ignore[misc]
    library_spaces = gym.spaces
    _next_seed: int | None = None

    def seed(self, seed: int | None = None) -> list[int | None]:
        self._next_seed = seed
        return [seed]

    def reset(
        self, *, seed: int | None = None, return_info: bool = False, options: Any = None
    ) -> Any:
        self.world.reset(self._next_seed if seed is None else seed)
        self._next_seed = None
        seen = self._observation()
        return (seen, {}) if _HAS_FIVE_VALUES or return_info else seen

    def step(self, action: Any) -> tuple[Any, ...]:
        played = self._play(action)
        return (*played, False, {}) if _HAS_FIVE_VALUES else (*played, {})
