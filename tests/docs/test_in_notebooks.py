"""What a notebook shows of a result. tests/site checks the manual's own notebooks."""

from dataclasses import replace

import pytest
from bs4 import BeautifulSoup

import deferred_service as ds
from deferred_service.agents import load_run
from deferred_service.baselines import ConstantPolicy, EvenPolicy
from deferred_service.doctor import Finding, Report
from deferred_service.suite import Card, baseline_cards
from tests.support import DATA

MARKUP = "<script>alert('$x$')</script> & <b>"


def shown(result):
    return BeautifulSoup(result._repr_html_(), "html.parser")


def rows(result, table=0):
    header, *lines = (
        [cell.text for cell in row(["th", "td"])] for row in shown(result)("table")[table]("tr")
    )
    return [dict(zip(header, line, strict=True)) for line in lines]


def test_an_exact_score():
    """Never deferring costs p·psi² = 2."""
    assert rows(ds.evaluate(ConstantPolicy(0), "default")) == [
        {"cost": "2.000000", "optimal cost": "1.738417", "gap": "15.047 %", "saving": "0.000"}
    ]


def test_a_sampled_score_says_so_and_its_bounds_are_rounded_outwards():
    result = ds.evaluate(EvenPolicy("wait-4"), "wait-4", slots=16_384)
    (row,) = rows(replace(result, gap_bounds=(0.071239, 0.072341)))
    assert "gap" not in row and row["sampled gap"] == f"{100 * result.gap:.3f} %"
    assert row["95 % bounds"] == "7.123 to 7.235 %" and result.note in shown(result).text


@pytest.mark.parametrize(
    ("scenario", "gamma", "columns"),
    [
        ("default", 1, ["optimal cost", "bounds on the optimum"]),
        ("default", 0.9, []),
        ("wait-4", 1, ["reference's cost, sampled", "bounds on the optimum"]),
    ],
)
def test_a_solution_shows_only_the_costs_that_it_knows(scenario, gamma, columns):
    assert list(rows(ds.solve(scenario, gamma=gamma))[0]) == ["scenario", "gamma", *columns]


def test_a_run():
    run = load_run(DATA / "run-format-1/ppo")
    assert rows(run)[0]["gap"] == f"{100 * run.gap:.3f} %"
    assert "sampled gap" in rows(replace(run, score=replace(run.score, bounds=(0.1, 0.2))))[0]


def test_a_card_without_the_whole_protocol_has_no_overall_score():
    card = Card(**vars(baseline_cards(["basic", "noise"])[0]))
    basics, noise = rows(card)
    assert len(basics) == 7 and basics[card.learner] == basics["stock PPO"] != noise["stock PPO"]
    assert basics[card.learner].startswith(f"{card.skills['basics']:.1f} (")
    assert "no overall score" in shown(card).text
    assert [row["task"] for row in rows(card, 1)] == ["basic", "noise"]
    without_noise = rows(card, 1)[0]["without noise"]
    assert without_noise.startswith(f"{100 * card.tasks[0].gap_without_noise:.3f} ± ")


def test_a_users_text_stays_text():
    card = Card(**vars(baseline_cards(["basic"])[0]))
    for result in (
        replace(card, learner=MARKUP),
        replace(card, runs=[replace(card.runs[0], failure=MARKUP)]),
        Report("mine", "crash", [], [], [Finding("no-learning", "crash", detail=MARKUP)]),
        replace(ds.evaluate(ConstantPolicy(0), "default"), warnings=(MARKUP,)),
    ):
        assert MARKUP in shown(result).text and not shown(result)(["script", "b"])
