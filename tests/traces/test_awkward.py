"""Logs that fail as real ones did, each with others of its kind."""

import gzip
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from deferred_service.traces import LogError, read_log
from tests.traces.logs import CLEAN, DEMAND, LOGS, read

AWKWARD = LOGS / "awkward"
HOURS = pd.date_range("2031-03-03", periods=48, freq="h")


def cautions(log):
    return [note for note in log.notes if note.startswith("caution")]


@pytest.mark.parametrize(
    ("name", "options", "demand", "caution"),
    [
        ("two_commodities.csv", {"where": {"kind": "power"}}, [2, 3, 2, 3], None),
        ("two_commodities.csv", {}, None, "'kind' splits every time in two"),
        ("power_kw.csv", {}, [8, 8], "readings of power"),
        ("power_kw.csv", {"slot": "15min"}, [2] * 8, None),
        ("js_dates.csv", {"tz": "Europe/Paris"}, [500, 700, 0, 300], None),
        ("clock_in_header.csv", {"time": "start", "amount": "kwh"}, [5, 7, 3], None),
        ("id_rivals.csv", {}, [5.5, 7.25, 3], None),
        ("extra_field.txt", {}, [3] * 6, None),
        ("one_csv.zip", {}, [5, 7, 3], None),
        ("jittered_batches.jsonl", {"slot": "1s", "time_unit": "ms"}, None, "only every 0:00:05,"),
        ("jittered_batches.jsonl", {"slot": "5s", "time_unit": "ms"}, None, "straddle"),
    ],
)
def test_each_file_gives_its_result(name, options, demand, caution):
    log = read_log(AWKWARD / name, **options)
    assert demand is None or log.demand.tolist() == demand
    assert [caution in note for note in cautions(log)] == [True] * bool(caution)
    assert not set(log.skipped) - {"not selected by where"}


@pytest.mark.parametrize(
    ("name", "message"),
    [("short_years.csv", "every row has such a year"), ("access.log", "no table.+DataFrame")],
)
def test_refusals_name_the_way_out(name, message):
    with pytest.raises(LogError, match=message):
        read_log(AWKWARD / name)


def test_parquet(monkeypatch):
    pytest.importorskip("pyarrow")
    assert read_log(AWKWARD / "jobs.parquet").demand.tolist() == [5, 7, 3]
    with pytest.raises(LogError, match="not a readable Parquet file"):
        read((AWKWARD / "jobs.parquet").read_bytes()[:400])


def test_parquet_names_its_library_if_that_is_missing(monkeypatch):
    for name in "pyarrow", "fastparquet":
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(LogError, match="pip install pyarrow"):
        read_log(AWKWARD / "jobs.parquet")


def test_a_zone_repeated_in_brackets_is_no_part_of_the_time():
    assert read_log(AWKWARD / "js_dates.csv", tz="Europe/Paris").start.hour == 8
    for time in (
        "Mon Jun 02 2031 08:15:00 GMT+0200 (Central European Summer Time)",
        "2031-06-02T08:15:00+02:00[Europe/Paris]",
    ):
        assert read(f"time;kwh\n{time};1\n").start == pd.Timestamp("2031-06-02 06:00Z")


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def test_a_zip_holds_one_table_beside_its_wrapping():
    text = CLEAN.to_csv(index=False)
    beside = {"data/": "", "__MACOSX/._log.csv": "x", "README.md": "x"}
    for member in text, gzip.compress(text.encode()):
        assert read(zipped(beside | {"data/log": member})).demand.tolist() == DEMAND
    with pytest.raises(LogError, match=r"one table, and this has 'a.csv', 'b.csv'"):
        read(zipped({"a.csv": text, "b.csv": text}))


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("time"),
        lambda frame: frame.set_index("time").kwh.rename_axis(None),
        lambda frame: frame.iloc[::-1],
        lambda frame: frame.astype(str),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.assign(site="a").set_index(["site", "time"]),
        lambda frame: frame.assign(time=frame.time.dt.to_period("min")),
        lambda frame: frame.assign(time=frame.time.dt.tz_localize("Asia/Kolkata")),
    ],
)
def test_a_dataframe_in_any_shape(change):
    frame = change(CLEAN)
    before, log = frame.copy(), read_log(frame)
    assert log.demand.tolist() == DEMAND and log.start.hour == CLEAN.time.min().hour
    assert frame.equals(before)


