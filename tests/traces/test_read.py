import datetime
import gzip
import json
import random
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from deferred_service.traces import LogError, read_log
from tests.traces.logs import AMOUNTS, CLEAN, DEMAND, LOGS, TIMES, read, table


def assert_clean(log):
    assert (log.demand.tolist(), log.rows) == (DEMAND, 6)
    assert log.start.tz_localize(None) == pd.Timestamp("2024-03-12 22:00")


@pytest.mark.parametrize(
    ("name", "skipped"),
    [
        ("clean.csv", {}),
        ("offsets.jsonl", {}),
        ("semicolon_decimal_comma.csv", {}),
        ("split_date_newest_first.csv", {"empty amount": 1, "negative amount": 1}),
        ("title_rows_and_total.csv", {"total": 1}),
        ("unicode_text.txt", {}),
    ],
)
def test_forms(name, skipped):
    for log in read_log(LOGS / name), read(gzip.compress((LOGS / name).read_bytes()), "log.gz"):
        assert_clean(log)
        assert log.skipped == skipped


def test_ambiguous_forms_name_the_option_that_settles_them():
    with pytest.raises(LogError, match=r"3 April or 4 March\? Set dayfirst"):
        read_log(LOGS / "ambiguous_dates.csv")
    assert len(read_log(LOGS / "ambiguous_dates.csv", dayfirst=True).demand) == 25
    assert len(read_log(LOGS / "ambiguous_dates.csv", dayfirst=False).demand) == 31 * 24 + 1
    with pytest.raises(LogError, match="'requested_kwh', 'delivered_kwh'; name one with amount"):
        read_log(LOGS / "two_amounts.csv")
    assert_clean(read_log(LOGS / "two_amounts.csv", amount="delivered_kwh"))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%f000Z",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H:%M",
        "%d/%m/%y %H.%M",
        "%m-%d-%Y, %I:%M:%S %p",
        "%d %b %Y %H:%M UTC",
        "%A, %B %dth, %Y at %I:%M%p",
        "%d. März %Y %H:%M Uhr",
        "%d/%b/%Y:%H:%M:%S +0000",
        "%a %b %d %H:%M:%S %Y",
        "%d-%b-%y %Hh%M",
    ],
)
def test_date_spellings(spelling):
    assert_clean(read(table(t.strftime(spelling) for t in TIMES)))


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_unix_times(per_second):
    assert_clean(read(table(int(t.timestamp()) * per_second for t in TIMES)))


def test_spreadsheet_days_and_elapsed_times():
    assert_clean(
        read(table(f"{t.timestamp() / 86400 + 25569:.5f}".replace(".", ",") for t in TIMES))
    )
    elapsed = [(t - TIMES[0].floor("h")).seconds for t in TIMES]
    assert read(table(elapsed, header="time (s);kwh")).demand.tolist() == DEMAND
    with pytest.raises(LogError, match="time_unit"):
        read(table(elapsed))
    assert read(table(elapsed), time_unit="s").demand.tolist() == DEMAND
    assert read("slot,load\n3,1\n6,2\n").demand.tolist() == [1, 0, 0, 2]


@pytest.mark.parametrize(
    ("amounts", "total"),
    [
        (["1 234,5", "2", "0,25"], 1236.75),
        (["1'234.5", "2", "1e-1"], 1236.6),
        (["1.234", "2,5", "1.000.000"], 1_001_236.5),
        (["1,234", "2.5", "1,00,000"], 101_236.5),
        (["1.5 kWh", "2 kWh", "3kWh"], 6.5),
    ],
)
def test_number_spellings(amounts, total):
    assert read(table(TIMES[:3], amounts)).demand.sum() == pytest.approx(total)


@pytest.mark.parametrize("orient", ["records", "columns", "split", "index", "values", "table"])
def test_json_as_pandas_saves_it(orient):
    assert_clean(read(CLEAN.to_json(orient=orient, date_format="iso"), "log.json"))


def test_other_json():
    rows = [
        {"at": str(t), "usage": {"kwh": a}, "id": 7} for t, a in zip(TIMES, AMOUNTS, strict=True)
    ]
    assert_clean(read(json.dumps({"count": 6, "sessions": rows}), "log.json"))
    assert_clean(read(json.dumps({"time": list(map(str, TIMES)), "kwh": AMOUNTS})))
    log = read("\n".join(map(json.dumps, rows)) + ',\n{"at": "20', "log.jsonl")
    assert_clean(log)
    assert log.skipped == {"unreadable time": 1}


