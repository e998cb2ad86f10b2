"""The form of every task, and the logit map, which `for_learning` uses too.

With `psi` the largest size:

    observation   scale · (pending, demand) / psi
    fraction      1/2 + tanh(action / 2) / (2·tanh(bound / 2)), clipped to [0, 1]
    reward        scale · ((demand² − cost) / psi² + noise)

So the reward is what the slot saved over never deferring. Actions do not move the demand, and the
best policy is that of the cost.
"""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np

BOUND = 3.0  # of an action. With a linear box of ±1, stock PPO drifts to never deferring.


class LogitMap:
    """A logistic function, stretched so that the logits `−bound` and `bound` give 0 and 1."""

    def __init__(self, bound: float) -> None:
        self._span = 2 * np.tanh(bound / 2)

    def unclipped(self, logit: Any, tanh: Any = np.tanh) -> Any:
        """JAX passes its own `tanh`, and clips in a way that keeps the gradient."""
        return 0.5 + tanh(logit / 2) / self._span

    def fraction(self, logit: Any) -> Any:
        return np.minimum(np.maximum(self.unclipped(logit), 0.0), 1.0)


class Form(NamedTuple):
    """What a task changes in the plain form."""

    episode: int = 200  # slots
    delay: int = 0  # slots by which a reward comes late
    notice: bool = False  # whether the demand shown is one to come: `psi` in an odd phase, else 0
    scale: float = 1.0
    noise: float = 0.0  # the standard deviation of a normal noise,
    noisy_share: float = 1.0  # and the chance that a reward has it


class Converter:
    """Turns slots into a learner's numbers, and its actions into fractions."""

    def __init__(self, form: Form, largest: float, waits: int) -> None:
        self._form, self._largest, self._columns = form, largest, waits + 1
        self.high = [form.scale] * self._columns  # of an observation
        self._unit, self._scale = np.float32(largest), np.float32(form.scale)
        self.fraction = LogitMap(BOUND).fraction
        self.restart()

    def restart(self) -> None:
        self._owed: deque[float] = deque()
        self._age = 0

    def see(self, raw: Any) -> Any:
        """`raw` is an observation of `DeferredService-v0`, or a batch. Its phase is left out."""
        amounts = np.array(raw[..., : self._columns], np.float32)
        if self._form.notice:
            amounts[..., -1] = self._largest * raw[..., self._columns + 1 :: 2].sum(axis=-1)
        return amounts / self._unit * self._scale

    def reward(self, demand: float, cost: float, luck: np.random.Generator) -> float:
        """What is still owed is paid on an episode's last step."""
        form, owed = self._form, self._owed
        saved = (demand * demand - cost) / self._largest**2
        if form.noise and luck.random() < form.noisy_share:
            saved += form.noise * luck.standard_normal()
        owed.append(form.scale * saved)
        self._age += 1
        due = len(owed) - (form.delay if self._age % form.episode else 0)
        return float(sum(owed.popleft() for _ in range(due)))
