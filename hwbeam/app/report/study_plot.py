"""A study's figures against its longest sweep, with a curve for each combination of the others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.study_axes import AXES, WIDTH_KEYS, value_text, varying_axes
from hwbeam.base.text import printable

_PANELS = {
    "peak_sidelobe_db": "peak sidelobe (dB)",
    "mean_sidelobe_db": "mean sidelobe (dB)",
    "gain_loss_db": "gain loss (dB)",
    "pointing_error_deg": "pointing error (deg)",
    "null_depth_db": "worst null (dB)",
}
# One number a case, which no trial changes.
_NOISE_PANELS = {"sqnr_db": "SQNR (dB)", "saturation_probability": "chance of saturation"}
_NAMES = ("quantizer", "name")  # axes whose values have no order
_NO_VALUE = value_text("", None)  # as the level of a method that takes none
_COLOURS = 10  # in Matplotlib's cycle
# Their counts share no factor, so 36 curves of one colour all differ.
_LINES = ("-", "--", "-.", ":")
_MARKERS = "os^DvP*<>"
_FEW_CURVES = 12  # more are drawn without bars, and the legend explains colours and styles apart
_MOST_ENTRIES = 30  # what the legend's height holds
_MOST_TICKS = 8

Style = dict[str, Any]  # keywords of Matplotlib's `plot`


@dataclass(frozen=True)
class _Curve:
    label: str
    cases: list[Document]
    style: Style


def draw_study(canvas: Canvas, document: Document) -> None:
    cases = document["cases"]
    x_key, *others = _longest_first(cases) or ["name"]
    places = _places(x_key, cases)
    curves, legend = _curves(cases, others)
    is_crowded = len(curves) > _FEW_CURVES
    panels = [key for key in _PANELS if any(case[key] for case in cases)]
    if "datapath" in document:
        # Against the data path's widths alone, the pattern's figures would be level lines.
        panels = [*_NOISE_PANELS, *([] if {x_key, *others} <= {*WIDTH_KEYS} else panels)]
    if "requirement" in document:
        panels.append("yield")
    rows = 1 if panels == [*_NOISE_PANELS] else 2
    columns = max(2, math.ceil(len(panels) / 2))
    every = canvas.panels(rows, columns, count=len(panels), inches=(4.2 * columns + 2.5, 2.5 * rows + 1.5))
    for axes, key in zip(every, panels, strict=True):
        for curve in curves:
            _draw_curve(axes, key, x_key, places, curve, is_crowded)
        if key == "saturation_probability":
            axes.set_ylim(-0.05, 1.05)
        if key in document.get("requirement", ()):
            axes.axhline(
                document["requirement"][key], color="k", linewidth=1, linestyle="--", label="required"
            )
        ticks = list(places)[:: math.ceil(len(places) / _MOST_TICKS)]
        rotation = 30 if max(map(len, ticks)) > 5 else 0
        axes.set_xticks([places[tick] for tick in ticks], list(map(printable, ticks)), rotation=rotation)
        axes.set(xlabel=AXES[x_key], ylabel=(_PANELS | _NOISE_PANELS).get(key, key))
    for label, style in legend.items() if is_crowded else ():
        every[0].plot([], [], label=label, markersize=4, linewidth=1, **style)
    if x_key == "phase_bits":
        _draw_quantization_lobe(every[0], places, cases)
    if others or rows > 1:
        canvas.legend(every[0])
    marks = "" if is_crowded else " Bars: 5% to 95%. Crosses: theory's mean"
    of_trials = f"{cases[0]['trials']} trials per case. Lines: median.{marks}"
    of_noise = "Lines: the bit-true model." + ("" if is_crowded else " Crosses: theory")
    canvas.title(of_noise if rows == 1 else of_trials)


def _values(key: str, cases: Sequence[Document]) -> dict[str, Any]:
    return {value_text(key, case[key]): case[key] for case in cases}


def _longest_first(cases: Sequence[Document]) -> list[str]:
    """Names come after quantities, as a line from one name to the next shows nothing."""
    lengths = {key: len(_values(key, cases).keys() - {_NO_VALUE}) for key in varying_axes(cases)}
    return sorted(lengths, key=lambda key: (key in _NAMES or lengths[key] == 1, -lengths[key]))


def _places(key: str, cases: Sequence[Document]) -> dict[str, float]:
    """Where each value lies on x: numbers to scale, and anything else in its order."""
    values = _values(key, cases)
    if all(isinstance(value, int | float) for value in values.values()):
        return dict(sorted(values.items(), key=lambda item: item[1]))
    return {text: index for index, text in enumerate(sorted(values, key=lambda text: text == _NO_VALUE))}


def _label(keys: Sequence[str], case: Document) -> str:
    """Matplotlib leaves a label out of the legend if it starts with an underscore."""
    return printable(", ".join(_named_value(key, case[key]) for key in keys)).lstrip("_")


def _named_value(key: str, value: Any) -> str:
    if value is None:
        return f"no {AXES[key]}"
    return value_text(key, value) if key in _NAMES else f"{AXES[key]} {value_text(key, value)}"


def _curves(cases: Sequence[Document], keys: Sequence[str]) -> tuple[list[_Curve], dict[str, Style]]:
    """The axis with the most values sets the colour, and the others the line and the marker.

    Also a legend that explains those apart.
    """
    keys = sorted(keys, key=lambda key: -len(_values(key, cases)))
    groups: dict[tuple[str, str], list[Document]] = {}
    for case in cases:
        groups.setdefault((_label(keys[:1], case), _label(keys[1:], case)), []).append(case)
    colours = _colours(list(dict.fromkeys(first for first, _ in groups)))
    lines = {rest: _line(index) for index, rest in enumerate(dict.fromkeys(rest for _, rest in groups))}
    curves = []
    for index, ((first, rest), own) in enumerate(groups.items()):
        if len(lines) == 1:  # the marker is free to help the colour
            colours[first] |= {"marker": _MARKERS[index % len(_MARKERS)]}
        label = ", ".join(filter(None, (first, rest))) or "median"
        curves.append(_Curve(label, own, lines[rest] | colours[first]))
    styles = {label: style | {"color": "0.3"} for label, style in lines.items() if label}
    legend = _thinned(colours, max(_MOST_ENTRIES // 2, _MOST_ENTRIES - len(styles)))
    return curves, legend | _thinned(styles, _MOST_ENTRIES - len(legend))


def _colours(labels: Sequence[str]) -> dict[str, Style]:
    if len(labels) <= _COLOURS:
        return {label: {"color": f"C{index}"} for index, label in enumerate(labels)}
    from matplotlib import colormaps

    scale = colormaps["turbo"](np.linspace(0.05, 0.95, len(labels)))
    return {label: {"color": tuple(colour)} for label, colour in zip(labels, scale, strict=True)}


def _line(index: int) -> Style:
    return {"linestyle": _LINES[index % len(_LINES)], "marker": _MARKERS[index % len(_MARKERS)]}


def _thinned(styles: dict[str, Style], most: int) -> dict[str, Style]:
    """Evenly, and with both ends."""
    labels = list(styles)
    kept = np.linspace(0, len(labels) - 1, min(len(labels), most)).round().astype(int)
    return {labels[index]: styles[labels[index]] for index in kept}


def _draw_curve(
    axes: Any, key: str, x_key: str, places: dict[str, float], curve: _Curve, is_crowded: bool
) -> None:
    cases = sorted(curve.cases, key=lambda case: places[value_text(x_key, case[x_key])])
    x = [places[value_text(x_key, case[x_key])] for case in cases]

    def values(group: str, name: str) -> Any:
        return np.array([(case[group] or {}).get(name) for case in cases], float)

    names = ("low", "value", "high") if key == "yield" else ("p5", "p50", "p95")
    if key in _NOISE_PANELS:
        low = middle = high = np.array([case[key] for case in cases])
    else:
        low, middle, high = (values(key, name) for name in names)
    if is_crowded:
        axes.plot(x, middle, markersize=4, linewidth=1, **curve.style)
        return
    bars = [middle - low, high - middle]
    axes.errorbar(x, middle, bars, markersize=4, capsize=3, elinewidth=0.7, label=curve.label, **curve.style)
    if key in cases[0]["theory"]:
        axes.plot(x, values("theory", key), "x", color=curve.style["color"], markersize=9)


def _draw_quantization_lobe(axes: Any, places: dict[str, float], cases: Sequence[Document]) -> None:
    lobes_db = {
        places[value_text("phase_bits", case["phase_bits"])]: case["textbook"]["quantization_lobe_db"]
        for case in cases
        if case["textbook"]
    }
    if lobes_db:
        x = sorted(lobes_db)
        axes.plot(x, [lobes_db[one] for one in x], "k:", linewidth=1, label="textbook quantization lobe")
