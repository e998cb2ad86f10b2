"""What all probes share."""

from __future__ import annotations

import os
import random
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ._log import SEED, Reporter


class Place(NamedTuple):
    room: str
    shown: float = 0.0  # an earlier action


class Move(NamedTuple):
    reward: float
    to: Place  # after a termination, the final observation
    terminated: bool = False
    next_start: Place | None = None  # of the next episode, if that is not drawn


class Probe(gym.Env):
    """A few rooms, told apart by a one-hot observation. Some also show an earlier action.

    Only Gymnasium's `TimeLimit` truncates, and no episode terminates as late as `limit`, since some
    learners tell the two apart by an episode's length. A final observation is always a state that
    also occurs elsewhere, and a learner that steps on without a reset goes on from there.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 30}  # noqa: RUF012
    rooms: tuple[str, ...] = ("left", "right")
    starts: tuple[str, ...] = ("left", "right")
    showing: tuple[str, ...] = ()  # the rooms with a column for an earlier action
    low, high, entries = -3.0, 3.0, 1  # with a box of ±1, clipping drives PPO to the edges
    limit = 20

    def __init__(self, render_mode: str | None = None) -> None:
        """Make the spaces from what the subclass declares, and open the log of actions."""
        self.render_mode, self.metadata = render_mode, dict(self.metadata)
        self.action_space = gym.spaces.Box(self.low, self.high, (self.entries,), np.float32)
        width = len(self.observe(Place(self.starts[0])))
        self.observation_space = gym.spaces.Box(-3, 3, (width,), np.float32)
        self._reporter: Reporter | None = Reporter()
        self._place = Place(self.starts[0])
        self._next_start: Place | None = None
        self._seeded, self.random = False, random.Random()
        with suppress(ImportError):  # for `for_learning` and `as_policy`, where they exist
            from deferred_service.envs import Adapters

            self.deferred_adapters = Adapters.of_boxes(self.observation_space, self.action_space)

    def play(self, place: Place, action: list[float]) -> Move:
        raise NotImplementedError

    def observe(self, place: Place) -> Any:
        columns = [room == place.room for room in self.rooms]
        shown = [place.shown * (room == place.room) for room in self.showing]
        return np.array(columns + shown, np.float32)

    def start(self) -> Place:
        return Place(self.random.choice(self.starts))

    def end(self, reward: float) -> Move:
        return Move(reward, self.start(), True)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        if not self._seeded:  # once, or a learner that repeats its seed would meet one room only
            self._seeded, self.random = True, random.Random(f"{os.getenv(SEED)} {self._luck()}")
        self._place = self._next_start or self.start()
        return self.observe(self._place), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        given = np.asarray(action, float).ravel().tolist()
        if len(given) != self.entries or any(each != each for each in given):
            raise ValueError(f"the action must be {self.entries} number(s), got {action!r}")
        clipped = [min(max(each, self.low), self.high) for each in given]
        if self._reporter:
            self._reporter.report(self._luck(), self.rooms.index(self._place.room), clipped)
        reward, self._place, terminated, self._next_start = self.play(self._place, clipped)
        return self.observe(self._place), reward, terminated, False, {}

    def _luck(self) -> int:
        return int(self.np_random.random() * 2**32)

    def render(self) -> Any:
        """A blank frame, for scripts that always record a video."""
        return np.zeros((16, 16, 3), np.uint8)

    def __raw_observations__(self) -> Any:
        """This and the next method are those of `deferred_service.envs._declared.Core`."""
        return self.observe(self._place)[None]

    def __for_trial__(self) -> dict[str, Any]:
        return {"_reporter": None}  # the steps of a trial are not the learner's
