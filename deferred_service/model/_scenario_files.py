"""Built-in scenarios and TOML scenario files."""

import json
import os
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from deferred_service._support import (
    VERSIONS,
    Notice,
    PathLike,
    encodable,
    known_keys,
    migrated,
    read_toml,
    reading,
    show,
    write_atomic,
)
from deferred_service.model._scenario import Scenario, is_list, listed, one_slot, spell_waits

BUILT_IN = (
    "default",
    "busy",
    "impatient",
    "mostly-large",
    "mostly-small",
    "many-sizes",
    "bursty",
    "ev-daily",
)
WAITS = ("wait-4", "wait-8", "wait-16")
# The suite's scenarios for its skill `size`: one demand and one small d, with longer waits.
SIZES = {f"size-{wait}": Scenario(d=0.02, max_wait=wait) for wait in (2, 8, 24)}
_KEYS = ("psi", "p", "d", "transition", "max_wait")
_SPELLED = 4  # numbers of one key in a title
# Of the keys that every file should have. `save_scenario` itself leaves out the other two.
_DEFAULTS = {key: np.squeeze(value).item() for key, value in Scenario().to_dict().items()}

ScenarioLike = Scenario | PathLike | Mapping[str, Any]


def load_scenario(source: ScenarioLike) -> Scenario:
    """Return the `Scenario` for a built-in name, a TOML file or a mapping.

    Args:
        source: The name of a built-in scenario, the path of a TOML file, a mapping of the
            arguments of `Scenario`, or a `Scenario`. A file that omits `psi`, `p` or `d` gets the
            default value, with a warning.

    Returns:
        The scenario.

    Example:
        >>> import deferred_service as ds
        >>> ds.load_scenario("busy").to_dict()
        {'psi': [2.0], 'p': [[0.85]], 'd': 1.0}
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        known_keys("scenario key", source, _KEYS)
        return Scenario(**source)
    if isinstance(source, str) and source in BUILT_IN + WAITS:
        source = Path(__file__).with_name("scenarios") / f"{source}.toml"
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):  # noqa: PTH113
        name = repr(os.fspath(source)) if isinstance(source, str | os.PathLike) else show(source)
        raise ValueError(
            f"unknown scenario {name}: there is no such file, and the built-in ones are: "
            + ", ".join(BUILT_IN + WAITS)
        )
    path = Path(source)
    with reading(path):
        values = migrated(read_toml(path), "scenario")
        if not values:
            raise ValueError(f"the file sets none of {', '.join(_KEYS)}")
        scenario = load_scenario(values)
    if omitted := [f"{key} = {value}" for key, value in _DEFAULTS.items() if key not in values]:
        warnings.warn(
            f"{path} omits a key, and gets the default: {', '.join(omitted)}", Notice, stacklevel=2
        )
    return scenario


def save_scenario(scenario: ScenarioLike, path: PathLike) -> None:
    """Write a scenario to a TOML file that `load_scenario` can read.

    Args:
        scenario: A `Scenario`, the name of a built-in one, or the path of a TOML file.
        path: The file to write. An existing file is replaced, and missing folders are created.

    Example:
        >>> import deferred_service as ds
        >>> ds.save_scenario(ds.Scenario(psi=3, p=0.4), "mine.toml")
        >>> ds.load_scenario("mine.toml") == ds.Scenario(psi=3, p=0.4)
        True
    """
    lines = [f"format = {VERSIONS['scenario']}"]
    for key, value in load_scenario(scenario).to_dict().items():
        if key in ("p", "transition"):
            lines += [f"{key} = [", *(f"    {json.dumps(row)}," for row in value), "]"]
        else:
            lines.append(f"{key} = {json.dumps(value)}")
    write_atomic(Path(path), "\n".join(lines) + "\n")


def choose_scenario(scenario: ScenarioLike | None, **parameters: Any) -> Scenario:
    """Return the scenario given whole, or by those `parameters` that are not None."""
    given = {key: value for key, value in parameters.items() if value is not None}
    if scenario is None:
        if "p" not in given and len(listed(given.get("psi"))) > 1:
            raise ValueError(f"give p too, a probability for each size in psi={show(given['psi'])}")
        return Scenario(**given)
    if given:
        raise ValueError(
            f"give a scenario or its parameters, not both; got also {', '.join(given)}"
        )
    return load_scenario(scenario)


def changed_scenario(base: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Return `base` with other values for some of its keys."""
    known_keys("scenario key", changes, _KEYS)
    values = base.to_dict()
    if len(set(base.max_wait)) == 1:  # it then suits any number of sizes
        values["max_wait"] = base.max_wait[0]
    if "p" in changes and not any(map(is_list, listed(changes["p"])[:1])):  # one phase
        values.pop("transition", None)
    return Scenario(**values | dict(changes))


def titled(scenario: Scenario, name: str | None = None) -> str:
    """Return the scenario's name, or that of the built-in one that it equals, and its numbers."""
    name = name or _names().get(scenario)
    return f"{encodable(name)} ({describe(scenario)})" if name else describe(scenario)


def label_of(name: str, scenario: Scenario) -> str:
    """Return the name, and for a built-in one what differs from that, as in "default (d=5)"."""
    if name not in BUILT_IN + WAITS:
        return name
    base, changes = load_scenario(name), []
    for key in _KEYS:
        before, now = (np.ravel(getattr(each, key)) for each in (base, scenario))
        if key == "max_wait" and len({*before, *now}) == 1:  # only the number of sizes differs
            continue
        if not np.array_equal(before, now):
            numbers = ",".join(f"{each:.12g}" for each in now[:_SPELLED])
            changes.append(f"{key}={numbers}" if len(now) <= _SPELLED else f"other {key}")
    return f"{name} ({' '.join(changes)})" if changes else name


@cache
def _names() -> dict[Scenario, str]:
    return {load_scenario(name): name for name in BUILT_IN + WAITS}


def describe(scenario: Scenario) -> str:
    """Return a short line for titles."""
    sizes, phases = len(scenario.psi), len(scenario.p)
    waits = "" if one_slot(scenario) else f" max_wait={spell_waits(scenario)}"
    if phases > 1 or sizes > _SPELLED:
        counts = f"{sizes} size(s), {phases} phase(s), d={scenario.d:g}"
        return f"{counts},{waits}" if waits else counts
    psi, p = (",".join(f"{value:g}" for value in row) for row in (scenario.psi, scenario.p[0]))
    return f"psi={psi} p={p} d={scenario.d:g}{waits}"
