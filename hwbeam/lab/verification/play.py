"""A positioner's backlash: measuring it, and allowing for it in the readings at the positioner's limit."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats, from_db, phasor
from hwbeam.devices.instruments.backlash import Angles, Approach
from hwbeam.devices.instruments.bench import Bench
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.verification.acceptance import AcceptanceLimits, Measurement
from hwbeam.lab.verification.scan import Scan

_TRIALS = 41  # of the backlash, from none to the approach's overshoot
_RETURN_READINGS = 11
_STEP_LOBES = 0.12  # the return then spans both flanks of a main lobe
_WIDEST_STEP_DEG = 5.0
_RESOLUTION_DEG = 0.01
_LEAST_BACKLASH_DEG = 0.1  # half of it is within what a source is aligned to
_SIGMAS = 5.0  # of a backlash, against the scatter of so few readings
_LEAST_THETA_DEG = 55.0  # of a turn in phi, which then crosses whole lobes
_FULL_TURN_DEG = 360.0


def can_measure_backlash(bench: Bench) -> bool:
    """Whether it is neither stated nor measured yet, on a table that takes up its play from one side."""
    is_unknown = bench.file.positioner.backlash_deg is None and bench.measured_backlash_deg is None
    return is_unknown and bench.approach is not None and bench.approach.overshoot_deg > 0


def remove_backlash(
    bench: Bench,
    measurement: Measurement,
    steering_vectors: Callable[[Floats, Floats], Complexes],
    is_calibrated: bool,
) -> bool:
    """With the measurement's beam applied. True if the angles have changed, so that it must be taken again.

    The zero goes to the middle of the play. But a calibration on this table has its broadside on the side of
    the approach, so a calibrated unit keeps that zero if its readings fit it better.
    """
    approach = bench.approach
    assert approach is not None
    backlash_deg = bench.measured_backlash_deg = _measure_backlash(bench, approach, measurement)
    if not any(backlash_deg):
        return False
    keys = f"backlash_deg = {backlash_deg[0]:.2g}"
    if approach.is_polar:
        keys += f" and phi_backlash_deg = {backlash_deg[1]:.2g}"
    found = f"the positioner has {max(backlash_deg):.2g} deg of backlash"
    scan = measurement.scan

    def likeness(share: float) -> float:
        theta_deg, phi_deg = np.multiply(backlash_deg, -share * approach.sense)
        moved = replace(
            scan, theta_deg=(scan.theta_deg + theta_deg).clip(-90, 90), phi_deg=scan.phi_deg + phi_deg
        )
        predicted = np.abs(steering_vectors(*moved.cosines) @ measurement.conditions.gains)
        return _likeness(predicted, from_db(measurement.level_db))

    if is_calibrated and likeness(0.0) >= likeness(0.5):
        warn(
            f"{found}, and the calibration has its broadside at one side of that play, so every beam may be "
            f"off by half of it; state {keys} in the bench file's [positioner], and calibrate again"
        )
        bench.set_approach(replace(approach, lag_deg=0.0 if approach.is_polar else backlash_deg[0] / 2))
        return False
    warn(
        f"{found}, so the pattern is measured again with the zero in the middle of that play; "
        f"state {keys} in the bench file's [positioner], or backlash_deg = 0 if the table was aligned from "
        "the side of its approach"
    )
    bench.set_approach(replace(approach, backlash_deg=backlash_deg))
    return True


def _measure_backlash(bench: Bench, approach: Approach, measurement: Measurement) -> Angles:
    scan = measurement.scan
    top = int(measurement.level_db.argmax())
    theta_deg = float(scan.theta_deg[top])
    phi_deg = float(scan.phi_deg[top])
    reach_deg = bench.file.positioner.reach_deg
    step_deg = math.degrees(_STEP_LOBES / max(scan.array.aperture_wl))
    noise_db = measurement.conditions.noise_db
    limits_deg = (0.0 if approach.is_polar else -reach_deg), reach_deg
    in_theta = _backlash_deg(bench, approach, (theta_deg, phi_deg), 0, step_deg, limits_deg, noise_db)
    if not approach.is_polar:
        return in_theta, 0.0
    theta_deg = min(max(theta_deg, _LEAST_THETA_DEG), reach_deg)
    step_deg /= math.sin(math.radians(theta_deg))
    limits_deg = 0.0, _FULL_TURN_DEG
    return in_theta, _backlash_deg(bench, approach, (theta_deg, phi_deg), 1, step_deg, limits_deg, noise_db)


def _backlash_deg(
    bench: Bench,
    approach: Approach,
    peak: Angles,
    axis: int,
    step_deg: float,
    limits_deg: Angles,
    noise_db: float,
) -> float:
    """One axis crosses the beam and returns. The return gives the same readings, shifted by the backlash.

    That holds for any unit in any room. It is 0 unless it stands clear of the noise.
    """
    overshoot_deg = approach.overshoot_deg
    # The start needs room to approach it, and the end room to take up the play before the return.
    room_deg = limits_deg[1] - limits_deg[0] - 2 * overshoot_deg
    step_deg = min(step_deg, _WIDEST_STEP_DEG, room_deg / _RETURN_READINGS)
    if step_deg < _RESOLUTION_DEG:
        return 0.0
    ways_deg = step_deg * np.arange(_RETURN_READINGS + math.ceil(overshoot_deg / step_deg))
    back_deg = ways_deg[_RETURN_READINGS - 1 :: -1]
    first_deg, last_deg = sorted(approach.sense * one for one in limits_deg)
    start_deg = approach.sense * peak[axis] - back_deg[0] / 2
    start_deg = min(max(start_deg, first_deg + overshoot_deg), last_deg - ways_deg[-1])

    def read(move: Callable[[float, float], None], way_deg: float) -> float:
        angles_deg = list(peak)
        angles_deg[axis] = round(float(approach.sense * (start_deg + way_deg)), 3) + 0.0
        move(*angles_deg)
        return abs(bench.read())

    out = np.array([read(bench.move, way_deg) for way_deg in ways_deg])
    back = np.array([read(bench.move_directly, way_deg) for way_deg in back_deg])
    trials_deg = np.arange(0, overshoot_deg + _RESOLUTION_DEG, _RESOLUTION_DEG)
    # The share of the return's power that each trial leaves. Its scale is free, for the bench's drift.
    left = np.array(
        [1 - _likeness(np.interp(back_deg + one, ways_deg, out), back) ** 2 for one in trials_deg]
    )
    variance = max(left.min() / (len(back) - 2), 2 * (noise_db * NEPERS_PER_DB) ** 2 / len(back))
    backlash_deg = round(float(trials_deg[left.argmin()]), 2)
    is_clear = left[0] - left.min() > _SIGMAS**2 * variance and backlash_deg >= _LEAST_BACKLASH_DEG
    return backlash_deg if is_clear else 0.0


def _likeness(first: Floats, second: Floats) -> float:
    """The cosine of the angle between two patterns."""
    return float(first @ second) / max(float(np.linalg.norm(first) * np.linalg.norm(second)), 1e-300)


def allowing_for_play(
    measurement: Measurement,
    approach: Approach | None,
    steering_vectors: Callable[[Floats, Floats], Complexes],
    limits: Callable[[Complexes], AcceptanceLimits],
) -> Measurement:
    """A beam that is outside its tolerances is checked again, with the backlash that fits it best."""
    if measurement.is_within_tolerances or approach is None:
        return measurement
    scan = measurement.scan
    if approach.lag_deg:
        lagging = limits(_lagging_vectors(scan, approach, steering_vectors))
        if (found := lagging.measurement(measurement.beam, scan, measurement.level_db)).is_within_tolerances:
            return replace(found, predicted_db=measurement.predicted_db)
    is_loose = approach.with_play(scan.theta_deg, approach.overshoot_deg) != scan.theta_deg
    if not is_loose.any():
        return measurement
    gains = measurement.conditions.gains
    levels = from_db(measurement.level_db)
    vectors = steering_vectors(*scan.cosines).copy()
    predicted = np.abs(vectors @ gains)

    def loose_vectors(play_deg: float) -> Complexes:
        moved = replace(scan, theta_deg=approach.with_play(scan.theta_deg, play_deg))
        return steering_vectors(*(part[is_loose] for part in moved.cosines))

    def likeness(play_deg: float) -> float:
        predicted[is_loose] = np.abs(loose_vectors(play_deg) @ gains)
        return _likeness(predicted, levels)

    # An element's pattern is steepest at the horizon, so the trials are closest at no play.
    trials_deg = approach.overshoot_deg * np.linspace(0, 1, _TRIALS) ** 2
    vectors[is_loose] = loose_vectors(max(trials_deg, key=likeness))
    loose = limits(vectors).measurement(measurement.beam, scan, measurement.level_db)
    return loose if loose.is_within_tolerances else measurement


def _lagging_vectors(
    scan: Scan, approach: Approach, steering_vectors: Callable[[Floats, Floats], Complexes]
) -> Complexes:
    """At the table's true angles, with the phase slope that a calibration at its broadside has taken in."""
    lag_deg = approach.lag_deg
    true = replace(scan, theta_deg=approach.with_play(scan.theta_deg, 2 * lag_deg) - lag_deg)
    slope = phasor(2 * np.pi * scan.array.x * math.sin(math.radians(lag_deg)))
    return np.asarray(steering_vectors(*true.cosines) * slope)
