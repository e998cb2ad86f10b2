"""The probes, with their answers, and the faults that they show.

A new probe is a class here and an entry in `FAULTS`. `_gauged` explains their fields.

An action `a` that costs `(a − 1)²/8` now and `(a + 3)²/8` later is best at

    a = (1 − 3w) / (1 + w)

for a learner that gives the later cost the weight `w`: at −1 for weight 1, and at +1 for weight 0.
An untrained learner plays 0. Noise does not move the best mean of a quadratic cost. So a probe puts
what it tests between the two costs, in the room "test". The room "control" has nothing between
them, and shows in the same run whether the learner has had time enough.

A reward is a constant less the cost. The constants keep the rewards of sensible actions within ±1,
and positive near the answer, so that a learner which clips rewards still finds it.
"""

from __future__ import annotations

import os
from math import inf, log
from typing import Any

import numpy as np

from ._base import Move, Place
from ._gauged import Fault, GaugedProbe
from ._log import GAMMA

_LONGEST_DELAY = 8  # slots: the weights of 0.9 and 0.99 then differ by a factor of 2.1
_LEAST_WEIGHT = 0.4  # that the stated discount must leave of the delayed cost
MINUS, _PLUS = (-2.0, -0.5), (0.5, 2.0)  # the zones around −1 and +1


def near(action: float, target: float) -> float:
    return 0.5 - (action - target) ** 2 / 2


def now(action: float) -> float:
    return 0.75 - (action - 1) ** 2 / 8


def later(action: float) -> float:
    return 0.75 - (action + 3) ** 2 / 8


def idle(action: float) -> float:
    """For an action that does not matter: without any cost, an actor drifts into saturation."""
    return -(action**2) / 64


class OneStep(GaugedProbe):
    """Play +1 in either room."""

    right, right_zone = 1, (0.6, 1.4)
    faulty, faulty_zones = 0, ((-inf, 0.45), (1.8, inf))

    def play(self, place: Place, action: list[float]) -> Move:
        return self.end(near(action[0], 1))


class Observation(GaugedProbe):
    """Play −1 on the left and +1 on the right."""

    what = "half the difference"
    right, right_zone = 1, _PLUS
    faulty, faulty_zones = 0, ((-inf, 0.25),)

    def play(self, place: Place, action: list[float]) -> Move:
        return self.end(near(action[0], 1 if place.room == "right" else -1))

    @classmethod
    def read(cls, medians: dict[str, Any]) -> float:
        return float(medians["right"][0] - medians["left"][0]) / 2


class Offset(Observation):
    """The same, with observations far enough from a mean of 0 that a lost normaliser shows."""

    def observe(self, place: Place) -> Any:
        return np.array([1.5 if place.room == "right" else 0.5] * 2, np.float32)


class Range(GaugedProbe):
    """Play −3.25 in a box from −4 to 0.5.

    An actor that is not scaled stops at −1, one scaled by `high` at −0.5, and one that is scaled
    but not shifted at −2.25.
    """

    low, high = -4.0, 0.5
    right, right_zone = -3.25, (-4, -2.75)
    faulty, faulty_zones = -1, ((-2.5, inf),)
    effort = 8

    def play(self, place: Place, action: list[float]) -> Move:
        return self.end(1 - (action[0] + 3.25) ** 2 / 6)


class Dimensions(GaugedProbe):
    """Play (−1, +1, +1)."""

    entries, targets = 3, (-1, 1, 1)
    what = "largest error"
    right, right_zone = 0, (0, 0.5)
    faulty, faulty_zones = 1, ((0.75, inf),)
    effort = 6

    def play(self, place: Place, action: list[float]) -> Move:
        return self.end(sum(map(near, action, self.targets)) / 2)

    @classmethod
    def read(cls, medians: dict[str, Any]) -> float:
        return float(np.abs((medians["left"] + medians["right"]) / 2 - cls.targets).max())


class RareCost(GaugedProbe):
    """One step in 16 costs `16·(a + 2.125)²/2` more. So −1.5 is best, and +1 if that is clipped.

    PPO's clipped ratio underrates such a step a little, and would leave an answer of −1 unclear.
    """

    every = 16
    right, right_zone = -1.5, (-2.75, -0.5)
    faulty, faulty_zones = 1, ((0.4, 2.0),)

    def __init__(self, render_mode: str | None = None) -> None:
        super().__init__(render_mode)
        self._due: int | None = None

    def play(self, place: Place, action: list[float]) -> Move:
        # In turn and not by chance, which would add noise and test nothing.
        self._due = (self._due or self.random.randint(1, self.every)) - 1
        if self._due:
            return self.end(now(action[0]))
        self._due = self.every
        return self.end(now(action[0]) - self.every * (action[0] + 2.125) ** 2 / 2)


