"""A grade's report: one page, a LaTeX appendix, its figures as PDFs, and its scores as arrays."""

import io
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from deferred_service._support import encodable, printable
from deferred_service._version import __version__
from deferred_service.pages import Table, latex_text, to_csv, with_page
from deferred_service.suite import _tables as tables
from deferred_service.suite._scores import Scores

_APPENDIX = Path(__file__).with_name("appendix.tex")


def card_files(cards: Sequence[Scores]) -> dict[str, bytes]:
    """Return the files by their paths in the report's folder, the page last."""
    from deferred_service.pages import figures as drawing
    from deferred_service.suite import _figures as figures

    every = tables.with_baselines(cards)
    styled = figures.styled(every, len(cards))
    overview = dict(figures.overview(styled))
    files: dict[str, str | bytes] = {
        **{f"figures/{name}.pdf": drawing.render(each, "pdf") for name, each in overview.items()},
        "scores.npz": _arrays(every),
        "runs.csv": to_csv(_run_values(cards)),
        "appendix.tex": _appendix(cards, overview),
    }
    skills = [
        {
            "name": skill,
            "advice": tables.ADVICE[skill],
            "table": tables.task_table(cards, skill),
            "curves": {
                each.task: drawing.data_uri(figures.curves(styled, each.task))
                for each in cards[0].tasks
                if each.skill == skill
            },
        }
        for skill in cards[0].skills
    ]
    return with_page(
        files,
        Path(__file__).with_name("page.html"),
        title=f"The grade of {cards[0].learner}" if len(cards) == 1 else "Grades side by side",
        cards=cards,
        summary=tables.skill_table(cards),
        problems=list(map(printable, tables.problems(cards))),
        figures={name: drawing.data_uri(each) for name, each in overview.items()},
        key=[(card.learner, style) for card, style in styled],
        skills=skills,
        sampled=tables.SAMPLED,
    )


def _arrays(cards: Sequence[Scores]) -> bytes:
    """`np.savez` would take a learner named "file" for its own argument, and date the file."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for card in cards:
            with archive.open(zipfile.ZipInfo(f"{encodable(card.learner)}.npy"), "w") as entry:
                np.save(entry, card.scores())
    return buffer.getvalue()


def _run_values(cards: Sequence[Scores]) -> list[dict[str, object]]:
    left_out = "curve", "gap_bounds", "warnings"
    return [
        {"learner": card.learner} | {k: v for k, v in asdict(run).items() if k not in left_out}
        for card in cards
        for run in card.runs
    ]


def _appendix(cards: Sequence[Scores], drawn: Iterable[str]) -> str:
    """Its first table has a row a learner, so that more learners make it longer and no wider."""
    skills = tables.skill_table(cards)
    header, *rows = map(list, zip(skills.header, *skills.rows, strict=True))
    turned = Table(["learner", *header[1:]], rows, "l" + "r" * len(skills.rows))
    blanks = {
        "<VERSION>": __version__,
        "<FIGURES>": "".join(rf"\includegraphics[width=5.3cm]{{figures/{n}.pdf}}" for n in drawn),
        "<WORDS>": latex_text(f"{skills.caption}\n{tables.SAMPLED}"),
        "<SKILLS>": turned.latex(),
        "<TASKS>": replace(tables.task_table(cards), caption="").latex(),
    }
    text = _APPENDIX.read_text()
    for blank, value in blanks.items():  # a user's text has no "<" left, and so holds no blank
        text = text.replace(blank, value)
    return text
