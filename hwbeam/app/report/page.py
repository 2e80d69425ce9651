"""A self-contained HTML report, fit to attach to a test record."""

import base64
import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from hwbeam.app.report.grid import Block, Grid, Heading, VerdictLine
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.templates import render
from hwbeam.base.version import VERSION

_LONGEST_SIGNATURE = 200  # characters; the date stands at the top of every printed page


@dataclass(frozen=True)
class Signature:
    """When and by whom. Both are the user's own text."""

    date: str = ""
    operator: str = ""

    @classmethod
    def of(cls, date: object, operator: object, has_report: bool) -> Self:
        if isinstance(date, str) and date.strip().lower() == "today":
            date = datetime.date.today()
        if isinstance(date, datetime.datetime):
            date = date.isoformat(" ", "minutes")
        elif isinstance(date, datetime.date):
            date = date.isoformat()
        texts = {}
        for name, value in (("date", date), ("operator", operator)):
            if value is None:
                continue
            if not has_report:
                raise InputError(f"{argument(name)} is for the report; give {argument('report')} too")
            if not isinstance(value, str):
                raise InputError(f"{argument(name)} is text, not {value!r}")
            if len(value) > _LONGEST_SIGNATURE:
                raise InputError(f"{argument(name)} takes at most {_LONGEST_SIGNATURE} characters")
            texts[name] = value.strip()
        return cls(**texts)


@dataclass(frozen=True)
class Reproduction:
    command: str
    is_complete: bool = True  # False for a Python call that was given objects


@dataclass(frozen=True)
class Picture:
    caption: str
    svg: bytes

    @property
    def address(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


@dataclass(frozen=True)
class Page:
    """In the order shown. `passed` is None where nothing was judged."""

    title: str
    verdict: str
    passed: bool | None
    pictures: Sequence[Picture]
    grids: Sequence[Grid]
    notes: Sequence[str]
    record: Sequence[tuple[str, str]]
    codes: Grid | None = None

    @classmethod
    def of_summary(cls, title: str, blocks: Sequence[Block], pictures: Sequence[Picture] = ()) -> Self:
        """For a result whose printed summary says it all."""
        verdict = next((block for block in blocks if isinstance(block, VerdictLine)), None)
        notes = [block.text if isinstance(block, Heading) else block for block in blocks]
        return cls(
            title,
            verdict.text if verdict else "FOR THE RECORD: nothing is judged here.",
            verdict.passed if verdict else None,
            pictures,
            [block for block in blocks if isinstance(block, Grid)],
            [note for note in notes if isinstance(note, str) and note],
            [],
        )

    def html(self, reproduction: Reproduction, signature: Signature, warnings: Sequence[str]) -> str:
        return render(
            "report/page.html.j2",
            page=self,
            command=reproduction.command,
            signature=signature,
            warnings=warnings,
            version=VERSION,
        )
