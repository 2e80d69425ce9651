"""Plots of arrays that need two angles: the u-v map, the azimuth cut, the 3-D pattern and the layout."""

import math
from typing import Any

import numpy as np

from hwbeam.app.job.evaluation import EvaluatedBeam, Evaluation
from hwbeam.app.report.curves import azimuth_curves, floor_db, weights_by_stage
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.limits import JudgedLimits
from hwbeam.app.report.series import beam_label, legend, series_style
from hwbeam.array.cuts import Cut, great_circle
from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.elementmetrics import co_and_cross, is_polarized
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import find_peak
from hwbeam.array.patterns import field_toward
from hwbeam.array.vectors import from_angles, to_uv
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Bools, Complexes, Floats, to_db

_SURFACE_RANGE_DB = 40
_MAX_SURFACE_STEPS = 120  # in theta; Matplotlib draws each facet by itself
_MAX_NUMBERED_ELEMENTS = 64


def uv_map(canvas: Canvas, evaluation: Evaluation, beams: list[EvaluatedBeam]) -> None:
    """One beam has a map for each stage and the two cuts through its peak; several have a map each."""
    grid = DirectionGrid.over(beams[0].array, 6, 241 if beams[0].array.is_ideal else 161)
    maps = []
    for beam in beams:
        stages = weights_by_stage(beam)
        shown = list(stages) if len(beams) == 1 else list(stages)[-1:]
        for stage in shown:
            level = np.abs(grid.field(beam.array, stages[stage]))
            title = stage if len(beams) == 1 else f"{beam_label(evaluation, beam)}, {stage}"
            maps.append((title, grid.to_grid(to_db(level / level.max()), np.nan)))
    if not maps:
        raise InputError("every element of this beam is switched off, so it has no pattern to draw")
    measurement = beams[0].measurement
    if measurement is not None and len(beams) == 1 and len(measurement.scan.cells) > 1:
        maps.append(("measured", _measured_map(grid, measurement.scan.cells, measurement.level_db)))
    count = len(maps) + 2 if len(beams) == 1 else len(maps)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    panels = canvas.panels(rows, columns, count=count, inches=(3.8 * columns + 1.6, 3.6 * rows + 0.7))
    floor = float(
        np.clip(10 * np.floor(min(np.nanpercentile(levels, 30) for _, levels in maps) / 10), -80, -50)
    )
    floor = min([floor, *(one.floor_db for beam in beams if (one := JudgedLimits.of(beam.measurement)))])
    reach = math.degrees(grid.reach_rad) if grid.reach_rad else 1
    names = ("theta cos(phi) (degrees)", "theta sin(phi) (degrees)") if grid.reach_rad else ("u", "v")
    for axes, (title, levels) in zip(panels, maps, strict=False):
        across, up = (np.linspace(-reach, reach, size) for size in levels.shape[::-1])
        image = axes.pcolormesh(across, up, levels, vmin=floor, vmax=0, rasterized=True)
        axes.set(title=title, xlabel=names[0], ylabel=names[1], aspect="equal")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
        axes.set_xticks(np.linspace(-reach, reach, 5))
        axes.set_yticks(np.linspace(-reach, reach, 5))
    if len(beams) == 1:
        _cuts_through_peak(panels[-2:], panels[: len(maps)], evaluation, beams[0], floor)
    canvas.colorbar(image, "level (dB)", shrink=0.8)


def _measured_map(grid: DirectionGrid, cells: Bools, level_db: Floats) -> Floats:
    """A scan is even in u and v. On a map in angle, each point shows the nearest reading."""
    levels = np.full(cells.shape, np.nan)
    levels[cells] = level_db
    if grid.reach_rad is None:
        return levels
    rows, columns = (
        np.rint((axis.clip(-1, 1) + 1) * (size - 1) / 2).astype(int)
        for axis, size in zip((grid.v, grid.u), cells.shape, strict=True)
    )
    return grid.to_grid(np.where(np.hypot(grid.u, grid.v) > 1, np.nan, levels[rows, columns]), np.nan)


