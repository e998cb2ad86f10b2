"""Small environments whose best actions are known. They are instruments, and no public interface.

_catalogue   the probes, with their answers, and the faults that they show
_base        what all probes share
_gauged      how a probe is read, and what a wrong reading means
_log         how probes report actions

A command's Python need not have `deferred_service`: it gets a copy of this folder on its path. So
imports here are relative, and nothing needs more than Gymnasium and NumPy.
"""

from gymnasium import register

from ._base import Place as Place, Probe as Probe
from ._catalogue import (
    FAULTS as FAULTS,
    MINUS as MINUS,
    NOTE as NOTE,
    Delay as Delay,
    Discount as Discount,
    Offset as Offset,
    OneStep as OneStep,
    RareCost as RareCost,
    Restart as Restart,
    Truncation as Truncation,
    delay_for as delay_for,
)
from ._gauged import GaugedProbe as GaugedProbe
from ._log import DOCTOR as DOCTOR, GAMMA as GAMMA, LOG as LOG, RECORD as RECORD, SEED as SEED

BY_NAME = {fault.probe.__name__: fault.probe for fault in FAULTS.values()}
_PREFIX = "Doctor" if "." in __name__ else "Probe"  # the original and a copy may share a process


def probe_id(probe: "type[Probe]", copy: str = "") -> str:
    """Return the id for `gym.make`, here or in the top-level package `copy`."""
    return f"{copy or __name__}:{'Probe' if copy else _PREFIX}{probe.__name__}-v0"


for _probe in BY_NAME.values():
    register(
        f"{_PREFIX}{_probe.__name__}-v0",
        entry_point=f"{_probe.__module__}:{_probe.__name__}",
        max_episode_steps=_probe.limit,
    )
