"""Where a pattern is measured, and the figures of such samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.directivity import radiated_power
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.lobes import LobeRule, twin_of
from hwbeam.array.metrics import Metrics, peak_metrics
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Bools, Complexes, Floats, power, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.lab.verification.reading_grid import ReadingGrid
from hwbeam.lab.verification.smooth import SmoothPattern

_DIP_DB = 0.8  # a shallower minimum is taken for detector noise
_EXPECTED_DIP_DB = 0.05  # what a path's staircase across a grid can lose
_TOP_DB = 2.0  # the part of the main lobe that the peak is fitted to
_TOP_LOBES = 0.6  # and how far from its highest sample, which leaves out a neighbouring lobe
_BESIDE_STEPS = 1.5  # from a peak: the nearest reading and its two neighbours
_RIPPLE_SHOWN = 0.5  # of a plain quadratic's squared error: what is left once the ripple is allowed for
_FINE_POINTS = 129  # across the top of a rippled lobe: under a hundredth of its width apart
_EQUAL_PEAKS_DB = 1.0
_POINTS_PER_LOBE = 6  # along a cut
_FINE_LOSS_DB = 0.1  # where the readings can miss a lobe's top by more, it is interpolated
_RIM_LOSS_DB = 3.0  # the most by which a fine grid misses a lobe that the rim cuts off
WIDEST_STEP_LOBES = 0.5  # a wider step can miss a sidelobe by more than 3 dB
_BEYOND_END_LOBES = 0.05  # so little past the last reading, the level is still that reading's

ExpectedLevels = tuple[Floats, Floats | None]  # in dB, with their standard deviations unless they are exact


def cut_cosines(angles_deg: Floats, along_y: bool) -> tuple[Floats, Floats]:
    """u and v of a cut through broadside."""
    sines = np.sin(np.radians(angles_deg))
    zeros = np.zeros_like(sines)
    return (zeros, sines) if along_y else (sines, zeros)


@dataclass(frozen=True, eq=False)
class Scan:
    """Whole degrees or finer on a linear array; a u-v grid on a planar one."""

    array: Array
    theta_deg: Floats  # signed on a linear array
    phi_deg: Floats
    cells: Bools  # the grid that the points fill, row by row
    is_whole: bool = True  # whether the points stand for the whole sphere
    plane_phi_deg: float = 0.0  # of a cut through a planar array, which is then taken for a line
    cut_of: Array | None = None  # that planar array

    @classmethod
    def plan(
        cls, array: Array, step_deg: float | None = None, reach_deg: float = 90, two_axes: bool = True
    ) -> Self:
        if not (array.planar and two_axes):
            steps = (
                math.ceil(reach_deg / step_deg - 1e-9)
                if step_deg
                else round(reach_deg * math.ceil(math.radians(_POINTS_PER_LOBE * array.aperture_wl[0])))
            )
            return cls.of_cut(array, np.linspace(-reach_deg, reach_deg, 2 * steps + 1).round(3))
        directions = DirectionGrid.in_u_and_v(array, 4, 25)
        theta = np.degrees(np.arcsin(np.hypot(directions.u, directions.v).clip(max=1))).round(3)
        cells = directions.cells.copy()
        within = theta <= reach_deg
        cells[directions.cells] = within
        return cls(
            array,
            theta[within],
            (np.degrees(np.arctan2(directions.v, directions.u)) % 360).round(3)[within],
            cells,
        )

    @classmethod
    def of_cut(cls, array: Array, angles_deg: Floats, along_y: bool = False) -> Self:
        widest_gap = np.diff([-90, *angles_deg, 90]).max()
        is_whole = not array.planar and math.radians(widest_gap) * array.lobes_in_u < 0.5
        line = Array(array.radiators.positions_wl[:, [int(along_y)]] * [1, 0]) if array.planar else array
        return cls(
            line,
            angles_deg,
            np.zeros_like(angles_deg),
            np.ones((1, len(angles_deg)), bool),
            is_whole,
            90.0 if along_y else 0.0,
            array if array.planar else None,
        )

    def subdivided(self, parts: int) -> Self:
        """A finer grid over the same part of a plane. The points just outside it are moved onto its rim."""
        rows, columns = (parts * (size - 1) + 1 for size in self.cells.shape)
        u, v = np.meshgrid(np.linspace(-1, 1, columns), np.linspace(-1, 1, rows))
        reach = float(np.hypot(self.u, self.v).max())
        cells = np.hypot(u, v) < reach + 1 / (max(rows, columns) - 1)
        theta_deg = np.degrees(np.arcsin(np.hypot(u, v)[cells].clip(max=min(reach, 1.0))))
        return replace(self, theta_deg=theta_deg, phi_deg=np.degrees(np.arctan2(v, u))[cells], cells=cells)

    def mirrored(self, level_db: Floats) -> Floats:
        """The levels that a mirror image would give.

        A grid is symmetric about broadside; a cut need not be.
        """
        return level_db[::-1] if self.array.planar else np.interp(-self.theta_deg, self.theta_deg, level_db)

    def __len__(self) -> int:
        return len(self.theta_deg)

    @cached_property
    def u(self) -> Floats:
        return np.sin(np.radians(self.theta_deg)) * np.cos(np.radians(self.phi_deg))

    @cached_property
    def v(self) -> Floats:
        return np.sin(np.radians(self.theta_deg)) * np.sin(np.radians(self.phi_deg))

    @property
    def is_along_y(self) -> bool:
        return self.plane_phi_deg != 0

    @property
    def cosines(self) -> tuple[Floats, Floats]:
        """u and v as the real array has them. A cut along y is held as a line along u."""
        return (self.v, self.u) if self.is_along_y else (self.u, self.v)

    def place_of(self, direction: Direction) -> Direction:
        """A cut through a planar array shows only the part of a direction that lies in it."""
        if self.array.planar:
            return direction
        return Direction(direction.v if self.is_along_y else direction.u)

    def nearest_on_cut(self, direction: Direction) -> Direction:
        return Direction(0.0, direction.v) if self.is_along_y else Direction(direction.u)

    def reaches(self, u: Floats, v: Floats) -> Bools:
        """Whether directions lie between the first and the last reading, along a cut or from broadside."""
        margin = _BEYOND_END_LOBES / self.array.lobes_in_u
        if self.array.planar:
            reach = min(1.0, float(np.hypot(self.u, self.v).max()) + margin)
            return np.asarray(np.hypot(u, v) <= reach + 1e-9)
        along = v if self.is_along_y else u
        return np.asarray((along >= self.u[0] - margin) & (along <= self.u[-1] + margin))

    def covers(self, u: Floats, v: Floats) -> Bools:
        """Whether they are reached, and in no gap between readings that could hide a lobe."""
        if self.array.planar:
            return self.reaches(u, v)
        after = np.searchsorted(self.u, v if self.is_along_y else u).clip(1, len(self) - 1)
        gap_lobes = (self.u[after] - self.u[after - 1]) * self.array.lobes_in_u
        return np.asarray(self.reaches(u, v) & (gap_lobes <= WIDEST_STEP_LOBES))

    def steps_at(self, place: Direction) -> list[float]:
        """Between the readings there: in u, and on a plane also in v."""
        if self.array.planar:
            return [2 / (size - 1) for size in self.cells.shape[::-1]]
        after = int(np.searchsorted(self.u, place.u).clip(1, len(self) - 1))
        return [max(float(self.u[after] - self.u[after - 1]), 1e-12)]

    @cached_property
    def top_loss_db(self) -> float:
        """The most by which the readings can miss the top of a sidelobe."""
        steps = self.steps_at(Direction()) if self.array.planar else [float(np.diff(self.u).max(initial=0))]
        lobes = np.multiply(steps, (self.array.lobes_in_u, self.array.aperture_wl[1])[: self.array.axes])
        # A sidelobe goes as cos(pi x), with x in lobes, and its top is at most half a step from a reading.
        return -float(to_db(np.cos(np.pi * lobes.clip(max=WIDEST_STEP_LOBES) / 2)).sum())

    @property
    def is_coarse(self) -> bool:
        """Whether figures need the curve between the readings."""
        return self.top_loss_db > _FINE_LOSS_DB

    def metrics_of(
        self,
        level_db: Floats,
        intent: Beam,
        is_judged: Bools | None = None,
        expected: Sequence[ExpectedLevels] = (),
        scatter_db: Floats | None = None,
        smooth: SmoothPattern | None = None,
    ) -> Metrics:
        near = self.place_of(intent.steer)
        is_difference = intent.kind == "difference"
        return self.metrics(
            level_db, near, is_difference, is_judged, intent.weights, expected, scatter_db, smooth
        )

    def metrics(
        self,
        level_db: Floats,
        near: Direction,
        twin_lobes: bool = False,
        is_judged: Bools | None = None,
        weights: Complexes | None = None,
        expected: Sequence[ExpectedLevels] = (),
        scatter_db: Floats | None = None,
        smooth: SmoothPattern | None = None,
    ) -> Metrics:
        """From noisy samples. Of peaks within 1 dB of each other, the one closest to `near` is the beam.

        With `twin_lobes`, the lobe across the null at `near` is no sidelobe. With `is_judged`, the sidelobe
        is the highest of those readings outside the main beam. The beam's `weights` tell the elements' ripple
        from a lobe, and what lies outside a line's cut. A dip in one of `expected` parts two lobes, even if
        it is too shallow to be told from noise. `scatter_db` is each reading's standard deviation, and
        `smooth` gives a plane's levels between these samples.
        """
        u = self.u
        v = self.v
        planar = self.array.planar
        numbers = np.full(self.cells.shape, -1)
        numbers[self.cells] = np.arange(len(self))
        rule = LobeRule(self.cut_of or self.array, weights, _DIP_DB)
        grid = ReadingGrid(numbers, u, v, level_db, rule, self.cosines, self.is_coarse, scatter_db, smooth)
        maxima = grid.maxima()
        high = maxima[level_db[maxima] >= level_db.max() - _EQUAL_PEAKS_DB]
        nearest = int(high[np.argmin(np.hypot(u[high] - near.u, v[high] - near.v))])
        top = next(int(point) for point in high if not grid.dips_between(nearest, point))
        peak, peak_db = self._fit_peak(grid, top)
        main = [top]
        main_db = peak_db
        if twin_lobes:
            twin = twin_of(self.array, peak, near, u[maxima], v[maxima], level_db[maxima])
            if twin is not None:
                main.append(int(maxima[twin]))
                main_db = max(peak_db, self._fit_peak(grid, main[-1])[1])
        judged = grid
        if is_judged is not None:
            judged = replace(grid, numbers=np.where(is_judged[numbers], numbers, -1), smooth=None)
        grids = [grid]
        exact = replace(rule, noise_db=_EXPECTED_DIP_DB)
        # With depth, the grid's ragged rim makes dips of its own, even in a prediction.
        for expected_db, own_scatter_db in () if self.array.has_depth else expected:
            grids.append(replace(grid, level_db=expected_db, rule=exact, scatter_db=own_scatter_db))
        most_loss_db = _RIM_LOSS_DB if smooth else self.top_loss_db
        sidelobe_db = None
        for point in judged.maxima():
            if sidelobe_db is not None and level_db[point] + most_loss_db <= sidelobe_db:
                break
            if any(all(one.dips_between(known, point) for known in main) for one in grids):
                top_db = (grid if smooth and point in maxima else judged).top_db(point)
                sidelobe_db = max(top_db, -math.inf if sidelobe_db is None else sidelobe_db)
        result = peak_metrics(peak, planar)
        row, column = grid.place(top)
        for axis, line in enumerate([numbers[row], numbers[:, column]][: self.array.axes]):
            # A row of a plane passes beside the peak, so its width is taken from its own top.
            top_db = grid.top_db(top, [axis]) if planar else peak_db
            result |= grid.widths(line[line >= 0], axis, [top] if planar else main, peak, top_db)
            if smooth and (widths := smooth.widths(peak, peak_db, axis)):
                result.pop(f"hpbw_{'xy'[axis]}_front_deg", None)
                result |= widths
        result["peak_sidelobe_db"] = None if sidelobe_db is None else sidelobe_db - main_db
        if planar or not self.is_whole:
            return result
        # A cut gives the directivity if the pattern is the same all round the line. The elements' model
        # corrects for their pattern in the other plane, and for a focus.
        highest_db = max(main_db, self._fit_peak(grid, int(maxima[0]))[1])
        radiated = float(np.trapezoid(10 ** ((level_db - highest_db) / 10), u)) / 2
        if weights is not None and (self.array.has_real_elements or self.array.focus_wl is not None):
            on_cut = float(np.trapezoid(power(pattern(self.array, weights, u)), u)) / 2
            radiated *= radiated_power(self.array, weights) / on_cut
        return result | {"directivity": 1 / radiated, "directivity_dbi": -10 * math.log10(radiated)}

    def peak_scatter(self, level_db: Floats, peak: Direction) -> Floats | None:
        """The standard deviation of a fitted peak in u and v, for each dB of noise on the readings.

        None where the readings are too few for that fit.
        """
        axes = self.array.axes
        offsets = np.column_stack([self.u - peak.u, self.v - peak.v])[:, :axes]
        lobes = np.abs(offsets) * (self.array.lobes_in_u, self.array.aperture_wl[1])[:axes]
        is_near = (lobes <= _TOP_LOBES).all(axis=1)
        is_beside = (np.abs(offsets) <= _BESIDE_STEPS * np.array(self.steps_at(peak))).all(axis=1)
        close = is_near & (is_beside | (level_db >= level_db[is_near].max(initial=-np.inf) - _TOP_DB))
        terms = _quadratic_terms(offsets[close])
        fit, _, rank, _ = np.linalg.lstsq(terms, level_db[close], rcond=None)
        curve = fit[1 + axes :]
        if rank < terms.shape[1] or (curve >= 0).any():
            return None
        # The peak moves by -slope / (2 curve), and the coefficients' covariance is (X'X)^-1.
        slope_deviation = np.linalg.norm(np.linalg.pinv(terms)[1 : 1 + axes], axis=1)
        return np.asarray(slope_deviation / (-2 * curve))

    def _fit_peak(self, grid: ReadingGrid, top: int) -> tuple[Direction, float]:
        """A quadratic in dB through the top of the lobe averages the noise out."""
        if grid.smooth:
            return grid.smooth.top(self.u[top], self.v[top])
        level = grid.level_db
        axes = self.array.axes
        # With depth, a lobe near the horizon is a quadratic in the angle, and far from one in u.
        is_in_angle = self.cut_of is not None and self.cut_of.has_depth
        places = np.column_stack([np.radians(self.theta_deg) if is_in_angle else self.u, self.v])
        offsets = (places - places[top])[:, :axes]
        lobes = np.abs(offsets) * (self.array.lobes_in_u, self.array.aperture_wl[1])[:axes]
        is_near = (lobes <= _TOP_LOBES).all(axis=1)
        close = is_near & (level >= level[top] - _TOP_DB)
        if grid.is_coarse:  # a quadratic needs a reading on each side
            beside = [point for axis in range(axes) for point in grid.neighbours(top, axis)]
            close[beside] = is_near[beside]
        offsets = offsets[close]
        if grid.rule.allows_ripple and (found := self._rippled_peak(grid, top, close)) is not None:
            return found
        # level = c + slope x + curve x^2 along each axis, which peaks at x = -slope / (2 curve).
        terms = _quadratic_terms(offsets)
        fit, _, rank, _ = np.linalg.lstsq(terms, level[close], rcond=None)
        slope = fit[1 : 1 + axes]
        curve = fit[1 + axes :]
        if rank < terms.shape[1] or (curve >= 0).any():
            return Direction(float(self.u[top]), float(self.v[top])), float(level[top])
        shift = (-slope / (2 * curve)).clip(offsets.min(axis=0), offsets.max(axis=0))
        place = places[top, :axes] + shift
        if is_in_angle:
            place = np.sin(place)
        peak = Direction(*(place / max(1.0, float(np.linalg.norm(place)))).tolist())
        peak_db = float(fit[0] + shift @ slope + shift**2 @ curve)
        if self.array.has_depth:  # near the horizon the lobe is no quadratic in u and v
            peak_db = min(peak_db, float(level[top]) + self.top_loss_db)
        return peak, peak_db

    def _rippled_peak(self, grid: ReadingGrid, top: int, close: Bools) -> tuple[Direction, float] | None:
        """The top of prediction + quadratic, in dB. None if the readings do not show the predicted ripple."""
        places = np.column_stack([self.u, self.v])

        def terms(at: Floats) -> Floats:
            return _quadratic_terms((at - places[top])[:, : self.array.axes])

        def predicted_db(at: Floats) -> Floats:
            assert grid.rule.weights is not None
            u, v = at.T[::-1] if self.is_along_y else at.T
            return to_db(pattern(grid.rule.array, grid.rule.weights, u, v))

        fitted = places[close]
        level_db = grid.level_db[close]
        targets = np.column_stack([level_db - predicted_db(fitted), level_db])
        fits, residuals, _, _ = np.linalg.lstsq(terms(fitted), targets, rcond=None)
        if residuals.size == 0 or residuals[0] > _RIPPLE_SHOWN * residuals[1]:
            return None
        spans = np.linspace(fitted.min(axis=0), fitted.max(axis=0), _FINE_POINTS)
        fine = np.unique(np.reshape(np.meshgrid(*spans.T), (2, -1)).T, axis=0)
        fine_db = predicted_db(fine) + terms(fine) @ fits[:, 0]
        return Direction(*fine[fine_db.argmax()].tolist()), float(fine_db.max())


def _quadratic_terms(offsets: Floats) -> Floats:
    return np.column_stack([np.ones(len(offsets)), offsets, offsets**2])
