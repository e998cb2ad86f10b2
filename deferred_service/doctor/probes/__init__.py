"""Small environments whose best actions are known. They are instruments, and no public interface.

_base    what all probes share
_tasks   the probes, with their answers
_log     how they report actions

A command's Python need not have `deferred_service`: it gets a copy of this folder on its path. So
imports here are relative, and nothing needs more than Gymnasium and NumPy.
"""

from gymnasium import register

from ._base import Place, Probe
from ._log import DOCTOR, GAMMA, LOG, RECORD, SEED
from ._tasks import PROBES, Dimensions, delay_for

__all__ = [
    "BY_NAME",
    "DOCTOR",
    "GAMMA",
    "LOG",
    "RECORD",
    "SEED",
    "Dimensions",
    "Place",
    "Probe",
    "delay_for",
    "probe_id",
]

BY_NAME = {probe.__name__: probe for probe in PROBES}
_PREFIX = "Doctor" if "." in __name__ else "Probe"  # the original and a copy may share a process


def probe_id(probe: "type[Probe]", copy: str = "") -> str:
    """Return the id for `gym.make`, here or in the top-level package `copy`."""
    return f"{copy or __name__}:{'Probe' if copy else _PREFIX}{probe.__name__}-v0"


for _probe in PROBES:
    register(
        f"{_PREFIX}{_probe.__name__}-v0",
        entry_point=f"{_probe.__module__}:{_probe.__name__}",
        max_episode_steps=_probe.limit,
    )
