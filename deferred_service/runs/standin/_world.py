"""What a world must offer, and what environments of both libraries do with one."""

from __future__ import annotations

from importlib import import_module
from typing import Any, List, NamedTuple, Protocol, Tuple

import numpy as np

from ._log import StepLog

# Whether a space is discrete, and the least and the greatest value of each entry.
Space = Tuple[bool, List[float], List[float]]
Spaces = Tuple[Space, Space]  # of observations and of actions

_WATCHED_STEPS = 500  # a script that asks for frames in most of these may learn from them


class World(Protocol):
    """A task's rules. Observations are flat arrays, with one entry in a discrete space."""

    limit: int  # steps after which the library's `TimeLimit` truncates
    imitates: bool  # whether it takes the spaces of the id for which it stands, or keeps its own

    @property
    def spaces(self) -> Spaces: ...

    def reset(self, seed: int | None) -> None: ...

    def step(self, action: Any) -> tuple[float, bool]:
        """Return the reward, and whether the episode has terminated."""

    def observe(self) -> Any: ...

    def unwatched(self) -> World:
        """Return a copy whose steps are not the learner's."""


class Worlds(NamedTuple):
    """Makes the copies of one run's world."""

    package: str  # it has relative imports only, and the function `world(setup, spaces, log)`
    setup: Any  # which reaches a command as JSON
    folder: str = ""  # of the run's log, if there is one

    def __call__(self, spaces: Spaces | None) -> World:
        """Take an id's spaces, or None to leave them open. Raise ValueError if they do not fit."""
        log = StepLog(self.folder) if self.folder else None
        world: World = import_module(self.package).world(self.setup, spaces, log)
        return world


def needs_discrete(error: BaseException) -> bool:
    """Return whether a script has asked a box for its number of actions. Python 3.10 can tell."""
    asked = type(getattr(error, "obj", None)).__name__, getattr(error, "name", None)
    return isinstance(error, AttributeError) and asked == ("Box", "n")


def described(space: Any, what: str) -> Space:
    """Return a library's space in plain numbers. Raise ValueError for a kind that has none."""
    kinds = [kind.__name__ for kind in type(space).__mro__]
    if "Discrete" in kinds:
        start = int(getattr(space, "start", 0))
        return True, [start], [start + int(space.n) - 1]
    if "Box" in kinds and len(space.shape) >= 3:
        raise ValueError(f"its {what} are images, of shape {space.shape}")
    if "Box" not in kinds or space.dtype.kind != "f":
        raise ValueError(f"its {what} are neither Discrete nor a Box of floats, but {space}")
    return False, space.low.ravel().tolist(), space.high.ravel().tolist()


class Shell:
    """The part of an environment that both libraries share."""

    library_spaces: Any  # the module

    def __init__(
        self,
        make: Worlds,
        spaces: tuple[Any, Any] | None,
        render_mode: str | None,
    ) -> None:
        """`spaces` are the library's, of the id that was asked for; None leaves them open."""
        if spaces is None:
            self.world = make(None)
            observations, actions = map(self._library_space, self.world.spaces)
        else:
            observations, actions = spaces
            self.world = make(
                (described(observations, "observations"), described(actions, "actions"))
            )
        self.observation_space, self.action_space = observations, actions
        self.render_mode = render_mode
        modes = ["human", "rgb_array"]
        self.metadata = {"render_modes": modes, "render.modes": modes, "render_fps": 30}
        self._folder, self._steps, self._frames = make.folder, 0, 0

    def _library_space(self, space: Space) -> Any:
        discrete, low, high = space
        if discrete:
            return self.library_spaces.Discrete(int(high[0]) + 1)
        return self.library_spaces.Box(*np.array([low, high], np.float32), dtype=np.float32)

    def _observation(self) -> Any:
        seen, space = self.world.observe(), self.observation_space
        if self.world.spaces[0][0]:
            return int(seen[0])
        return np.array(seen, space.dtype).reshape(space.shape)

    def _play(self, action: Any) -> tuple[Any, float, bool]:
        reward, terminated = self.world.step(action)
        self._steps += 1
        if self._steps == _WATCHED_STEPS and self._frames > _WATCHED_STEPS / 2 and self._folder:
            StepLog(self._folder).note("frames", True)
        return self._observation(), reward, terminated

    def render(self, mode: str | None = None, **_: Any) -> Any:
        """A blank frame, for scripts that always record a video."""
        if (mode or self.render_mode) != "rgb_array":
            return None
        self._frames += 1
        return np.zeros((16, 16, 3), np.uint8)
