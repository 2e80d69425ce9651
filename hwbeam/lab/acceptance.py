"""Is a measured pattern one that a board within its tolerances could have given?

Many boards are drawn from the stated tolerances and measured in thought, detector and all. How far they
stray from the prediction sets the limits. The detector's reference level is unknown, so every pattern is
first scaled to the prediction's total power.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Complexes, Floats, from_db, power, to_db
from hwbeam.hardware.board import BoardDetectorSpec, Tolerances
from hwbeam.hardware.spread import NEPERS_PER_DB, draw_errors
from hwbeam.lab.scan import Scan

# For a whole table. The tails are heavier than the fit, so good boards fail more often; see the docs.
_AIMED_FALSE_ALARMS = 2e-5
_BOARDS = 1500
_TAIL = 0.98
_RESOLUTION = 2e-4  # of the peak: readings come in steps of 0.001 dB, so even a flawless board strays


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


@dataclass(frozen=True, eq=False)
class Measurement:
    """One beam. Levels are relative to the highest reading; the band is what passes at each point."""

    beam: int
    scan: Scan
    level_db: Floats
    checks: tuple[Check, ...]
    band_db: tuple[Floats, Floats]
    looks_mirrored: bool
    other_frequency_hz: float | None = None  # on a broadband board, where it is not the table's

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


class AcceptanceLimits:
    """For one beam. `responses` has one row a measured direction; `beams` is how many are judged in all.

    `slack` is a further rms error of each reading, as a share of the peak.
    """

    def __init__(
        self,
        array: Array,
        tolerances: Tolerances,
        detector: BoardDetectorSpec,
        gains: Complexes,
        responses: Complexes,
        beams: int,
        slack: float = 0.0,
    ) -> None:
        floor_power = float(array.full_gain_level * from_db(detector.floor_db)) ** 2
        predicted = np.sqrt(power(responses @ gains) + floor_power)
        self.predicted = predicted / predicted.max()
        rng = np.random.default_rng(0)
        errors = draw_errors(rng, (_BOARDS, len(gains)), tolerances.total_gain_db, tolerances.total_phase_deg)
        levels = np.sqrt(
            power((errors * gains.astype(np.complex64)) @ responses.T.astype(np.complex64)) + floor_power
        )
        noise = rng.standard_normal(levels.shape, dtype=np.float32) * np.float32(
            detector.noise_db * NEPERS_PER_DB
        )
        deviations = self._deviations(levels * np.exp(noise))
        if slack:
            deviations += rng.normal(0, slack, deviations.shape)
        self._bias, self._spread = deviations.mean(axis=0), np.hypot(deviations.std(axis=0), _RESOLUTION)
        # A straight line through the bulk and the near tail, in normal scores, reaches the far tail.
        normal = NormalDist()
        reach = normal.inv_cdf(1 - _AIMED_FALSE_ALARMS / (2 * beams)) / normal.inv_cdf(_TAIL)
        middle, tail = np.quantile(self._statistics(deviations), [0.5, _TAIL], axis=1)
        self._limits = np.maximum(middle + reach * (tail - middle), [100 * _RESOLUTION, 3.0])

    def measurement(self, beam: int, scan: Scan, level_db: Floats) -> Measurement:
        level_db = level_db.clip(-300)
        checks, mirror_image = self._checks(level_db), scan.mirrored(level_db)
        is_mirrored = not all(check.passed for check in checks) and all(
            check.passed for check in self._checks(mirror_image)
        )
        return Measurement(beam, scan, level_db, checks, self.band(level_db), is_mirrored)

    def _checks(self, level_db: Floats) -> tuple[Check, ...]:
        values = self._statistics(self._deviations(from_db(level_db)[None]))[:, 0]
        names = ("rms_deviation_percent", "worst_point_sigma")
        return tuple(
            Check(name, float(value), float(limit))
            for name, value, limit in zip(names, values, self._limits, strict=True)
        )

    def band(self, level_db: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest level that passes at each point, in dB on the measurement's own scale."""
        middle, reach = self.predicted + self._bias, self._limits[1] * self._spread
        scale = self._scale(from_db(level_db))
        return to_db((middle - reach).clip(0) / scale), to_db((middle + reach) / scale)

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
