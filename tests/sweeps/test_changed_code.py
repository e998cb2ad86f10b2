"""Results of different code never merge unasked."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

import deferred_service as ds
from deferred_service.agents import load_agent
from tests.support import DATA, python
from tests.sweeps.sweeps import scores, stamps, sweep

pytestmark = pytest.mark.usefixtures("without_figures")

MINE = """
def learn(task):
    from parts import level
    return lambda o: 0 * o[:, 0] + level.FRACTION
"""
COST = {0.25: 1.75, 0.75: 2.75}  # of a constant fraction f on the default scenario: 2 - 2f + 4f²


def write_level(fraction):
    """Keep the file's size and time, as an edit within a second does: they fool cached bytecode."""
    Path("parts").mkdir(exist_ok=True)
    Path("parts/level.py").write_text(f"FRACTION = {fraction}\n")
    os.utime("parts/level.py", (1e9, 1e9))


@pytest.fixture(autouse=True)
def mine(learners):
    Path("mine.py").write_text(MINE)
    write_level(0.25)


def run(cli, *flags, seeds=1, status=0):
    return cli(*sweep("mine:learn", seeds=seeds, workers=1), *flags, status=status)


def costs(printed):
    return pytest.approx(list(scores(printed).values()))


def note(printed):
    return next(row["note"] for row in printed["rows"] if row["runs"])


@pytest.mark.slow
def test_an_edited_module_is_refused_until_its_runs_are_redone(cli):
    assert costs(run(cli, seeds=2)) == [COST[0.25]] * 2
    before, plan = stamps(), Path("sweep/sweep.json").read_text()
    Path("unrelated.py").write_text("x = 1")
    Path("mine.py").write_bytes(MINE.replace("\n", "\r\n").encode())
    run(cli, seeds=2)
    write_level(0.75)
    for seeds in 2, 3:
        error = run(cli, seeds=seeds, status=2)
        assert all(each in error for each in ("parts/level.py", "2 run(s)", "--redo", "--keep"))
    assert (stamps(), Path("sweep/sweep.json").read_text()) == (before, plan)
    printed = run(cli, "--redo", seeds=1)  # the seed that is not asked for is redone too
    assert costs(printed) == [COST[0.75]] * 2 and "changed" not in note(printed)
    kept = [json.loads(each.read_text()) for each in Path("sweep/replaced").rglob("result.json")]
    assert [each["result"]["score"]["cost"] for each in kept] == pytest.approx([COST[0.25]] * 2)


@pytest.mark.slow
def test_kept_runs_are_flagged_and_the_next_edit_is_refused_again(cli):
    run(cli)
    write_level(0.75)
    assert "not both" in run(cli, "--keep", "--redo", status=2)
    printed = run(cli, "--keep", seeds=2)
    assert costs(printed) == [COST[0.25], COST[0.75]] and "its code changed" in note(printed)
    assert "$^*$" in Path("sweep/compact.tex").read_text()
    run(cli, seeds=2)
    Path("mine.py").write_text(MINE + "# a remark\n")
    assert "mine.py" in run(cli, seeds=2, status=2)


@pytest.mark.slow
def test_an_edit_while_a_sweep_runs_does_not_reach_it(cli):
    edit = "\n    open('parts/level.py', 'w').write('FRACTION = 0.75')\n    from"
    Path("mine.py").write_text(MINE.replace("\n    from", edit))
    assert costs(run(cli, seeds=2)) == [COST[0.25]] * 2
    assert "parts/level.py" in run(cli, seeds=2, status=2)


@pytest.mark.slow
def test_a_module_imported_by_a_computed_name_counts_too(cli):
    computed = "level = __import__('importlib').import_module('parts.' + 'level')"
    Path("mine.py").write_text(MINE.replace("from parts import level", computed))
    run(cli)
    write_level(0.75)
    assert "parts/level.py" in run(cli, status=2)


@pytest.mark.slow
def test_a_learner_in_the_program_that_starts_the_sweep():
    words = sweep("__main__:learn", seeds=1)
    main = f"\nif __name__ == '__main__':\n    import deferred_service.cli as c; c.main({words})"
    Path("script.py").write_text(MINE + main)
    code = "import runpy; runpy.run_path('script.py', run_name='__main__')"
    assert costs(json.loads(python(code))) == [COST[0.25]]


@pytest.mark.slow
def test_what_a_run_reads_counts_but_not_what_it_writes(cli):
    Path("mine.py").write_text(
        "from pathlib import Path\n"
        "def learn(task):\n"
        "    seeds = Path('seeds.txt').read_text()\n"
        "    Path('draft').write_text(seeds + str(task.seed)), Path('draft').replace('seeds.txt')\n"
        "    Path(__file__).with_name('mine.txt').write_text(str(task.seed))\n"
        "    assert Path('mine.txt').read_text() == str(task.seed)\n"
        "    fraction = float(Path('fraction.txt').read_text())\n"
        "    return lambda o: 0 * o[:, 0] + fraction\n"
    )
    Path("fraction.txt").write_text("0.25"), Path("seeds.txt").touch()
    assert costs(run(cli, seeds=2)) == [COST[0.25]] * 2 and Path("mine.txt").read_text() == "1"
    write_level(0.75)
    assert "changed" not in note(run(cli, seeds=2))
    Path("fraction.txt").write_text("0.75")
    assert "(fraction.txt) since 2 run(s)" in run(cli, seeds=2, status=2)


