import copy
import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import deferred_service as ds
from tests.support import DATA, ROWS, scenarios


@pytest.mark.parametrize("name", ROWS)
def test_built_in_scenarios(name):
    assert ds.load_scenario(name) == ds.Scenario(**ROWS[name]["scenario"])


def test_reads_back_in_one_form_and_in_the_order_given():
    assert (ds.Scenario().psi, ds.Scenario().p, ds.Scenario().d) == ((2,), ((0.5,),), 1)
    scenario = ds.Scenario(psi=np.array([3, 1]), p=[0.7, 0.2])
    assert (scenario.psi, scenario.p) == ((3, 1), ((0.7, 0.2),))
    assert len({scenario, ds.Scenario(psi=(3, 1), p=[[0.7, 0.2]], transition=[[1]])}) == 1
    assert dataclasses.replace(scenario, d=2).d == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.d = 2


@given(scenarios())
def test_json_and_toml_lose_nothing(scenario):
    assert ds.Scenario(**json.loads(json.dumps(scenario.to_dict()))) == scenario
    ds.save_scenario(scenario, "saved.toml")
    assert Path("saved.toml").read_text().startswith("format = 2\n")
    assert ds.load_scenario("saved.toml") == scenario


def test_rounding_in_probabilities_is_allowed():
    scenario = ds.Scenario(psi=[1, 2, 3], p=np.full(3, 1 / 3, np.float32))
    assert ds.evaluate(lambda o: 0 * o[:, 0], scenario).cost == pytest.approx(14 / 3)


TWO = {"p": [[0.1], [0.2]]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": 1.5}, "from 0 to 1, got 1.5"),
        ({"p": float("nan")}, "got nan"),
        ({"p": "0.5"}, "got '0.5'"),
        ({"p": True}, "got True"),
        ({"psi": 0}, "size in psi"),
        ({"psi": []}, "1 to 2,000 sizes"),
        ({"psi": [[1, 2]]}, "got [1, 2]"),
        ({"psi": 10**400}, "size in psi"),
        ({"psi": [1, 1], "p": [0.1, 0.1]}, "distinct, got 1"),
        ({"psi": [1, 2]}, "one probability for each size"),
        ({"psi": [1, 2], "p": [0.6, 0.5]}, "sum 1.1"),
        ({"d": -1}, "got -1"),
        ({"d": float("inf")}, "got inf"),
        (TWO, "transition must be given"),
        ({**TWO, "transition": [[1, 0]]}, "one row for each row of p"),
        ({**TWO, "transition": [[0.5, 0.4], [0, 1]]}, "transition[0] must sum to 1"),
        ({**TWO, "transition": [[0.5, 0.5], [0, 1]]}, "from phase 1 to phase 0"),
        ({**TWO, "transition": [[1, 0], [0.5, 0.5]]}, "from phase 0 to phase 1"),
        ({"psi": np.arange(1, 3000)}, "got 2,999"),
        ({"p": np.zeros((1001, 1))}, "up to 1,000 phases"),
        ({"psi": np.arange(1, 1001), "p": np.zeros((101, 1000))}, "up to 100,000"),
    ],
)
def test_bad_parameters_are_named(arguments, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        ds.Scenario(**arguments)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("psy = 2", "did you mean 'psi'"),
        ("p = 0,5", "not valid TOML"),
        ("p = 7", "got 7"),
        ("", "sets none of"),
        ("format = 3\np = 0.5", "upgrade"),
    ],
)
def test_bad_files_are_named(content, message):
    Path("mine.toml").write_text(content)
    with pytest.raises(ValueError, match=rf"mine\.toml: .*{message}"):
        ds.load_scenario("mine.toml")


def test_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"'bussy'.*default, busy"):
        ds.load_scenario("bussy")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_editors_save_them(encoding):
    text = "# café\r\np = 0.85\r\npsi = 2\r\nd = 1\r\n"
    Path("mine.toml").write_bytes(text.encode(encoding))
    assert ds.load_scenario(Path("mine.toml")) == ds.load_scenario("busy")


def test_stored_format_1_opens():
    assert ds.load_scenario(DATA / "scenario-format-1.toml") == ds.load_scenario("bursty")


@pytest.mark.parametrize("kind", [tuple, list, np.array])
def test_waits_for_too_few_sizes_are_refused_however_they_are_spelled(kind):
    three = {"psi": [1, 2, 3], "p": [0.1, 0.1, 0.1]}
    with pytest.raises(ValueError, match="one for each size"):
        ds.Scenario(**three, max_wait=kind([1, 1]))
    two = copy.deepcopy(ds.load_scenario("mostly-small"))
    assert dataclasses.replace(two, **three).max_wait == (1, 1, 1)
