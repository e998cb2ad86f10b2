"""Files with a plausible wrong reading: each gives the right slots, a caution or a refusal."""

import openpyxl
import pandas as pd
import pytest

from deferred_service.traces import LogError, read_log
from tests.traces.logs import TIMES, read, table

QUARTERS = pd.date_range("2024-03-13", periods=96, freq="15min")


def lines(header, rows):
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("header", "spelling", "options"),
    [
        ("Date,Time", "{t:%Y-%m-%d,%H:%M}-{end:%H:%M}", {}),
        ("time", "{t:%Y-%m-%d %H:%M}-{end:%H:%M}", {}),
        ("Date,Hour,Minute", "{t:%Y-%m-%d},{t.hour},{t.minute}", {}),
        ("Date,Time,AM/PM", "{t:%m/%d/%Y,%I:%M,%p}", {}),
        ("time,half", "{t:%Y-%m-%d %I:%M,%p}", {}),
        ("Date,Hour,Minute,AM/PM", "{t:%m/%d/%Y,%I,%M,%p}", {}),
        ("Date,Time", "{t:%Y-%m-%d}T00:00:00+01:00,{t:%H:%M}", {}),
        ("Date,Time", "{t:%m/%d/%Y} 12:00:00 AM,{t:%H:%M}", {}),
        ("date,time", "{t:%Y-%m-%d},{hhmm}", {"time": "date,time"}),
    ],
)
def test_every_part_of_the_time_of_day_counts(header, spelling, options):
    rows = (
        spelling.format(t=t, end=t + pd.Timedelta("15min"), hhmm=100 * t.hour + t.minute) + f",{k}"
        for k, t in enumerate(QUARTERS)
    )
    log = read(lines(f"{header},kwh", rows), slot="15min", **options)
    assert (log.demand.tolist(), log.start, log.skipped) == ([*range(96)], QUARTERS[0], {})


def test_sessions_are_ranges_and_offsets_stay_offsets():
    log = read(table(["2024-03-13 08:13-09:47", "2024-03-13 10:02-10:20"], [1, 2]))
    assert (log.demand.tolist(), log.start.hour) == ([1, 0, 2], 8)
    log = read(table(["2024-03-10 01:00-05:00", "2024-03-10 03:00-04:00"], [1, 2]))
    assert (log.demand.tolist(), log.start.hour) == ([1, 2], 6)


def test_a_column_named_utc_is_not_on_the_local_clock():
    times = pd.date_range("2024-03-10 00:00", periods=12, freq="h")
    log = read(table(times, [1] * 12, "timestamp_utc;kwh"), tz="America/New_York")
    assert (log.demand.tolist(), str(log.start)) == ([1] * 12, "2024-03-09 19:00:00-05:00")
    assert read(table(times, [1] * 12, "time (UTC+1);kwh")).start == times[0]


@pytest.mark.parametrize("zone", ["Europe/London", "America/Chicago", "Asia/Shanghai"])
def test_names_of_zones(zone):
    times = pd.date_range("2024-03-01", "2024-04-30", freq="h", tz=zone)
    log = read(table(times.strftime("%Y-%m-%d %H:%M %Z"), [1] * len(times)), tz=zone)
    assert (log.demand.tolist(), log.start) == ([1] * len(times), times[0])


def test_many_unreadable_rows_are_refused_and_a_few_are_shown():
    times = [f"{t} XYZ" if k >= 70 else t for k, t in enumerate(QUARTERS)]
    with pytest.raises(LogError, match=r"26 of 96 rows .* XYZ' in data row 71"):
        read(table(times, [1] * 96))
    notes = " ".join(read(table(times[:72], [1] * 72)).notes)
    assert "XYZ' in data row 71" in notes
    assert "is idle" in notes


DAYS = [[f"2024-03-{day} 10:00,A,x,1", f"2024-03-{day} 11:00,B,x,2"] for day in (13, 14)]
ROWS = [*DAYS[0], *DAYS[1]]