def _cuts_through_peak(
    panels: list[Any], maps: list[Any], evaluation: Evaluation, beam: EvaluatedBeam, floor: float
) -> None:
    array = beam.array
    stages = weights_by_stage(beam)
    near = beam.ideal.steer if beam.ideal else BROADSIDE
    peaks = {stage: find_peak(array, weights, near) for stage, weights in stages.items()}
    last = list(stages)[-1]
    peak = peaks[last][0]
    for axis, axes in enumerate(panels):
        places, directions, label = _cut(array, stages[last], peak, axis)
        for stage, weights in stages.items():
            level_db = to_db(field_toward(array, weights[None], directions)[0] / peaks[stage][1])
            axes.plot(places, level_db.clip(floor - 1), **series_style(evaluation, [beam], 0, stage))
        if is_polarized(array) and (directions[:, 2].min() >= 0 or array.whole_sphere):
            cross_db = to_db(co_and_cross(array, stages[last], *to_uv(directions))[1] / peaks[last][1])
            if cross_db.max() > floor:
                axes.plot(places, cross_db.clip(floor - 1), ":", color="C2", label="cross-polar")
        if (limits := JudgedLimits.of(beam.measurement)) and not _is_steep(array, peak):
            limits.draw_levels(axes, places, directions[:, 0], directions[:, 1], floor, with_mask=axis == 0)
        axes.set(xlabel=label, ylabel="level (dB)", ylim=(floor, 3), xlim=(places[0], places[-1]))
        axes.legend(loc="upper left", fontsize="x-small")
        if not _is_steep(array, peak):
            for one in maps:
                one.plot(directions[:, 0], directions[:, 1], color="white", linewidth=0.6, linestyle=":")


def _is_steep(array: Array, peak: Direction) -> bool:
    """Near the horizon, a cut in u or v is too short to show a beam."""
    return array.has_depth or peak.theta_deg > 75


def _cut(array: Array, weights: Complexes, peak: Direction, axis: int) -> tuple[Floats, Floats, str]:
    """The places along one cut, their unit vectors, and the axis label."""
    count = max(721, 24 * round(max(array.aperture_wl)) + 1)
    if _is_steep(array, peak):
        angles = np.linspace(-180, 180, 2 * count - 1)
        return (
            angles,
            great_circle(peak, axis, np.radians(angles)),
            f"from the peak, along {('theta', 'phi')[axis]} (degrees)",
        )
    cut = Cut(array, weights, axis, peak.u if axis else peak.v)
    places = np.linspace(-cut.horizon, cut.horizon, count)
    u, v = (cut.fixed, places) if axis else (places, cut.fixed)
    return places, array.unit_vectors(u, v), f"{'uv'[axis]}, at {'vu'[axis]} = {cut.fixed:z.3f}"


def azimuth_cut(canvas: Canvas, evaluation: Evaluation, beams: list[EvaluatedBeam]) -> None:
    (axes,) = canvas.panels(projection="polar")
    found = [azimuth_curves(beam) for beam in beams]
    floor = min(floor_db(curves) for _, curves in found)
    for index, (_, curves) in enumerate(found):
        for curve in curves:
            style = series_style(evaluation, beams, index, curve.stage)
            axes.plot(np.radians(curve.angles_deg), curve.level_db.clip(floor), **style)
    thetas = {round(theta_deg, 1) for theta_deg, _ in found}
    where = f"at theta = {thetas.pop():g}\N{DEGREE SIGN}" if len(thetas) == 1 else "at each beam's theta"
    axes.set(ylim=(floor, 3), yticks=np.arange(0, floor - 1, -10), title=f"dB against phi, {where}")
    legend(canvas, axes, beams)


