"""A self-contained HTML report, fit to attach to a test record."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from hwbeam.app.report.grid import Block, Grid, Heading, VerdictLine
from hwbeam.app.report.outputs import Signature
from hwbeam.base.templates import render
from hwbeam.base.version import VERSION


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
