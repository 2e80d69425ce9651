"""Plots of patterns, weights, zeros and the co-array."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hwbeam.app.job.evaluation import EvaluatedBeam, Evaluation
from hwbeam.app.report.broadband import band_map
from hwbeam.app.report.curves import Curve, curves, cut_phi_deg, floor_db, tolerance_band, weights_by_stage
from hwbeam.app.report.figures import PLOT_KINDS, Canvas
from hwbeam.app.report.limits import BeamLimits, JudgedLimits, floor_under, limits_of
from hwbeam.app.report.series import beam_label, legend, series_style
from hwbeam.app.report.spatial import azimuth_cut, layout, surface, uv_map
from hwbeam.array.geometry import Array
from hwbeam.array.layouts import coarray
from hwbeam.array.metrics import find_peak
from hwbeam.array.zeros import pattern_zeros
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest
from hwbeam.base.numeric import Floats, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.mask_goal import HoldMask
from hwbeam.beams.synthesis.mask_limits import DENSE_PER_LOBE, MaskLimits

_MAX_CURVES = 16
_MAX_MAPS = 6
_LIMIT_POINTS = 3601  # along a cut: a twentieth of a degree apart
_LOWEST_MASK_LEVEL = 1e-6  # -120 dB
_PLACES: dict[str, Callable[[Any], Any]] = {
    "angle": lambda sines: np.degrees(np.arcsin(sines)),
    "u": np.asarray,
    "polar": np.arcsin,
}


def draw(canvas: Canvas, evaluation: Evaluation, kind: str | None) -> None:
    is_cut = any(beam.measurement and not beam.measurement.scan.array.planar for beam in evaluation.beams)
    kind = check_kind(evaluation.array, kind or ("angle" if is_cut and not evaluation.array.band else None))
    every = [beam for beam in evaluation.beams if beam.measurement] or evaluation.beams
    limit = _MAX_MAPS if kind in ("uv", "band", "3d", "layout") else _MAX_CURVES
    chosen = np.unique(np.linspace(0, len(every) - 1, min(len(every), limit)).round().astype(int))
    DRAWINGS[kind](canvas, evaluation, [every[index] for index in chosen])
    title = [evaluation.board.name if evaluation.board else f"{len(evaluation.array)} elements"]
    if len(every) == 1:
        title.append(beam_label(evaluation, every[0]))
    if len(chosen) < len(every) and kind != "discriminator":
        title.append(f"{len(chosen)} of {len(every)} beams")
    if evaluation.table is not None and evaluation.table.is_optimized:
        title.append("in free space, not where it was optimized")
    if evaluation.verdict and evaluation.verdict.simulated:
        title.append("SIMULATED board")
    canvas.title(", ".join(title))


def check_kind(array: Array, kind: str | None) -> str:
    if kind not in (None, *PLOT_KINDS):
        raise InputError(f"unknown kind of plot {kind!r}; {suggest(str(kind), PLOT_KINDS)}")
    if kind == "uv" and not array.planar:
        raise InputError(f"a u-v map needs a planar array; use {argument('plot_kind', 'u')}")
    if kind == "azimuth" and not array.planar:
        raise InputError(f"a cut in phi needs a ring or a plane; use {argument('plot_kind', 'polar')}")
    if kind == "band" and array.band is None:
        raise InputError("angle against frequency needs a broadband board")
    if kind == "zeros":
        pattern_zeros(array, np.eye(len(array), 1, dtype=complex)[:, 0])  # raises if they do not apply
    if kind == "coarray":
        coarray(array)
    return kind or ("band" if array.band else "uv" if array.planar else "angle")


def _pattern(canvas: Canvas, evaluation: Evaluation, beams: list[EvaluatedBeam], against: str) -> None:
    (axes,) = canvas.panels(projection="polar" if against == "polar" else None)
    draw_cuts(axes, evaluation, beams, against)
    legend(canvas, axes, beams)


def draw_cuts(axes: Any, evaluation: Evaluation, beams: list[EvaluatedBeam], against: str) -> None:
    array = evaluation.array
    found = [curves(beam.array, beam) for beam in beams]
    judged = [limits_of(beam, evaluation.unjudged) for beam in beams]
    floor = min(*map(floor_db, found), _mask_floor_db(beams[0]), *(one.floor_db for one in judged if one))
    place = _PLACES[against]
    for index, (beam, beam_curves, limits) in enumerate(zip(beams, found, judged, strict=True)):
        for curve in beam_curves:
            x = place(curve.sines.clip(-1, 1))
            axes.plot(x, curve.level_db.clip(floor), **series_style(evaluation, beams, index, curve.stage))
        if len(beams) == 1:
            _draw_band(axes, beam, beam_curves, limits, place, floor)
        if beam.ideal is not None and not array.planar and index == 0:
            _draw_nulls(axes, beam.ideal, place)
            if limits is None or "mask_excess_db" not in limits.stated:
                _draw_design_mask(axes, beam.array, beam.ideal, place, floor)
        if limits is not None and limits.stated:
            _draw_requirements(axes, beam, limits, place, floor)
    cuts = {cut_phi_deg(beam.array, beam) for beam in beams}
    if not array.planar:
        where = ""
    elif len(cuts) == 1:
        where = f", cut at phi = {cuts.pop():g}\N{DEGREE SIGN}"
    else:
        where = ", cut through each beam"
    axes.set_ylim(floor, 3)
    if against == "polar":
        axes.set_yticks(np.arange(0, floor - 1, -20))
        axes.set(
            theta_zero_location="N",
            theta_direction=-1,
            thetalim=(-np.pi / 2, np.pi / 2),
            title=f"dB against angle from broadside{where}",
        )
    else:
        label = "angle from broadside (degrees)" if against == "angle" else "u = sin(angle)"
        axes.set(
            xlabel=label + (where or ", positive toward the last element"),
            ylabel="level (dB)",
            xlim=place(np.array([-1.0, 1.0])),
        )
    if against == "angle":
        axes.set_xticks(range(-90, 91, 30))


def _cut_cosines(beam: EvaluatedBeam, sines: Floats) -> tuple[Floats, Floats]:
    phi = np.radians(cut_phi_deg(beam.array, beam))
    return sines * np.cos(phi), sines * np.sin(phi)


def _draw_band(
    axes: Any,
    beam: EvaluatedBeam,
    found: list[Curve],
    limits: BeamLimits | None,
    place: Callable[..., Any],
    floor: float,
) -> None:
    banded = next((curve for curve in found if curve.band_db), None)
    if banded is None and beam.board is not None:
        banded = tolerance_band(beam.board, beam)
    if banded is None or banded.band_db is None:
        return
    sines = banded.sines.clip(-1, 1)
    band_db = limits.within(banded.band_db, *_cut_cosines(beam, sines)) if limits else banded.band_db
    low, high = np.clip(band_db, floor, None)
    axes.fill_between(place(sines), low, high, color="C0", alpha=0.13, linewidth=0, label="tolerance band")


def _draw_requirements(
    axes: Any, beam: EvaluatedBeam, limits: BeamLimits, place: Callable[..., Any], floor: float
) -> None:
    sines = np.sin(np.radians(np.linspace(-90, 90, _LIMIT_POINTS)))
    limits.draw_levels(axes, place(sines), *_cut_cosines(beam, sines), floor)
    scan = limits.measurement.scan if isinstance(limits, JudgedLimits) else None
    if (scan or beam).array.planar:  # its pointing and its widths do not lie in one cut
        return
    aim = limits.prediction.intent.aim
    if isinstance(limits, JudgedLimits):
        aim = limits.measurement.scan.place_of(aim)
        pattern = (limits.measurement.scan.theta_deg, limits.measurement.level_db)
    else:
        pattern = (np.degrees(np.arcsin(sines)), limits.prediction.level_db(*_cut_cosines(beam, sines)))
    limits.draw_angles(
        axes,
        lambda angles_deg: place(np.sin(np.radians(np.clip(angles_deg, -90, 90)))),
        aim.angle_deg,
        *pattern,
    )


def _mask_floor_db(beam: EvaluatedBeam) -> float:
    """Under the levels of the design's own mask. One of 0 has no place in dB."""
    mask = beam.ideal.mask if beam.ideal else None
    if mask is None:
        return 0.0
    levels = (mask.upper or mask).level
    return floor_under(float(to_db(levels[levels > _LOWEST_MASK_LEVEL].min(initial=1))))


