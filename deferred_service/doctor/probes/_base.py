"""What all probes share."""

from __future__ import annotations

import copy
import random
import struct
from typing import Any, NamedTuple

import numpy as np

from ._actions import Amounts, Choice
from ._observations import Columns, Numbered, Rooms

# In long episodes, rewards have their mean over about this many steps taken off. Otherwise returns
# would mostly tell how many steps are left, which no learner can see. A little is added, so that
# they still vary for a script that divides by their deviation.
_MEAN_OF, _SMALL_PAY = 100, 0.05

# What the log has of each step.
RECORD = np.dtype(
    [
        ("copy", "<u8"),
        ("luck", "<u4"),  # drawn in each step from the generator that the learner seeds
        ("age", "<u4"),  # steps that the episode has had before
        ("room", "u1"),
        ("side", "i1"),
        ("discrete", "?"),
        ("action", "<f4", 3),  # times the side
    ]
)
_PACK = struct.Struct("<QIIBb?3f").pack


class ProbeSetup(NamedTuple):
    """What the doctor chooses for a run."""

    probe: str
    discrete: bool | None = False  # the probe's own actions; None is continuous, as a guess
    lead: int = 0  # an even number of steps that each episode has before its last round
    gamma: float = 0.99  # that the learner should use
    seed: int = 0


class Place(NamedTuple):
    room: str
    side: int = 1
    shown: float = 0.0  # an earlier action


class Move(NamedTuple):
    reward: float
    to: Place | None = None  # None ends the round. After a termination, the final observation.
    terminated: bool = False
    next_start: Place | None = None  # of the next episode, if that is not drawn


class Probe:
    """A few rooms, through which a *round* leads from a start to its end.

    Each round draws a side, +1 or −1, and `play` gets the action times the side. So the two sides
    have opposite answers, and no action that ignores the state is right on both: not a constant
    one, not a saturated one, and not one on its way.

    An episode is one round. With a `lead`, rounds from `repeated` come first, until it has that
    many steps. They serve scripts that count episodes, or cannot learn from short ones.

    Only the library's `TimeLimit` truncates, and no episode terminates as late as `limit`, since
    some learners tell the two apart by an episode's length. A final observation is always a state
    that also occurs elsewhere, and a learner that steps on without a reset goes on from there.
    """

    imitates = True
    rooms: tuple[str, ...] = ("test",)
    starts: tuple[str, ...] = ("test",)
    repeated: tuple[str, ...] = ()  # the starts within a lead, and `closing` the one after it;
    closing: tuple[str, ...] = ()  # by default both are `starts`
    sided: tuple[str, ...] = ("test",)  # the rooms that show their side
    showing: tuple[str, ...] = ()  # the rooms that show an earlier action
    alone: tuple[str, ...] = ()  # those of them that need a column of their own
    sides: tuple[int, ...] = (-1, 1)
    signs_only = True  # whether that is ±1 if actions are discrete
    middles: tuple[float, ...] = (0.0,)  # of its own box, for each entry
    reach = 3.0  # from there to the edges. With 1, clipping drives PPO to them.
    longest = 20  # steps of the last round, before the time limit

    def __init__(self, setup: ProbeSetup, spaces: Any = None, log: Any = None) -> None:
        """`spaces` are those of another id, as the stand-in describes them, and `log` is its."""
        own: Any = (True, [0], [1]) if setup.discrete else (False, *self._own_box())
        seen, actions = spaces or (None, own)
        self.discrete, low, high = actions
        if setup.discrete not in (None, self.discrete):
            raise ValueError("its actions are not of the kind that --actions names; omit that flag")
        self.check(own_spaces=spaces is None, entries=len(low))
        reach, guessed = self.reach, spaces is None and setup.discrete is None
        self.numbers = (
            Choice(low[0], high[0])
            if self.discrete
            else Amounts(low, high, reach, len(self.middles), guessed)
        )
        looks = tuple(dict.fromkeys(map(self.look, self.rooms)))
        signs_only = self.discrete and self.signs_only
        plan = Rooms(looks, self.sided, self.showing, self.alone, 1.0 if signs_only else reach)
        self._show = Numbered(plan, seen, signs_only) if seen and seen[0] else Columns(plan, seen)
        self.spaces, self.limit = (self._show.space, actions), setup.lead + self.longest
        self.setup, self._log = setup, log
        self._luck, self.random, self._is_seeded = random.Random(), random.Random(), False
        self._next_start: Place | None = None
        self._steps, self._mean = 0, 0.0
        self.age, self.in_lead, self.place = 0, False, Place(self.starts[0])

    def _own_box(self) -> tuple[list[float], list[float]]:
        return [each - self.reach for each in self.middles], [
            each + self.reach for each in self.middles
        ]

    def check(self, own_spaces: bool, entries: int) -> None:
        """Raise ValueError with the reason, if the probe tests nothing with these actions."""

    def play(self, place: Place, action: list[float]) -> Move:
        raise NotImplementedError

    def look(self, room: str) -> str:
        """Return the room that this one looks like."""
        return room

    def observe(self) -> Any:
        room, side, shown = self.place
        return self._show(self.look(room), side, shown)

    def reset(self, seed: int | None) -> None:
        if seed is not None:
            self._luck.seed(int(seed))
        if not self._is_seeded:  # once, or a learner that repeats its seed would meet one side only
            self._is_seeded = True
            self.random.seed(f"{self.setup.seed} {self._luck.random()}")
        self.age = 0
        drawn = self._start()
        self.place = self._next_start or drawn

    def step(self, action: Any) -> tuple[float, bool]:
        """Report and play an action. Return the reward, and whether the episode has terminated."""
        place, played = self.place, self.numbers(action)
        mirrored = [place.side * each for each in played.numbers]
        luck, room = self._luck.getrandbits(32), self.rooms.index(place.room)
        if self._log:
            padded = [*(mirrored if played.counts else ()), 0.0, 0.0, 0.0][:3]
            fields = self._log.copy, luck, self.age, room, place.side, self.discrete
            self._log.append(_PACK(*fields, *padded))
        reward, following, terminated, self._next_start = self.play(place, mirrored)
        reward += played.reward
        if self.setup.lead:
            self._steps += 1
            self._mean += (reward - self._mean) / min(self._steps, _MEAN_OF)
            reward += _SMALL_PAY - self._mean
        if following is None:
            terminated = not self.in_lead
        self.age = 0 if terminated else self.age + 1
        self.place = following or self._start()
        return reward, terminated

    def _start(self) -> Place:
        """Draw the next round."""
        self.in_lead = self.age < self.setup.lead
        rooms = self.repeated if self.in_lead else self.closing if self.setup.lead else ()
        return self.drawn(self.random.choice(rooms or self.starts))

    def drawn(self, room: str) -> Place:
        return Place(room, self.random.choice(self.sides))

    def unwatched(self) -> Probe:
        twin = copy.deepcopy(self)
        twin._log = None
        return twin
