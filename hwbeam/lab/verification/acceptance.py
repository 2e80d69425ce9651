"""Whether a measured pattern is one that a board within its tolerances could have given.

A Monte Carlo simulation draws many boards from the stated tolerances, with the detector's noise and floor.
Their deviations from the prediction set the limits. The detector's reference level is unknown, so every
pattern is first scaled to the prediction's total power.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Complexes, Floats, from_db, power, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import BoardDetectorSpec, Tolerances
from hwbeam.hardware.spread import NEPERS_PER_DB, draw_errors
from hwbeam.lab.verification.scan import Scan

# For a whole table. The tails are heavier than the fit, so good boards fail more often; see the docs.
_AIMED_FALSE_ALARMS = 2e-5
_TRIALS = 1500  # 30 of them lie beyond the quantile below
_TAIL_QUANTILE = 0.98
_RESOLUTION = 2e-4  # of the peak: readings come in steps of 0.001 dB, so even a flawless board deviates
_LOWEST_SIGMA_LIMIT = 3.0  # for a board with no tolerances, where the trials do not scatter


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


@dataclass(frozen=True)
class Requirement:
    """The result for one limit of the user's specification."""

    name: str
    value: float | None  # None: it could not be measured
    limit: float

    @property
    def passed(self) -> bool:
        return self.value is not None and self.value <= self.limit


@dataclass(frozen=True, eq=False)
class Measurement:
    """One beam. Levels are relative to the highest reading; the band is what passes at each point."""

    beam: int
    scan: Scan
    level_db: Floats
    checks: tuple[Check, ...]
    band_db: tuple[Floats, Floats]
    looks_mirrored: bool
    predicted_db: Floats
    other_frequency_hz: float | None = None  # on a broadband board, where it is not the table's
    null_db: Floats | None = None  # readings in the beam's nulls; NaN where the bench cannot see one
    requirements: tuple[Requirement, ...] = ()
    intent: Beam | None = None  # what it was judged as, where there is a specification

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks) and all(one.passed for one in self.requirements)


class AcceptanceLimits:
    """For one beam, of `beams` that are judged in all. There is a steering vector per measured direction.

    `slack` is a further rms error of each reading, as a share of the peak.
    """

    def __init__(
        self,
        array: Array,
        tolerances: Tolerances,
        detector: BoardDetectorSpec,
        gains: Complexes,
        steering_vectors: Complexes,
        beams: int,
        slack: float = 0.0,
    ) -> None:
        floor_power = float(array.full_gain_level * from_db(detector.floor_db)) ** 2
        predicted = np.sqrt(power(steering_vectors @ gains) + floor_power)
        self.predicted = predicted / predicted.max()
        self.floor_db = float(to_db(floor_power**0.5 / predicted.max()))  # relative to the peak
        rng = np.random.default_rng(0)
        errors = draw_errors(rng, (_TRIALS, len(gains)), tolerances.total_gain_db, tolerances.total_phase_deg)
        levels = np.sqrt(
            power((errors * gains.astype(np.complex64)) @ steering_vectors.T.astype(np.complex64))
            + floor_power
        )
        noise = rng.standard_normal(levels.shape, dtype=np.float32) * np.float32(
            detector.noise_db * NEPERS_PER_DB
        )
        deviations = self._deviations(levels * np.exp(noise))
        if slack:
            deviations += rng.normal(0, slack, deviations.shape)
        self._bias = deviations.mean(axis=0)
        self._spread = np.hypot(deviations.std(axis=0), _RESOLUTION)
        # The far tail is extrapolated from the median and the near tail, as on a normal probability plot.
        normal = NormalDist()
        extrapolation = normal.inv_cdf(1 - _AIMED_FALSE_ALARMS / (2 * beams)) / normal.inv_cdf(_TAIL_QUANTILE)
        median, tail = np.quantile(self._statistics(deviations), [0.5, _TAIL_QUANTILE], axis=1)
        self._limits = np.maximum(
            median + extrapolation * (tail - median), [100 * _RESOLUTION, _LOWEST_SIGMA_LIMIT]
        )

    def measurement(self, beam: int, scan: Scan, level_db: Floats) -> Measurement:
        level_db = level_db.clip(-300)
        checks = self._checks(level_db)
        mirror_image = scan.mirrored(level_db)
        is_mirrored = not all(check.passed for check in checks) and all(
            check.passed for check in self._checks(mirror_image)
        )
        return Measurement(
            beam, scan, level_db, checks, self.band(level_db), is_mirrored, to_db(self.predicted)
        )

    def _checks(self, level_db: Floats) -> tuple[Check, ...]:
        values = self._statistics(self._deviations(from_db(level_db)[None]))[:, 0]
        names = ("rms_deviation_percent", "worst_point_sigma")
        return tuple(
            Check(name, float(value), float(limit))
            for name, value, limit in zip(names, values, self._limits, strict=True)
        )

    def band(self, level_db: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest level that passes at each point, in dB on the measurement's own scale."""
        expected = self.predicted + self._bias
        margin = self._limits[1] * self._spread
        scale = self._scale(from_db(level_db))
        return to_db((expected - margin).clip(0) / scale), to_db((expected + margin) / scale)

    def _deviations(self, levels: Floats) -> Floats:
        return np.asarray(levels * self._scale(levels) - self.predicted.astype(levels.dtype))

    def _scale(self, levels: Floats) -> Floats:
        return np.asarray(
            float(np.linalg.norm(self.predicted)) / np.linalg.norm(levels, axis=-1, keepdims=True)
        )

    def _statistics(self, deviations: Floats) -> Floats:
        centred = deviations - self._bias
        return np.array(
            [100 * np.sqrt((centred**2).mean(axis=1)), np.abs(centred / self._spread).max(axis=1)]
        )
