"""Where references are kept: in the package, in the user's cache folder, or with a sweep.

A file is a NumPy archive of the weights, with the scenario and the bounds as JSON in `about`.
Opening one never unpickles, and the archive's checksums show damage.
"""

import hashlib
import io
import json
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from deferred_service._support import VERSIONS, in_turn, integer, migrated, number, write_atomic
from deferred_service.model import SIZES, WAITS, Scenario, load_scenario
from deferred_service.solver.waits._network import Network
from deferred_service.solver.waits._outcomes import outcomes_of
from deferred_service.solver.waits._reference import Effort, Reference, build_reference

CACHE = "DEFERRED_SERVICE_CACHE"
SHIPPED = Path(__file__).with_name("references")
_AMOUNTS, _COUNTS = ("cost", "error", "excess", "regret"), ("steps", "runs", "slots")
_PATIENCE = 600  # seconds to wait for another process's reference: most are trained by then

_imposed: dict[Scenario, Reference] = {}


def reference_for(scenario: Scenario) -> Reference:
    """Return the scenario's reference, which is trained if there is none yet."""
    return _imposed.get(scenario) or local_reference(scenario)


@cache
def local_reference(scenario: Scenario) -> Reference:
    """Return the one that ships, or else the one in this user's cache folder."""
    name = _built_in().get(scenario)
    return _shipped(name, scenario) if name else _cached(scenario)


@contextmanager
def imposed(references: Iterable[Reference]) -> Iterator[None]:
    """Score with these references, whatever this machine has for their scenarios."""
    before = dict(_imposed)
    _imposed.update({each.scenario: each for each in references})
    try:
        yield
    finally:
        _imposed.clear()
        _imposed.update(before)


def file_name(scenario: Scenario) -> str:
    digest = hashlib.sha256(json.dumps(scenario.to_dict()).encode()).hexdigest()
    return f"{digest[:24]}-v{VERSIONS['reference']}.npz"


def to_bytes(reference: Reference) -> bytes:
    about = {"format": VERSIONS["reference"], "scenario": reference.scenario.to_dict()}
    about |= {key: getattr(reference, key) for key in _AMOUNTS + _COUNTS}
    arrays: dict[str, Any] = {"about": np.frombuffer(json.dumps(about).encode(), np.uint8)}
    arrays |= reference.network.weights
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def from_bytes(content: bytes, scenario: Scenario) -> Reference:
    """Open a reference file. Raise ValueError if it is damaged, or another scenario's."""
    outcomes = outcomes_of(scenario)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            weights = dict(archive)
        about = json.loads(weights.pop("about").tobytes())
        about = migrated(about, "reference")
        if load_scenario(dict(about["scenario"])) != scenario:
            raise ValueError("it belongs to another scenario")
        network = Network(outcomes, weights)
        tried = network.decide(np.ones((1, outcomes.waits + 1)), np.array([len(scenario.p) - 1]))
        if not np.isfinite(np.hstack(tried)).all():
            raise ValueError("its weights are not finite")
        values: dict[str, Any] = {key: number(key, about[key]) for key in _AMOUNTS}
        values |= {key: integer(key, about[key], 0) for key in _COUNTS}
    except Exception as error:  # zipfile and NumPy refuse damage in a dozen ways
        raise ValueError(f"the reference is damaged ({type(error).__name__}: {error})") from error
    return Reference(scenario=scenario, network=network, **values)


@cache
def _built_in() -> dict[Scenario, str]:
    return {load_scenario(SIZES.get(name, name)): name for name in (*WAITS, *SIZES)}


def _shipped(name: str, scenario: Scenario) -> Reference:
    path = SHIPPED / f"{name}.npz"
    try:
        return from_bytes(path.read_bytes(), scenario)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path}: {error}; install deferred-service anew") from error


def _cached(scenario: Scenario) -> Reference:
    """Return the reference in the user's cache, after training it if it is missing or damaged."""
    from platformdirs import user_cache_path

    waits = outcomes_of(scenario).waits
    folder = Path(os.environ.get(CACHE) or user_cache_path("deferred-service", appauthor=False))
    path = folder.expanduser() / "references" / file_name(scenario)
    with in_turn(path.with_suffix(".lock"), "training this reference", _PATIENCE):
        with suppress(OSError, ValueError):
            return from_bytes(path.read_bytes(), scenario)
        reference = build_reference(scenario, Effort.usual(waits))
        try:
            write_atomic(path, to_bytes(reference))
        except OSError as error:
            warnings.warn(
                f"cannot keep the reference in {path.parent} ({error.strerror}), so each process "
                f"trains it again; set {CACHE} to a folder that can be written",
                stacklevel=2,
            )
    return reference
