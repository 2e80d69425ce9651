"""A pattern drawn in the terminal."""

import numpy as np

from hwbeam.report.curves import Curve, floor_db

_SKETCH_COLUMNS, _SKETCH_ROWS = 61, 11
MARKS = {"ideal": ".", "predicted": "-", "measured": "o"}


def sketch(found: list[Curve]) -> list[str]:
    """dB against angle in plain ASCII, which every terminal and log file can show."""
    floor = floor_db(found)
    canvas = np.full((_SKETCH_ROWS, _SKETCH_COLUMNS), " ")
    for curve in found:
        columns = np.rint((curve.angles_deg + 90) / 180 * (_SKETCH_COLUMNS - 1)).astype(int)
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
        " " * 5 + "".join(f"{angle:^10}" for angle in range(-90, 91, 30)).rstrip() + " deg",
    ]
