"""Two tests of whether a bench has one source, at the stated distance. Neither needs the unit's errors."""

import math
from collections.abc import Callable

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, from_db, power
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.verification.acceptance import Measurement

_WIDEST_DEG = 75.0  # beyond it, no smooth factor follows an element pattern that the board file lacks
REVERSALS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])  # the signs of two elements
_MOST_READINGS = 600  # along one cut; the test's time grows with their cube
_MOST_THINNED = 64  # elements: with more, so few readings leave too few to spare
_LEAST_NOISE_DB = 0.02
_LEAST_FLOOR = 3e-4  # of the peak: with less, the equations need more digits than a double has
_SHAPES = 6  # Chebyshev terms of the element pattern's logarithm, beside a power of the cosine
_COSINE_SPREAD = 1.0  # of that power
_SHAPE_SPREAD = 0.03  # nepers
_PATTERN_STEPS = 3
_FEWEST_SPARE = 5.0  # degrees of freedom
_SIGMAS = 4.0  # a chamber then fails once in 30,000 times
_FRINGE_SIGMAS = 3.1  # once in 1000 times, which costs only a survey
_DRIFT_SPREAD = 0.05  # nepers of power, from the middle of a check to its end: 1 dB in 100 readings


def needs_more_sources(
    measurement: Measurement, steering_vectors: Callable[[Floats, Floats], Complexes]
) -> bool:
    """Whether no gains of the elements can give a beam's readings. Of a plane, it takes the peak's row."""
    scan = measurement.scan
    conditions = measurement.conditions
    is_kept = np.abs(scan.theta_deg) <= _WIDEST_DEG
    if scan.array.planar:
        rows = np.nonzero(scan.cells)[0]
        is_kept &= rows == rows[measurement.level_db.argmax()]
    kept = np.flatnonzero(is_kept)
    if len(conditions.array) <= _MOST_THINNED:
        kept = kept[:: 1 + len(kept) // _MOST_READINGS]
    if not 0 < len(kept) <= _MOST_READINGS:
        return False
    level_db = measurement.level_db[kept]
    floor = float(from_db(conditions.floor_db - level_db.max()))
    vectors = steering_vectors(*(part[kept] for part in scan.cosines))
    return not fits_one_source(vectors, scan.u[kept], from_db(level_db), conditions.noise_db, floor)


def fits_one_source(
    vectors: Complexes, sines: Floats, amplitudes: Floats, noise_db: float, floor: float
) -> bool:
    """Of one beam along a cut. `floor` is a share of the highest reading. Too few readings pass.

    Whatever the gains g are, the power |a(k) . g|^2 is a sum of the products a[m](k) conj(a[n](k)), which
    span few functions of the direction k. A strong echo adds others. In units of the noise, with K the
    covariance that any gains and a smooth element pattern give the powers p, the misses are inv(I + K) p.
    Their sum of squares is a chi-square of trace(inv(I + K)^2) degrees of freedom.
    """
    levels = amplitudes / max(float(amplitudes.max()), 1e-300)
    floor = max(floor, _LEAST_FLOOR)
    # d(m^2) = 2 m dm
    deviation = (
        2 * np.hypot(levels, floor) * np.hypot(max(noise_db, _LEAST_NOISE_DB) * NEPERS_PER_DB * levels, floor)
    )
    products = power(vectors @ vectors.conj().T)
    kernel = products / max(float(products.max()), 1e-300) + floor**4
    shapes = np.polynomial.chebyshev.chebvander(sines, _SHAPES)[:, 1:]
    terms = np.column_stack([_COSINE_SPREAD * np.log(1 - sines**2) / 2, _SHAPE_SPREAD * shapes])
    whitened = levels**2 / deviation
    columns = whitened[:, None] * terms
    pattern = np.zeros(terms.shape[1])
    for _ in range(_PATTERN_STEPS):
        scale = np.exp(terms @ pattern) / deviation
        inverse = np.linalg.inv(np.eye(len(levels)) + kernel * np.outer(scale, scale) + columns @ columns.T)
        misses = inverse @ (whitened + columns @ pattern)
        pattern = (columns.T @ misses).clip(-2 * _SIGMAS, 2 * _SIGMAS)
    spare = float((inverse**2).sum())
    return spare < _FEWEST_SPARE or _sigmas_of(float(misses @ misses), spare) < _SIGMAS


def fringe_is_clean(
    fringe: Complexes, cosines: Floats, amplitudes: Floats, noise_db: float, floor: float
) -> bool:
    """Of two elements, m and n, which are each reversed in turn: four `amplitudes` for each direction.

    All that the other elements give cancels in

        D(k) = P(+, +) - P(+, -) - P(-, +) + P(-, -) = Re(z a[m](k) conj(a[n](k)))

    and the unit's errors only change the constant z. `fringe` is the product of the steering vectors. A power
    of the cosine of theta stands for the element pattern, and a slope for the bench's drift. Coupling fails
    this test as a room does. `floor` is in the units of the amplitudes.
    """
    noise = max(noise_db, _LEAST_NOISE_DB) * NEPERS_PER_DB
    floor = max(floor, _LEAST_FLOOR * float(amplitudes.max()), 1e-150)
    deviation = np.linalg.norm(2 * np.hypot(amplitudes, floor) * np.hypot(noise * amplitudes, floor), axis=1)
    measured = amplitudes**2 @ np.prod(REVERSALS, axis=1) / deviation
    basis = np.column_stack([fringe.real, fringe.imag]) / deviation[:, None]
    terms = np.column_stack(
        [_COSINE_SPREAD * np.log(cosines), _DRIFT_SPREAD * np.linspace(-1, 1, len(fringe))]
    )
    pattern = np.zeros(2)
    for _ in range(2 * _PATTERN_STEPS):
        scaled = basis * np.exp(terms @ pattern)[:, None]
        fitted = scaled @ np.linalg.lstsq(scaled, measured)[0]
        # A Gauss-Newton step in z and in the terms, whose priors are the last rows.
        jacobian = np.block([[scaled, fitted[:, None] * terms], [np.zeros((2, 2)), np.eye(2)]])
        misses = np.append(measured - fitted, -pattern)
        pattern = pattern + np.linalg.lstsq(jacobian, misses)[0][2:].clip(-1, 1)
    return _sigmas_of(float(misses @ misses), len(fringe) - 2) < _FRINGE_SIGMAS


def _sigmas_of(chi_square: float, freedom: float) -> float:
    """Wilson and Hilferty's normal approximation."""
    variance = 2 / (9 * freedom)
    return (math.cbrt(chi_square / freedom) - 1 + variance) / math.sqrt(variance)
