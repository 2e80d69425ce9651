"""The smooth pattern that explains a scan's readings. It gives the shape between them.

With a(k) the steering vector toward direction k, g the predicted gains and e the unit's errors, the power is

    P(k) = |F(k) + a(k) . e|^2,  F(k) = a(k) . g

For normal errors of variance t^2, and K(k, l) = t^2 a(k) . conj(a(l)), it has

    mean = |F(k)|^2 + K(k, k),  covariance = 2 Re(conj(F(k)) F(l) K(k, l)) + |K(k, l)|^2

The fit is the best linear estimate of P from the readings (kriging). Unlike a fit of e itself, that has no
false minima.
"""

import math

import numpy as np

from hwbeam.base.numeric import from_db, power
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.smooth import PowerFit

_MOST_READINGS = 2000  # about those of 12x12 elements; the time grows with their cube
_LEAST_SPREAD = 0.05  # of the largest gain. Coupling adds to a weak element as much as to a strong one
_LEAST_NOISE_DB = 0.02
_LEAST_FLOOR = 3e-4  # of the peak: with less, the equations need more digits than a double has
_MOST_RMS_SIGMAS = 1.5
_MOST_SIGMAS = 6.0
_FEWEST_SPARE = 0.25  # of the readings: with fewer beyond what the fit uses up, it follows their noise


def fit_power(measurement: Measurement) -> PowerFit | None:
    """None if the readings are too few or too many, or if no errors explain them within their noise."""
    conditions = measurement.conditions
    if not measurement.is_as_predicted or len(measurement.scan) > _MOST_READINGS:
        return None
    vectors = conditions.array.steering_vectors(*measurement.scan.cosines)
    gains = conditions.gains / np.abs(vectors @ conditions.gains).max()
    field = vectors @ gains
    measured = from_db(measurement.level_db)
    measured *= np.linalg.norm(from_db(measurement.predicted_db)) / np.linalg.norm(measured)
    floor = float(from_db(conditions.floor_db))
    noise_db = max(conditions.noise_db, _LEAST_NOISE_DB)
    least = max(floor, _LEAST_FLOOR)
    # d(m^2) = 2 m dm
    deviation = 2 * np.hypot(measured, least) * np.hypot(noise_db * NEPERS_PER_DB * measured, least)
    tolerances = conditions.tolerances
    spread = math.hypot(tolerances.total_gain_db * NEPERS_PER_DB, math.radians(tolerances.total_phase_deg))
    variance = (max(spread, _LEAST_SPREAD) * float(np.abs(gains).max())) ** 2
    kernel = variance * vectors @ vectors.conj().T
    mean = power(field) + kernel.diagonal().real + floor**2
    covariance = 2 * (field.conj()[:, None] * kernel * field).real + power(kernel)
    # In units of the noise, the residuals are (I + covariance)^-1 (readings - mean).
    inverse = np.linalg.inv(np.eye(len(field)) + covariance / np.outer(deviation, deviation))
    misses = inverse @ ((measured**2 - mean) / deviation)
    spare = float(inverse.trace())
    if spare < _FEWEST_SPARE * len(field):
        return None
    rms = math.sqrt(float(misses @ misses) / spare)
    if not (rms <= _MOST_RMS_SIGMAS and np.abs(misses).max() <= _MOST_SIGMAS):
        return None
    # Each term of the mean and of the covariance is a quadratic form in a(k).
    weighted = variance * vectors.conj().T * (misses / deviation)
    linear = np.outer(weighted @ field, gains.conj())
    form = np.outer(gains, gains.conj()) + linear + linear.conj().T
    form += variance * (np.eye(len(gains)) + weighted @ vectors)
    return PowerFit(conditions.array, form, floor, rms)
