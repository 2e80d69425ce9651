"""The plots of a test record: one measured beam against its limits, and all beams against each limit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hwbeam.app.job.evaluation import EvaluatedBeam, Evaluation
from hwbeam.app.report.curves import Curve, floor_db
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.limits import NULL_COLOUR, POINTING_COLOUR, SIDELOBE_STYLE, JudgedLimits
from hwbeam.app.report.plots import draw_cuts
from hwbeam.app.report.requirements import LABELS, RESULT_WORDS, UNITS, Judged
from hwbeam.app.report.series import series_style
from hwbeam.array.directions import Direction
from hwbeam.base.numeric import Floats
from hwbeam.lab.verification.figures import widest_hpbw_deg
from hwbeam.lab.verification.specification import LOWEST_LIMIT_DB

_CLOSE_UP_DB = (-10, 1)
_CLOSE_UP_SPARE = 1.25  # times the angles that it must hold
_CUT_INCHES = (9, 3.5)  # two beams then fit on a printed page
_CUT_POINTS = 1201
_RESULT_STYLES: dict[str, dict[str, Any]] = {
    "met": {"color": "#1b7f3b", "marker": "o"},
    "not-shown": {"color": "#b26a00", "marker": "s"},
    "missed": {"color": "#b3261e", "marker": "X", "markersize": 8},
}
_SPARE_SHARE = 0.07  # of an axis, beyond its last values
_SPREAD_OF_BAND = 0.5  # of the step between beams, over which one beam's frequencies are spread


def draw_measured_beam(canvas: Canvas, evaluation: Evaluation, beam: EvaluatedBeam) -> None:
    limits = JudgedLimits.of(beam.measurement)
    assert limits is not None
    if limits.measurement.scan.array.planar:
        _draw_plane(canvas, evaluation, beam, limits)
    else:
        _draw_cut(canvas, evaluation, beam, limits)
    canvas.legend_below()


def _draw_cut(canvas: Canvas, evaluation: Evaluation, beam: EvaluatedBeam, limits: JudgedLimits) -> None:
    if not limits.has_angle_limits:
        draw_cuts(canvas.panels(inches=_CUT_INCHES)[0], evaluation, [beam], "angle")
        return
    whole, close = canvas.panels(1, 2, inches=_CUT_INCHES, width_ratios=(5, 2))
    for axes in (whole, close):
        draw_cuts(axes, evaluation, [beam], "angle")
    aim_deg = limits.measurement.scan.place_of(limits.figures.intent.aim).angle_deg
    _close_up(close, limits, aim_deg, limits.peak.angle_deg)
    close.set(xlabel="main beam (degrees)", ylabel="")


def _close_up(axes: Any, limits: JudgedLimits, aim_deg: float, peak_deg: float) -> None:
    from matplotlib.ticker import MaxNLocator

    width_deg = max(widest_hpbw_deg(limits.figures.metrics) or 0.0, limits.stated.get("hpbw_deg", 0.0))
    reach_deg = max(abs(peak_deg - aim_deg) + width_deg / 2, limits.stated.get("pointing_deg", 0.0))
    reach_deg = min(_CLOSE_UP_SPARE * reach_deg, 180) or 90
    axes.plot(peak_deg, _CLOSE_UP_DB[1] / 2, "v", color=POINTING_COLOUR, label="measured peak")
    axes.set(xlim=(aim_deg - reach_deg, aim_deg + reach_deg), ylim=_CLOSE_UP_DB)
    axes.xaxis.set_major_locator(MaxNLocator(5))


def _draw_plane(canvas: Canvas, evaluation: Evaluation, beam: EvaluatedBeam, limits: JudgedLimits) -> None:
    """The map, every reading outside the main lobe, the two cuts through the beam, and their close-ups."""
    ratios = (1.3, 1, 0.75) if limits.has_angle_limits else (1.3, 1)
    panels = canvas.panels(len(ratios), 2, inches=(9, 0.6 + 2.5 * sum(ratios)), height_ratios=ratios)
    scan = limits.measurement.scan
    predicted = Curve("predicted", scan.u, limits.measurement.predicted_db)
    floor = min(floor_db([predicted]), limits.floor_db)
    _draw_map(canvas, panels[0], limits, floor)
    _draw_readings(panels[1], limits, floor)
    for axis in range(2):
        _draw_plane_cut(panels[2 + axis], evaluation, beam, limits, axis, floor)
        if limits.has_angle_limits:
            angles_deg = _draw_plane_cut(panels[4 + axis], evaluation, beam, limits, axis, floor)
            _close_up(panels[4 + axis], limits, *angles_deg)


def _draw_map(canvas: Canvas, axes: Any, limits: JudgedLimits, floor: float) -> None:
    measurement = limits.measurement
    scan = measurement.scan
    levels = np.full(scan.cells.shape, np.nan)
    levels[scan.cells] = measurement.level_db
    u, v = (np.linspace(-1, 1, size) for size in scan.cells.shape[::-1])
    image = axes.pcolormesh(u, v, levels, vmin=floor, vmax=0, rasterized=True)
    scale = canvas.figure.colorbar(image, ax=axes, label="measured level (dB)")
    if "sidelobe_db" in limits.stated:
        limit_db = limits.stated["sidelobe_db"]
        axes.contour(u, v, levels, [limit_db], colors="k", linewidths=1, linestyles="solid")
        scale.ax.axhline(limit_db, **SIDELOBE_STYLE)
    for null in limits.nulls:
        axes.plot(null.u, null.v, "D", color=NULL_COLOUR, markeredgecolor="w", markersize=5)
    axes.set(xlabel="u", ylabel="v", aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])


def _draw_readings(axes: Any, limits: JudgedLimits, floor: float) -> None:
    measurement = limits.measurement
    is_side = ~limits.is_main_lobe
    theta_deg = measurement.scan.theta_deg[is_side]
    level_db = measurement.level_db[is_side].clip(floor)
    axes.plot(theta_deg, level_db, "o", color="C3", markersize=2)
    if "sidelobe_db" in limits.stated:
        angles_deg = np.linspace(0, 90, 361)
        is_judged = limits.judges(np.sin(np.radians(angles_deg)), np.zeros(len(angles_deg)))
        limit_db = np.where(is_judged, limits.stated["sidelobe_db"], np.nan)
        axes.plot(angles_deg, limit_db, label=limits.label("sidelobe_db"), **SIDELOBE_STYLE)
        if (found_db := limits.found_sidelobe_db) is not None and found_db > floor:
            axes.axhline(found_db, color="C3", linestyle=":", linewidth=1, label="highest sidelobe")
    for null in limits.nulls:
        limits.draw_null(axes, null, np.degrees(np.arcsin(np.hypot(null.u, null.v).clip(max=1))), floor)
    axes.set(xlabel="theta (degrees), at every phi", ylabel="level outside the main lobe (dB)")
    axes.set(xlim=(-2, 92), xticks=range(0, 91, 30), ylim=(floor, 3))


def _draw_plane_cut(
    axes: Any, evaluation: Evaluation, beam: EvaluatedBeam, limits: JudgedLimits, axis: int, floor: float
) -> tuple[float, float]:
    """Along u or v through the beam. Returns the angles of the aim and of the measured peak on it."""
    measurement = limits.measurement
    prediction = limits.figures.prediction
    intent = limits.figures.intent
    fixed = _cosine(intent.steer, 1 - axis)
    horizon = math.sqrt(max(1 - fixed**2, 1e-6))

    def angle_deg(along: Any) -> Any:
        """The cut is a circle whose radius is its horizon, and this is the arc from the beam."""
        turns = [np.arcsin(np.clip(one / horizon, -1, 1)) for one in (along, _cosine(intent.steer, axis))]
        return np.degrees(horizon * (turns[0] - turns[1]))

    along = horizon * np.sin(np.linspace(-np.pi / 2, np.pi / 2, _CUT_POINTS))
    u, v = (np.full(len(along), fixed), along) if axis else (along, np.full(len(along), fixed))
    if measurement.conditions.gains.any():
        style = series_style(evaluation, [beam], 0, "predicted")
        axes.plot(angle_deg(along), prediction.level_db(u, v).clip(floor), **style)
    read = measurement.scan.cosines
    # The scan's angles are rounded, so the readings of one row differ a little across it.
    beside = np.abs(read[1 - axis] - read[1 - axis][np.abs(read[1 - axis] - fixed).argmin()])
    is_near = beside < measurement.scan.steps_at(intent.steer)[1 - axis] / 2
    read_db = measurement.level_db[is_near]
    if axis == 0 and "mask_excess_db" in limits.stated:  # as the verdict judged them
        read_db = prediction.moved_to_mask_cut(read[0][is_near], read[1][is_near], read_db)
    read_deg = angle_deg(read[axis][is_near])
    axes.plot(read_deg, read_db.clip(floor), **series_style(evaluation, [beam], 0, "measured"))
    limits.draw_levels(axes, angle_deg(along), u, v, floor, with_mask=axis == 0)
    aim_deg = float(angle_deg(_cosine(intent.aim, axis)))
    limits.draw_angles(axes, np.asarray, aim_deg, read_deg, read_db)
    axes.set(xlabel=f"from the beam, along {'uv'[axis]} (degrees)", ylabel="level (dB)")
    axes.set(xlim=angle_deg(along[[0, -1]]), ylim=(floor, 3))
    return aim_deg, float(angle_deg(_cosine(limits.peak, axis)))


def _cosine(direction: Direction, axis: int) -> float:
    return direction.v if axis else direction.u


def draw_results(canvas: Canvas, judged: Sequence[Judged]) -> None:
    """A panel for each requirement: every measurement's value and uncertainty, with the limit."""
    results = [one.results for one in judged]
    names = [name for name in LABELS if any(name in one for one in results)]
    columns = 3 if len(names) > 4 else 2
    rows = math.ceil(len(names) / columns)
    panels = canvas.panels(rows, columns, count=len(names), inches=(9, 0.5 + 2.1 * rows))
    places, label = _places(judged)
    spare = _SPARE_SHARE * float(np.ptp(places))
    for axes, name in zip(panels, names, strict=True):
        has_result = [name in one for one in results]
        _draw_result(axes, places[has_result], [one[name] for one in results if name in one])
        axes.set(xlabel=label, ylabel=UNITS[name], xlim=(places.min() - spare, places.max() + spare))
        if UNITS[name] != "dB":  # these figures are never negative
            axes.set_ylim(bottom=max(0, axes.get_ylim()[0]))
        axes.set_title(LABELS[name], fontsize="medium")
        axes.locator_params(axis="x", integer=label == "beam", nbins=6)
    canvas.legend_below()


