"""A study's document as tables, a page and a plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.figures import Canvas, draw_to_bytes
from hwbeam.app.report.grid import Block, Grid, VerdictLine, angle_text, number
from hwbeam.app.report.page import Page, Picture
from hwbeam.base.text import counted, frequency_text, printable
from hwbeam.beams.studies.sweep import HARDWARE_KEYS

_AXES = {
    "phase_bits": "phase bits",
    "word_bits": "word bits",
    "atten_bits": "atten bits",
    "atten_step_db": "step (dB)",
    "steer_deg": "steer (deg)",
    "frequency_hz": "frequency",
    "name": "method",
    "quantizer": "quantizer",
}
_PANELS = {
    "peak_sidelobe_db": "peak sidelobe (dB)",
    "mean_sidelobe_db": "mean sidelobe (dB)",
    "gain_loss_db": "gain loss (dB)",
    "pointing_error_deg": "pointing error (deg)",
    "null_depth_db": "worst null (dB)",
}


def _text(key: str, value: Any) -> str:
    if value is None:
        return "-"
    if key == "steer_deg":
        return angle_text(value)
    return frequency_text(value) if key == "frequency_hz" else str(value)


def _varying(cases: Sequence[Document]) -> list[str]:
    return [key for key in _AXES if len({_text(key, case[key]) for case in cases}) > 1]


def heading_lines(document: Document) -> list[str]:
    cases = document["cases"]
    errors = document["errors"]
    varying = _varying(cases)
    fixed = [
        f"{label} {_text(key, cases[0][key])}"
        for key, label in _AXES.items()
        if key not in varying and cases[0][key] is not None
    ]
    if "frequency_hz" in varying:
        fixed.append(f"designed at {frequency_text(document['design_frequency_hz'])}")
    return [
        f"Study: {counted(len(cases), 'case')} of {cases[0]['trials']} trials, "
        f"seed {document['seed']}; {', '.join(fixed)}",
        f"Errors (rms): {errors['gain_error_db']:.3g} dB, {errors['phase_error_deg']:.3g} deg, "
        f"{errors['position_error_wl']:g} wavelengths; failure rate {errors['failure_rate']:g}",
    ]


def grids(document: Document) -> list[Grid]:
    cases = document["cases"]
    keys = _varying(cases)

    def grid(title: str, columns: dict[str, tuple[str, str, str]]) -> Grid:
        shown = {
            label: place for label, place in columns.items() if any(case.get(place[0]) for case in cases)
        }
        rows = [
            [_text(key, case[key]) for key in keys]
            + [number((case.get(group) or {}).get(name), style) for group, name, style in shown.values()]
            for case in cases
        ]
        return Grid(title, [*(_AXES[key] for key in keys), *shown], rows, 0)

    spread = {
        "sidelobe p50": ("peak_sidelobe_db", "p50", ".2f"),
        "sidelobe p95": ("peak_sidelobe_db", "p95", ".2f"),
        "loss p50": ("gain_loss_db", "p50", ".2f"),
        "loss p95": ("gain_loss_db", "p95", ".2f"),
        "pointing p95": ("pointing_error_deg", "p95", ".3f"),
        "null p50": ("null_depth_db", "p50", ".1f"),
        "null p95": ("null_depth_db", "p95", ".1f"),
        "yield": ("yield", "value", ".1%"),
        "95% from": ("yield", "low", ".1%"),
        "95% to": ("yield", "high", ".1%"),
    }
    means = {
        "mean sidelobe": ("mean_sidelobe_db", "mean", ".2f"),
        "theory sidelobe": ("theory", "mean_sidelobe_db", ".2f"),
        "textbook floor": ("textbook", "sidelobe_floor_db", ".2f"),
        "mean loss": ("gain_loss_db", "mean", ".3f"),
        "theory loss": ("theory", "gain_loss_db", ".3f"),
        "textbook loss": ("textbook", "gain_loss_db", ".3f"),
    }
    return [
        grid("Percentiles (dB; pointing in degrees)", spread),
        grid("Means (dB). Theory: exact for these errors. Textbook: independent phase rounding alone", means),
    ]


def answer_line(document: Document) -> str:
    requirement = document["requirement"]
    fewest = document["fewest_bits"]
    wanted = f"{requirement['peak_sidelobe_db']:g} dB on {100 * requirement['yield']:g}% of boards"
    if fewest is None:
        return f"FAIL: none of the hardware tried meets {wanted}."
    hardware = ", ".join(f"{_AXES[key]} {fewest[key]}" for key in HARDWARE_KEYS if fewest[key] is not None)
    how = ", ".join(filter(None, (fewest["name"], fewest["quantizer"])))
    return (
        f"Fewest bits that meet {wanted}: {hardware or 'exact weights'} ({how}; yield {fewest['yield']:.1%})."
    )


def summary(document: Document) -> list[Block]:
    verdict = [VerdictLine(answer_line(document), document["passed"])] if "passed" in document else []
    return [*heading_lines(document), "", *grids(document), *verdict]


def page(document: Document) -> Page:
    if "passed" not in document:
        verdict = "STUDY ONLY: no requirement was given, so nothing is judged."
    elif document["passed"]:
        verdict = f"PASS: {answer_line(document)}"
    else:
        verdict = answer_line(document)
    record = [(label, text) for label, _, text in (line.partition(": ") for line in heading_lines(document))]
    record += [
        ("Calibration", (document["calibration"] or {}).get("id", "None")),
        ("Simulated", "YES: these are random trials, not measurements"),
    ]
    picture = Picture(
        "Each figure over the trials of each case.",
        draw_to_bytes(lambda canvas: draw(canvas, document), "svg"),
    )
    return Page("hwbeam study", verdict, document.get("passed"), [picture], grids(document), [], record)


def draw(canvas: Canvas, document: Document) -> None:
    """Each figure against the first swept quantity, with a line for each combination of the others."""
    cases = document["cases"]
    x_key, *others = _varying(cases) or ["name"]
    ticks = list(dict.fromkeys(printable(_text(x_key, case[x_key])) for case in cases))
    lines: dict[str, list[Document]] = {}
    for case in cases:
        label = ", ".join(
            _text(key, case[key]) if key in ("name", "quantizer") else f"{_AXES[key]} {_text(key, case[key])}"
            for key in others
        )
        lines.setdefault(printable(label).lstrip("_") or "median", []).append(case)
    panels = [key for key in _PANELS if any(case[key] for case in cases)]
    if "requirement" in document:
        panels.append("yield")
    columns = 2 if len(panels) <= 4 else 3
    every = canvas.panels(2, columns, count=len(panels), inches=(4.2 * columns + 2, 6.5))
    for axes, key in zip(every, panels, strict=True):
        for colour, (label, line) in enumerate(lines.items()):
            x = [ticks.index(printable(_text(x_key, case[x_key]))) for case in line]
            _draw_line(axes, key, x, line, label, f"C{colour % 10}")
        if key in document.get("requirement", ()):
            axes.axhline(document["requirement"][key], color="k", linewidth=1, linestyle="--")
        stride = -(-len(ticks) // 8)
        axes.set_xticks(
            range(0, len(ticks), stride), ticks[::stride], rotation=30 if max(map(len, ticks)) > 5 else 0
        )
        axes.set(xlabel=_AXES[x_key], ylabel=_PANELS.get(key, key))
    canvas.legend(every[0], most=24)
    canvas.title(
        f"{cases[0]['trials']} trials per case. Lines: median. Bars: 5% to 95%. Crosses: theory's mean"
    )


def _draw_line(axes: Any, key: str, x: list[int], cases: list[Document], label: str, colour: str) -> None:
    def values(group: str, name: str) -> Any:
        return np.array([(case[group] or {}).get(name) for case in cases], float)

    low, middle, high = (
        values(key, name) for name in (("low", "value", "high") if key == "yield" else ("p5", "p50", "p95"))
    )
    axes.errorbar(
        x,
        middle,
        [middle - low, high - middle],
        color=colour,
        marker="o",
        markersize=4,
        capsize=3,
        label=label,
    )
    if key in cases[0]["theory"]:
        axes.plot(x, values("theory", key), "x", color=colour, markersize=9)