class Delay(GaugedProbe):
    """Choose, then pay. All episodes have two steps, so flags that are one step off cut them."""

    rooms: tuple[str, ...] = ("control", "pay")
    starts: tuple[str, ...] = ("control",)
    showing: tuple[str, ...] = ("pay",)
    read_in = ("control",)
    right, right_zone = -1, MINUS
    faulty, faulty_zones = 1, (_PLUS,)
    effort, least = 8, 10_000

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "control":
            return Move(now(action[0]), Place("pay", action[0]))
        return self.end(later(place.shown) + idle(action[0]))


class _Controlled(Delay):
    """The same, with a room "test" that is read once the control has been learned."""

    read_in, controlled = ("test",), True
    effort, least = 6, 6_000


class Termination(_Controlled):
    """The test terminates, so +1 is best.

    Its final observation looks like "pay", and the next episode is a "bill" that costs as much. So
    a learner that bootstraps from either of them plays −1.
    """

    rooms = ("control", "pay", "test", "bill")
    starts = ("control", "test")
    showing = ("pay", "bill")
    right, right_zone = 1, _PLUS
    faulty, faulty_zones = -1, ((-inf, -0.5),)

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "test":
            return Move(now(action[0]), Place("pay", action[0]), True, Place("bill", action[0]))
        return super().play(place, action)


class Truncation(_Controlled):
    """The test is the last step before the time limit, and leads to "pay". So −1 is best.

    A learner plays +1 if it stops at the limit, or bootstraps from the next episode. The room
    "random" leads to "pay" for any action, so that the critic knows those that the test may try.
    """

    rooms: tuple[str, ...] = ("control", "pay", "test", "random")
    starts: tuple[str, ...] = ("control", "control", "random")
    limit = 3
    right, right_zone = -1, MINUS
    faulty, faulty_zones = 1, ((0.5, inf),)

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "random":
            return Move(idle(action[0]), Place("pay", self.random.uniform(-2, 2)))
        if place.room == "test":
            return Move(now(action[0]), Place("pay", action[0]))
        move = super().play(place, action)
        goes_on = place.room == "pay" and self.random.random() < 0.5  # always: values would be huge
        return Move(move.reward, Place("test")) if goes_on else move


class Restart(Truncation):
    """The same, but the next episode is a "bill". Only a learner that stops now plays +1."""

    rooms = ("control", "pay", "test", "random", "bill")
    showing = ("pay", "bill")

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "test":
            return Move(now(action[0]), Place("pay", action[0]), False, Place("bill", action[0]))
        return super().play(place, action)


class ResetStep(Truncation):
    """The test leads to "free", which costs nothing and terminates. So +1 is best.

    The final observation is "free" again, and the next episode is a large "bill". Only the step
    that next-step autoreset inserts leads from the one to the other, and a learner that trains on
    it plays −1 or less. Some tests come last before the time limit: there even an on-policy learner
    must trust its value of "free".
    """

    rooms = ("control", "pay", "test", "free", "bill")
    starts = ("control", "control", "test")
    showing = ("pay", "free", "bill")
    size = 4  # of the bill: a third of the steps from "free" are inserted ones that lead there
    right, right_zone = 1, _PLUS
    faulty, faulty_zones = -1, ((-inf, -0.5),)

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "test":
            return Move(now(action[0]), Place("free", action[0]))
        if place.room == "free":
            return Move(idle(action[0]), place, True, Place("bill", place.shown))
        if place.room == "bill":
            return self.end(-self.size * 0.75 * place.shown + idle(action[0]))
        return super().play(place, action)


def delay_for(gamma: float) -> int:
    slots = log(_LEAST_WEIGHT) / log(gamma) if gamma < 1 else _LONGEST_DELAY
    return min(max(int(slots), 1), _LONGEST_DELAY)


class Discount(GaugedProbe):
    """The later cost is `a / (2·gammaⁿ)`, after `n` slots, with the `gamma` that was stated.

    A learner whose discount is `g` plays `1 − 2·(g/gamma)ⁿ`.
    """

    rooms: tuple[str, ...] = ("test",)
    starts = read_in = ("test",)
    # With 0.99 stated, 0.95 reads −0.44 and 0.9 reads +0.07. With 0.9 stated, 0.99 reads −3.
    right, right_zone = -1, (-1.5, -0.55)
    faulty, faulty_zones = 0.07, ((-0.5, 1.5), (-inf, -2.0))
    effort, least = 10, 15_000

    def __init__(self, render_mode: str | None = None) -> None:
        gamma = float(os.environ.get(GAMMA, 0.99))
        self.showing = tuple(f"wait {slot}" for slot in range(delay_for(gamma)))
        self.rooms, self._slope = ("test", *self.showing), 0.5 / gamma ** len(self.showing)
        super().__init__(render_mode)

    def play(self, place: Place, action: list[float]) -> Move:
        if place.room == "test":
            return Move(now(action[0]), Place(self.showing[0], action[0]))
        if place.room == self.rooms[-1]:
            return self.end(idle(action[0]) - self._slope * place.shown)
        following = self.rooms[self.rooms.index(place.room) + 1]
        return Move(idle(action[0]), Place(following, place.shown))


