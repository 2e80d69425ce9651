"""A self-contained HTML report: the unit, the verdict, and then its sections."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hwbeam.app.report.grid import Grid, Heading
from hwbeam.app.report.outputs import Signature
from hwbeam.base.templates import render
from hwbeam.base.text import printable
from hwbeam.base.version import VERSION

Fact = tuple[str, str]  # a label and its text
_OBJECTS_NOTE = (
    "A name in angle brackets stands for an object or for long data, which the program that made the call "
    "must give again."
)


class Cell(str):
    """A table's text with a style: "met", "missed", "not-shown" or "unmeasured". `link` is an anchor."""

    style: str
    link: str

    def __new__(cls, text: str, style: str = "", link: str = "") -> "Cell":
        cell = super().__new__(cls, text)
        cell.style = style
        cell.link = link
        return cell


@dataclass(frozen=True)
class Picture:
    caption: str
    svg: bytes
    is_captioned: bool = True  # or else the caption is only its alternative text

    @property
    def address(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


@dataclass(frozen=True)
class Facts:
    items: Sequence[Fact]


@dataclass(frozen=True)
class Bullets:
    """hwbeam's own sentences, in which backquotes mark a command."""

    items: Sequence[str]


@dataclass(frozen=True)
class Footnote:
    text: str


@dataclass(frozen=True)
class Section:
    """One within another is kept on one printed page. One without parts is left out."""

    title: str
    parts: Sequence["Part"]
    anchor: str = ""


Part = str | Heading | Grid | Picture | Facts | Bullets | Footnote | Section


@dataclass(frozen=True)
class Unit:
    """What a report is about. `name` stands on every printed page."""

    name: str = ""
    is_simulated: bool = False
    facts: Sequence[Fact] = ()
    is_replayed: bool = False


@dataclass(frozen=True)
class Reproduction:
    command: str
    is_complete: bool = True  # False for a Python call that was given objects
    inputs: Mapping[Path, str] = field(default_factory=dict)  # the SHA-256 of each file that it reads

    @property
    def files(self) -> list[Fact]:
        """From the working folder where they lie in it, so that the record is the same in a copy of that."""
        here = Path.cwd()
        named = {
            (path.relative_to(here) if path.is_relative_to(here) else path).as_posix(): digest
            for path, digest in self.inputs.items()
        }
        return sorted(named.items())


@dataclass(frozen=True)
class Page:
    """In the order shown. `passed` is None where nothing was judged."""

    title: str
    unit: Unit
    verdict: str
    passed: bool | None
    sections: Sequence[Section]
    reproduction_notes: Sequence[str] = ()
    appendices: Sequence[Section] = ()
    caveat: str = ""  # beside the verdict on every printed page

    def html(self, reproduction: Reproduction, signature: Signature, warnings: Sequence[str]) -> str:
        signed = [("Date", signature.date), ("Operator", signature.operator)]
        facts = [*self.unit.facts, *(fact for fact in signed if fact[1]), ("Software", f"hwbeam {VERSION}")]
        return render(
            "report/page.html.j2",
            page=self,
            facts=facts,
            date=signature.date,
            command=reproduction.command,
            files=reproduction.files,
            command_notes=[*self.reproduction_notes, *([] if reproduction.is_complete else [_OBJECTS_NOTE])],
            warnings=warnings,
            printable=printable,
            kind_of=lambda part: type(part).__name__,
        )
