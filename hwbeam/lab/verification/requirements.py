"""Whether a measurement meets a specification. Each requirement is met, missed or not shown.

A limit applies to the measured value. The bench may be unable to show that it is met, or that it is missed,
and each such result has a cause. A miss has a cause too, so that the advice can name it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import UrgentWarning, warn
from hwbeam.base.numeric import Bools, Complexes, Floats, from_db, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.verification.acceptance import Cause, Measurement, Outcome, Requirement
from hwbeam.lab.verification.figures import (
    NEAR_FLOOR_DB,
    Figure,
    MeasuredFigures,
    widest_hpbw_deg,
)
from hwbeam.lab.verification.power_fit import fit_power
from hwbeam.lab.verification.prediction import PredictedPattern
from hwbeam.lab.verification.specification import LOWEST_LIMIT_DB, Specification, null_directions

if TYPE_CHECKING:
    from hwbeam.beams.synthesis.mask_limits import MaskLimits

_SHARE_OF_BOARDS = 0.95  # that must meet a limit in the directions that were not measured
_SHARE_IN_UNCERTAINTY = 0.998  # and that the uncertainty allows for
# The floor alone exceeds k times its rms with the chance exp(-k^2), which for this k is 0.27%.
_HIGHEST_FLOOR = 2.43
_AT_THE_NULL = 0.01  # in lobes: a sample this close stands for the null itself
_IN_THE_BEAM_DB = 3.0  # some reading must be this close to the peak
_ON_THE_PEAK_DB = 0.5  # and a cut through the beam this close
_EQUAL_DB = 0.01  # by which a prediction may pass a mask of 0 dB, where two lobes tie for the peak
_MASK_POINTS_PER_LOBE = 32
_UNITS = {
    "sidelobe_db": "dB",
    "null_db": "dB",
    "pointing_deg": "deg",
    "hpbw_deg": "deg",
    "mask_excess_db": "dB",
}


def judge(
    specification: Specification, measurement: Measurement, intent: Beam, rounded: Complexes | None = None
) -> Measurement:
    """The measurement with a result for each limit. `rounded` is the gains that plain rounding gives."""
    limits = specification.limits_for(measurement.conditions.array, intent)
    measurement = replace(measurement, fit=fit_power(measurement))
    judged = _Judge(specification, MeasuredFigures(measurement, intent), rounded)
    requirements = tuple(judged.requirement(name, limit) for name, limit in limits.items())
    judged_deg = specification.judged_deg if requirements else None
    return replace(
        measurement,
        requirements=requirements,
        intent=intent,
        judged_deg=judged_deg,
        specification=specification,
    )


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a beam's codes, and the design behind them, give for each requirement on a flawless board."""

    specification: Specification
    pattern: PredictedPattern
    rounded: Complexes | None = None

    def value(self, name: str) -> float | None:
        pattern = self.pattern
        if not pattern.gains.any():
            return None
        if name == "pointing_deg":
            return pattern.peak.degrees_to(pattern.aim)
        if name == "hpbw_deg":
            return widest_hpbw_deg(pattern.metrics)
        if name == "sidelobe_db" and self.specification.judged_deg is None:
            return pattern.metrics["peak_sidelobe_db"]
        limits = self.specification.mask_limits(pattern.array, pattern.intent)
        if name == "mask_excess_db" and limits:
            from hwbeam.lab.verification.two_limits import predicted_excess_db

            return predicted_excess_db(limits, pattern)
        u, v, ceiling_db = self.directions(name)
        if len(u) == 0:
            return None
        level_db = pattern.level_db(u, v)
        return float((level_db - ceiling_db if name == "mask_excess_db" else level_db).max())

    def directions(self, name: str) -> tuple[Floats, Floats, Floats]:
        """u and v of the directions in which a limit on the level is meant, and that limit in each."""
        specification = self.specification
        pattern = self.pattern
        if name == "sidelobe_db":
            u, v = (part[~pattern.is_main_lobe] for part in pattern.cosines)
            ceiling_db = np.full(len(u), specification.sidelobe_db)
        elif name == "null_db":
            u, v = null_directions(pattern.array, pattern.intent)
            ceiling_db = np.full(len(u), specification.null_db)
        else:
            assert specification.mask is not None
            count = _MASK_POINTS_PER_LOBE * math.ceil(2 * max(pattern.array.aperture_wl))
            along = np.append(np.linspace(-1, 1, count + 1), specification.mask.u)
            across = np.full(len(along), 0.0 if pattern.cut else pattern.intent.steer.v)
            u, v = (across, along) if pattern.cut and pattern.cut.is_along_y else (along, across)
            ceiling_db = np.where(np.hypot(u, v) <= 1, specification.mask_db(along), math.inf)
        kept = np.isfinite(ceiling_db) & specification.judges(pattern.array, u, v)
        return u[kept], v[kept], ceiling_db[kept]

    def miss(self, name: str, limit: float) -> tuple[Cause, float] | None:
        """Why the codes miss a limit, if they do, with the value of the design or of the codes."""
        value = self.value(name)
        if value is None or value <= limit:
            return None
        intent = self.pattern.intent
        # A recalled beam has no ideal weights, and those of a broadband one hold at one frequency.
        if intent.method and intent.taps is None:
            ideal = self._with(intent.weights).value(name)
            if ideal is not None and ideal > limit:
                return "design", ideal
        if self.rounded is not None:
            rounded = self._with(self.rounded).value(name)
            if rounded is None or rounded <= limit:
                return "search", value
        return "codes", value

    def _with(self, gains: Complexes) -> "Forecast":
        return Forecast(self.specification, replace(self.pattern, gains=gains))