def _places(judged: Sequence[Judged]) -> tuple[Floats, str]:
    beams = np.array([one.beam for one in judged], float)
    hertz = np.array([one.frequency_hz or 0.0 for one in judged])
    if np.ptp(beams) == 0:
        scale, unit = next(one for one in ((1e9, "GHz"), (1e6, "MHz"), (1, "Hz")) if hertz.max() >= one[0])
        return hertz / scale, f"frequency ({unit})"
    for beam in {one.beam for one in judged if one.is_one_of_band}:
        is_own = beams == beam
        beams[is_own] += _SPREAD_OF_BAND * np.linspace(-0.5, 0.5, np.count_nonzero(is_own))
    return beams, "beam"


def _draw_result(axes: Any, places: Floats, results: Sequence[dict[str, Any]]) -> None:
    limits = np.array([one["limit"] for one in results])
    values = np.array([None if one["value"] == LOWEST_LIMIT_DB else one["value"] for one in results], float)
    errors = np.array([one["uncertainty"] or 0.0 for one in results])
    if np.ptp(limits) == 0:
        axes.axhline(limits[0], label="limit", **SIDELOBE_STYLE)
    else:
        axes.plot(places, limits, drawstyle="steps-mid", label="limit", **SIDELOBE_STYLE)
    for outcome, style in _RESULT_STYLES.items():
        is_own = np.array([one["result"] == outcome for one in results]) & np.isfinite(values)
        if is_own.any():
            axes.vlines(places[is_own], (values - errors)[is_own], (values + errors)[is_own], style["color"])
            style = {"markersize": 4, "linestyle": "none", "zorder": 5} | style
            axes.plot(places[is_own], values[is_own], label=RESULT_WORDS[outcome], **style)
    axes.margins(y=2 * _SPARE_SHARE)