def test_a_workbook_with_a_title_two_time_columns_and_a_second_sheet():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("March")
    for row in [
        ["Report", None, datetime.datetime(2024, 4, 1)],
        [],
        ["Date", "Time", "kWh", "Note"],
    ]:
        sheet.append(row)
    for time, amount in zip(TIMES, AMOUNTS, strict=True):
        sheet.append([time.date(), time.time(), amount])
    sheet.append(["Total", None, 1232])
    book.save("log.xlsx")
    assert_clean(read_log("log.xlsx"))
    book.copy_worksheet(sheet)
    book.save("log.xlsx")
    with pytest.raises(LogError, match="'March', 'March Copy' with sheet"):
        read_log("log.xlsx")
    assert_clean(read_log("log.xlsx", sheet="March"))


def test_columns_that_are_not_amounts_are_passed_over():
    frame = CLEAN.assign(
        end=CLEAN.time + pd.Timedelta("2h"), station_id=4, note=["a, b", *[None] * 5]
    )
    log = read(frame.sample(frac=1, random_state=0).reset_index(drop=True).to_csv())
    assert_clean(log)
    assert (log.time, log.amount) == ("time", "kwh")
    assert_clean(read(CLEAN.to_csv(index=False, header=False)))
    assert read(CLEAN.time.to_csv(index=False), amount="rows").demand.tolist() == [2, 1, 0, 0, 2, 1]
    assert_clean(read(CLEAN.assign(time=CLEAN.time.dt.date, hour=CLEAN.time.dt.hour).to_csv()))


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n0\nNA\n2\n",
        "kwh\n1,5\n0\n-\n2",
        "[1.5, 0, null, 2]",
        "n,kwh\na,1.5\nb,0\nc,\nd,2\nTotal,3.5",
    ],
)
def test_just_amounts_and_a_missing_one_keeps_its_slot(content):
    log = read(content)
    assert (log.demand.tolist(), log.rows, log.times) == ([1.5, 0, 0, 2], 3, None)
    assert log.skipped["empty amount"] == 1


def test_rows_left_out_are_counted_by_reason():
    extra = [
        "2024-02-30 01:00,1",
        ",2",
        "2024-03-12 23:00,1,200.5",
        "2024-03-12 23:00,inf",
        "time,kwh",
    ]
    log = read((LOGS / "clean.csv").read_text() + "\n".join(extra))
    assert_clean(log)
    assert log.skipped == {
        "unreadable time": 2,
        "empty time": 1,
        "more fields than the header": 1,
        "unreadable amount": 1,
    }
    assert_clean(
        read(CLEAN.assign(site="North").to_csv(index=False) + "2024-03-13 04:00,1232,Total")
    )


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            table([*TIMES[:5], "1970-01-01 00:00"]),
            {},
            "'1970-01-01 00:00' in data row 6.*implausible",
        ),
        (table([1710281100] * 5 + [0]), {}, "'0' in data row 6.*implausible"),
        (table([*TIMES[:5], "2042-03-13 00:00"]), {"slot": "1s"}, "2042-03-13.*20,000,000.*stray"),
        (table(["13/03/2024 1:00", "03/13/2024 1:00"], [1, 2]), {}, "mix day first"),
        (table(t.strftime("%y/%m/%d %H:%M") for t in TIMES), {}, "may start with the year"),
        (table(t.strftime("%H:%M") for t in TIMES), {}, "cannot read a date in column 'time'"),
        (table(t.strftime("day %j") for t in TIMES), {}, "cannot read a date"),
        (table(t.date() for t in TIMES), {}, "without a time of day"),
        (table([*TIMES[:5], "2024-03-13T03:00Z"]), {}, "some have none.*tz"),
        (table(TIMES[:2], ["1.200", "950"]), {}, "'1.200' is ambiguous"),
        (table(TIMES[:2], ["1.5", "2,5"]), {}, "mix decimal marks"),
        (table(TIMES[:2], ["1 kWh", "900 Wh"]), {}, "different units"),
        (
            "time,kwh\n2024-03-12 22:05,7,5\n2024-03-12 23:05,2,25",
            {},
            "more fields than the header",
        ),
        ("7,5\n2,25\n", {}, "one number or two"),
        (table(TIMES), {"amount": "kw"}, "no column 'kw'.*'time', 'kwh'"),
        (table(TIMES), {"tz": "Mars/Olympus"}, "unknown time zone"),
        (table(TIMES), {"slot": "60"}, "such as 1s, 5min or 1h; got '60'"),
        (table(TIMES) + '\n"open', {}, "quote left open"),
        (gzip.compress(table(TIMES).encode(), mtime=0)[:-9], {}, "gzip file is damaged"),
        (b"PK\3\4 and no more", {}, "not a readable xlsx"),
        ("", {}, "no rows"),
    ],
)
def test_what_cannot_be_read_gets_a_message(content, options, message):
    with pytest.raises(LogError, match=message):
        read(content, **options)


