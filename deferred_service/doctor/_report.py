"""The doctor's answer."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from deferred_service._support import html_table, printable
from deferred_service.doctor._runs import ProbeRun
from deferred_service.doctor.probes import FAULTS, NOTE
from deferred_service.pages import Table

Verdict = Literal["pass", "fault", "unclear", "crash"]
_HEADER = "check", "result", "reading", "right", "faulty", "steps"
_LEGEND = (
    "Each check is named after a bug, and passes if that bug was not found. A correct learner's "
    'reading tends to the column "right", and that of one with the bug to "faulty". A run stops '
    "once its result is clear, so a reading can pass before it has reached the right value.\n"
)


@dataclass(frozen=True)
class Finding:
    """The result of one of the doctor's checks.

    Attributes:
        name: The fault that was checked for, such as `"wrong-discount"`.
        status: `"pass"`, `"fault"`, `"note"`, `"unclear"`, `"crash"` or `"skipped"`.
        reading: What was measured, which is mostly the learner's typical action on the probe.
        right: The reading of a correct learner.
        faulty: The reading of a learner that has this fault.
        steps: The steps of the run that gave the reading.
        detail: Further words on the result, such as why the check was skipped.
    """

    name: str
    status: str
    reading: float | None = None
    right: float | None = None
    faulty: float | None = None
    steps: int | None = None
    detail: str = ""
    _what: str = field(default="", repr=False)  # the reading is
    _runs: tuple[ProbeRun, ...] = field(default=(), repr=False, compare=False)


@dataclass(frozen=True, repr=False)
class Report:
    """The doctor's answer, as `examine` returns it.

    Print it to read why each check did not pass. In a notebook it also shows the checks as a table.

    Attributes:
        learner: The learner's name or command.
        verdict: The worst result of any check. From the worst, these are `"fault"`, `"crash"`,
            `"unclear"` and `"pass"`.
        faults: The names of the faults that were found.
        notes: The names of habits that were found and may be intended. They fail nobody.
        probes: A `Finding` for each check.
        remarks: How the doctor adapted its probes to this learner, if it had to.
    """

    learner: str
    verdict: Verdict
    faults: list[str]
    notes: list[str]
    probes: list[Finding]
    remarks: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return printable("\n\n".join(self._paragraphs()))

    def _repr_html_(self) -> str:
        table = checks_table(self)
        return html_table(table.header, table.rows, table.caption, *self._paragraphs())

    def _paragraphs(self) -> list[str]:
        named = f" ({', '.join(self.faults)})" if self.faults else ""
        return [f"{self.learner}: {self.verdict}{named}", *explanations(self)]


def report_of(learner: str, findings: Sequence[Finding], remarks: Sequence[str] = ()) -> Report:
    """Give the verdict: the gravest status of any check. A note counts for nothing."""
    probes = list(findings)
    met = {each.status for each in probes if each.name != NOTE or each.status == "crash"}
    if not met - {"skipped"}:  # nothing else was checked
        met = {"pass" if any(each.status in ("pass", "note") for each in probes) else "unclear"}
    order: tuple[Verdict, ...] = "fault", "crash", "unclear", "pass"
    faults = [each.name for each in probes if each.status == "fault"]
    notes = [each.name for each in probes if each.status == "note"]
    verdict = next(each for each in order if each in met)
    return Report(learner, verdict, faults, notes, probes, list(remarks))


def save_readings(report: Report, path: Path) -> None:
    from deferred_service.doctor._figure import readings_figure  # it loads Matplotlib
    from deferred_service.pages.figures import save_png

    save_png(readings_figure(report), path)


def runs_of(finding: Finding) -> tuple[ProbeRun, ...]:
    return finding._runs


def report_json(report: Report) -> dict[str, Any]:
    probes = [{k: v for k, v in vars(each).items() if k[0] != "_"} for each in report.probes]
    return vars(report) | {"probes": probes}


def checks_table(report: Report) -> Table:
    rows = [
        [
            each.name,
            each.status,
            *map(_signed, (each.reading, each.right, each.faulty)),
            f"{each.steps:,}" if each.steps else "",
        ]
        for each in report.probes
    ]
    return Table(_HEADER, rows, "llrrrr", _LEGEND)


def explanations(report: Report) -> list[str]:
    """Return a paragraph for each fault and note, and for each cause of any other result."""
    paragraphs, causes = list(report.remarks), dict[tuple[str, str], list[str]]()
    for each in report.probes:
        if each.status in ("fault", "note"):
            fault = FAULTS[each.name]
            values = f"{_signed(each.reading)}; right is {_signed(each.right)}"
            reading = f"Reading ({each._what}): {values}, faulty {_signed(each.faulty)}."
            body = "\n".join(filter(None, [reading, fault.meaning, each.detail, fault.mend]))
            paragraphs.append(f"{each.status}: {each.name}\n{textwrap.indent(body, '  ')}")
        elif each.status != "pass":
            causes.setdefault((each.status, each.detail), []).append(each.name)
    return paragraphs + [
        f"{status}: {', '.join(names)}\n{textwrap.indent(detail, '  ')}"
        for (status, detail), names in causes.items()
    ]


def _signed(value: float | None) -> str:
    return "" if value is None else f"{round(value, 2) + 0.0:+.2f}"
