"""What `optimize` prints and draws."""

from typing import Any

import numpy as np

from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.summary import port_line
from hwbeam.base.numeric import Floats
from hwbeam.base.text import counted

Document = dict[str, Any]
_METHODS = {"fit": "by a fit of each channel's path", "flip": "by flipping one channel at a time"}


def optimization_summary(document: Document) -> list[Block]:
    wanted = "least" if document["minimize"] else "most"
    method = _METHODS[document["method"]]
    resumed = (
        f", {document['resumed_readings']} from an interrupted run" if document["resumed_readings"] else ""
    )
    lines: list[Block] = [
        port_line(document),
        f"Searched for the {wanted} power at {document['bench']['detector']}, {method}.",
        f"Took {document['readings']} of {counted(document['budget'], 'reading')}{resumed}.",
        _levels_line(document),
    ]
    if document["improved"] and document["applied"]:
        lines.append("The new codes are applied, and not stored: --save-table keeps them for `hwbeam flash`.")
    return lines


def _levels_line(document: Document) -> str:
    if not document["improved"]:
        return f"The level stays at {document['before_db']:.1f} dB."
    return (
        f"The level went from {document['before_db']:.1f} to {document['after_db']:.1f} dB: "
        f"{document['gain_db']:+.1f} dB."
    )


def draw_optimization(canvas: Canvas, document: Document, levels_db: Floats) -> None:
    (axes,) = canvas.panels()
    numbers = np.arange(1, len(levels_db) + 1) * (document["readings"] // len(levels_db))
    axes.plot(numbers, levels_db, ".", markersize=3, color="0.5", label="reading")
    axes.axhline(document["before_db"], color="C0", linestyle="--", label="first codes")
    if document["improved"]:
        axes.axhline(document["after_db"], color="C1", label="new codes")
    axes.set(xlabel="Readings taken", ylabel="Level at the detector (dB)")
    canvas.legend(axes)
    canvas.title(f"{document['board']}. {_levels_line(document)}")
