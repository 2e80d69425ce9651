"""A self-contained HTML report, fit to attach to a test record."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass

from hwbeam.base.templates import render
from hwbeam.base.version import VERSION
from hwbeam.report.grid import Grid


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

    def html(self, command: str, warnings: Sequence[str]) -> str:
        return render("report/page.html.j2", page=self, command=command, warnings=warnings, version=VERSION)
