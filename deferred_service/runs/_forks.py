"""What a task shares with the processes that its learner forks, as `AsyncVectorEnv` does."""

import os
import tempfile
import weakref
from typing import NoReturn, Self

import numpy as np

from deferred_service.envs import AnyEnv


class Seeds:
    """Seeds a run's environments. Each forked process gets a stream of its own, by its turn."""

    def __init__(self, seed: int) -> None:
        self._generator = self._for_child = np.random.default_rng([seed, 1])
        _every_seeds.add(self)

    def seeded(self, env: AnyEnv) -> AnyEnv:
        arrivals, actions = self._generator.integers(2**63, size=2).tolist()
        env.reset(seed=arrivals)
        env.action_space.seed(actions)
        return env


_every_seeds = weakref.WeakSet[Seeds]()


def _before_fork() -> None:
    for seeds in list(_every_seeds):
        (seeds._for_child,) = seeds._generator.spawn(1)  # this leaves the parent's stream as it is


def _in_child() -> None:
    for seeds in _every_seeds:
        seeds._generator = seeds._for_child


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)


class Counter:
    """Counts a run's steps.

    Forked processes share the position in an open file, and move it atomically. So that position
    counts their steps, with nothing written, and with no lock that a killed process could hold.
    """

    def __init__(self) -> None:
        self._process, self._own = os.getpid(), 0
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @property
    def steps(self) -> int:
        return self._own + self._file.tell()

    def add(self, steps: int) -> None:
        if os.getpid() == self._process:
            self._own += steps
        else:
            self._file.seek(steps, os.SEEK_CUR)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # steps in a copied environment count too

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a task's environment cannot be sent to another process, where its steps would not be "
            "counted; use task.make_vec(n), or start the processes by 'fork'"
        )
