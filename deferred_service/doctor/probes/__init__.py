"""Small tasks whose best actions are known. They are instruments, and no public interface.

_faults                                  the faults, each with the probe that shows it
_one_step, _delays, _ends, _memory       the probes, with their answers
_base, _gauged                           what all probes share; how one is read
_observations, _actions                  a probe in its own spaces, or in those of another id

A probe is a world for the runner's stand-in, and a command gets a copy of this folder with it. So
imports here are relative, and nothing needs more than Python 3.8 and NumPy.
"""

from __future__ import annotations

from typing import Any, Sequence

from ._base import RECORD as RECORD, Place as Place, Probe as Probe, ProbeSetup as ProbeSetup
from ._delays import (
    Delay as Delay,
    Discount as Discount,
    DiscountChoice,
    LowDiscount,
    delay_for as delay_for,
    discount_probe as discount_probe,
)
from ._ends import (
    ResetStep as ResetStep,
    Restart as Restart,
    Termination as Termination,
    Truncation as Truncation,
)
from ._faults import FAULTS as FAULTS, MEMORY as MEMORY, NOTE as NOTE
from ._gauged import MINUS as MINUS, GaugedProbe as GaugedProbe, Medians as Medians
from ._one_step import (
    AlwaysMinus as AlwaysMinus,
    AlwaysPlus as AlwaysPlus,
    Dimensions as Dimensions,
    LastStep as LastStep,
    Observation as Observation,
    Offset as Offset,
    Range as Range,
    RareCost as RareCost,
)

_HELPERS = AlwaysMinus, AlwaysPlus, LastStep, LowDiscount, DiscountChoice  # no fault names them
_ALL: list[type[GaugedProbe]] = [*(fault.probe for fault in FAULTS.values()), *_HELPERS]
BY_NAME = {each.__name__: each for each in _ALL}


def world(setup: Sequence[Any], spaces: Any = None, log: Any = None) -> GaugedProbe:
    """Return the probe for a `ProbeSetup`. Raise ValueError if it does not fit the spaces."""
    given = ProbeSetup(*setup)
    return BY_NAME[given.probe](given, spaces, log)
