"""What the name of a log's amount says about its unit."""

import re

_ELECTRIC = re.compile(r"(?<![a-z])([kmg]?)w(h?)(?![a-z])", re.I)
_RATE = re.compile(
    r"(?<![a-z])(watts?|[kmg]?bps|[qrt]ps)(?![a-z])|(/|per[ _])(s|sec|second|min|minute|h|hour)\b",
    re.I,
)


def electric_unit(name: str) -> str | None:
    """Return the unit of energy or power in a column's name, such as kWh or MW."""
    found = _ELECTRIC.findall(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name))
    # A lone w is the paper's letter for demand, and a name with two units is a ratio or unclear.
    if len(found) != 1 or (found[0] == ("", "") and "W" not in name) or "/" in name:
        return None
    prefix, hours = found[0]
    return f"{prefix.upper().replace('K', 'k')}W{hours.lower()}"


def is_rate(name: str) -> bool:
    if unit := electric_unit(name):
        return not unit.endswith("h")
    return bool(_RATE.search(name) or name.strip().lower() == "power")
