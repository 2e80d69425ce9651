"""The pattern between the readings of a planar scan, whose grid is too coarse to show a lobe's top.

A `PowerFit` gives it. Without one, a measured amplitude m still differs from the predicted one p by a smooth
error, so that error is interpolated:

    m(u, v) = p(u, v) + bilinear(m - p)

That follows an element pattern, and a lobe that the horizon cuts off, as no curve through m alone can.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Floats, from_db, to_db
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.scan import Scan
from hwbeam.lab.verification.smooth import SmoothPattern

_SUBDIVISIONS = 3  # of a step: 12 points a lobe
_FILLED_RINGS = 3  # of cells around the readings, which reach past the rim
_MOST_ELEMENTS = 31
_LEAST_ELEMENT_LEVEL = 0.05  # of its peak: below it, a difference is the floor's and no channel's


@dataclass(frozen=True, eq=False)
class SampledPattern:
    """The measured and the predicted levels on one scan."""

    scan: Scan
    level_db: Floats
    predicted_db: Floats
    smooth: SmoothPattern | None = None  # of a plane that has a fit
    smooth_prediction: SmoothPattern | None = None

    @classmethod
    def of(cls, measurement: Measurement) -> Self:
        """A unit outside its tolerances is not like its prediction, so its readings stand alone."""
        scan = measurement.scan
        conditions = measurement.conditions
        if not (scan.array.planar and measurement.is_within_tolerances) or conditions.is_swept:
            return cls(scan, measurement.level_db, measurement.predicted_db)
        fine = scan.subdivided(_SUBDIVISIONS)
        # Each has the readings' directions, and then the fine ones.
        u = np.concatenate([scan.u, fine.u])
        v = np.concatenate([scan.v, fine.v])
        taken = len(scan)
        predicted = np.abs(pattern(conditions.array, conditions.gains, u, v))
        floor = predicted[:taken].max() * from_db(conditions.floor_db)
        predicted = np.hypot(predicted, floor)
        predicted_db = to_db(predicted[taken:] / predicted[taken:].max())
        if (fit := measurement.fit) is not None:
            level_db = fit.level_db(fine.u, fine.v)
            top_db = level_db.max()
            top = predicted[taken:].max()

            def fitted_at(u: Floats, v: Floats) -> Floats:
                return np.asarray(fit.level_db(u, v) - top_db)

            def predicted_at(u: Floats, v: Floats) -> Floats:
                return to_db(np.hypot(np.abs(pattern(conditions.array, conditions.gains, u, v)), floor) / top)

            reach = min(1.0, float(np.hypot(scan.u, scan.v).max()))
            step = max(fine.steps_at(Direction()))
            smooth = [SmoothPattern(one, reach, step) for one in (fitted_at, predicted_at)]
            return cls(fine, level_db - top_db, predicted_db, *smooth)
        measured = from_db(measurement.level_db)
        measured *= np.linalg.norm(predicted[:taken]) / np.linalg.norm(measured)
        # The channels' errors radiate through the elements, so they fade with the element pattern.
        element = np.linalg.norm(pattern(conditions.array, _some_elements(conditions.array), u, v), axis=0)
        element = (element / (element.max() or 1)).clip(_LEAST_ELEMENT_LEVEL)
        errors = _bilinear(scan, (measured - predicted[:taken]) / element[:taken], fine) * element[taken:]
        level_db = to_db(predicted[taken:] + errors)
        return cls(fine, level_db - level_db.max(), predicted_db)


def _some_elements(array: Array) -> Floats:
    """Weights that each drive one element. Turned elements radiate different ways, so one cannot serve."""
    count = 1 if array.orientations is None else min(len(array), _MOST_ELEMENTS)
    weights = np.zeros((count, len(array)))
    weights[np.arange(count), np.linspace(0, len(array) - 1, count).astype(int)] = 1
    return weights


def _bilinear(scan: Scan, values: Floats, fine: Scan) -> Floats:
    grid = _filled(scan, values)
    rows, columns = grid.shape
    across = (fine.v + 1) / 2 * (rows - 1)
    along = (fine.u + 1) / 2 * (columns - 1)
    row = across.astype(int).clip(0, rows - 2)
    column = along.astype(int).clip(0, columns - 2)
    lower, upper = (
        grid[one, column] + (along - column) * (grid[one, column + 1] - grid[one, column])
        for one in (row, row + 1)
    )
    return np.asarray(lower + (across - row) * (upper - lower))


def _filled(scan: Scan, values: Floats) -> Floats:
    """On the scan's grid. A cell with no reading takes the mean of its neighbours."""
    grid = np.zeros(scan.cells.shape)
    grid[scan.cells] = values
    is_known = scan.cells
    for _ in range(_FILLED_RINGS):
        counts = _sum_of_neighbours(is_known.astype(float))
        grid = np.where(is_known, grid, _sum_of_neighbours(grid) / counts.clip(1))
        is_known = is_known | (counts > 0)
    return grid


def _sum_of_neighbours(grid: Floats) -> Floats:
    padded = np.pad(grid, 1)
    return np.asarray(padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:])