def test_the_limit_on_size():
    with Path("log.csv").open("wb") as file:
        file.truncate(2**31 + 1)
    with pytest.raises(LogError, match="over 2 GiB"):
        read_log("log.csv")


@pytest.mark.slow
def test_the_limit_on_unpacked_size():
    with pytest.raises(LogError, match="over 2 GiB unpacked"):
        read(gzip.compress(bytes(2**24)) * 129)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("form", ["local", "newest first", "offsets"])
@pytest.mark.parametrize("per_hour", [1, 4])
def test_daylight_saving_loses_and_doubles_nothing(day, hours, form, per_hour):
    times = pd.date_range(
        day, periods=(hours + 24) * per_hour, freq=f"{60 // per_hour}min", tz="Europe/Zurich"
    )
    shown = times if form == "offsets" else times.tz_localize(None)
    order = -1 if form == "newest first" else 1
    content = table(shown[::order], range(len(times))[::order])
    log = read(content, tz="Europe/Zurich")
    assert log.demand.tolist() == np.arange(len(times)).reshape(-1, per_hour).sum(axis=1).tolist()
    assert list(map(str, log.times)) == list(map(str, times[::per_hour]))  # with their offsets
    days = read(content, tz="Europe/Zurich", slot="1d").demand
    assert days.tolist() == [sum(range(hours * per_hour)), sum(range(hours * per_hour, len(times)))]


def test_slots_align_to_a_clock_half_an_hour_off():
    log = read(table(["2024-03-12T04:20Z", "2024-03-12T04:40Z"], [1, 2]), tz="Asia/Kolkata")
    assert (log.demand.tolist(), log.start.hour, log.start.minute) == ([1, 2], 9, 0)


@pytest.mark.thorough
def test_fuzzing_gives_a_result_or_our_own_error():
    seeds = [path.read_bytes() for path in sorted(LOGS.rglob("*.*"))]
    seeds += [CLEAN.to_json(orient=o, date_format="iso").encode() for o in ("columns", "split")]
    seeds += [
        table(int(t.timestamp()) for t in TIMES).encode(),
        b"1\n2.5\n3\n",
        b"t_s,v\n1,2\n5,3\n",
    ]
    pieces = [
        *(bytes([c]) for c in b'\0\n\r",;\t.-:/[]{}e9 \xff'),
        b"1e999",
        b"9" * 30,
        b"\\ud800",
        "٣".encode(),
    ]
    rng, results = random.Random(0), 0
    for _ in range(1500):
        raw = bytearray(rng.choice(seeds))
        for _ in range(rng.choice([1, 1, 2, 5, 20])):
            at = rng.randrange(len(raw) + 1)
            raw[at : at + rng.choice([0, 1, 1, 8, 300])] = rng.choice(
                [*pieces, b"", raw[:at][-30:]]
            )
        options = rng.choice(
            [{}, {}, {"tz": "Europe/Zurich"}, {"slot": "1d"}, {"amount": "rows"}, {"decimal": ","}]
        )
        try:
            log = read(bytes(raw), **options)
        except LogError:
            continue
        results += 1
        assert log.rows > 0 and np.isfinite(log.demand).all() and log.demand.min() >= 0
    assert results > 400
