"""Regular columns take a quicker way through the reader, to the same result."""

from itertools import product

import numpy as np
import pytest

from deferred_service.traces import LogError
from tests.traces.logs import AMOUNTS, TIMES, read


def outcome(rows, as_text):
    """A column in `where` is always read as text. Here it lists every value, so all rows count."""
    fields = [row.split(",") for row in rows]
    where = {"time": [each[0] for each in fields], "kwh": [each[1] for each in fields]}
    try:
        log = read("\n".join(["time,kwh", *rows]), amount="kwh", where=where if as_text else None)
    except LogError as error:
        return str(error)
    return log.demand.tolist(), log.rows, log.skipped, log.start, log.notes


ODD_ROWS = [
    *(f"{time},1" for time in ("", "now", "today", "NaT", "2024", "2024-03", "2024-03-13")),
    *(f"2024-03-13{rest},1" for rest in (" 24:00:00", " 01:00:00+02:00", "T01:00", " 25:00:00")),
    *(f"2024-03-13 01:00:00,{rest}" for rest in ("", "-1", "inf", "NA", "True", "1,\t5", "1, ")),
    "2024-13-03 01:00:00,1",
    "1970-01-01 00:00:00,1",
    "Total,1232",
    ",",
]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d %H:%M:%S", "%Y/%m/%d %H:%M", "%Y-%m-%dT%H:%M:%S.123456789-03:30", "%s"]
)
def test_columns_that_pandas_parses_read_as_their_text_does(spelling):
    rows = [f"{t.strftime(spelling)},{a / 7!r}" for t, a in zip(TIMES, AMOUNTS, strict=True)]
    for odd, at in product(ODD_ROWS, (0, 6)):
        mixed = [*rows[:at], odd, *rows[at:]]
        assert outcome(mixed, as_text=False) == outcome(mixed, as_text=True)


@pytest.mark.thorough
@pytest.mark.parametrize("last", ["", "Total,300000", ",1", "2024-01-01T00:30,0"])
def test_a_long_log_whose_last_row_is_unlike_the_rest(last):
    """Pandas parses a long file in pieces, and meets that row only in the last."""
    times = np.datetime_as_string(np.datetime64("2024-01-01T00:00:00") + np.arange(300_000))
    log = read("time,kwh\n" + ",1\n".join(times) + ",1\n" + last)
    assert log.demand.tolist() == [3600] * 83 + [1200]
    assert log.rows + sum(log.skipped.values()) == 300_000 + bool(last)
