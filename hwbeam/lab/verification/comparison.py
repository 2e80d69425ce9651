"""Judging a pattern from a file against a design."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import MEDIAN_OF_NORMAL, Complexes, Floats, from_db, to_db
from hwbeam.hardware.board import BoardDetectorSpec, Tolerances
from hwbeam.lab.verification.acceptance import MIRROR_SHARE, AcceptanceLimits, Measurement
from hwbeam.lab.verification.figures import COVERAGE_FACTOR
from hwbeam.lab.verification.room_check import left_by_one_echo, room_signs
from hwbeam.lab.verification.room_findings import RoomFindings
from hwbeam.lab.verification.scan import Scan, cut_cosines

ERROR_RANGE_DB = 30.0  # errors in dB are given down to here; below it they say little
_ABOVE_FLOOR_DB = 10.0
_WIDEST_OFFSET_DEG = 15.0
_HIGHEST_FOUND_FLOOR_DB = -30.0
_NO_FLOOR_DB = -100.0
# A mirror image must also leave this much of the peak less: on a symmetric pattern, noise can do as much.
_MIRROR_MARGIN = 0.01
_MISSED_STEPS = 2.5  # a hole is wider than this many of the file's usual steps, so one lost reading is none
_BEYOND_IN_PHASE = 4.0  # 12 dB: more than a gain error, or a noisy floor, can add
_LEFT_BY_ECHO = 0.6  # of the rms deviation; a faulty channel is less like an echo than that
_HOLE_LOBES = 0.25
_HOLE_DEG = 10.0  # a gap this wide is a hole on any array
_END_GAP_DEG = 2.0  # readings that end this close to the horizon reach it
_MOST_NAMED_HOLES = 4
_LOW_SHARE = 0.4  # of the readings: the lowest, in which the floor is looked for
_PILED_RATIO = 1.2  # the lowest 5% of the readings lie within 1.6 dB on a steady floor
_UNDER_FLOOR = 0.7  # and the prediction goes 3 dB under them


@dataclass(frozen=True, eq=False)
class CutComparison:
    measurement: Measurement
    offset_deg: float | None  # the file's angles less the array's own
    floor_db: float
    floor_estimated: bool
    max_error_db: float
    rms_error_db: float
    widest_gap_deg: float
    from_deg: float  # the first and last angle that were judged
    to_deg: float
    not_judged_deg: list[list[float]]  # the ranges within +-90 degrees that have no readings
    reverse_fits_better: bool


def compare_cut(
    array: Array,
    gains: Complexes,
    measured: tuple[Floats, Floats],
    expected: tuple[Tolerances, BoardDetectorSpec],
    along_y: bool = False,
    fit_offset: bool = False,
    floor_db: float | None = None,
    is_reversed: bool = False,
    distance: tuple[float, float] | None = None,
) -> CutComparison:
    """`measured` is angles and levels; `expected` is the errors of a good unit and of its detector.

    `distance` is the source's, in metres and in wavelengths. The figures are then those of the far field.
    """
    angles, level_db = measured
    tolerances, detector = expected
    level = from_db(level_db - level_db.max())

    # As the source sees it: an array's patterns are taken on the sphere through its focus.
    seen = array if distance is None else replace(array, focus_wl=np.array([0, 0, distance[1]]))

    def predict(angles_deg: Floats) -> Floats:
        return np.abs(pattern(seen, gains, *cut_cosines(angles_deg, along_y)))

    offset_deg = _best_offset(predict, angles, level) if fit_offset else None
    if abs(offset_deg or 0) >= _WIDEST_OFFSET_DEG:
        warn(
            f"no offset within {_WIDEST_OFFSET_DEG:g} degrees fits; "
            f"check {argument('boresight_deg')} and {argument('reverse', True)}"
        )
    as_given = _deviation(predict, angles - (offset_deg or 0), level)
    mirrored = _deviation(
        predict, -angles - (_best_offset(predict, -angles, level) if fit_offset else 0), level
    )
    is_mirrored = mirrored < min(MIRROR_SHARE * as_given, as_given - _MIRROR_MARGIN)
    if is_mirrored:
        warn(
            f"the mirror image fits clearly better, with an rms deviation of {mirrored:.1%} "
            f"against {as_given:.1%}; "
            f"{'drop' if is_reversed else 'try'} {argument('reverse', True)} if the file's "
            "angles grow toward "
            f"{'the last element' if is_reversed else 'element 0'}, or else check the sign of "
            "the phase and the "
            "order of the elements"
        )
    kept = np.abs(angles - (offset_deg or 0)) <= 90
    angles = angles[kept] - (offset_deg or 0)
    level = level[kept]
    predicted = predict(angles)
    top = float(predict(np.linspace(-90, 90, 1801)).max())
    if not predicted.any():
        raise InputError(f"the design radiates nothing in this cut; check {argument('cut')}")
    if predicted.max() < 0.5 * top:
        warn("the file leaves out the main beam, so only the sidelobes' shape is compared, not their level")
    peak = float(predicted.max())
    predicted = predicted / peak
    # The file's reference is unknown, so its levels m are scaled to the prediction p by (p . p) / (m . p).
    scaled = level * (predicted @ predicted) / max(float(level @ predicted), 1e-300)
    floor = _estimate_floor(scaled, predicted) if floor_db is None else float(from_db(-abs(floor_db)))
    scan = Scan.of_cut(array, angles, along_y)
    detector = detector.model_copy(update={"floor_db": float(to_db(floor * peak / array.full_gain_level))})
    limits = AcceptanceLimits(
        array, tolerances, detector, gains, seen.steering_vectors(*cut_cosines(angles, along_y)), 1
    )
    is_clear = to_db(predicted) >= min(max(-ERROR_RANGE_DB, float(to_db(floor)) + _ABOVE_FLOOR_DB), 0)
    stated_floor = 0.0 if floor_db is None else floor
    errors = (to_db(scaled) - to_db(np.hypot(predicted, stated_floor)))[is_clear]
    measurement = limits.measurement(0, scan, to_db(level / level.max()))
    measurement = replace(measurement, conditions=replace(limits.conditions, offset_deg=offset_deg or 0.0))
    signs = room_signs(measurement, seen.steering_vectors)
    may_have_echo = signs.shows_echo and not is_mirrored
    if not (measurement.passed or is_mirrored):
        # Where the elements are weak, even all channels in phase give less than an echo can.
        in_phase = np.abs(seen.steering_vectors(*scan.cosines)) @ np.abs(gains) / peak
        is_too_high = bool((scaled > _BEYOND_IN_PHASE * (in_phase + floor)).any())
        may_have_echo |= is_too_high or signs.needs_more_sources
        may_have_echo |= left_by_one_echo(measurement, seen.steering_vectors) < _LEFT_BY_ECHO
    if distance is not None:
        measurement = _in_far_field(measurement, detector, *distance)
    if may_have_echo:
        measurement = _doubting_room(measurement, float(np.abs(scaled - predicted).max()))
    return CutComparison(
        replace(measurement, looks_mirrored=True) if is_mirrored and not measurement.passed else measurement,
        offset_deg,
        float(to_db(floor)),
        floor_db is None,
        float(np.abs(errors).max()),
        float(np.sqrt(np.mean(errors**2))),
        float(np.diff(angles).max()),
        float(angles[0]),
        float(angles[-1]),
        _not_judged(angles, float(array.radiators.extent_wl[along_y])),
        is_mirrored,
    )


def _in_far_field(
    measurement: Measurement, detector: BoardDetectorSpec, distance_m: float, distance_wl: float
) -> Measurement:
    from hwbeam.lab.fitting.room import Room  # these need SciPy
    from hwbeam.lab.verification.far_field import BeamModel, in_far_field

    conditions = replace(measurement.conditions, room=RoomFindings(distance_m=distance_m))
    model = BeamModel.of_gains(conditions, detector, Room(1 / distance_wl))
    return in_far_field(replace(measurement, conditions=conditions), model, detector, 1)


def _doubting_room(measurement: Measurement, deviation: float) -> Measurement:
    """A file cannot be surveyed, so its largest deviation, as a share of the peak, may be all the room's."""
    warn(
        "an echo, an offset of the angles or the elements' own patterns seem to have shaped this pattern; "
        "the uncertainties allow for that"
    )
    conditions = measurement.conditions
    error = max(conditions.room_error, deviation / COVERAGE_FACTOR)
    return replace(measurement, conditions=replace(conditions, room_error=error, room_null_error=error))


