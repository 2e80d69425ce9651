"""What `fit` shows."""

import math
from collections.abc import Sequence

import numpy as np

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block, Grid, VerdictLine, number
from hwbeam.app.report.lab import calibration_grids
from hwbeam.base.arguments import argument
from hwbeam.base.numeric import to_db
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.lab.fitting.pattern_fit import MeasuredPattern, nominal_level
from hwbeam.lab.fitting.unit_model import UnitModel

_MAX_PANELS = 6
_RANGE_DB = 45


def fit_summary(calibration: Calibration, document: Document) -> list[Block]:
    rows = [
        [str(index), *(number(one[f"{kind}_error_percent"], ".2f") for kind in ("nominal", "fitted"))]
        for index, one in enumerate(document["patterns"])
    ]
    left_out = document["held_out"]
    coupling_db = document["coupling_db"]
    blocks: list[Block] = [
        Grid("Rms error of the prediction (% of the peak)", ["pattern", "nominal", "fitted"], rows, 0),
        *calibration_grids(calibration),
        f"Left out of the fit, pattern {left_out['pattern']} is predicted "
        f"within {left_out['error_percent']:.2f}%.",
        "The patterns show no coupling."
        if coupling_db is None
        else f"The patterns show coupling of {coupling_db:.0f} dB between neighbours, "
        "which a calibration does not hold.",
    ]
    if places := [place for place in (document["file"], document["copy"]) if place]:
        use = f"; flash uses it on unit {calibration.serial}" if document["file"] else ""
        blocks.append(f"Saved as {', and as '.join(places)}{use}")
    if document["patterns_file"]:
        blocks.append(f"Wrote {document['patterns_file']}: the element patterns{_use_of_patterns(document)}")
    if not document["passed"]:
        blocks.append(VerdictLine("FAIL: the patterns do not determine the channel errors.", False))
    return blocks


def _use_of_patterns(document: Document) -> str:
    if not document["determined"]:
        return (
            " with the fitted channel errors, to use without a calibration. They predict the measured beams; "
            "beams unlike those may be wrong."
        )
    if document["file"] or document["copy"]:
        return ", to design with together with the calibration."
    return (
        " without the channel errors. They are of no use without the calibration, which "
        f"{argument('serial')} or {argument('output')} saves."
    )


def draw_fit(canvas: Canvas, board: Board, patterns: Sequence[MeasuredPattern], model: UnitModel) -> None:
    shown = np.unique(np.linspace(0, len(patterns) - 1, _MAX_PANELS).round().astype(int)).tolist()
    shown = shown[: len(shown) // 2 * 2]
    panels = canvas.panels(2, math.ceil(len(shown) / 2))
    for axes, index in zip(panels, shown, strict=True):
        one = patterns[index]
        angles_deg = np.degrees(np.arcsin(one.u + one.v))
        axes.plot(
            angles_deg, one.level_db - one.level_db.max(), ".", markersize=3, color="0.2", label="measured"
        )
        axes.plot(
            angles_deg,
            to_db(one.scaled(nominal_level(board, one, model.room))),
            "--",
            linewidth=1,
            label="nominal",
        )
        axes.plot(
            angles_deg,
            to_db(one.scaled(model.level_in_room(one.codes, one.u, one.v))),
            linewidth=1.2,
            label="fitted",
        )
        axes.set(ylim=(-_RANGE_DB, 3), title=f"pattern {index}")
    for axes in panels[len(panels) // 2 :]:
        axes.set_xlabel("angle (degrees)")
    for axes in panels[:: len(panels) // 2]:
        axes.set_ylabel("level (dB)")
    canvas.legend(panels[0])
    canvas.title(f"{board.name}: measured and predicted patterns")