def surface(canvas: Canvas, evaluation: Evaluation, beams: list[EvaluatedBeam]) -> None:
    """The distance from the centre is the level in dB."""
    from matplotlib import cm, colors

    scale = cm.ScalarMappable(colors.Normalize(-_SURFACE_RANGE_DB, 0))
    for axes, beam in zip(_panel_each(canvas, beams, "3d"), beams, strict=True):
        array = beam.array
        reach = np.pi if array.whole_sphere or array.up == "z" else np.pi / 2
        steps = int(np.clip(4 * reach * max(array.aperture_wl), 45, _MAX_SURFACE_STEPS))
        directions = from_angles(
            np.linspace(0, reach, steps + 1)[:, None], np.linspace(0, 2 * np.pi, 2 * steps + 1)
        )
        level = np.abs(field_toward(array, beam.weights[None], directions.reshape(-1, 3))[0])
        level_db = to_db(level / (level.max() or 1)).reshape(directions.shape[:2]).clip(-_SURFACE_RANGE_DB)
        points = np.moveaxis(directions * (1 + level_db / _SURFACE_RANGE_DB)[..., None], -1, 0)
        axes.plot_surface(
            *points,
            facecolors=scale.to_rgba(level_db),
            rstride=1,
            cstride=1,
            shade=False,
            linewidth=0,
            antialiased=False,
            rasterized=True,
        )
        low = -1 if reach == np.pi else 0
        axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(low, 1), xlabel="x", ylabel="y", zlabel="z")
        axes.set(xticklabels=[], yticklabels=[], zticklabels=[])
        axes.set_box_aspect((2, 2, 1 - low))
        axes.set_title(beam_label(evaluation, beam) if len(beams) > 1 else "", fontsize="small")
    canvas.colorbar(scale, "level (dB)", shrink=0.7)


def _panel_each(canvas: Canvas, beams: list[EvaluatedBeam], projection: str) -> list[Any]:
    columns = min(len(beams), 3)
    rows = math.ceil(len(beams) / columns)
    inches = (7.5, 6.0) if len(beams) == 1 else (3.8 * columns + 1.2, 3.6 * rows + 0.5)
    return canvas.panels(rows, columns, count=len(beams), inches=inches, projection=projection)


def layout(canvas: Canvas, evaluation: Evaluation, beams: list[EvaluatedBeam]) -> None:
    """Each element in its place, once coloured by gain and once by phase. One row for each beam."""
    is_solid = beams[0].array.has_depth
    panels = canvas.panels(
        len(beams), 2, inches=(11, 4.6 * len(beams)), projection="3d" if is_solid else None
    )
    for row, beam in enumerate(beams):
        weights = beam.weights if beam.gains is not None else beam.weights / np.abs(beam.weights).max()
        on = weights != 0
        level_db = to_db(weights)
        lowest_db = float(np.clip(np.floor(level_db[on].min(initial=0)), -40, -3))
        name = f"{beam_label(evaluation, beam)}: " if len(beams) > 1 else ""
        views: list[tuple[str, Floats, dict[str, Any]]] = [
            ("gain (dB)", level_db, {"vmin": lowest_db, "vmax": 0}),
            ("phase (degrees)", np.angle(weights, deg=True), {"vmin": -180, "vmax": 180, "cmap": "twilight"}),
        ]
        for axes, (label, values, style) in zip(panels[2 * row : 2 * row + 2], views, strict=True):
            dots = _elements(axes, beam.array, on, values, style)
            note = "" if on.all() else "; x: off or dead"
            axes.set_title(name + label + note, fontsize="medium")
            canvas.figure.colorbar(dots, ax=axes, shrink=0.8, pad=0.12 if is_solid else 0.03)


def _elements(axes: Any, array: Array, on: Bools, values: Floats, style: dict[str, Any]) -> Any:
    places = array.positions_wl
    across = len(array) if array.extent_wl[1] == 0 and not array.has_depth else math.sqrt(len(array))
    size = float(np.clip((110 if array.has_depth else 190) / across, 1, 19)) ** 2
    outline = {"edgecolors": "0.3", "linewidths": 0.4 if size > 30 else 0.0} | (
        {"depthshade": False} if array.has_depth else {}
    )
    dots = axes.scatter(*places[on].T, c=values[on], s=size, **outline, **style)
    if not on.all():
        axes.scatter(*places[~on].T, marker="x", color="C3", s=size / 2)
    axes.set(xlabel="x (wavelengths)", ylabel="y (wavelengths)")
    if array.has_depth:
        half = float(np.abs(places).max())
        axes.set(zlabel="z", xlim=(-half, half), ylim=(-half, half), zlim=(-half, half))
        axes.set_box_aspect((1, 1, 1), zoom=0.9)
        axes.locator_params(nbins=4)
        return dots
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    if len(array) > _MAX_NUMBERED_ELEMENTS:
        return dots
    for number, place in enumerate(places):
        offset = (0, math.sqrt(size) / 2 + 1)
        axes.annotate(str(number), place, xytext=offset, textcoords="offset points", ha="center", fontsize=6)
    return dots