def _draw_nulls(axes: Any, beam: Beam, place: Callable[..., Any]) -> None:
    for null in beam.nulls:
        ends = place(np.array([null.start.u, (null.end or null.start).u]))
        axes.axvspan(*ends, color="0.3", alpha=0.25, linewidth=1, label="null")


def _draw_design_mask(axes: Any, array: Array, beam: Beam, place: Callable[..., Any], floor: float) -> None:
    mask = beam.mask
    if mask is not None and (isinstance(beam.goal, HoldMask) or mask.lower is not None):
        _draw_limits(axes, array, beam, place, floor)
    elif mask is not None:
        u = np.linspace(-1, 1, 2001)
        level, weight = mask.at(u)
        peak = find_peak(array, beam.weights)[1]  # the curves are relative to it
        axes.plot(
            place(u),
            np.where(weight > 0, to_db(level / peak).clip(floor), np.nan),
            "k:",
            linewidth=1,
            label="mask",
        )


def _draw_limits(axes: Any, array: Array, beam: Beam, place: Callable[..., Any], floor: float) -> None:
    """Both limits, where they lie against the ideal pattern's peak. A stop band that states none has none."""
    assert beam.mask is not None
    goal = beam.goal if isinstance(beam.goal, HoldMask) else None
    limits = (goal.stated or goal.limits) if goal else MaskLimits.along_cut(beam.mask, array, beam.steer.v)
    points, level = limits.levels(array, beam.weights)
    shift_db = points.excess_of(level).shift_db
    u = limits.along_u(array, DENSE_PER_LOBE[1])
    cut = limits.at(u, np.full(len(u), beam.steer.v))
    is_stated = ~cut.is_stop | (goal is None or goal.stated is not None)
    lines = (("upper mask", cut.upper, is_stated, "k:"), ("lower mask", cut.lower, cut.is_shape, "k-."))
    for label, limit, is_drawn, style in lines:
        limit_db = np.where(is_drawn, (to_db(limit) - shift_db).clip(floor), np.nan)
        axes.plot(place(u), limit_db, style, linewidth=1, label=label)


