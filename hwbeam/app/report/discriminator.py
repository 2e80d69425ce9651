"""The discriminator curves of monopulse pairs, as a table and as a plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hwbeam.app.job.evaluation import Document, Evaluation
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Grid, angle_text, number
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.text import frequency_text
from hwbeam.beams.synthesis.discriminator import NEAR_NULL, PHASE_LIMIT_DEG, Curve

_MOST_PAIRS = 10  # in a plot: one for each colour
_PLOTTED_POINTS = 200
_LIMIT_STYLE = {"color": "k", "linestyle": "--", "linewidth": 0.8}
EXPLANATION = (
    "The ratio is Im(difference / sum), and rises with the angle. The phase error is from 90 degrees, "
    "over the sum beam's half-power width."
)


def discriminator_grid(pairs: Sequence[Document]) -> Grid:
    header = ["beams", "steer (deg)"]
    labels = [[angle_text(pair["steer_deg"])] for pair in pairs]
    for key, title, text in (("frequency_hz", "frequency", frequency_text), ("mode", "mode", str)):
        if len({pair[key] for pair in pairs}) > 1:
            header.append(title)
            labels = [[*label, text(pair[key])] for label, pair in zip(labels, pairs, strict=True)]
    has_axes = isinstance(pairs[0]["steer_deg"], list)
    if has_axes:
        header.append("axis")
    rows = [
        [
            f"{pair['sum_beam']}, {axis['difference_beam']}",
            *label,
            *([axis["axis"]] if has_axes else []),
            number(axis["null_error_deg"], ".3f"),
            number(axis["phase_error_deg"], ".1f"),
            number(axis["slope_per_deg"], ".4f"),
            "none" if axis["range_deg"] is None else "{:z.2f} to {:z.2f}".format(*axis["range_deg"]),
        ]
        for pair, label in zip(pairs, labels, strict=True)
        for axis in pair["axes"]
    ]
    figures = ["null error (deg)", "phase error (deg)", "slope (1/deg)", "range (deg)"]
    return Grid("Monopulse discriminator, predicted", [*header, *figures], rows, len(header))


def draw_discriminator(canvas: Canvas, evaluation: Evaluation) -> None:
    """The ratio, and under it the phase, with a column for each axis."""
    pairs = evaluation.pairs
    if not pairs:
        raise InputError(f"a discriminator curve needs the beams of {argument('method', 'monopulse')}")
    chosen = np.unique(np.linspace(0, len(pairs) - 1, min(len(pairs), _MOST_PAIRS)).round().astype(int))
    count = len(pairs[0].curves)
    panels = canvas.panels(2, count, inches=(9, 6), height_ratios=(2, 1))
    has_points = len({pair.point for pair in pairs}) > 1
    for column, (ratio_axes, phase_axes) in enumerate(zip(panels[:count], panels[count:], strict=True)):
        for index in chosen:
            pair = pairs[index]
            cut = pair.curves[column].cut
            label = f"{cut.aim.text(cut.array)}\N{DEGREE SIGN}" + (f", {pair.point}" if has_points else "")
            _draw_curve(ratio_axes, phase_axes, pair.curves[column], label)
        angle = f"asin({'uv'[cut.axis]})" if cut.array.planar else "angle"
        phase_axes.sharex(ratio_axes)
        null_limit_deg = min(pairs[index].curves[column].cut.null_limit_deg for index in chosen)
        for side in (-1, 1):
            phase_axes.axhline(side * PHASE_LIMIT_DEG, **_LIMIT_STYLE)
            ratio_axes.axvline(side * null_limit_deg, label="limits of null and phase", **_LIMIT_STYLE)
        phase_axes.set(xlabel=f"{angle} from the steering direction (degrees)")
    panels[0].set(ylabel="Im(difference / sum)")
    panels[count].set(ylabel="phase from \N{PLUS-MINUS SIGN}90 (degrees)")
    shown = f" ({len(chosen)} of {len(pairs)})" if len(chosen) < len(pairs) else ""
    canvas.legend(panels[0], f"steered to{shown}")


def _draw_curve(ratio_axes: Any, phase_axes: Any, curve: Curve, label: str) -> None:
    cut = curve.cut
    positions = np.linspace(*cut.span, _PLOTTED_POINTS)
    offsets_deg = np.degrees(np.arcsin(positions) - np.arcsin(cut.centre))
    ratios = curve.at(positions)
    from_null = positions - (cut.centre if curve.null is None else curve.null)
    errors_deg = np.angle(ratios * -1j * np.sign(from_null), deg=True)
    ratio_axes.plot(offsets_deg, ratios.imag, label=label, linewidth=1.4)
    phase_axes.plot(offsets_deg, np.where(np.abs(from_null) < NEAR_NULL * cut.width, np.nan, errors_deg))
