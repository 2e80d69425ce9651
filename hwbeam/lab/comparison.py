"""Judging a pattern from a file against a design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, from_db, to_db
from hwbeam.hardware.board import BoardDetectorSpec, Tolerances
from hwbeam.lab.acceptance import AcceptanceLimits, Measurement
from hwbeam.lab.scan import Scan

ERROR_RANGE_DB = 30.0  # errors in dB are given down to here; below it they say little
_ABOVE_FLOOR_DB = 10.0
_WIDEST_OFFSET_DEG = 15.0
_HIGHEST_FOUND_FLOOR_DB = -30.0
_NO_FLOOR_DB = -100.0


@dataclass(frozen=True, eq=False)
class CutComparison:
    measurement: Measurement
    offset_deg: float | None  # the file's angles less the array's own
    floor_db: float
    floor_estimated: bool
    max_error_db: float
    rms_error_db: float
    widest_gap_deg: float


def compare_cut(
    array: Array,
    gains: Complexes,
    measured: tuple[Floats, Floats],
    expected: tuple[Tolerances, BoardDetectorSpec],
    along_y: bool = False,
    fit_offset: bool = False,
    floor_db: float | None = None,
) -> CutComparison:
    """`measured` is angles and levels; `expected` is how far a good unit and its detector stray."""
    (angles, level_db), (tolerances, detector) = measured, expected
    level = from_db(level_db - level_db.max())

    def predict(angles_deg: Floats) -> Floats:
        sines = np.sin(np.radians(angles_deg))
        return np.abs(pattern(array, gains, sines * (not along_y), sines * along_y))

    offset_deg = _best_offset(predict, angles, level) if fit_offset else None
    kept = np.abs(angles - (offset_deg or 0)) <= 90
    angles, level = angles[kept] - (offset_deg or 0), level[kept]
    predicted, top = predict(angles), float(predict(np.linspace(-90, 90, 1801)).max())
    if not predicted.any():
        raise InputError(f"the design radiates nothing in this cut; check {argument('cut')}")
    if predicted.max() < 0.5 * top:
        warn("the file leaves out the main beam, so only the sidelobes' shape is compared, not their level")
    peak, predicted = float(predicted.max()), predicted / predicted.max()
    scaled = level * (predicted @ predicted) / max(float(level @ predicted), 1e-300)
    floor = _estimate_floor(scaled, predicted) if floor_db is None else float(from_db(-abs(floor_db)))
    scan = Scan.of_cut(array, angles, along_y)
    detector = detector.model_copy(update={"floor_db": float(to_db(floor * peak / array.full_gain_level))})
    sines = np.sin(np.radians(angles))
    limits = AcceptanceLimits(
        array,
        tolerances,
        detector,
        gains,
        array.steering_vectors(sines * (not along_y), sines * along_y),
        1,
        0.7 * floor,
    )
    telling = to_db(predicted) >= min(max(-ERROR_RANGE_DB, float(to_db(floor)) + _ABOVE_FLOOR_DB), 0)
    errors = (to_db(scaled) - to_db(np.hypot(predicted, floor * (floor_db is not None))))[telling]
    return CutComparison(
        limits.measurement(0, scan, to_db(level / level.max())),
        offset_deg,
        float(to_db(floor)),
        floor_db is None,
        float(np.abs(errors).max()),
        float(np.sqrt(np.mean(errors**2))),
        float(np.diff(angles).max()),
    )


def _best_offset(predict: Callable[[Floats], Floats], angles: Floats, level: Floats) -> float:
    def likeness(offset: float) -> float:
        inside = np.abs(angles - offset) <= 90
        predicted = predict(angles[inside] - offset)
        return float(
            predicted @ level[inside] / (np.linalg.norm(predicted) * np.linalg.norm(level[inside]) + 1e-300)
        )

    best = 0.0
    for reach, count in ((_WIDEST_OFFSET_DEG, 301), (0.1, 21), (0.01, 21)):
        best = max((best + np.linspace(-reach, reach, count)).tolist(), key=likeness)
    if abs(best) >= _WIDEST_OFFSET_DEG:
        warn(
            f"no offset within {_WIDEST_OFFSET_DEG:g} degrees fits; "
            f"check {argument('boresight_deg')} and {argument('reverse', True)}"
        )
    return round(best, 3) + 0.0


def _estimate_floor(level: Floats, predicted: Floats) -> float:
    """Readings pile up on a steady floor; a noisy one makes the lowest of them jump about."""
    low = np.flatnonzero(predicted[1:-1] <= np.quantile(predicted, 0.4))
    jumps = np.abs(np.diff(level - predicted, 2))[low]
    noisy = 2 * float(np.median(jumps)) / (0.6745 * np.sqrt(6)) if len(jumps) else 0.0
    lowest, piled = np.quantile(level, [0.01, 0.05])
    steady = float(piled) * (piled < 1.2 * lowest and np.quantile(predicted, 0.01) < 0.7 * lowest)
    return float(np.clip(max(noisy, steady), from_db(_NO_FLOOR_DB), from_db(_HIGHEST_FOUND_FLOOR_DB)))