def _deviation(predict: Callable[[Floats], Floats], angles: Floats, level: Floats) -> float:
    """Rms, as a share of the peak, once both patterns have the same power."""
    inside = np.abs(angles) <= 90
    predicted = predict(angles[inside])
    level = level[inside]
    if not (predicted.any() and level.any()):
        return 1.0
    scaled = predicted * np.linalg.norm(level) / np.linalg.norm(predicted)
    return float(np.sqrt(np.mean((scaled - level) ** 2)) / level.max())


def _not_judged(angles: Floats, length_wl: float) -> list[list[float]]:
    """Ends that the readings do not reach, and holes between them. The assessment warns of the ends."""
    edges = np.array([-90, *angles, 90])
    step = float(np.median(np.diff(angles)))
    widths = np.diff(edges)
    # A file may be sampled more coarsely in places; that is no hole while each lobe gets four readings.
    skips_lobes = np.diff(np.sin(np.radians(edges))) * length_wl > _HOLE_LOBES
    is_hole = (widths > _MISSED_STEPS * step) & (skips_lobes | (widths > _HOLE_DEG))
    is_hole[[0, -1]] = widths[[0, -1]] > max(step, _END_GAP_DEG) + 1e-6
    ranges = [edges[at : at + 2].round(3).tolist() for at in np.flatnonzero(is_hole)]
    if holes := [
        f"{low:.4g} to {high:.4g}"
        for low, high in ranges
        if low >= angles[0] - 1e-3 and high <= angles[-1] + 1e-3
    ]:
        more = ", and elsewhere" if len(holes) > _MOST_NAMED_HOLES else ""
        warn(
            f"there are no readings from {' and from '.join(holes[:_MOST_NAMED_HOLES])} deg{more}; "
            "those angles were not judged"
        )
    return ranges


