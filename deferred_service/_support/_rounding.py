"""Numbers as tables show them. Bounds and errors are rounded outwards, so that they still hold."""

import math

_SLIVER = 0.01  # of the last digit shown: float32 rounding should not move a bound by a whole one


def fixed(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:z.{digits}f}"


def percent(share: float | None, digits: int = 3) -> str:
    return "–" if share is None else f"{100 * share:z.{digits}f} %"


def span(bounds: tuple[float, float] | None) -> str:
    """Return bounds on a gap in per cent."""
    if bounds is None:
        return ""
    low, high = math.floor(1e5 * bounds[0] + _SLIVER), math.ceil(1e5 * bounds[1] - _SLIVER)
    return f"{fixed(low / 1e3)} to {percent(high / 1e5)}"


def score_cell(score: float | None, interval: tuple[float, float] | None) -> str:
    """Return a grade's score, with its interval in brackets."""
    if score is None:
        return "–"
    ends = f" ({math.floor(interval[0])}–{math.ceil(interval[1])})" if interval else ""
    return f"{score:.1f}{ends}"


def gap_cell(gap: float | None, error: float | None) -> str:
    """Return a sampled gap in per cent, with its standard error."""
    if gap is None or error is None:
        return "–"
    return f"{100 * gap:z.3f} ± {math.ceil(1e5 * error) / 1e3:.3f} %"