def warn_of_predicted_misses(forecasts: Sequence[tuple[int, Forecast]]) -> None:
    """Once for each requirement, with the first of the numbered beams that misses it."""
    messages: dict[str, list[str]] = {}
    for number, forecast in forecasts:
        pattern = forecast.pattern
        for name, limit in forecast.specification.limits_for(pattern.array, pattern.intent).items():
            if miss := forecast.miss(name, limit):
                messages.setdefault(name, []).append(_miss_text(number, name, limit, *miss))
    for first, *others in messages.values():
        warn(f"{first} ({len(others)} more of the beams too)" if others else first, UrgentWarning)


def _miss_text(number: int, name: str, limit: float, cause: Cause, value: float) -> str:
    option = argument("require_mask" if name == "mask_excess_db" else f"require_{name}")
    figures = f"{value:.2f} {_UNITS[name]}, against a limit of {limit:g}"
    if cause == "design":
        return f"before any measurement, the design of beam {number} misses {option}: {figures}"
    remedy = f"; those of {argument('quantizer', 'round')} meet it" if cause == "search" else ""
    return f"before any measurement, the codes of beam {number} miss {option}: {figures}{remedy}"


@dataclass(frozen=True)
class _Finding:
    figure: Figure | None
    doubt: Cause | None = None  # why a value within the limit does not show that it is met
    excuse: Cause | None = None  # why a value beyond the limit does not show that it is missed
    is_predicted: bool = False  # the bench reaches none of it


