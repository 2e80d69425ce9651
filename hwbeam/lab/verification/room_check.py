"""Two tests of whether a bench has one source, at the stated distance. Neither needs the unit's errors.

Both run in the main job, so they are linear tests that need no SciPy. The unit model fits what they find.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, from_db, phasor, power
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.scan import cut_cosines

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
_ECHO_CHI_SQUARE = 12.0  # twice the most that the best angle gave in 80 simulated chambers
_ECHO_SPREAD = 0.1  # of an echo's level: -20 dB
_ECHO_STEP_LOBES = 0.2
_POINTS_PER_ECHO_STEP = 4
_ECHO_LEVELS = np.outer(from_db(np.arange(-26.0, -11, 2)), phasor(np.arange(12) * np.pi / 6))
_WIDEST_ECHO_DEG = 120.0  # from the source
_FRINGE_SIGMAS = 3.1  # once in 1000 times, which costs only a survey
_DRIFT_SPREAD = 0.05  # nepers of power, from the middle of a check to its end: 1 dB in 100 readings


@dataclass(frozen=True)
class RoomSigns:
    """What one beam's own readings show of a room."""

    needs_more_sources: bool = False  # no gains of the elements can give them
    shows_echo: bool = False  # one echo of the beam gives much of what such gains leave


def room_signs(
    measurement: Measurement, steering_vectors: Callable[[Floats, Floats], Complexes]
) -> RoomSigns:
    """Of a plane, it takes the peak's row. Too few readings show nothing."""
    scan = measurement.scan
    conditions = measurement.conditions
    is_small = len(conditions.array) <= _MOST_THINNED
    is_kept = np.abs(scan.theta_deg) <= _WIDEST_DEG
    if scan.array.planar:
        rows = np.nonzero(scan.cells)[0]
        is_kept &= rows == rows[measurement.level_db.argmax()]
    kept = np.flatnonzero(is_kept)
    if is_small:
        kept = kept[:: 1 + len(kept) // _MOST_READINGS]
    if not 0 < len(kept) <= _MOST_READINGS:
        return RoomSigns()
    level_db = measurement.level_db[kept]
    floor = float(from_db(conditions.floor_db - level_db.max()))
    vectors = steering_vectors(*(part[kept] for part in scan.cosines))
    misses, covariance, deviation = _misses_of_one_source(
        vectors, scan.u[kept], from_db(level_db), conditions.noise_db, floor
    )
    spare = float((np.linalg.inv(covariance) ** 2).sum())
    if spare < _FEWEST_SPARE:
        return RoomSigns()
    needs_more_sources = _sigmas_of(float(misses @ misses), spare) >= _SIGMAS
    if scan.array.planar or not is_small:
        return RoomSigns(needs_more_sources)

    # An echo c E of the field F adds 2 Re(c E conj(F)) + |c E|^2 to the power, which is three columns B.
    # In units of their priors, and with s = B' misses, they lower the chi-square by s' inv(I + M) s,
    # where M = B' inv(I + K) B.
    direct = vectors @ conditions.gains
    peak = max(float(np.abs(direct).max()), 1e-300)
    echoes = _ECHO_SPREAD * _echo_fields(measurement, steering_vectors, scan.theta_deg[kept]) / peak
    mixed = 2 * echoes * direct.conj() / peak
    columns = np.stack([mixed.real, mixed.imag, power(echoes)], axis=1) / deviation
    scores = columns @ misses
    weighted = np.linalg.solve(covariance, columns.reshape(-1, len(kept)).T).T.reshape(columns.shape)
    information = np.eye(3) + weighted @ columns.transpose(0, 2, 1)
    gain = float(np.einsum("ci,cij,cj->c", scores, np.linalg.inv(information), scores).max())
    # What no echo explains, such as noise beyond the stated one, raises the bar.
    left = (float(misses @ misses) - gain) / spare
    return RoomSigns(needs_more_sources, gain > _ECHO_CHI_SQUARE * max(left, 1.0))


def left_by_one_echo(
    measurement: Measurement, steering_vectors: Callable[[Floats, Floats], Complexes]
) -> float:
    """The share of a cut's rms deviation from the prediction that is left once the best echo is added to it.

    Gains can give what an echo from beside the source does, so `room_signs` does not see such an echo.
    """
    scan = measurement.scan
    if len(measurement.conditions.array) > _MOST_THINNED:
        return 1.0
    kept = slice(None, None, 1 + len(scan) // _MOST_READINGS)
    levels = from_db(measurement.level_db[kept])
    direct = steering_vectors(*(part[kept] for part in scan.cosines)) @ measurement.conditions.gains
    echoes = _echo_fields(measurement, steering_vectors, scan.theta_deg[kept])

    def left(fields: Complexes) -> float:
        """The squared sine of the angle between the readings and the nearest of these patterns."""
        likeness = (np.abs(fields) @ levels) ** 2 / (power(fields).sum(axis=-1) * (levels @ levels)).clip(
            1e-300
        )
        return max(1 - float(np.max(likeness)), 1e-300)

    best = min(left(direct + level * echoes) for level in _ECHO_LEVELS.ravel())
    return math.sqrt(best / left(direct[None]))


def _echo_fields(
    measurement: Measurement, steering_vectors: Callable[[Floats, Floats], Complexes], angles_deg: Floats
) -> Complexes:
    """The predicted field toward an echo, by its angle from the source and by the source's angle."""
    scan = measurement.scan
    step_deg = math.degrees(_ECHO_STEP_LOBES / scan.array.lobes_in_u)
    arrivals_deg = angles_deg + np.arange(-_WIDEST_ECHO_DEG, _WIDEST_ECHO_DEG, step_deg)[:, None]
    known_deg = np.linspace(-90, 90, math.ceil(_POINTS_PER_ECHO_STEP * 180 / step_deg) + 1)
    known = steering_vectors(*cut_cosines(known_deg, scan.is_along_y)) @ measurement.conditions.gains
    # Isotropic elements take in from behind what they do from the front; others, about what they do sideways.
    if not measurement.conditions.array.has_real_elements:
        arrivals_deg = np.degrees(np.arcsin(np.sin(np.radians(arrivals_deg))))
    return np.asarray(np.interp(arrivals_deg, known_deg, known))


def _misses_of_one_source(
    vectors: Complexes, sines: Floats, amplitudes: Floats, noise_db: float, floor: float
) -> tuple[Floats, Floats, Floats]:
    """Of one beam along a cut: the misses, I + K, and the noise. `floor` is a share of the peak.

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
    shapes = np.cos(np.outer(np.arccos(sines), np.arange(1, _SHAPES + 1)))  # Chebyshev polynomials
    terms = np.column_stack([_COSINE_SPREAD * np.log(1 - sines**2) / 2, _SHAPE_SPREAD * shapes])
    whitened = levels**2 / deviation
    misses = np.zeros(len(levels))
    pattern = np.zeros(terms.shape[1])
    for _ in range(_PATTERN_STEPS):
        # From the fitted powers: the readings' own noise would pull the element pattern.
        columns = (whitened - misses)[:, None] * terms
        scale = np.exp(terms @ pattern) / deviation
        covariance = np.eye(len(levels)) + kernel * np.outer(scale, scale) + columns @ columns.T
        misses = np.linalg.solve(covariance, whitened + columns @ pattern)
        pattern = (columns.T @ misses).clip(-2 * _SIGMAS, 2 * _SIGMAS)
    return misses, covariance, deviation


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
