"""What our environments and wrappers declare, so that `stacks` need not know their classes.

    deferred_adapters   an attribute of an environment, and of a wrapper that changes it: `Adapters`
    deferred_stage      an attribute of a wrapper, or of a task of the suite: its `Stage`
    deferred_shaper     an attribute of whatever centres rewards: its `RewardShaper`
    __played_slots__    an attribute of a single environment, which `played_slots` sets
    `Core`              what else an environment has

The first three have no underscore, or the libraries would not forward them through their wrappers.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, Self

from deferred_service.envs._adapters import Adapters
from deferred_service.model import Floats32


class Core(Protocol):
    """The environment at the bottom of a stack."""

    deferred_adapters: Adapters

    def __raw_observations__(self) -> Floats32:
        """Return the present observation of each copy, before any adapters."""

    def __for_trial__(self) -> dict[str, Any]:
        """Return the attributes that a trial's copy has instead. It is reset before its use."""


@contextmanager
def played_slots(core: Any) -> Iterator[list[Any]]:
    """Yield a list, to which a single environment adds `(state, fresh, deferred)` for each slot.

    A step of the wrappers around it may play no slot, as when it only resets, or several.
    """
    outer = getattr(core, "__played_slots__", None)
    core.__played_slots__ = played = list[Any]()
    try:
        yield played
    finally:
        core.__played_slots__ = outer
        if outer is not None:
            outer += played


@dataclass(frozen=True)
class Stage:
    """A layer's maps of batches: observations outwards, actions inwards. None is no change."""

    see: Callable[[Any], Any] | None = None
    act: Callable[[Any], Any] | None = None
    normalizes: bool = False  # by statistics that training moves

    @classmethod
    def of(cls, adapters: Adapters) -> Self:
        """That of an environment which applies `for_learning` itself, if at all."""
        if adapters.logit_bound is None and adapters.scale == 1:
            return cls()
        return cls(adapters.rescale, adapters.fraction)