def _weights(canvas: Canvas, evaluation: Evaluation, beams: list[EvaluatedBeam]) -> None:
    array = evaluation.array
    level_axes, phase_axes = canvas.panels(2)
    phase_axes.sharex(level_axes)
    for index, beam in enumerate(beams):
        for stage, weights in weights_by_stage(beam).items():
            style = series_style(evaluation, beams, index, stage) | {
                "marker": "o" if len(array) <= 128 else None,
                "markersize": 4,
            }
            scale = np.abs(weights).max() if stage == "ideal" else 1
            level_axes.plot(to_db(weights / scale).clip(-80), **style)
            phase_axes.plot(
                np.angle(weights, deg=True),
                **style | {"linestyle": "none", "marker": "x" if stage == "ideal" else "o"},
            )
    level_axes.set(ylabel="amplitude (dB)")
    phase_axes.set(xlabel="element", ylabel="phase (degrees)", ylim=(-195, 195), yticks=range(-180, 181, 90))
    phase_axes.locator_params(axis="x", integer=True)
    legend(canvas, level_axes, beams)


def _zeros(canvas: Canvas, evaluation: Evaluation, beams: list[EvaluatedBeam]) -> None:
    array = beams[0].array
    (axes,) = canvas.panels(inches=(8, 5.5))
    reach = 1.2
    for index, beam in enumerate(beams):
        for stage, weights in weights_by_stage(beam).items():
            zeros = pattern_zeros(beam.array, weights)
            reach = max(reach, min(1.1 * float(np.abs(zeros).max(initial=0)), 4))
            marker = {
                "linestyle": "none",
                "marker": "o" if stage == "ideal" else "x",
                "fillstyle": "none",
                "markersize": 7,
            }
            axes.plot(zeros.real, zeros.imag, **series_style(evaluation, beams, index, stage) | marker)
    assert array.lattice is not None
    circle = np.linspace(-np.pi, np.pi, 721)
    visible = circle * min(1.0, 2 * array.lattice.dx_wl)
    axes.plot(np.cos(circle), np.sin(circle), ":", color="0.6", linewidth=1)
    axes.plot(
        np.cos(visible), np.sin(visible), color="k", linewidth=0.8, label="visible directions", zorder=1
    )
    axes.set(
        xlabel="Re z, with z = exp(j 2 pi d u)",
        ylabel="Im z",
        aspect="equal",
        xlim=(-reach, reach),
        ylim=(-reach, reach),
    )
    axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5))


def _coarray(canvas: Canvas, evaluation: Evaluation, beams: list[EvaluatedBeam]) -> None:
    array = beams[0].array
    layout_axes, axes = canvas.panels(2, height_ratios=(1, 4))
    layout_axes.plot(array.x, np.zeros(len(array)), "v")
    layout_axes.set(xlabel="element positions (wavelengths)", yticks=[])
    axes.stem(*coarray(array), basefmt="k-")
    axes.set(xlabel="lag (wavelengths)", ylabel="pairs of elements")
    axes.locator_params(axis="y", integer=True)


def _discriminator(canvas: Canvas, evaluation: Evaluation, beams: list[EvaluatedBeam]) -> None:
    from hwbeam.app.report.discriminator import draw_discriminator  # seldom needed

    draw_discriminator(canvas, evaluation)


DRAWINGS: dict[str, Callable[[Canvas, Evaluation, list[EvaluatedBeam]], None]] = {
    "band": band_map,
    "angle": partial(_pattern, against="angle"),
    "u": partial(_pattern, against="u"),
    "polar": partial(_pattern, against="polar"),
    "weights": _weights,
    "uv": uv_map,
    "azimuth": azimuth_cut,
    "3d": surface,
    "layout": layout,
    "zeros": _zeros,
    "coarray": _coarray,
    "discriminator": _discriminator,
}
