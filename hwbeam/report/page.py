"""A self-contained HTML report."""

import base64
from collections.abc import Sequence

from hwbeam.base.templates import render
from hwbeam.report.grid import Grid


def page(
    title: str,
    heading: Sequence[str],
    grids: Sequence[Grid],
    closing: Sequence[str],
    verdict: str | None,
    passed: bool,
    png: bytes,
) -> str:
    image = base64.b64encode(png).decode()
    return render(
        "report/page.html.j2",
        title=title,
        heading=heading,
        grids=grids,
        closing=closing,
        verdict=verdict,
        passed=passed,
        image=image,
    )
