"""The parameters of the problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import integer, number, show
from deferred_service.model._state import Array

# These bound the time and memory of a solve, in which all phases share one grid.
MAX_SIZES = 2_000
MAX_PHASES = 1_000
MAX_PAIRS = 100_000  # phases × sizes
SIZE_RANGE = (1e-12, 1e15)  # observations are float32, and so are squared sizes in most learners
MAX_D = 1e12
MAX_WAIT = 24  # slots; beyond it, references do not train well enough to bound the optimum
_ROUNDING = 1.001e-6  # how far a sum of probabilities may be from 1

_Matrix = tuple[tuple[float, ...], ...]


class _Waits(tuple[int, ...]):
    """A scenario's own. `dataclasses.replace` hands them back, also beside other sizes."""

    __slots__ = ()


@dataclass(frozen=True, init=False)
class Scenario:
    """The parameters of the problem: what arrives, how long it may wait, and what waiting costs.

    Time passes in slots. In phase `m`, a slot brings a request of size `psi[i]` with probability
    `p[m][i]`, and otherwise brings nothing. A slot costs `served² + d·pending²`. The defaults give
    the built-in scenario `default`.

    A scenario is frozen and hashable. Each argument becomes an attribute in its full shape: `psi`
    and `max_wait` are tuples with an entry for each size, `p` is phases × sizes, and `transition`
    is phases × phases. To vary a scenario, use `dataclasses.replace`.

    Args:
        psi: The size of a request, or a list of up to 2,000 sizes, each from 1e-12 to 1e15. A size
            may occur twice only with different values of `max_wait`.
        p: The probability of each size in a slot. They sum to at most 1. For several phases, give
            a row for each: up to 1,000 rows, and 100,000 numbers in all.
        d: The weight of the waiting cost, from 0 to 1e12.
        transition: The transition matrix of the phases, needed if `p` has several rows. Every
            phase must be reachable from every other.
        max_wait: How many slots a request may wait, up to 24: one number, or one for each size. A
            size with 0 cannot wait. Scores are exact only if every size has 1.

    Example:
        >>> import deferred_service as ds
        >>> scenario = ds.Scenario(psi=[1, 3], p=[0.2, 0.7], d=1)
        >>> scenario.psi, scenario.p, scenario.max_wait
        ((1.0, 3.0), ((0.2, 0.7),), (1, 1))

        This one has a quiet phase and a busy phase:

        >>> shifts = ds.Scenario(
        ...     psi=[1, 4], p=[[0.3, 0.02], [0.2, 0.7]], transition=[[0.95, 0.05], [0.1, 0.9]]
        ... )
        >>> shifts.p[1]
        (0.2, 0.7)
    """

    psi: tuple[float, ...]
    p: _Matrix
    d: float
    transition: _Matrix
    max_wait: tuple[int, ...]

    def __init__(
        self,
        *,
        psi: ArrayLike = 2.0,
        p: ArrayLike = 0.5,
        d: float = 1.0,
        transition: ArrayLike | None = None,
        max_wait: ArrayLike = 1,
    ) -> None:
        """Check the parameters, and keep them in their whole shapes."""
        sizes = _sizes(psi)
        waits = _waits(max_wait, len(sizes))
        _require_distinct(sizes, waits)
        arrivals = _arrivals(p, len(sizes))
        object.__setattr__(self, "psi", sizes)
        object.__setattr__(self, "p", arrivals)
        object.__setattr__(self, "d", number("d", d, 0, MAX_D))
        object.__setattr__(self, "transition", _transition(transition, len(arrivals)))
        object.__setattr__(self, "max_wait", _Waits(waits))

    def to_dict(self) -> dict[str, Any]:
        """Return the parameters as plain JSON values, which `Scenario(**values)` accepts."""
        values = {"psi": list(self.psi), "p": [list(row) for row in self.p], "d": self.d}
        if len(self.p) > 1:
            values["transition"] = [list(row) for row in self.transition]
        if not one_slot(self):
            values["max_wait"] = list(self.max_wait)
        return values


def one_slot(scenario: Scenario) -> bool:
    """Return whether every request may wait one slot, as the paper and exact methods need."""
    return set(scenario.max_wait) == {1}


def require_one_slot(scenario: Scenario, what: str, instead: str = "") -> Scenario:
    """Return the scenario, or refuse it in the name of `what`."""
    if not one_slot(scenario):
        raise needs_one_slot(scenario, what, instead)
    return scenario


def needs_one_slot(scenario: Scenario, what: str, instead: str = "") -> ValueError:
    """Return the refusal of a scenario with longer waits. `instead` is the way out."""
    refusal = (
        f"{what} needs one slot of waiting (max_wait=1), and this scenario has "
        f"max_wait={spell_waits(scenario)}"
    )
    return ValueError(f"{refusal}; {instead}" if instead else refusal)


