"""Tables of text, for the terminal, CSV, Markdown and LaTeX. A cell stays text in each."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from deferred_service._support import fixed, percent, span
from deferred_service.evaluation import Evaluation, WithNoise, method_for
from deferred_service.model import Scenario

SAMPLED = (
    "With longer waits, gaps are sampled and measured from a reference policy. Their bounds hold "
    "the true gap with 95 % confidence, and include the reference's own distance from the optimum."
)
_WORDS = ("scenario", "task", "skill", "learner", "policy", "note")  # other columns hold numbers
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # these would be read as options of \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "±": r"$\pm$",
}


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str  # "l" or "r" for each column
    caption: str = ""

    def markdown(self) -> str:
        def line(cells: Iterable[str]) -> str:
            return "| " + " | ".join(map(_markdown, cells)) + " |\n"

        rule = "|" + "|".join("---:" if side == "r" else "---" for side in self.align) + "|\n"
        caption = f"\n{_markdown(self.caption)}\n" if self.caption else ""
        return line(self.header) + rule + "".join(map(line, self.rows)) + caption

    def latex(self) -> str:
        header, *rows = ([latex_text(cell) for cell in row] for row in (self.header, *self.rows))
        return f"% {self.caption}\n{tabular(self.align, [[header], rows])}"


def tabular(
    align: str, blocks: Iterable[Iterable[Sequence[str]]], notes: Iterable[str] = ()
) -> str:
    """Return blocks of rows between rules, and notes below. All cells and notes are LaTeX."""
    lines = [rf"\begin{{tabular}}{{{align}}}", r"\hline"]
    for rows in blocks:
        lines += [" & ".join(row) + r" \\" for row in rows]
        lines.append(r"\hline")
    lines += [rf"\multicolumn{{{len(align)}}}{{l}}{{\scriptsize {note}}} \\" for note in notes]
    return "\n".join(lines) + "\n\\end{tabular}\n"


def table_of(rows: Sequence[Mapping[str, str]], caption: str = "") -> Table:
    """Return a table of rows that each have their cells by title."""
    align = "".join("l" if title in _WORDS else "r" for title in rows[0])
    return Table(list(rows[0]), [list(row.values()) for row in rows], align, caption)


def latex_text(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text)


def csv_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def to_csv(rows: Sequence[Mapping[str, object]]) -> str:
    """Write numbers in full, and text as text."""

    def cell(value: object) -> object:
        return csv_text(value) if isinstance(value, str) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([map(cell, rows[0])] if rows else [])
    writer.writerows(map(cell, row.values()) for row in rows)
    return text.getvalue()


def score_table(
    scores: Mapping[str, Evaluation], scenario: Scenario, noise: WithNoise | None = None
) -> Table:
    """`noise` belongs to the first policy, and gets the row below it."""

    def row(name: str, score: Evaluation) -> list[str]:
        cost = f"{score.cost:#.{7 if exact else 5}g}"
        bounds = [] if exact else [span(score.gap_bounds)]
        return [name, cost, percent(score.gap), *bounds, fixed(score.saving), score.note]

    exact = not method_for(scenario).sampled
    figures = ["cost", "gap", "saving"] if exact else ["cost", "gap", "bounds", "saving"]
    rows = [row(name, score) for name, score in scores.items()]
    first, plain = next(iter(scores.items()))
    if noise and noise.score and noise.score is not plain:
        rows.insert(1, row(first, noise.score))
    elif noise and noise.refusal:
        rows.insert(1, [first, *("–" for _ in figures), f"with its noise: {noise.refusal}"])
    caption = "gap = cost / optimal cost - 1; saving: 0 is never deferring, 1 is the optimum"
    if not exact:
        caption += f"\n{SAMPLED}"
    return Table(["policy", *figures, "note"], rows, "l" + "r" * len(figures) + "l", caption)
