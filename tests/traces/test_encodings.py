"""Bytes become text in one place, for logs and for TOML files alike."""

import random
import shutil

import pytest

from deferred_service import load_scenario
from deferred_service._support import decode
from deferred_service.agents import load_run
from deferred_service.traces import LogError
from tests.support import DATA, python
from tests.traces.logs import AMOUNTS, DEMAND, TIMES, read, table

WITH_MARK = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
SCRIPTS = {  # ranges of code points
    "latin": (0xA0, 0x17F),
    "greek": (0x391, 0x3C9),
    "cyrillic": (0x400, 0x4FF),
    "hebrew": (0x5D0, 0x5EA),
    "arabic": (0x620, 0x64A),
    "devanagari": (0x900, 0x97F),
    "signs": (0x2010, 0x20BF),
    "kana": (0x3041, 0x30FF),
    "han": (0x4E00, 0x9FFF),
    "hangul": (0xAC00, 0xD7A3),
    "emoji": (0x1F600, 0x1F64F),
}


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("\ufeff", each) for each in WITH_MARK] + [("", each) for each in ("utf-8", "cp1252")],
)
def test_a_log_reads_alike_in_every_encoding(mark, encoding):
    log = read((mark + table(TIMES, header="Début;Énergie €")).encode(encoding))
    assert (log.time, log.amount, log.demand.tolist()) == ("Début", "Énergie €", DEMAND)


@pytest.mark.parametrize(("name", "encoding"), [("энергия", "cp1251"), ("電力量", "shift_jis")])
def test_other_encodings_keep_their_numbers(name, encoding):
    assert read(table(TIMES, header=f"time;{name}").encode(encoding)).demand.tolist() == DEMAND


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "shift_jis"])
def test_text_that_fits_no_encoding_of_ours_is_refused_with_advice(encoding, caplog):
    with pytest.raises(LogError, match="save it as UTF-8"):
        read(table(TIMES, header="時間;電力量、合計").encode(encoding))
    assert not caplog.records


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_no_break_spaces_in_every_row(encoding):
    amounts = [f"{amount}\xa0kWh" for amount in AMOUNTS]
    assert read(table(TIMES, amounts).encode(encoding)).demand.tolist() == DEMAND


def test_an_empty_file_logs_no_warning(caplog):
    assert (decode(b""), caplog.records) == ("", [])


@pytest.mark.parametrize("raw", [b"", *("\ufeff".encode(each) for each in WITH_MARK)])
def test_an_empty_file_is_said_to_have_no_rows(raw):
    with pytest.raises(LogError, match="no rows"):
        read(raw)


@pytest.mark.parametrize("script", SCRIPTS)
def test_short_utf8_with_one_character_beyond_ascii(script):
    generator = random.Random(0)
    for form in ["{}", "p = 0.5 # {}", "time,{}\n1,2\n", "BM{},kwh\n1,2\n"] * 10:
        text = form.format(chr(generator.randint(*SCRIPTS[script])))
        assert decode(text.encode()) == text


def test_binary_content_is_refused():
    with pytest.raises(LogError, match="this is not text"):
        read(bytes(range(256)) * 4)


def test_a_binary_scenario_file_is_refused_by_name(tmp_path):
    path = tmp_path / "scenario.toml"
    path.write_bytes(bytes(range(256)))
    with pytest.raises(ValueError, match=r"scenario\.toml: this is not text"):
        load_scenario(path)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-32"])
@pytest.mark.parametrize("lost", [-1, -100])
def test_wide_text_that_has_lost_a_byte_is_refused(encoding, lost):
    raw = bytearray(table(TIMES).encode(encoding))
    del raw[lost]
    with pytest.raises(LogError, match="damaged"):
        read(bytes(raw))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_our_json_opens_after_an_editor_has_saved_it(encoding, tmp_path):
    folder = shutil.copytree(DATA / "run-format-1/ppo", tmp_path / "run")
    before, path = load_run(folder), folder / "run.json"
    path.write_text(path.read_text("utf-8"), encoding)
    assert load_run(folder).history == before.history


def test_the_import_does_not_load_the_decoder():
    assert "bs4" not in python("import sys, deferred_service; print(*sys.modules)").split()