@dataclass(frozen=True, eq=False)
class _Judge:
    specification: Specification
    figures: MeasuredFigures
    rounded: Complexes | None

    def requirement(self, name: str, limit: float) -> Requirement:
        finding = self._find(name, limit)
        figure = finding.figure
        predicted = self._forecast.value(name)
        miss = self._forecast.miss(name, limit)
        predicted_cause = miss[0] if miss else None
        doubt = self._blindness(name) or finding.doubt
        excuse = self._excuse(name) or finding.excuse
        if self._measurement.conditions.is_swept and miss:
            doubt = doubt or "swept"  # the sweep's own codes meet a limit that the table's codes miss
        result: Outcome = "not-shown"
        cause: Cause | None
        if figure is None:
            cause = doubt or excuse or "reach"
        elif figure.value > limit and excuse:
            cause = excuse
        elif figure.value > limit:
            result = "missed"
            cause = predicted_cause or ("unit" if self._measurement.is_within_tolerances else "fault")
        elif doubt:
            cause = doubt
        elif self.specification.guard_band and figure.value + figure.uncertainty > limit:
            cause = "guard-band"
        else:
            result = "met"
            cause = "reach" if finding.is_predicted else None
        if figure is None or (finding.is_predicted and result != "met"):
            return Requirement(name, None, limit, None, result, cause, predicted, predicted_cause)
        return Requirement(
            name, figure.value, limit, figure.uncertainty, result, cause, predicted, predicted_cause
        )

    @property
    def _measurement(self) -> Measurement:
        return self.figures.measurement

    @property
    def _leaves_out_plane(self) -> bool:
        return self._measurement.is_one_cut and not self.specification.judges_cut

    @cached_property
    def _forecast(self) -> Forecast:
        """Over all that the requirements mean."""
        pattern = self.figures.prediction
        if self._leaves_out_plane:
            pattern = replace(pattern, cut=None)
        return Forecast(self.specification, pattern, self.rounded)

    @cached_property
    def _misses_peak(self) -> Cause | None:
        """Levels are relative to the highest reading, which then lies under the peak."""
        pattern = self._forecast.pattern
        scan = self._measurement.scan
        loss_db = -float(pattern.level_db(*scan.cosines).max())
        if not scan.reaches(np.array([pattern.peak.u]), np.array([pattern.peak.v]))[0]:
            return "reach"
        if self._leaves_out_plane and loss_db > _ON_THE_PEAK_DB:
            return "one-cut"
        return "reach" if loss_db > _IN_THE_BEAM_DB else None

    def _blindness(self, name: str) -> Cause | None:
        """What keeps this bench from showing that a figure is within its limit, whatever it reads."""
        if self._measurement.conditions.leaves_out_elements:
            return "swept"
        if name == "null_db":  # against a lower reference, a null only seems shallower
            return None
        if name == "mask_excess_db":
            return None if self._sees_mask else "one-cut"
        return "one-cut" if self._leaves_out_plane else self._misses_peak

    def _excuse(self, name: str) -> Cause | None:
        if self._measurement.conditions.leaves_out_elements:
            return "swept"
        if name == "mask_excess_db" and not self._sees_mask:
            return "one-cut"
        return self._misses_peak

    @property
    def _sees_mask(self) -> bool:
        """On a plane, a mask holds along u through the beam."""
        if not self._leaves_out_plane:
            return True
        array = self._measurement.conditions.array
        is_on_cut = self.specification.is_on_mask_cut(array, self.figures.intent, np.zeros(1))[0]
        return bool(is_on_cut) and not self._measurement.scan.is_along_y

    def _find(self, name: str, limit: float) -> _Finding:
        if name == "sidelobe_db":
            return self._sidelobe(limit)
        if name == "null_db":
            return self._null(limit)
        if name == "mask_excess_db":
            return self._mask()
        if not self.figures.resolves_main_lobe:
            return _Finding(None, "horizon")
        return _Finding(self.figures.pointing) if name == "pointing_deg" else self._width(limit)

    def _width(self, limit: float) -> _Finding:
        """A flank that is out of reach is judged by the prediction."""
        predicted_deg = widest_hpbw_deg(self.figures.prediction.metrics)
        if self.figures.width is not None or predicted_deg is None:
            return _Finding(self.figures.width)
        # Channel errors change a width by a smaller share than their own rms size.
        tolerances = self._measurement.conditions.tolerances
        share = math.hypot(tolerances.total_gain_db * NEPERS_PER_DB, math.radians(tolerances.total_phase_deg))
        figure = Figure(predicted_deg, share * predicted_deg)
        is_shown = figure.value + figure.uncertainty <= limit and self._measurement.is_within_tolerances
        return _Finding(figure, None if is_shown else "unmeasured", "unmeasured", is_predicted=True)

    def _sidelobe(self, limit: float) -> _Finding:
        measurement = self._measurement
        scan = self.figures.samples.scan
        is_judged = self.specification.judges(measurement.conditions.array, *scan.cosines)
        if not is_judged.any():
            return _Finding(None, "reach")
        level_db, sampled_db = self.figures.sidelobes_db(is_judged)
        if figure := self.figures.sidelobe(level_db, is_judged):
            finding = self._against_floor(figure, np.array([figure.value]), np.array([limit]))
            return self._with_unmeasured("sidelobe_db", limit, finding, sampled_db)
        # The main lobe fills all that was measured.
        u, v, _ = self._forecast.directions("sidelobe_db")
        if scan.covers(u, v).all():
            floor: Cause | None = "floor" if limit < measurement.conditions.floor_db else None
            return _Finding(Figure(LOWEST_LIMIT_DB, 0.0), floor)
        predicted = Figure(float(self._forecast.pattern.level_db(u, v).max()), 0.0)
        finding = _Finding(predicted, excuse="unmeasured", is_predicted=True)
        return self._with_unmeasured("sidelobe_db", limit, finding, None)

    def _null(self, limit: float) -> _Finding:
        measurement = self._measurement
        scan = measurement.scan
        u, v = null_directions(measurement.conditions.array, self.figures.intent)
        is_judged = self.specification.judges(measurement.conditions.array, u, v)
        level_db = (self.figures.null_db if measurement.null_db is None else measurement.null_db)[is_judged]
        seen_db = level_db[~np.isnan(level_db)]
        if len(seen_db) < len(level_db) and not (seen_db > limit).any():
            is_off_cut = measurement.is_one_cut and scan.reaches(u, v)[is_judged].all()
            return _Finding(None, "off-cut" if is_off_cut else "reach")
        if measurement.null_db is None:
            along = (v if scan.is_along_y else u)[is_judged]
            if np.abs(along[:, None] - scan.u).min(axis=1).max() * scan.array.lobes_in_u > _AT_THE_NULL:
                warn("the pattern has no sample at a null, so the null may be deeper than it is judged to be")
        is_seen = is_judged & ~np.isnan(self.figures.null_db)
        finding = self._against_floor(
            self.figures.null(is_seen), seen_db, np.full(len(seen_db), limit), in_null=True
        )
        if self.figures.lowest_null_db[is_seen].max() <= limit:  # between two samples, it may be deep enough
            return replace(finding, excuse=finding.excuse or "unmeasured")
        return finding

    def _mask(self) -> _Finding:
        measurement = self._measurement
        scan = measurement.scan
        specification = self.specification
        if limits := specification.mask_limits(measurement.conditions.array, self.figures.intent):
            return self._between_limits(limits)
        ceiling_db = specification.mask_db(scan.u)
        kept = np.isfinite(ceiling_db) & specification.is_on_mask_cut(scan.array, self.figures.intent, scan.v)
        kept &= specification.judges(measurement.conditions.array, *scan.cosines)
        if not kept.any():
            return _Finding(None, "reach")
        on_cut = partial(self._forecast.pattern.moved_to_mask_cut, scan.u[kept], scan.v[kept])
        read_db = measurement.level_db[kept]
        level_db = on_cut(read_db).clip(max=0)  # the cut may lie over every reading, but not over the peak
        excess_db = level_db - ceiling_db[kept]
        highest_db = (on_cut(read_db + self.figures.level_uncertainty_db(read_db)) - ceiling_db[kept]).max()
        figure = Figure(
            float(excess_db.max()), float(highest_db - excess_db.max()) + self.figures.peak_loss_db
        )
        sampled_db = float((on_cut(measurement.predicted_db[kept]).clip(max=0) - ceiling_db[kept]).max())
        finding = self._against_floor(figure, level_db, ceiling_db[kept])
        finding = self._with_unmeasured("mask_excess_db", 0.0, finding, sampled_db)
        if finding.figure is None or figure.value > 0 or self._blindness("mask_excess_db"):
            return finding
        uncertainty = max(finding.figure.uncertainty, self._mask_excess_between(kept) - figure.value)
        if sampled_db <= 0 and self._forecast.miss("mask_excess_db", _EQUAL_DB):
            # The codes exceed the mask only between the readings, as at a stop band's edge.
            finding = replace(finding, doubt=finding.doubt or "unmeasured")
        return replace(finding, figure=Figure(figure.value, uncertainty))

    def _between_limits(self, limits: "MaskLimits") -> _Finding:
        """Of a mask with a lower limit. Between the readings and beyond them, the prediction is judged."""
        from hwbeam.lab.verification.two_limits import MeasuredLimits

        measured = MeasuredLimits(limits, self.figures, self._forecast.pattern)
        read = measured.points
        if not (read.is_shape | read.is_stop).any():
            return _Finding(None, "reach")
        figure = measured.figure
        finding = _Finding(figure)
        if read.is_stop.any():
            ceiling_db = to_db(read.upper[read.is_stop]) - measured.excess.shift_db
            finding = self._against_floor(figure, measured.level_db[read.is_stop], ceiling_db)
        if measured.excess.shape_db > 0:  # the floor does not explain that
            finding = replace(finding, excuse="room" if measured.is_explained_by_room else None)
        if measured.is_near_room_error:
            finding = replace(finding, doubt=finding.doubt or "room")
        if figure.value <= 0 and not measured.holds_where_unmeasured(_SHARE_OF_BOARDS):
            finding = replace(finding, doubt=finding.doubt or "unmeasured")
        return finding

    def _mask_excess_between(self, kept: Bools) -> float:
        """The most that the prediction exceeds the mask by, once it is as far off as the nearest reading."""
        measurement = self._measurement
        u, v, ceiling_db = self._forecast.directions("mask_excess_db")
        is_covered = measurement.scan.covers(u, v)
        if not is_covered.any():
            return -math.inf
        level_db = measurement.level_db[kept]
        highest = from_db(level_db + self.figures.level_uncertainty_db(level_db))
        surplus = highest - from_db(measurement.predicted_db[kept])
        read_u = measurement.scan.u[kept]
        order = read_u.argsort()
        middles = (read_u[order][1:] + read_u[order][:-1]) / 2
        nearest = order[np.searchsorted(middles, u)]
        expected = from_db(self._forecast.pattern.level_db(u, v)) + surplus[nearest]
        return float((to_db(expected.clip(0)) - ceiling_db)[is_covered].max())

    def _against_floor(
        self, figure: Figure, level_db: Floats, ceiling_db: Floats, in_null: bool = False
    ) -> _Finding:
        """No reading shows a level under the floor, and one near the floor may be the floor's own."""
        floor_db = self._measurement.conditions.floor_db
        explained_db = to_db(from_db(ceiling_db) + _HIGHEST_FLOOR * from_db(floor_db))
        may_be_floor = (ceiling_db < floor_db + NEAR_FLOOR_DB) & (level_db <= explained_db)
        doubt: Cause | None = "floor" if (ceiling_db < floor_db).any() else None
        excuse: Cause | None = "floor" if may_be_floor[level_db > ceiling_db].all() else None
        return self._against_room(
            _Finding(figure, doubt, excuse), from_db(level_db) - from_db(ceiling_db), in_null
        )

    def _against_room(self, finding: _Finding, excess: Floats, in_null: bool) -> _Finding:
        """The room's error may add to a level or cancel it, so near a limit it leaves the result open."""
        measurement = self._measurement
        conditions = measurement.conditions.for_nulls if in_null else measurement.conditions
        if not conditions.room_error:
            return finding
        doubt = finding.doubt
        excuse = finding.excuse
        if excess.max() > -conditions.room_floor:
            doubt = doubt or "room"
        # Where no room explains the readings, the unit's own fault is the likelier cause.
        is_plausible = conditions.room.is_identified or measurement.is_within_tolerances
        if excess.max() <= 0:  # only the room's floor can have raised the figure over the limit
            excuse = "room"
        elif is_plausible and excess.max() <= _HIGHEST_FLOOR * conditions.room_floor:
            excuse = excuse or "room"
        return replace(finding, doubt=doubt, excuse=excuse)

    def _with_unmeasured(self, name: str, limit: float, finding: _Finding, sampled: float | None) -> _Finding:
        """Adds what is predicted between the readings and beyond. `sampled` is the prediction at them."""
        figure = finding.figure
        assert figure is not None
        if figure.value > limit or self._blindness(name):
            return finding
        measurement = self._measurement
        pattern = self._forecast.pattern
        u, v, ceiling_db = self._forecast.directions(name)
        is_covered = measurement.scan.covers(u, v)
        uncertainty = figure.uncertainty
        doubt = finding.doubt
        if sampled is not None and is_covered.any():
            between = limit + float((pattern.level_db(u, v) - ceiling_db)[is_covered].max())
            uncertainty += max(0.0, between - sampled)
        if not is_covered.all():
            rest = ~is_covered
            excess_db = pattern.excess_of_boards_db(
                measurement.conditions.tolerances, u[rest], v[rest], ceiling_db[rest]
            )
            usual_db, rare_db = np.quantile(excess_db, [_SHARE_OF_BOARDS, _SHARE_IN_UNCERTAINTY]).tolist()
            # A board that is outside its tolerances is not as predicted elsewhere either.
            if usual_db > 0 or not measurement.is_within_tolerances:
                doubt = doubt or "unmeasured"
            else:
                uncertainty = max(uncertainty, limit + rare_db - figure.value)
        return replace(finding, figure=Figure(figure.value, uncertainty), doubt=doubt)
