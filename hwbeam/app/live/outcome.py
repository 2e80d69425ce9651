"""What a job that measured has found: its verdict, why that failed, and its test record."""

import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import hwbeam
from hwbeam.app.live.curves import measured_view
from hwbeam.app.live.wording import for_page
from hwbeam.app.report.advice import FIGURE_LABELS, advice_lines, measurements_of
from hwbeam.app.report.grid import VerdictLine
from hwbeam.app.report.requirements import badness
from hwbeam.app.report.summary import register_lines
from hwbeam.app.report.verdict import check_lines

Document = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Outcome:
    result: hwbeam.Result
    command: str | None  # that reproduces it; None if the page was started with Python objects
    array: hwbeam.Array
    cuts_deg: tuple[float, ...] = ()  # for each beam, the phi of the cut that is drawn

    @cached_property
    def document(self) -> Document:
        result = self.result
        verdicts = [block.text for block in result.summary() if isinstance(block, VerdictLine)]
        document = {
            "text": str(result),
            "verdict": " ".join(verdicts),
            "passed": getattr(result, "passed", True),
            "command": self.command,
        }
        if not isinstance(result, hwbeam.Verification):
            return document
        return document | {
            "requirements": _requirements(self._found),
            "reasons": [] if result.passed else _reasons(self._found),
        }

    @cached_property
    def readings(self) -> list[Document | None]:
        """For each beam, what the page draws of its measurement. None if it was not measured."""
        if not isinstance(self.result, hwbeam.Verification):
            return []
        return [
            measured_view(self.array, beam["measured"], phi_deg) if beam.get("measured") else None
            for beam, phi_deg in zip(self._found["beams"], self.cuts_deg, strict=True)
        ]

    @cached_property
    def _found(self) -> Document:
        return self.result.to_dict()

    def record(self, operator: str | None, date: str | None) -> str:
        """The HTML file that `--report` writes."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "report.html"
            self.result.write(command=self.command, operator=operator, date=date, report=path)
            return path.read_text(encoding="utf-8")


def _reasons(document: Document) -> list[str]:
    """The causes and what to do, and then the figures. The first line on those tells only the angles."""
    registers = document.get("registers")
    lines = register_lines(registers) if registers and registers["wrong"] else []
    lines += [*advice_lines(document), *check_lines(document["beams"])[1:]]
    if len(document["beams"]) == 1:  # the table of requirements then says the same
        lines = [line for line in lines if not line.startswith("Beam 0 against the specification")]
    return [for_page(line).replace("+-", "\N{PLUS-MINUS SIGN}") for line in lines]


def _requirements(document: Document) -> list[Document]:
    """Each with its worst result, over all of the beams and frequencies that were measured."""
    by_name: dict[str, list[Document]] = {}
    for beam in document["beams"]:
        for measured in measurements_of(beam) if "measured" in beam else ():
            for result in measured["requirements"]:
                by_name.setdefault(result["name"], []).append(result)
    worst = [max(results, key=badness) for results in by_name.values()]
    keys = ("name", "limit", "value", "uncertainty", "result", "marginal")
    return [{key: one[key] for key in keys} | {"label": FIGURE_LABELS[one["name"]]} for one in worst]