def _best_offset(predict: Callable[[Floats], Floats], angles: Floats, level: Floats) -> float:
    def correlation(offset: float) -> float:
        inside = np.abs(angles - offset) <= 90
        predicted = predict(angles[inside] - offset)
        return float(
            predicted @ level[inside] / (np.linalg.norm(predicted) * np.linalg.norm(level[inside]) + 1e-300)
        )

    best = 0.0
    for reach, count in ((_WIDEST_OFFSET_DEG, 301), (0.1, 21), (0.01, 21)):
        best = max((best + np.linspace(-reach, reach, count)).tolist(), key=correlation)
    return round(best, 3) + 0.0


def _estimate_floor(level: Floats, predicted: Floats) -> float:
    """Readings pile up on a steady floor; a noisy one makes the lowest of them jump about."""
    low = np.flatnonzero(predicted[1:-1] <= np.quantile(predicted, _LOW_SHARE))
    jumps = np.abs(np.diff(level - predicted, 2))[low]
    # The second difference of noise with a deviation of sigma has one of sqrt(6) sigma.
    noisy = 2 * float(np.median(jumps)) / (MEDIAN_OF_NORMAL * np.sqrt(6)) if len(jumps) else 0.0
    lowest, piled = np.quantile(level, [0.01, 0.05])
    is_steady = piled < _PILED_RATIO * lowest and np.quantile(predicted, 0.01) < _UNDER_FLOOR * lowest
    steady = float(piled) if is_steady else 0.0
    return float(np.clip(max(noisy, steady), from_db(_NO_FLOOR_DB), from_db(_HIGHEST_FOUND_FLOOR_DB)))