def test_a_dataframe_keeps_every_digit_and_counts_holes():
    amounts = np.array([1.234, 1 / 3, np.nan, 1e-7])
    log = read_log(pd.DataFrame({"kwh": amounts}, HOURS[:4]))
    assert log.demand.tolist() == np.nan_to_num(amounts).tolist()
    assert log.skipped == {"empty amount": 1}


def test_where_takes_numbers_and_lists_and_ignores_the_other_rows():
    frame = pd.DataFrame(
        {"time": HOURS.repeat(3), "meter": [1, 2, 3] * 48, "kwh": [1, 2, "n/a x"] * 48}
    )
    for source in frame, frame.astype({"meter": float}):
        log = read(source.to_csv(index=False), where={"meter": 2})
        assert set(log.demand) == {2} and log.skipped == {"not selected by where": 96}
        assert set(read_log(source, where={"meter": ["1", 2]}).demand) == {3}
    with pytest.raises(LogError, match="'meter' is never 7, but '1', '2', '3'"):
        read_log(frame, where={"meter": 7})
    with pytest.raises(LogError, match="no column 'metre'"):
        read_log(frame, where={"metre": 1})


def test_the_time_and_the_amount_are_asked_about_at_once():
    frame = pd.DataFrame({"made": HOURS, "paid": HOURS, "price": 2.5, "weight": 1.5})
    with pytest.raises(LogError, match=r"'made', 'paid'.+--time.+'price', 'weight'.+--amount"):
        read_log(frame)


def test_an_identifier_never_beats_a_rival_without_a_unit():
    frame = pd.DataFrame({"time": HOURS, "Charging event": range(900, 948), "price": 2.5})
    with pytest.raises(LogError, match="the amount could be any of"):
        read_log(frame)


def test_requests_at_random_get_no_caution():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        times = HOURS[0] + pd.to_timedelta(rng.uniform(0, 2e5, 10 + 30 * seed).round(), "s")
        kinds = rng.choice(["a", "b"], len(times))
        assert not cautions(read_log(pd.DataFrame({"time": times, "kind": kinds, "kwh": 1.5})))


def meter(times):
    return pd.DataFrame({"time": times, "kwh": 50 + np.sin(np.arange(len(times)) * 2)})


AUTUMN = pd.date_range("2031-10-24", periods=100, freq="h", tz="Europe/Zurich").tz_localize(None)
SESSIONS = meter(HOURS[0] + pd.to_timedelta(np.random.default_rng(0).integers(10**6, size=99), "s"))


@pytest.mark.parametrize(
    ("frame", "options", "caution"),
    [
        (meter(HOURS.delete([3, 9, 10, 30])), {}, "4 are missing"),
        (meter(AUTUMN), {}, "1 time(s) come twice"),
        (meter(AUTUMN), {"tz": "Europe/Zurich"}, None),
        (pd.concat([SESSIONS, SESSIONS[-9:]]), {}, "9 rows have the time and the amount"),
        (meter(HOURS).assign(kwh=np.arange(48) % 24), {}, "only rise, but for 1 fall"),
        (SESSIONS.assign(kwh=SESSIONS.kwh - 50), {}, "rows left out"),
        (SESSIONS.rename(columns={"kwh": "power_kw"}), {}, "readings of power"),
    ],
)
def test_rows_that_would_make_up_a_saving(frame, options, caution):
    found = cautions(read_log(frame, **options))
    assert [caution in note for note in found] == [True] * bool(caution)