NOTE = "clips-rewards"  # some learners do so on purpose

# The checks, in the order of the report: what each rests on, its probe, meaning and mend.
FAULTS = {
    "no-learning": Fault(
        None,
        OneStep,
        "The learner fails a task of one step, whose reward is highest at an action of +1.",
        "Check the sign of the actor's loss, that the optimiser holds the actor's parameters\n"
        "and steps, that nothing between them and the loss is detached, and that each reward is\n"
        "stored with its own action. Shapes (n,) and (n, 1) broadcast to (n, n) in a loss.",
    ),
    "same-seeds": Fault(
        None,
        OneStep,
        "The randomness repeats, so there is less to learn from than the count of steps suggests.",
        "Seed copy i once, at its first reset, and draw noise for each copy:\n"
        "    env.reset(seed=seed + i)    # later resets take no seed\n"
        "    noise = rng.normal(size=(copies, entries))",
    ),
    "ignores-observation": Fault(
        "no-learning",
        Observation,
        "The learner plays one action in two states whose best actions are −1 and +1.",
        "Store the observation on which the action was chosen, as a copy, before the step\n"
        "replaces it. Shuffle observations with the same indices as the rest, and check that the\n"
        "actor and the critic both get them.",
    ),
    "action-range": Fault(
        "no-learning",
        Range,
        "The learner does not reach −3.25 in a box of actions from −4 to 0.5.",
        "Scale and shift the actor's output, and clip to the box itself:\n"
        "    action = low + (high - low) * (tanh(output) + 1) / 2",
    ),
    NOTE: Fault(
        "no-learning",
        RareCost,
        "The learner underrates a rare large cost. That may be on purpose, but it changes which\n"
        "policy is best.",
        "Divide rewards by a scale instead of clipping them. A Huber loss has the same effect,\n"
        "and so has clipping the gradient of a very small batch.",
    ),
    "action-dimensions": Fault(
        "action-range",
        Dimensions,
        "The learner finds one number, but not the three entries (−1, +1, +1) of a vector.",
        "Draw noise for each entry, sum log-probabilities over the last axis, and keep actions as\n"
        "(copies, entries): a reshape is no transpose.",
    ),
    "policy-differs": Fault(
        "ignores-observation",
        Offset,
        "The policy that was returned does not play what the learner played.",
        "Return the trained actor with all that stood between it and the environment, such as the\n"
        "statistics of a normaliser and the scaling of actions:\n"
        "    return as_policy(actor, env)    # env with all its wrappers",
    ),
    "no-delayed-credit": Fault(
        "ignores-observation",
        Delay,
        "The learner gives no weight to a cost that comes one step after its action.",
        "Check that the target network is updated, that the flags of step t cut the value after\n"
        "step t and no other, and that each next observation stays with its own copy:\n"
        "    target[t] = reward[t] + gamma * (1 - terminated[t]) * value(next_obs[t])",
    ),
    "wrong-discount": Fault(
        "no-delayed-credit",
        Discount,
        "The learner does not weigh a late cost as the stated discount would.",
        "Follow gamma from the settings to the targets. Look for a default that wins over it, for\n"
        "gamma and lambda in each other's place, and for n-step returns that lack gamma ** n.",
    ),
    "ignores-termination": Fault(
        "no-delayed-credit",
        Termination,
        "The learner counts on values beyond the end of an episode.",
        "Cut the value at a termination, in the advantages too:\n"
        "    target = reward + gamma * (1 - terminated) * value(next_obs)",
    ),
    "truncation-as-termination": Fault(
        "ignores-termination",
        Restart,
        "The learner drops the value after a time limit, as if the task had ended there.",
        "Reset on either flag, but let only `terminated` cut the value:\n"
        "    target = reward + gamma * (1 - terminated) * value(final_obs)\n"
        "The recursion of advantages still stops at both. If the code does all that, its critic\n"
        "may learn nothing: see that it is in the optimiser, and that no (n,) meets an (n, 1).",
    ),
    "trains-on-reset-step": Fault(
        "ignores-termination",
        ResetStep,
        "The learner trains on the step that only resets, which vector environments insert after\n"
        "each episode since Gymnasium 1.0. So values leak from one episode into the last.",
        "Leave that step out of the buffer and the losses, or use AutoresetMode.SAME_STEP:\n"
        "    keep = ~ended    # as it was after the step before\n"
        "    ended = terminated | truncated",
    ),
    "bootstraps-from-reset": Fault(
        "trains-on-reset-step",
        Truncation,
        "At a time limit the learner takes the value of the next episode's first observation.",
        "An environment that resets in the same step keeps the true next observation in its info:\n"
        '    next_obs[i] = info["final_obs"][i]    # Stable-Baselines3: "terminal_observation"',
    ),
}