@pytest.mark.slow
def test_a_name_that_now_stands_for_another_module_is_a_change(cli, monkeypatch):
    Path("mine.py").write_text(MINE.replace("from parts import level", "import level"))
    for folder, fraction in ("first", 0.25), ("second", 0.75):
        Path(folder).mkdir(), Path(folder, "level.py").write_text(f"FRACTION = {fraction}")
    monkeypatch.syspath_prepend(Path("first").resolve())
    assert costs(run(cli)) == [COST[0.25]]
    monkeypatch.syspath_prepend(Path("second").resolve())
    assert "(second/level.py)" in run(cli, status=2)


@pytest.mark.slow
def test_a_file_that_is_edited_after_a_run_has_read_it_makes_that_run_stale(cli):
    Path("fraction.txt").write_text("0.25")
    edits = "open('fraction.txt').close(); __import__('os').system('echo 0.75 > fraction.txt')"
    Path("mine.py").write_text(MINE.replace("    from", f"    {edits}\n    from"))
    run(cli)
    assert "(fraction.txt)" in run(cli, status=2)


@pytest.mark.slow
def test_a_sweep_that_the_last_release_began_goes_on_and_notices_edits(cli):
    shutil.copytree(DATA / "sweep-to-resume", ".", dirs_exist_ok=True)
    before, command = stamps(), ("benchmark", "sweep.toml", "--out", "sweep", "--json")
    printed = cli(*command, "--seeds", 2)
    assert len(scores(printed)) == 4 and before.items() < stamps().items() and not cli.errors
    assert not any("changed" in row["note"] for row in printed["rows"])
    write_level(0.75)
    assert "(parts/level.py) since 2 run(s)" in cli(*command, status=2)


def test_a_sweep_whose_recipes_have_changed_since_opens_and_is_not_mixed(cli):
    shutil.copytree(DATA / "sweep-with-command", ".", dirs_exist_ok=True)
    rows = {row["learner"]: row for row in cli("report", "sweep", "--json")["rows"] if row["runs"]}
    assert rows.keys() == {"ppo", "a2c", "sac", "mine"}
    assert "not the tuned recipe" in rows["a2c"]["note"] and "changed" not in rows["mine"]["note"]
    before = stamps()
    error = cli("benchmark", "sweep.toml", "--out", "sweep", status=2)
    assert "results from other settings" in error and stamps() == before


def test_stored_format_4_opens(cli):
    printed = cli("report", DATA / "sweep-format-4", "--out", "report", "--json")
    assert scores(printed) == pytest.approx(
        {("mine:learn (fraction=0.25)", 0): 1.75, ("mine:learn (fraction=0.25)", 1): 1.75}
    )
    assert "its code changed" in note(printed)


def test_stored_format_5_opens(cli):
    printed = cli("report", DATA / "sweep-format-5", "--out", "report", "--json")
    runs = {run["learner"]: run for run in printed["runs"]}
    assert runs["mine:learn"]["cost"] == pytest.approx(COST[0.25])
    assert "exit status 3" in runs["mine:doomed"]["failure"]
    agent = load_agent(DATA / "sweep-format-5/runs/a2c--default--seed-0")
    assert ds.evaluate(agent, "default").gap == pytest.approx(runs["a2c"]["gap"])


LATE = {
    "as a script": "import runpy; helper = type('Helper', (), runpy.run_path('lib/helper.py'))",
    "in a fork": "from multiprocessing import get_context; sys.path.insert(0, str(LIB))\n"
    "    with get_context('fork').Pool(1) as pool:\n"
    "        helper = type('Helper', (), {'FRACTION': pool.apply("
    "eval, [\"__import__('helper').FRACTION\"])})",
    "on the path": "sys.path.insert(0, str(LIB)); import helper",
    "by its file": "spec = util.spec_from_file_location('any', LIB / 'helper.py'); "
    "spec.loader.exec_module(helper := util.module_from_spec(spec))",
}


def write_late_learner(how, fraction):
    head = "import sys, pathlib\nfrom importlib import util\nLIB = pathlib.Path('lib').resolve()\n"
    body = (
        f"def learn(task):\n    {LATE[how]}\n    return lambda o: 0 * o[:, 0] + helper.FRACTION\n"
    )
    Path("mine.py").write_text(head + body)
    Path("lib").mkdir(exist_ok=True)
    Path("lib/helper.py").write_text(f"FRACTION = {fraction}\n")
    os.utime("lib/helper.py", (1e9, 1e9))


@pytest.mark.slow
@pytest.mark.parametrize("how", LATE)
def test_a_helper_that_only_the_run_finds_is_watched_wherever_the_project_moves(cli, how):
    write_late_learner(how, 0.25)
    Path("helper.py").write_text("FRACTION = 1")  # which Python does not choose
    assert costs(run(cli)) == [COST[0.25]] and not cli.errors
    del sys.modules["mine"]
    shutil.copytree(".", "moved", ignore=shutil.ignore_patterns("moved"))
    os.chdir("moved")
    run(cli)
    write_late_learner(how, 0.75)
    assert "(lib/helper.py) since 1 run(s)" in run(cli, status=2)
    assert costs(run(cli, "--redo")) == [COST[0.75]]
    write_late_learner(how, 0.25)
    assert "its code changed" in note(run(cli, "--keep", seeds=2))
    run(cli, seeds=2)
    Path("lib/helper.py").unlink()
    assert "lib/helper.py" in run(cli, seeds=2, status=2)
