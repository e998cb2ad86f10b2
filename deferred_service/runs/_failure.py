"""Why a run has no result. Code decides by the cause, and never by the words."""

import re
import traceback
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

_LAST_LINES, _TAIL_BYTES = 12, 4_000  # of what a run has printed: enough for a traceback's end
_LONGEST = 500  # letters of a learner's own error in a message, which stands in tables
_CONTROLS = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Cause(StrEnum):
    ERROR = "error"  # a function has raised, or a command has ended with a status other than 0
    DIED = "died"  # the process of a function or a recipe has ended without a word
    TIMEOUT = "timeout"
    NO_ENVIRONMENT = "no environment"  # a command has made none of ours
    NO_STEP = "no step"
    DISCRETE_ACTIONS = "discrete actions"  # these three are for an action that cannot be played
    FIXED_SIZES = "fixed sizes"
    INVALID_ACTION = "invalid action"
    UNSCORED = "unscored"  # what it has played would not give a true score
    CLUSTER = "cluster"


@dataclass(frozen=True)
class Failure:
    cause: Cause
    message: str  # one line
    details: str = ""  # a traceback, or the last lines that a command has printed

    @classmethod
    def of(cls, error: BaseException, cause: Cause = Cause.ERROR) -> Self:
        message = one_line(f"{type(error).__name__}: {error}")
        return cls(cause, message, "".join(traceback.format_exception(error)))


def one_line(text: str) -> str:
    return " ".join(text.split())[:_LONGEST]


def last_lines(output: bytes) -> list[str]:
    """Return what a run has printed last, without what a terminal would obey."""
    text = output[-_TAIL_BYTES:].decode(errors="replace")
    return [_CONTROLS.sub("", line) for line in text.splitlines() if line.strip()][-_LAST_LINES:]
