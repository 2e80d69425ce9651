"""How the beams and their stages are told apart in a plot."""

from typing import Any

from hwbeam.app.job.evaluation import EvaluatedBeam, Evaluation
from hwbeam.app.report.figures import Canvas
from hwbeam.base.text import frequency_text, printable

_COLOURS = {"ideal": "0.45", "predicted": "C0", "measured": "C3"}


def beam_label(evaluation: Evaluation, beam: EvaluatedBeam) -> str:
    name = printable(beam.name)[:60].lstrip("_")  # a leading underscore would hide it from the legend
    parts = [f"{name} at {beam.ideal.steer.text(beam.array)}\N{DEGREE SIGN}" if beam.ideal else name]
    points = set(evaluation.points)
    if beam.point.frequency_hz and len({point.frequency_hz for point in points}) > 1:
        parts.append(frequency_text(beam.point.frequency_hz))
    if len({point.mode for point in points}) > 1:
        parts.append(beam.point.mode)
    return ", ".join(parts)


def series_style(
    evaluation: Evaluation, beams: list[EvaluatedBeam], index: int, stage: str
) -> dict[str, Any]:
    """One beam is coloured by stage; several are coloured by beam, and their stages differ in line."""
    style: dict[str, Any] = (
        {"linestyle": "none", "marker": "o", "markersize": 2.5} if stage == "measured" else {"linewidth": 1.4}
    )
    has_prediction = beams[index].gains is not None
    if stage == "ideal" and has_prediction:
        style |= {"linestyle": "--", "linewidth": 1.0}
    if len(beams) == 1:
        return style | {"color": _COLOURS[stage] if has_prediction else "C0", "label": stage}
    leads = stage == ("predicted" if has_prediction else "ideal")
    return style | {
        "color": f"C{index % 10}",
        "label": beam_label(evaluation, beams[index]) if leads else None,
    }


def legend(canvas: Canvas, axes: Any, beams: list[EvaluatedBeam]) -> None:
    staged = len(beams) > 1 and beams[0].gains is not None and beams[0].ideal is not None
    has_dots = any(line.get_marker() == "o" and line.get_linestyle() == "None" for line in axes.lines)
    keys = ["dashed: ideal"] if staged else []
    keys += ["dots: measured"] if len(beams) > 1 and has_dots else []
    canvas.legend(axes, "\n".join(keys) or None)
