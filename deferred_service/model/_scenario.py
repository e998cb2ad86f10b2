"""The parameters of the problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import number, show

MAX_SIZES = 2_000
MAX_PHASES = 1_000
MAX_PAIRS = 100_000  # phases × sizes
SIZE_RANGE = (1e-12, 1e15)  # observations are float32, and so are squared sizes in most learners
MAX_D = 1e12
_ROUNDING = 1.001e-6  # how far a sum of probabilities may be from 1

_Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, init=False)
class Scenario:
    """Demand and costs.

    In phase `m` a slot brings a request of size `psi[i]` with probability `p[m][i]`, and nothing
    otherwise. The phase follows the Markov chain `transition`. A slot costs
    `served² + d·pending²`.

        Scenario(psi=2, p=0.5, d=1)
        Scenario(psi=[1, 3], p=[0.2, 0.7], d=1)
        Scenario(psi=[1, 4], p=[[0.3, 0.02], [0.2, 0.7]], d=0.25,
                 transition=[[0.95, 0.05], [0.1, 0.9]])

    Read back, `psi` is a tuple in the order given, `p` is phases × sizes and `transition` is
    phases × phases.
    """

    psi: tuple[float, ...]
    p: _Matrix
    d: float
    transition: _Matrix

    def __init__(
        self,
        *,
        psi: ArrayLike = 2.0,
        p: ArrayLike = 0.5,
        d: float = 1.0,
        transition: ArrayLike | None = None,
    ) -> None:
        sizes = _sizes(psi)
        arrivals = _arrivals(p, len(sizes))
        object.__setattr__(self, "psi", sizes)
        object.__setattr__(self, "p", arrivals)
        object.__setattr__(self, "d", number("d", d, 0, MAX_D))
        object.__setattr__(self, "transition", _transition(transition, len(arrivals)))

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values, from which `Scenario(**values)` makes an equal scenario."""
        values = {"psi": list(self.psi), "p": [list(row) for row in self.p], "d": self.d}
        if len(self.p) > 1:
            values["transition"] = [list(row) for row in self.transition]
        return values


def _is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _listed(value: Any) -> Sequence[Any]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if _is_list(value) else [value]


def _rows(value: object) -> Sequence[Any]:
    rows = _listed(value)
    return rows if len(rows) and _is_list(rows[0]) else [rows]


def _probabilities(name: str, row: object, length: int, per: str) -> tuple[float, ...]:
    entries = _listed(row)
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
    entries = _listed(psi)
    if not 1 <= len(entries) <= MAX_SIZES:
        raise ValueError(f"psi must have 1 to {MAX_SIZES:,} sizes, got {len(entries):,}")
    sizes = tuple(number("each size in psi", entry, *SIZE_RANGE) for entry in entries)
    if len(set(sizes)) < len(sizes):
        twice = next(size for size in sizes if sizes.count(size) > 1)
        raise ValueError(f"the sizes in psi must be distinct, got {twice:g} more than once")
    return sizes


def _arrivals(p: object, sizes: int) -> _Matrix:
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
    for links, route in (
        (linked, "from phase 0 to phase {}"),
        (linked.T, "from phase {} to phase 0"),
    ):
        reached = frontier = np.arange(phases) == 0
        while frontier.any():
            frontier = links[frontier].any(axis=0) & ~reached
            reached = reached | frontier
        if not reached.all():
            raise ValueError(
                f"transition has no way {route.format(reached.argmin())}; "
                "every phase must be reachable from every other"
            )
    return tuple(result) if phases > 1 else ((1.0,),)
