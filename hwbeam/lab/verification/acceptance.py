"""Whether a measured pattern is one that a board within its tolerances could have given.

A Monte Carlo simulation draws many boards from the stated tolerances, with the detector's noise and floor.
Their deviations from the prediction set the limits. The detector's reference level is unknown, so every
pattern is first scaled to the prediction's total power.
"""

import math
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Literal

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Complexes, Floats, from_db, power, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import BoardDetectorSpec, Tolerances
from hwbeam.hardware.spread import NEPERS_PER_DB, draw_errors
from hwbeam.lab.verification.room_findings import RoomFindings
from hwbeam.lab.verification.scan import Scan
from hwbeam.lab.verification.smooth import PowerFit
from hwbeam.lab.verification.specification import Specification

# For a whole table. The tails are heavier than the fit, so good boards fail more often; see the docs.
_AIMED_FALSE_ALARMS = 2e-5
MIRROR_SHARE = 0.65  # a mirror image fits clearly better if it leaves at most this share of the deviation
_TRIALS = 1500  # 30 of them lie beyond the quantile below
_TAIL_QUANTILE = 0.98
_RESOLUTION = 2e-4  # of the peak: readings come in steps of 0.001 dB, so even a flawless board deviates
_LOWEST_SIGMA_LIMIT = 3.0  # for a board with no tolerances, where the trials do not scatter
_NEGLIGIBLE_SHARE = 0.2  # of a standard deviation: in quadrature, it adds 2%
FLOOR_NOISE = 0.7  # the rms of a floor's noise along the field: 1 / sqrt(2) of its amplitude

Outcome = Literal["met", "missed", "not-shown"]
Cause = Literal[
    # Of a miss:
    "design",  # the ideal weights miss it too
    "search",  # the searched codes miss it, and plain rounding does not
    "codes",  # the codes miss it on a flawless board
    "unit",  # this unit's errors, which are within the tolerances
    "fault",  # the unit is outside its tolerances
    # Of what is not shown:
    "floor",
    "room",  # what the room leaves in doubt reaches the limit
    "one-cut",
    "off-cut",  # a null that the one cut does not pass through
    "swept",
    "reach",
    "unmeasured",  # the prediction does not vouch for the directions without readings
    "horizon",
    "guard-band",
]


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
    uncertainty: float | None
    result: Outcome
    cause: Cause | None  # of a result but "met"; "reach" on one that rests on the prediction alone
    predicted: float | None
    predicted_cause: Cause | None  # of a miss that is predicted, whatever the bench shows

    @property
    def passed(self) -> bool:
        return self.result == "met"

    @property
    def is_marginal(self) -> bool:
        """Whether the truth may lie on the other side of the limit."""
        if self.value is None or self.uncertainty is None:
            return False
        return abs(self.value - self.limit) < self.uncertainty


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a measured pattern is expected to be, and how far its readings can be trusted."""

    array: Array
    gains: Complexes
    tolerances: Tolerances
    noise_db: float
    floor_db: float  # relative to the highest reading
    is_swept: bool = False  # the beam was steered past a fixed source
    swept_error: float = 0.0  # rms, as a share of the peak: the other codes of such a sweep
    offset_deg: float = 0.0  # an angle that was fitted, and may be the bench's or the beam's
    play_deg: float = 0.0  # half of a measured backlash: the table's zero may lie that far to either side
    room: RoomFindings = field(default_factory=RoomFindings)
    room_error: float = 0.0  # the standard deviation that the room leaves in a level, as a share of the peak
    room_null_error: float = 0.0  # likewise, in the nulls

    @property
    def for_nulls(self) -> "Conditions":
        return replace(self, room_error=self.room_null_error)

    @property
    def room_floor(self) -> float:
        """The rms field with that standard deviation along a reading."""
        return self.room_error / FLOOR_NOISE

    @property
    def bench_floor_db(self) -> float:
        """The detector's floor together with the room's."""
        if not self.room_error:
            return self.floor_db
        return float(to_db(math.hypot(float(from_db(self.floor_db)), self.room_floor)))

    @property
    def leaves_out_elements(self) -> bool:
        """A sweep sees each element from one direction only."""
        return self.is_swept and (self.array.has_real_elements or self.array.focus_wl is not None)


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
    conditions: Conditions
    other_frequency_hz: float | None = None  # across a band, where it is not the table's
    null_db: Floats | None = None  # readings in the beam's nulls; NaN where the bench cannot see one
    requirements: tuple[Requirement, ...] = ()
    intent: Beam | None = None  # what it was judged as
    fit: PowerFit | None = None  # made when it is judged
    judged_deg: tuple[float, float] | None = None  # where its limits on levels are meant, if not everywhere
    specification: Specification = field(default_factory=Specification)  # what it was judged by

    @property
    def is_one_cut(self) -> bool:
        return self.conditions.array.planar and not self.scan.array.planar

    @property
    def is_within_tolerances(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def may_fail_by_room(self) -> bool:
        """Whether it is outside its tolerances by no more than the room's error can add."""
        if self.is_within_tolerances or not (
            self.conditions.room_error and self.conditions.room.is_identified
        ):
            return False
        rms = self.checks[0]
        return rms.value <= rms.limit + 100 * self.conditions.room_floor

    @property
    def is_as_predicted(self) -> bool:
        """Whether the prediction may stand in for what the readings leave open."""
        conditions = self.conditions
        return self.is_within_tolerances and not conditions.is_swept and bool(conditions.gains.any())

    @property
    def passed(self) -> bool:
        return self.is_within_tolerances and all(one.passed for one in self.requirements)


class AcceptanceLimits:
    """For one beam, of `beams` that are judged in all. There is a steering vector per measured direction."""

    def __init__(
        self,
        array: Array,
        tolerances: Tolerances,
        detector: BoardDetectorSpec,
        gains: Complexes,
        steering_vectors: Complexes,
        beams: int,
    ) -> None:
        floor_power = float(array.full_gain_level * from_db(detector.floor_db)) ** 2
        predicted = np.sqrt(power(steering_vectors @ gains) + floor_power)
        self.predicted = predicted / predicted.max()
        floor_db = float(to_db(floor_power**0.5 / predicted.max()))
        self.conditions = Conditions(array, gains, tolerances, detector.noise_db, floor_db)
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
        # A floor may be noise, and not steady. That shows only where the errors leave the pattern still.
        floor_noise = FLOOR_NOISE * from_db(floor_db)
        is_still = floor_noise > _NEGLIGIBLE_SHARE * deviations.std(axis=0)
        deviations[:, is_still] += rng.normal(0, floor_noise, (_TRIALS, np.count_nonzero(is_still)))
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
        predicted_db = to_db(self.predicted)
        is_mirrored = not all(check.passed for check in checks) and self._is_mirrored(scan, level_db)
        band_db = self.band(level_db)
        return Measurement(beam, scan, level_db, checks, band_db, is_mirrored, predicted_db, self.conditions)

    def _is_mirrored(self, scan: Scan, level_db: Floats) -> bool:
        """Whether a mirror explains a failure. For a nearly symmetric beam, chance can let the image pass."""
        image = self._checks(scan.mirrored(level_db))
        if not all(check.passed for check in image):
            return False
        fits_clearly_better = image[0].value < MIRROR_SHARE * self._checks(level_db)[0].value
        return fits_clearly_better or not self._passes(scan.mirrored(to_db(self.predicted)))

    def _passes(self, level_db: Floats) -> bool:
        return all(check.passed for check in self._checks(level_db))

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
