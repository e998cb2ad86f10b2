"""Demand logs: read one, fit a scenario to it, and bound what deferral could have saved."""

from deferred_service.traces._clairvoyant import clairvoyant
from deferred_service.traces._fit import fit_scenario
from deferred_service.traces._log import Log, LogError
from deferred_service.traces._read import read_log

__all__ = ["Log", "LogError", "clairvoyant", "fit_scenario", "read_log"]