def spell_waits(scenario: Scenario) -> str:
    waits = scenario.max_wait
    if len(set(waits)) == 1:
        return str(waits[0])
    return ",".join(map(str, waits)) if len(waits) <= 4 else f"{min(waits)} to {max(waits)}"


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def listed(value: Any) -> Sequence[Any]:
    """Return the entries. Those of an array that is over any limit are only ever counted."""
    if math.prod(getattr(value, "shape", ())) > MAX_PHASES**2:
        return cast(Sequence[Any], value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if is_list(value) else [value]


def _rows(value: object) -> Sequence[Any]:
    rows = listed(value)
    return rows if len(rows) and is_list(rows[0]) else [rows]


def _probabilities(name: str, row: object, length: int, per: str) -> tuple[float, ...]:
    entries = listed(row)
    if len(entries) != length:
        raise ValueError(f"{name} needs one probability for each {per} ({length}), got {show(row)}")
    # A thousand phases have a million entries, and `number` takes a microsecond.
    return tuple(
        entry + 0.0  # turns -0.0 into 0.0
        if type(entry) is float and 0 <= entry <= 1
        else number(f"each probability in {name}", entry, 0, 1)
        for entry in entries
    )


def _sizes(psi: object) -> tuple[float, ...]:
    entries = listed(psi)
    if not 1 <= len(entries) <= MAX_SIZES:
        raise ValueError(f"psi must have 1 to {MAX_SIZES:,} sizes, got {len(entries):,}")
    return tuple(number("each size in psi", entry, *SIZE_RANGE) for entry in entries)


def _waits(max_wait: object, sizes: int) -> tuple[int, ...]:
    """Return a checked wait for each size."""
    entries = listed(max_wait)
    if len(entries) == 1 or (isinstance(max_wait, _Waits) and set(entries) == {1}):
        entries = [entries[0]] * sizes
    if len(entries) != sizes:
        raise ValueError(
            f"max_wait needs one number, or one for each size in psi ({sizes}), "
            f"got {show(max_wait)}"
        )
    waits = tuple(integer("max_wait", entry, 0, MAX_WAIT) for entry in entries)
    if not any(waits):
        raise ValueError("max_wait must be at least 1 for some size, or there is nothing to decide")
    return waits


def _require_distinct(sizes: tuple[float, ...], waits: tuple[int, ...]) -> None:
    pairs = list(zip(sizes, waits, strict=True))
    if len(set(pairs)) < len(pairs):
        size, wait = next(pair for pair in pairs if pairs.count(pair) > 1)
        same = "" if set(waits) == {1} else f" with max_wait {wait}"
        raise ValueError(f"the sizes in psi must be distinct, got {size:g} more than once{same}")


def _arrivals(p: object, sizes: int) -> _Matrix:
    """Return `p`, checked, as phases × sizes."""
    rows = _rows(p)
    if len(rows) > MAX_PHASES or len(rows) * sizes > MAX_PAIRS:
        raise ValueError(
            f"a scenario may have up to {MAX_PHASES:,} phases, and phases × sizes up to "
            f"{MAX_PAIRS:,}; got {len(rows):,} phases and {sizes:,} sizes"
        )
    result = []
    for phase, row in enumerate(rows):
        name = "p" if len(rows) == 1 else f"p[{phase}]"
        result.append(_probabilities(name, row, sizes, "size in psi"))
        if (total := math.fsum(result[-1])) > 1 + _ROUNDING:
            raise ValueError(f"{name} must sum to at most 1, got {show(row)} with sum {total:.8g}")
    return tuple(result)


def _transition(transition: object, phases: int) -> _Matrix:
    """Return `transition`, checked, as phases × phases."""
    if transition is None:
        if phases > 1:
            raise ValueError(
                f"p has {phases} rows, so transition must be given, {phases} × {phases}"
            )
        return ((1.0,),)
    rows = _rows(transition)
    if len(rows) != phases:
        raise ValueError(f"transition needs one row for each row of p ({phases}), got {len(rows)}")
    result = []
    for phase, row in enumerate(rows):
        name = f"transition[{phase}]"
        result.append(_probabilities(name, row, phases, "phase"))
        if abs((total := math.fsum(result[-1])) - 1) > _ROUNDING:
            raise ValueError(f"{name} must sum to 1, got {show(row)} with sum {total:.8g}")
    linked = np.array(result) > 0
    _require_reached(linked, "from phase 0 to phase {}")
    _require_reached(linked.T, "from phase {} to phase 0")
    return tuple(result) if phases > 1 else ((1.0,),)


def _require_reached(links: Array, route: str) -> None:
    """Follow `links` from phase 0, and refuse if that misses a phase."""
    reached = frontier = np.arange(len(links)) == 0
    while frontier.any():
        frontier = links[frontier].any(axis=0) & ~reached
        reached = reached | frontier
    if not reached.all():
        raise ValueError(
            f"transition has no path {route.format(reached.argmin())}; every phase must be "
            "reachable from every other"
        )
