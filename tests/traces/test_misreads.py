"""Files with a plausible wrong reading: each gives the right slots, a caution or a refusal."""

from pathlib import Path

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


@pytest.mark.parametrize("value", ["1", '{"kwh": 1}'])
def test_keys_of_json_are_times_whatever_their_length(value):
    rows = ", ".join(f'"{time}": {value}' for time in range(9_992_800, 10_007_200, 3_600))
    Path("log.json").write_text(f"{{{rows}}}")
    log = read_log("log.json", time="time" if value == "1" else "key", time_unit="s")
    assert log.demand.tolist() == [1] * 4


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "ends",
    [
        {"Charge End": "{day}3 18:35", "Transaction End": "{day}4 0{row}:10"},
        {"SessionStopTime": "1{row}:20:00", "SessionStop": "{day}5 1{row}:20"},
        {"Done charging": "{day}3 18:35", "Unplug time": "0{row}:10"},
        {"Billing end": "{day}9 18:35", "Session end": "{day}4 0{row}:10"},
        {"Permit end": "{day}9 18:35", "Departure": "{day}4 0{row}:10"},
        {"Planned departure": "{day}9 18:35", "Session end": "{day}4 0{row}:10"},
    ],
)
def test_the_advised_departure_is_the_last_true_end(ends, order):
    table = {"start": ["2025-03-03 18:05"] * 6, "kwh": range(1, 7)}
    for name, cell in list(ends.items())[::order]:
        table[name] = [cell.format(day="2025-03-0", row=row) for row in range(6)]
    (note,) = read_log(pd.DataFrame(table), time="start").notes
    assert "the median stay" in note and f"departure={list(ends)[1]!r}" in note


@pytest.mark.parametrize("name", ["charging_time_hh_mm_ss", "Elapsed", "Total time", "RunTime"])
def test_a_length_is_no_time_of_day(name):
    table = pd.DataFrame({"start": ["2025-03-03 08:05"], name: "09:30:00", "kwh": 9})
    with pytest.raises(LogError, match="not the lengths of stays"):
        read_log(table, time="start", departure=name)
    named_as_end = table.rename(columns={name: f"{name} end"})
    assert read_log(named_as_end, time="start", departure=f"{name} end").work[0, 1] == 9


@pytest.mark.parametrize("name", ["Charge By", "Service Due", "Connected To", "Time To"])
def test_a_time_of_day_is_no_length(name):
    table = pd.DataFrame({"start": ["2025-03-03 08:05"], name: "09:30:00", "kwh": 9})
    assert read_log(table, time="start", departure=name).work[0, 1] == 9


def test_money_is_no_rival_to_a_column_with_a_unit():
    table = pd.DataFrame({"start": ["2025-03-03 08:05"], "energy_kwh": 9.5, "zip_code": 11_111})
    assert read_log(table.assign(fee=0.0, price_per_kwh=0.3)).amount == "energy_kwh"
    with pytest.raises(LogError, match="could be any of"):
        read_log(table.assign(fee=0.0, consumption=3.0))
    with pytest.raises(LogError, match="could be any of"):
        read_log(table.assign(low_price_kwh=3.0))


@pytest.mark.parametrize(
    ("ids", "doubled"),
    [("7 7.batch 8", True), ("7_1 7_1.0 8", True), ("7 8 9_1", False), ("7.0 8.0 9.0", False)],
)
def test_the_steps_of_slurms_jobs_get_a_caution(ids, doubled):
    rows = [f"{each}|2025-03-03T08:0{row}:00|4\n" for row, each in enumerate(ids.split())]
    Path("jobs.txt").write_text("".join(["JobID|Submit|NCPUS\n", *rows]))
    notes = read_log("jobs.txt", time="Submit", amount="NCPUS").notes
    assert any("sacct -X" in note for note in notes) == doubled


@pytest.mark.parametrize("tz", [None, "Europe/Lisbon"])
def test_tz_is_advised_only_if_it_was_not_given(tz):
    times = pd.date_range("2025-10-25", "2025-10-28", freq="15min", tz="Europe/Lisbon")
    table = pd.DataFrame({"time": times.tz_localize(None).sort_values(), "kwh": 1.0})
    notes = " ".join(read_log(table, slot="15min", tz=tz).notes)
    assert "come twice" in notes and ("--tz" in notes) == (tz is None)
