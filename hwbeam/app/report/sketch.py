"""A pattern drawn in the terminal."""

import numpy as np

from hwbeam.app.job.evaluation import EvaluatedBeam
from hwbeam.app.report.curves import Curve, azimuth_curves, curves, cut_phi_deg, floor_db, is_seen_in_azimuth
from hwbeam.array.directions import takes_two_angles

_SKETCH_COLUMNS = 61
_SKETCH_ROWS = 11
MARKS = {"ideal": ".", "predicted": "-", "measured": "o"}


def beam_sketch(beam: EvaluatedBeam) -> list[str]:
    """A title with the legend, and the cut that shows the beam."""
    if is_seen_in_azimuth(beam):
        theta_deg, found = azimuth_curves(beam)
        cut = f", against phi at theta = {round(theta_deg, 3):g}"
        reach_deg = 180
    else:
        found = curves(beam.array, beam)
        reach_deg = 90
        cut = f", cut at phi = {cut_phi_deg(beam.array, beam):g}" if takes_two_angles(beam.array) else ""
    legend = "  ".join(f"{MARKS[curve.stage]} {curve.stage}" for curve in found)
    return [f"Beam {beam.index}{cut}:  {legend}", *sketch(found, reach_deg)]


def sketch(found: list[Curve], reach_deg: int = 90) -> list[str]:
    """dB against angle in plain ASCII, which every terminal and log file can show."""
    floor = floor_db(found)
    canvas = np.full((_SKETCH_ROWS, _SKETCH_COLUMNS), " ")
    for curve in found:
        columns = np.rint((curve.angles_deg / reach_deg + 1) / 2 * (_SKETCH_COLUMNS - 1)).astype(int)
        highest = np.full(_SKETCH_COLUMNS, -np.inf)
        np.maximum.at(highest, columns, curve.level_db)
        shown = np.flatnonzero(highest >= floor)
        rows = np.rint(highest[shown] / floor * (_SKETCH_ROWS - 1)).astype(int).clip(0)
        canvas[rows, shown] = MARKS[curve.stage]
    labels = [
        f"{floor * row / (_SKETCH_ROWS - 1):z4.0f} dB" if row % 2 == 0 else "" for row in range(_SKETCH_ROWS)
    ]
    return [
        *(f"{label:>7} |{''.join(row)}".rstrip() for label, row in zip(labels, canvas, strict=True)),
        " " * 9 + "+---------" * 6 + "+",
        " " * 5
        + "".join(f"{angle:^10}" for angle in range(-reach_deg, reach_deg + 1, reach_deg // 3)).rstrip()
        + " deg",
    ]
