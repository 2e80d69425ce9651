"""Checking a scan whose readings at the positioner's limit may be off by its backlash."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, from_db
from hwbeam.devices.instruments.backlash import Approach
from hwbeam.lab.verification.acceptance import AcceptanceLimits, Measurement

_TRIALS = 41  # of the backlash, from none to the approach's overshoot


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
        return float(predicted @ levels) / max(float(np.linalg.norm(predicted)), 1e-300)

    # An element's pattern is steepest at the horizon, so the trials are closest at no play.
    trials_deg = approach.overshoot_deg * np.linspace(0, 1, _TRIALS) ** 2
    vectors[is_loose] = loose_vectors(max(trials_deg, key=likeness))
    loose = limits(vectors).measurement(measurement.beam, scan, measurement.level_db)
    return loose if loose.is_within_tolerances else measurement
