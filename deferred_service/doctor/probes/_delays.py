"""Probes in which an action pays later.

An action `a` that costs `(a − 1)²/8` now and `(a + 3)²/8` later is best at

    a = (1 − 3w) / (1 + w)

for a learner that gives the later cost the weight `w`: at −1 for weight 1, and at +1 for weight 0.
Of the two discrete actions, −1 is the better one if `w` is over 1/3. The rewards are constants less
these costs, as in `_one_step`.
"""

from __future__ import annotations

from math import inf, log
from typing import Any

from ._actions import idle
from ._base import Move, Place, ProbeSetup
from ._gauged import MINUS, PLUS, GaugedProbe, Medians

_LONGEST_DELAY = 8  # slots: the weights of 0.9 and 0.99 then differ by a factor of 2.1
_LEAST_WEIGHT = 0.4  # that the stated discount must leave of the delayed cost


def now(action: float) -> float:
    return 0.75 - (action - 1) ** 2 / 8


def later(action: float) -> float:
    return 0.75 - (action + 3) ** 2 / 8


class Delay(GaugedProbe):
    """Choose, then pay. All episodes have two steps, so flags that are one step off cut them."""

    rooms: tuple[str, ...] = ("control", "pay")
    starts: tuple[str, ...] = ("control",)
    sided: tuple[str, ...] = ("control",)
    showing: tuple[str, ...] = ("pay",)
    read_in = ("control",)
    right, right_zone = -1, MINUS
    faulty, faulty_zones = 1, (PLUS,)
    effort, least = 8, 10_000

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "control":
            return Move(now(action[0]), Place("pay", shown=action[0]))
        return Move(later(place.shown) + idle(action[0]))


def delay_for(gamma: float) -> int:
    slots = log(_LEAST_WEIGHT) / log(gamma) if gamma < 1 else _LONGEST_DELAY
    return min(max(int(slots), 1), _LONGEST_DELAY)


class Discount(GaugedProbe):
    """The later cost is `a / (2·gammaⁿ)`, after `n` slots, with the `gamma` that was stated.

    A learner whose discount is `g` plays `1 − 2·(g/gamma)ⁿ`.
    """

    # With 0.99 stated, 0.95 reads −0.44 and 0.9 reads +0.07. With 0.9 stated, 0.99 reads −3.
    right, right_zone = -1, (-1.5, -0.55)
    faulty, faulty_zones = 0.07, ((-0.5, 1.5), (-inf, -2.0))
    effort, least = 10, 15_000

    def __init__(self, setup: ProbeSetup, *others: Any) -> None:
        self.showing = tuple(f"wait {slot}" for slot in range(delay_for(setup.gamma)))
        self.rooms = (*self.starts, *self.showing)
        self._slope = 0.5 / setup.gamma ** len(self.showing)
        super().__init__(setup, *others)

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room in self.starts:
            reward, owed = self.choose(place.room, action[0])
            return Move(reward, Place(self.showing[0], shown=owed))
        if place.room == self.rooms[-1]:
            return Move(idle(action[0]) - self._slope * place.shown)
        following = self.rooms[self.rooms.index(place.room) + 1]
        return Move(idle(action[0]), place._replace(room=following))

    def choose(self, room: str, action: float) -> tuple[float, float]:
        """Return the reward now, and twice the later cost as the stated discount weighs it."""
        return now(action), action


class LowDiscount(Discount):
    """The same, where a larger discount has an answer beyond the right one."""

    precise = True


class DiscountChoice(Discount):
    """The same for discrete actions, which tell only whether the later cost outweighs the gain.

    With `r = (g/gamma)ⁿ`, the room "test" has −1 best if `r` is over 2/3, and the room "cheap" has
    +1 best if `r` is under 3/2. The room "random" owes what either may, whatever is played there:
    a policy that has come to prefer one action would otherwise never learn the other's value.
    """

    sided = read_in = ("test", "cheap")
    rooms = starts = (*sided, "random")
    alike = ("test",)
    signs_only = False
    right_zone = MINUS
    faulty, faulty_zones = 1, (PLUS, (-inf, -2.5))

    def choose(self, room: str, action: float) -> tuple[float, float]:
        """The stakes are as large as keeps the later cost within ±1, where few learners clip."""
        most = 1 / self._slope
        if room == "random":
            return 0.0, most * self.random.choice((-1, -2 / 3, 2 / 3, 1))
        gain, owed = (1 / 3, 1) if room == "test" else (1 / 2, 2 / 3)
        return most * gain * action, most * owed * action

    @classmethod
    def read(cls, medians: Medians) -> float:
        """Return the test's action; but −3 if the discount is too large, and 0 while undecided."""
        test, cheap = (float(medians[room][:, 0].mean()) for room in cls.read_in)
        if cheap >= PLUS[0]:
            return test
        return -3.0 if max(test, cheap) <= MINUS[1] else 0.0


def discount_probe(gamma: float, discrete: bool) -> type[Discount]:
    if discrete:
        return DiscountChoice
    undiscounted = 1 - 2 / gamma ** delay_for(gamma)  # the reading furthest beyond the answer
    return Discount if undiscounted >= Discount.right_zone[0] else LowDiscount
