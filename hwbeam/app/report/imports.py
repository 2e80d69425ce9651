"""Plots of what was imported."""

from hwbeam.app.report.figures import Canvas
from hwbeam.array.geometry import ElementPatterns
from hwbeam.base.numeric import to_db
from hwbeam.hardware.parts import Part

_RANGE_DB = 40
_MOST_LABELS = 16


def draw_states(canvas: Canvas, part: Part) -> None:
    gain_axes, phase_axes = canvas.panels(2)
    for axes, values in zip((gain_axes, phase_axes), part.states(), strict=True):
        axes.plot(values[: part.listed], marker="o", markersize=3)
        axes.locator_params(axis="x", integer=True)
    gain_axes.set(ylabel="gain (dB)")
    phase_axes.set(xlabel="code", ylabel="phase (degrees)")
    canvas.title(part.name)


def draw_element_patterns(canvas: Canvas, patterns: ElementPatterns) -> None:
    (axes,) = canvas.panels()
    level_db = to_db(patterns.fields)
    for element, column in enumerate((level_db - level_db.max()).T):
        axes.plot(patterns.angles_deg, column.clip(-_RANGE_DB), linewidth=1, label=f"element {element}")
    axes.set(xlabel="angle from broadside (degrees)", ylabel="level (dB)")
    canvas.legend(axes, most=_MOST_LABELS)
    canvas.title("Element patterns")
