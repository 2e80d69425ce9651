"""Where a pattern is measured, and the figures of such samples."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import Metrics, peak_metrics
from hwbeam.base.numeric import Bools, Floats, Ints

_DIP_DB = 0.8  # a shallower minimum is taken for detector noise
_TOP_DB = 2.0  # the part of the main lobe that the peak is fitted to
_TOP_LOBES = 0.6  # and how far from its highest sample, which leaves out a neighbouring lobe
_EQUAL_PEAKS_DB = 1.0
_POINTS_PER_LOBE = 6  # along a cut: a lobe's top is then missed by at most 0.3 dB
_HALF_POWER_DB = 10 * math.log10(2)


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
        line = Array(array.positions_wl[:, [int(along_y)]] * [1, 0]) if array.planar else array
        return cls(
            line,
            angles_deg,
            np.zeros_like(angles_deg),
            np.ones((1, len(angles_deg)), bool),
            is_whole,
            90.0 if along_y else 0.0,
        )

    def mirrored(self, level_db: Floats) -> Floats:
        """The levels that a mirror image would give.

        A grid is symmetric about broadside; a cut need not be.
        """
        return level_db[::-1] if self.array.planar else np.interp(-self.theta_deg, self.theta_deg, level_db)

    def __len__(self) -> int:
        return len(self.theta_deg)

    @property
    def u(self) -> Floats:
        return np.sin(np.radians(self.theta_deg)) * np.cos(np.radians(self.phi_deg))

    @property
    def v(self) -> Floats:
        return np.sin(np.radians(self.theta_deg)) * np.sin(np.radians(self.phi_deg))

    def metrics(self, level_db: Floats, near: Direction, twin_lobes: bool = False) -> Metrics:
        """From noisy samples. Of peaks within 1 dB of each other, the one closest to `near` is the beam."""
        u = self.u
        v = self.v
        planar = self.array.planar
        numbers = np.full(self.cells.shape, -1)
        numbers[self.cells] = np.arange(len(self))
        grid = _Grid(numbers, level_db)
        maxima = grid.maxima()
        high = maxima[level_db[maxima] >= level_db.max() - _EQUAL_PEAKS_DB]
        nearest = int(high[np.argmin(np.hypot(u[high] - near.u, v[high] - near.v))])
        top = next(int(point) for point in high if not grid.dips_between(nearest, point))
        peak, peak_db = self._fit_peak(grid, top)
        main_lobes = 2 if twin_lobes else 1
        main = [top]
        for point in maxima:
            if all(grid.dips_between(known, point) for known in main):
                main.append(int(point))
                if len(main) > main_lobes:
                    break
        result = peak_metrics(peak, planar)
        row, column = grid.place(top)
        cuts = [("_x" if planar else "", "u", numbers[row], u), ("_y", "v", numbers[:, column], v)]
        for name, cosine, line, places in cuts[: self.array.axes]:
            line = line[line >= 0]
            ends, minima, open_ends = _lobe(
                places[line], level_db[line] - peak_db, int(np.argmax(line == top))
            )
            rays = [
                Direction(end, float(v[top])) if cosine == "u" else Direction(float(u[top]), end)
                for end in ends
            ]
            result[f"hpbw{name}_deg"] = (
                rays[0].degrees_to(rays[1]) * (1 + open_ends) if open_ends < 2 else None
            )
            result[f"hpbw_{cosine}"] = ends[1] - ends[0] if open_ends < 2 else None
            result[f"bwnn_{cosine}"] = minima[1] - minima[0]
        has_sidelobe = len(main) > main_lobes
        result["peak_sidelobe_db"] = float(level_db[main[-1]] - peak_db) if has_sidelobe else None
        if planar or not self.is_whole:
            return result
        # A cut gives the directivity only because a line's pattern is the same all round its axis.
        directivity = 2 / float(np.trapezoid(10 ** ((level_db - peak_db) / 10), u))
        return result | {
            "directivity": directivity,
            "directivity_dbi": 10 * math.log10(directivity),
        }

    def _fit_peak(self, grid: "_Grid", top: int) -> tuple[Direction, float]:
        """A quadratic in dB through the top of the lobe averages the noise out."""
        level = grid.level_db
        axes = self.array.axes
        places = np.column_stack([self.u, self.v])
        offsets = (places - places[top])[:, :axes]
        lobes = np.abs(offsets) * (self.array.lobes_in_u, self.array.aperture_wl[1])[:axes]
        close = (lobes <= _TOP_LOBES).all(axis=1) & (level >= level[top] - _TOP_DB)
        offsets = offsets[close]
        # level = c + slope x + curve x^2 along each axis, which peaks at x = -slope / (2 curve).
        terms = np.column_stack([np.ones(len(offsets)), offsets, offsets**2])
        fit, _, rank, _ = np.linalg.lstsq(terms, level[close], rcond=None)
        slope = fit[1 : 1 + axes]
        curve = fit[1 + axes :]
        if rank < terms.shape[1] or (curve >= 0).any():
            return Direction(*places[top].tolist()), float(level[top])
        shift = (-slope / (2 * curve)).clip(offsets.min(axis=0), offsets.max(axis=0))
        peak = Direction(*(places[top, :axes] + shift).tolist())
        return peak, float(fit[0] + shift @ slope + shift**2 @ curve)


@dataclass(frozen=True, eq=False)
class _Grid:
    numbers: Ints  # each cell's point, or -1
    level_db: Floats

    def place(self, point: int) -> tuple[int, int]:
        row, column = np.argwhere(self.numbers == point)[0]
        return int(row), int(column)

    def maxima(self) -> Ints:
        """The local maxima, highest first."""
        rows, columns = self.numbers.shape
        padded = np.pad(
            np.where(self.numbers >= 0, self.level_db[self.numbers], -np.inf), 1, constant_values=-np.inf
        )
        around = np.max([padded[a : a + rows, b : b + columns] for a in range(3) for b in range(3)], axis=0)
        found = self.numbers[(padded[1:-1, 1:-1] >= around) & (self.numbers >= 0)]
        return np.asarray(found[np.argsort(-self.level_db[found], kind="stable")])

    def dips_between(self, first: int, second: int) -> bool:
        ends = np.array([self.place(first), self.place(second)])
        rows, columns = (
            np.rint(np.linspace(ends[0], ends[1], np.abs(ends[1] - ends[0]).max() + 1)).astype(int).T
        )
        path = self.numbers[rows, columns]
        return bool(self.level_db[path[path >= 0]].min() < self.level_db[[first, second]].min() - _DIP_DB)


def _lobe(places: Floats, level_db: Floats, top: int) -> tuple[list[float], list[float], int]:
    """Half-power points and first minima along a cut, and how many of the former lie past the horizon."""
    ends = []
    minima = []
    open_ends = 0
    for side in (-1, 1):
        place = places[top::side]
        level = level_db[top::side]
        below = np.flatnonzero(level < -_HALF_POWER_DB)
        pair = slice(max(below[0] - 1, 0), below[0] + 1) if below.size else slice(-1, None)
        ends.append(float(np.interp(_HALF_POWER_DB, -level[pair], place[pair])))
        open_ends += below.size == 0
        rises = np.flatnonzero(level > np.minimum.accumulate(level) + _DIP_DB)
        minima.append(float(place[np.argmin(level[: rises[0] if rises.size else None])]))
    return ends, minima, open_ends
