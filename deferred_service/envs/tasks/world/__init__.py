"""A task as a world for the runner's stand-in, which logs what is played in it.

_form     how a task shows a slot to a learner, and pays for it
_slots    the world, and the record of a step

A command gets a copy of this folder. So imports here are relative, and nothing needs more than
Python 3.8 and NumPy.
"""

from __future__ import annotations

from typing import Any, Sequence

from ._form import BOUND as BOUND, Converter as Converter, Form as Form, LogitMap as LogitMap
from ._slots import TaskSetup as TaskSetup, TaskWorld, record_type as record_type


def world(setup: Sequence[Any], spaces: Any = None, log: Any = None) -> TaskWorld:
    """Return the world for a `TaskSetup`'s values. A task has spaces of its own."""
    return TaskWorld(TaskSetup(*setup), log)
