"""The doctor's answer."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from deferred_service._support import printable
from deferred_service.doctor._runs import ProbeRun
from deferred_service.doctor.probes import FAULTS, NOTE

Verdict = Literal["pass", "fault", "unclear", "crash"]


@dataclass(frozen=True)
class Finding:
    """One check. `status` is "pass", "fault", "note", "unclear", "crash" or "skipped"."""

    name: str
    status: str
    reading: float | None = None
    right: float | None = None
    faulty: float | None = None
    steps: int | None = None  # of the run that gave the reading
    detail: str = ""
    _what: str = field(default="", repr=False)  # the reading is
    _runs: tuple[ProbeRun, ...] = field(default=(), repr=False, compare=False)


@dataclass(frozen=True, repr=False)
class Report:
    """`faults` and `notes` are names. Printed, it explains all that did not pass."""

    learner: str
    verdict: Verdict
    faults: list[str]
    notes: list[str]
    probes: list[Finding]
    remarks: list[str] = field(default_factory=list)  # on how the probes were made to suit it

    def __repr__(self) -> str:
        named = f" ({', '.join(self.faults)})" if self.faults else ""
        head = f"{self.learner}: {self.verdict}{named}"
        return printable("\n\n".join([head, *explanations(self)]))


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


def runs_of(finding: Finding) -> tuple[ProbeRun, ...]:
    return finding._runs


def report_json(report: Report) -> dict[str, Any]:
    probes = [{k: v for k, v in vars(each).items() if k[0] != "_"} for each in report.probes]
    return vars(report) | {"probes": probes}


def table_rows(report: Report) -> list[list[str]]:
    """Return check, result, reading, right, faulty and steps."""
    return [
        [
            each.name,
            each.status,
            *map(_signed, (each.reading, each.right, each.faulty)),
            f"{each.steps:,}" if each.steps else "",
        ]
        for each in report.probes
    ]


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
