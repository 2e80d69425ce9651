"""A measurement and its prediction against a mask that has a lower limit too."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwbeam.base.numeric import Bools, Floats, from_db, to_db
from hwbeam.beams.synthesis.mask_limits import DENSE_PER_LOBE, Excess, MaskLimits, SampledLimits
from hwbeam.hardware.spread import draw_errors
from hwbeam.lab.verification.figures import Figure, MeasuredFigures
from hwbeam.lab.verification.prediction import PredictedPattern

_BOARDS = 300  # within the tolerances, for the directions that were not measured


def predicted_excess(limits: MaskLimits, pattern: PredictedPattern) -> Excess | None:
    points = limits.on_cut(pattern.array, DENSE_PER_LOBE[1])
    if not (points.is_shape | points.is_stop).any():
        return None
    return points.excess(pattern.level_db(points.u, points.v))


def predicted_excess_db(limits: MaskLimits, pattern: PredictedPattern) -> float | None:
    excess = predicted_excess(limits, pattern)
    return None if excess is None else float(excess.worst_db)


@dataclass(frozen=True, eq=False)
class MeasuredLimits:
    limits: MaskLimits
    figures: MeasuredFigures
    prediction: PredictedPattern

    @cached_property
    def points(self) -> SampledLimits:
        """At the readings. On a plane, those nearest to the mask's cut stand for it."""
        u, v = self.figures.measurement.scan.cosines
        across = self.limits.across
        if across is not None and self.limits.is_meant is not None:
            v = np.where(self.limits.is_meant(u, v), across.middle, v)
        return self.limits.at(u, v)

    @cached_property
    def level_db(self) -> Floats:
        """The readings. Those that stand for the mask's cut are moved onto it."""
        measurement = self.figures.measurement
        u, v = measurement.scan.cosines
        is_beside = self.points.v != v
        level_db = measurement.level_db.copy()
        if is_beside.any():
            level_db[is_beside] = self.prediction.moved_to_mask_cut(
                u[is_beside], v[is_beside], level_db[is_beside]
            )
        return level_db

    @cached_property
    def excess(self) -> Excess:
        return self.points.excess(self.level_db)

    @cached_property
    def figure(self) -> Figure:
        """Its uncertainty is that of the readings, and what the pattern may do between them."""
        level_db = self.figures.measurement.level_db
        value = float(self.excess.worst_db)
        error = from_db(level_db + self.figures.level_uncertainty_db(level_db)) - from_db(level_db)
        if value > 0:  # how much smaller the miss may be; an error larger than a reading has no bound in dB
            lowered = error / (1 + error / from_db(level_db))
            return Figure(value, max(value - self._worst_db(-lowered), 0.0))
        between = float(self._dense[self._is_covered].excess(self._expected_db[self._is_covered]).worst_db)
        return Figure(value, max(self._worst_db(error), between, value) - value)

    @property
    def is_near_room_error(self) -> bool:
        conditions = self.figures.measurement.conditions
        return bool(conditions.room_error) and self._worst_db(conditions.room_floor) > 0

    @property
    def is_explained_by_room(self) -> bool:
        measurement = self.figures.measurement
        conditions = measurement.conditions
        is_plausible = conditions.room.is_identified or measurement.is_within_tolerances
        return bool(conditions.room_error) and is_plausible and self._worst_db(-conditions.room_floor) <= 0

    def holds_where_unmeasured(self, share: float) -> bool:
        """Between the readings, and for this share of boards beyond them."""
        dense = self._dense
        if dense.excess(self._expected_db).worst_db > 0:
            return False
        if not ((dense.is_shape | dense.is_stop) & ~self._is_covered).any():
            return True
        measurement = self.figures.measurement
        tolerances = measurement.conditions.tolerances
        gains = self.prediction.gains
        rng = np.random.default_rng(0)
        errors = draw_errors(rng, (_BOARDS, len(gains)), tolerances.total_gain_db, tolerances.total_phase_deg)
        boards_db = to_db((errors * gains) @ self.prediction.array.steering_vectors(dense.u, dense.v).T)
        boards_db -= boards_db.max(axis=1, keepdims=True)
        boards_db = np.where(self._is_covered, self._expected_db, boards_db)
        usual_db = np.quantile(dense.excess(boards_db).worst_db, share)
        return bool(usual_db <= 0 and measurement.is_within_tolerances)

    def _worst_db(self, error: Floats | float) -> float:
        """The excess if each reading is off by this amplitude toward its limits; or away, if negative."""
        points = self.points
        level = from_db(self.level_db)
        over_db = to_db((level + error).clip(0) / points.upper)
        under_db = to_db(points.lower) - to_db((level - error).clip(0))
        fall_db = over_db[points.is_beam].max(initial=-np.inf)
        rise_db = under_db[points.is_shape].max(initial=-np.inf)
        stop_db = over_db[points.is_stop].max(initial=-np.inf) + self.excess.shift_db
        return float(max(fall_db + rise_db, stop_db))

    @cached_property
    def _dense(self) -> SampledLimits:
        return self.limits.on_cut(self.prediction.array, DENSE_PER_LOBE[1])

    @cached_property
    def _is_covered(self) -> Bools:
        return self.figures.measurement.scan.covers(self._dense.u, self._dense.v)

    @cached_property
    def _expected_db(self) -> Floats:
        """The prediction along the mask, once it is as far off as the readings beside each direction."""
        points = self.points
        dense = self._dense
        on_cut = np.flatnonzero(points.v == dense.v[0])
        predicted = from_db(self.prediction.level_db(dense.u, dense.v))
        if on_cut.size == 0:
            return to_db(predicted)
        on_cut = on_cut[points.u[on_cut].argsort()]
        at_readings = from_db(self.prediction.level_db(points.u[on_cut], points.v[on_cut]))
        read = from_db(self.level_db[on_cut])
        surplus = np.interp(dense.u, points.u[on_cut], read - at_readings)
        return to_db((predicted + surplus * self._is_covered).clip(0))