@pytest.mark.parametrize(
    "rows",
    [
        [*DAYS[0], "2024-03-13,Subtotal,,3", *DAYS[1], "2024-03-14,Subtotal,,3"],
        [*DAYS[0], "2024-03-13,Total,,3", *DAYS[1], "2024-03-14,Total,,3", "2024-03-14,Total,,6"],
        ["2024-03-13 10:00,Total,,6", *ROWS],
        [*ROWS, "2024-03-14 11:00,Total,,6", "2024-03-14 11:00,Average,,1.5"],
        [*ROWS, "2024-03-14 11:00,,Total,6"],
    ],
)
def test_totals_with_a_date_are_left_out(rows):
    log = read(lines("time,site,note,kwh", rows))
    assert (log.demand.tolist(), log.skipped) == ([1, 2, *[0] * 22, 1, 2], {"total": len(rows) - 4})


def test_a_site_named_total_is_kept_with_a_caution():
    log = read(lines("time,site,note,kwh", [*ROWS, "2024-03-14 12:00,Total Lyon,x,5"]))
    assert log.demand.sum() == 11
    assert any("caution: 1 row(s) labelled like 'Total Lyon'" in note for note in log.notes)


def test_an_empty_cell_in_a_single_column_keeps_its_slot():
    frame = pd.DataFrame({"kwh": [1, None, 2, None, 3]})
    book = openpyxl.Workbook()
    for cell in "kwh", 1, None, 2, None, 3:
        book.active.append([cell])
    book.save("log.xlsx")
    for log in (
        read(frame.to_csv(index=False)),
        read("kwh\n\n1\n\n2\n\n3\n\n"),
        read_log("log.xlsx"),
    ):
        assert (log.demand.tolist(), log.skipped) == ([1, 0, 2, 0, 3], {"empty amount": 2})
    assert read("kwh\r\r\n1\r\r\n2\r\r\n3\r\r\n4\r\r\n").demand.tolist() == [1, 2, 3, 4]


def test_a_row_of_units_is_no_slot():
    log = read("load\n[MW]\n1\n2\n3\n")
    assert (log.demand.tolist(), log.skipped) == ([1, 2, 3], {"units": 1})


@pytest.mark.parametrize("closed", [401, 410])
@pytest.mark.parametrize("columns", [["time", "kwh", "note"], ["note", "time", "kwh"]])
def test_stray_quotes_do_not_swallow_rows(columns, closed):
    frame = pd.DataFrame({"time": pd.date_range("2024-03-13", periods=500, freq="h"), "kwh": 1})
    frame["note"] = "fine"
    frame.loc[[400, closed], "note"] = "two lines,\n3 words"
    assert read(frame[columns].to_csv(index=False)).demand.tolist() == [1] * 500
    frame.loc[[400, closed], "note"] = "DITTO"
    with pytest.raises(LogError, match="quote left open in line 402"):
        read(frame[columns].to_csv(index=False).replace("DITTO", '"'))


def test_a_unit_on_some_cells_only():
    for odd in "1.2k", "500 Wh":
        with pytest.raises(LogError, match=f"different units.*'950' and '{odd}'"):
            read(table(TIMES[:2], ["950", odd]))
    assert read(table(TIMES[:2], ["950", "1.5 kWh"])).demand.sum() == 951.5
    assert read(table(TIMES[:2], ["0", "1.5 Wh"])).demand.sum() == 1.5


def test_a_column_that_starts_blank_may_be_the_amount():
    times = pd.date_range("2024-03-13", periods=800, freq="h")
    frame = pd.DataFrame({"time": times, "used": [None] * 400 + [2] * 400, "price": 1, "note": ""})
    with pytest.raises(LogError, match="any of 'used', 'price'"):
        read(frame.to_csv(index=False))
    assert read(frame.to_csv(index=False), amount="used").demand.sum() == 800
    assert read(frame.drop(columns="used").to_csv(index=False)).amount == "price"


def test_options_that_would_not_mean_what_they_seem_to():
    with pytest.raises(LogError, match="time_unit is set, but no column"):
        read("seconds,kwh\n1,2\n5,3\n", amount="kwh", time_unit="s")
    with pytest.raises(LogError, match="minutes or months"):
        read(table(TIMES), slot="1M")
    with pytest.raises(LogError, match=r"one file, got a list.+DataFrame"):
        read_log([1, 2])
    with pytest.raises(LogError, match="max_wait needs departure"):
        read(table(TIMES), max_wait=4)
