"""The figures of a measured beam, each with its uncertainty.

A reading of amplitude m, as a share of the peak, has the standard deviation

    sigma(m)^2 = 2 (noise m)^2 + floor^2 / 2 + swept^2 + room^2

The detector's noise counts twice, as the peak is a reading too, and half of the floor's power lies along the
field. `swept` is what rounding the codes anew adds to a swept beam, and `room` is what the room leaves in
doubt. An uncertainty is three such deviations, plus the error that comes from sampling the pattern in steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.metrics import STEEPEST_CUT_DEG, Metrics, peak_metrics
from hwbeam.base.numeric import Bools, Complexes, Floats, from_db, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.nulls import Null
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.flanks import Flanks, moved_along, shift_deg
from hwbeam.lab.verification.interpolation import SampledPattern
from hwbeam.lab.verification.power_fit import fit_power
from hwbeam.lab.verification.prediction import PredictedPattern
from hwbeam.lab.verification.scan import ExpectedLevels, Scan
from hwbeam.lab.verification.smooth import SmoothPattern
from hwbeam.lab.verification.specification import null_directions, null_points

COVERAGE_FACTOR = 3.0  # standard deviations, which hold 99.7% of the readings
HIGHEST_THETA_DEG = 70.0  # the last 20 degrees are 0.06 in u, about one step of a planar scan
NEAR_FLOOR_DB = 3.0  # a level as high as the detector's floor reads this much too high
_FALL_DB = 12.0  # a lobe of width W has the level -12 dB (x / W)^2
_SLOPE_MARGIN = 1.5  # for the slope of the element pattern, and for noise
_WIDTH_SCATTER = 0.11  # so for noise of sigma in dB, the width is off by about this times sigma W
_OFF_PEAK_SHARE = 0.02  # of W: the widest scatter of 600 planes with a dead element and large errors
_LEFT_BY_INTERPOLATION = 0.3  # of the most that the nearest reading can miss a sidelobe's top by
_UNRESOLVED_LOSS_DB = 2.0  # with steps that can miss more, a sidelobe's neighbours lie across its nulls
_OVERSHOOTING_LOSS_DB = 1.0  # with steps that can miss less, a peak's quadratic is good to about 0.1 dB
_SKEW = (0.012, 0.25)  # of W: less is within the noise, and more is another lobe
_EQUAL_LOBES_DB = 0.01
_ANYWHERE_DEG = 180.0
_HALF_POWER_DB = -3.0
_FITTED_SCATTER = 0.25  # of the readings': a fit averages several, and moves its neighbouring points alike
_RARE_SCATTER = 4 / 3  # of 100 readings, two are 6 deviations apart in 1 of 15 scans, and 8 in 1 of 10,000
_WIDTHS = ("hpbw_u", "hpbw_v")


@dataclass(frozen=True)
class Figure:
    value: float
    uncertainty: float


@dataclass(frozen=True)
class MeasuredNull:
    null: Null
    level: Figure | None  # its highest reading; None where the bench cannot see all of it
    predicted_db: float


@dataclass(frozen=True, eq=False)
class MeasuredFigures:
    """On one cut of a planar array, they are the figures of that cut."""

    measurement: Measurement
    intent: Beam

    @cached_property
    def samples(self) -> SampledPattern:
        return SampledPattern.of(self.measurement)

    @cached_property
    def metrics(self) -> Metrics:
        metrics = self._without_width_bias(self._without_skew(self._measured_metrics()))
        array = self.measurement.conditions.array
        needs_model = array.has_real_elements or array.focus_wl is not None
        if "directivity" in metrics and needs_model and not self.measurement.is_within_tolerances:
            # What lies outside the cut is taken from the prediction, which such a unit is unlike.
            return metrics | {"directivity": None, "directivity_dbi": None}
        return metrics | self._fitted_directivity() if "directivity" in metrics else metrics

    def _fitted_directivity(self) -> Metrics:
        """Over wide steps a quadratic puts the peak up to 0.5 dB too high, and the fit does not."""
        scan = self.measurement.scan
        if scan.top_loss_db < _OVERSHOOTING_LOSS_DB:
            return {}
        fit = (self._smoothed or self).measurement.fit
        if fit is None:
            return {}
        fine = Scan.plan(scan.array)
        found = fine.metrics_of(fit.level_db(*fine.cosines), self._as_radiated)
        return {name: found[name] for name in ("directivity", "directivity_dbi")}

    @cached_property
    def _as_radiated(self) -> Beam:
        """Coarse codes may be far from the ideal weights."""
        gains = self.measurement.conditions.gains
        return replace(self.intent, weights=gains) if gains.any() else self.intent

    @cached_property
    def _fitted_dips(self) -> list[ExpectedLevels]:
        """The unit's own errors may part a shoulder from the main lobe, by a dip that one reading blurs."""
        fit = self.measurement.fit
        if fit is None:
            return []
        samples = self.samples
        level_db = samples.level_db if samples.scan.array.planar else fit.level_db(*samples.scan.cosines)
        return [(level_db, _FITTED_SCATTER * fit.residual_ratio * self._scatter_db(level_db))]

    @cached_property
    def sampled_prediction(self) -> Metrics:
        """What a flawless board would give on this bench."""
        return self._without_width_bias(self._without_skew(self._skewed_prediction))

    @cached_property
    def _skewed_prediction(self) -> Metrics:
        return self._predicted_metrics()

    def sidelobes_db(self, is_judged: Bools) -> tuple[float | None, float | None]:
        """The measured and the predicted peak sidelobe among some of the `samples`."""
        if is_judged.all():
            return self.metrics["peak_sidelobe_db"], self.sampled_prediction["peak_sidelobe_db"]
        measured = self._measured_metrics(is_judged)
        predicted = self._predicted_metrics(is_judged)
        return measured["peak_sidelobe_db"], predicted["peak_sidelobe_db"]

    def _measured_metrics(self, is_judged: Bools | None = None) -> Metrics:
        return self._metrics_of(self.samples.level_db, self.samples.smooth, self._fitted_dips, is_judged)

    def _predicted_metrics(self, is_judged: Bools | None = None) -> Metrics:
        return self._metrics_of(self.samples.predicted_db, self.samples.smooth_prediction, (), is_judged)

    def _metrics_of(
        self,
        level_db: Floats,
        smooth: SmoothPattern | None,
        dips: Sequence[ExpectedLevels],
        is_judged: Bools | None,
    ) -> Metrics:
        intent = self._as_radiated
        if self.measurement.is_as_predicted:
            dips = [*dips, (self.samples.predicted_db, None)]
        if self.measurement.is_as_predicted and intent.kind == "pencil":
            # Noise cannot tell which of two lobes of nearly one height is the peak, and the prediction can.
            intent = replace(intent, steer=self.prediction.peak)
        scatter_db = self._scatter_db(level_db)
        if self.measurement.fit is not None and not self.samples.scan.array.planar:
            scatter_db = _RARE_SCATTER * scatter_db  # the fit finds the shallow dips
        return self.samples.scan.metrics_of(level_db, intent, is_judged, dips, scatter_db, smooth)

    def _without_skew(self, metrics: Metrics) -> Metrics:
        """A quadratic misplaces the peak of a lopsided lobe, and does so alike in the prediction."""
        if self._skew is None:
            return metrics
        peak = moved_along(moved_along(_peak(metrics), 0, -self._skew[0]), 1, -self._skew[1])
        return metrics | peak_metrics(peak, self.measurement.scan.array.planar)

    def _without_width_bias(self, metrics: Metrics) -> Metrics:
        """Coarse steps along a cut misjudge a width, and do so alike in the prediction."""
        scan = self.measurement.scan
        if scan.array.planar or not (scan.is_coarse and self.measurement.is_as_predicted):
            return metrics
        sampled = self._skewed_prediction
        exact = self.prediction.metrics
        if any("hpbw_front_deg" in one for one in (metrics, sampled, exact)):  # it reaches the horizon
            return metrics
        corrected = dict(metrics)
        for name in ("hpbw_deg", "hpbw_u"):
            if (width := metrics[name]) and (biased := sampled[name]) and (true := exact.get(name)):
                corrected[name] = width * true / biased
        return corrected

    @cached_property
    def _skew(self) -> tuple[float, float] | None:
        """In u and v. None if it is negligible, or if the unit or its scan is unlike the prediction."""
        measurement = self.measurement
        if not measurement.is_as_predicted:
            return None
        fitted = _peak(self._skewed_prediction)
        exact = self.prediction.peak
        if not measurement.scan.reaches(np.array([exact.u]), np.array([exact.v]))[0]:
            return None
        exact = measurement.scan.place_of(exact)
        share = fitted.degrees_to(exact) / (widest_hpbw_deg(self._skewed_prediction) or 180.0)
        return (fitted.u - exact.u, fitted.v - exact.v) if _SKEW[0] < share < _SKEW[1] else None

    @cached_property
    def prediction(self) -> PredictedPattern:
        conditions = self.measurement.conditions
        cut = self.measurement.scan if self.measurement.is_one_cut else None
        return PredictedPattern(conditions.array, conditions.gains, self.intent, cut)

    @property
    def resolves_main_lobe(self) -> bool:
        array = self.measurement.scan.array
        highest_deg = STEEPEST_CUT_DEG if array.has_depth else HIGHEST_THETA_DEG
        return not array.planar or self.intent.steer.theta_deg <= highest_deg

    def level_uncertainty_db(self, level_db: Floats | float, in_null: bool = False) -> Floats:
        """Of single readings."""
        amplitude = from_db(np.asarray(level_db, float))
        return to_db(1 + COVERAGE_FACTOR * self._deviation(amplitude, in_null) / amplitude)

    def sidelobe(self, level_db: float | None, is_judged: Bools | None = None) -> Figure | None:
        if level_db is None:
            return None
        scan = self.measurement.scan
        sampling_db = scan.top_loss_db
        is_resolved = scan.top_loss_db < _UNRESOLVED_LOSS_DB
        if scan.is_coarse and is_resolved and not scan.array.has_depth:
            sampling_db *= _LEFT_BY_INTERPOLATION
        sampled_db = self.sampled_prediction["peak_sidelobe_db"]
        exact_db = self.prediction.metrics["peak_sidelobe_db"]
        if exact_db is not None and not is_resolved and not scan.array.planar:
            sampling_db += max(0.0, exact_db - level_db)  # such steps pass over whole lobes
        elif exact_db is not None and sampled_db is not None:
            # A floor lifts a lobe, and near the horizon a grid in u and v can part or join lobes.
            excess_db = sampled_db - exact_db
            # The prediction may also have a lobe on the rim, behind a dip too shallow for the grid.
            is_all_seen = scan.array.planar and bool(scan.reaches(np.ones(1), np.zeros(1))[0])
            is_all_seen &= is_judged is None or bool(is_judged.all())
            sampling_db = max(
                sampling_db, abs(excess_db) if scan.array.has_depth or is_all_seen else excess_db
            )
        highest_db = max(level_db, self._highest_shoulder_db(is_judged), self._highest_between_db(is_judged))
        uncertainty = highest_db - level_db + float(self.level_uncertainty_db(highest_db))
        return Figure(level_db, uncertainty + sampling_db)

    def _highest_shoulder_db(self, is_judged: Bools | None) -> float:
        """The fit's highest sidelobe, whatever the noise. Noise may hide such a dip, or make one."""
        if not self._fitted_dips:
            is_line = not self.measurement.scan.array.planar
            smooth = self._smoothed if is_line else None
            return -math.inf if smooth is None else smooth._highest_shoulder_db(is_judged)
        level_db = self._fitted_dips[0][0]
        found = self._metrics_of(level_db, self.samples.smooth, [(level_db, None)], is_judged)
        return found["peak_sidelobe_db"] or -math.inf

    def _highest_between_db(self, is_judged: Bools | None) -> float:
        """The highest sidelobe between the readings and on the rim, where the figures leave those out."""
        smooth = self._smoothed if self.measurement.scan.array.planar else None
        if smooth is None:
            return -math.inf
        fine = smooth.samples.scan
        is_fine_judged = np.ones(len(fine), bool)
        if is_judged is not None and not is_judged.all():
            scan = self.measurement.scan
            nearest = [np.hypot(scan.u - u, scan.v - v).argmin() for u, v in zip(fine.u, fine.v, strict=True)]
            is_fine_judged = is_judged[nearest]
        return smooth.sidelobes_db(is_fine_judged)[0] or -math.inf

    @cached_property
    def _smoothed(self) -> "MeasuredFigures | None":
        """Of a unit outside its tolerances, if larger errors of its channels explain its readings."""
        if self.measurement.is_within_tolerances:
            return None
        unchecked = replace(self.measurement, checks=())
        fit = fit_power(unchecked)
        return None if fit is None else MeasuredFigures(replace(unchecked, fit=fit), self.intent)

    def pointing_error_deg(self, metrics: Metrics) -> float:
        return _peak(metrics).degrees_to(self.measurement.scan.place_of(self.intent.aim))

    @cached_property
    def pointing(self) -> Figure | None:
        if not self.resolves_main_lobe:
            return None
        scan = self.measurement.scan
        peak = _peak(self.metrics)
        random_deg = 0.0
        scatter = scan.peak_scatter(self.measurement.level_db, peak)
        for axis, step in enumerate(scan.steps_at(peak)):
            if scatter is None:  # the highest reading stands for the peak
                width = self.metrics[_WIDTHS[axis]] or 2.0
                noise_db = float(self.level_uncertainty_db(0.0))
                shift = step / 2 + width * math.sqrt(noise_db / _FALL_DB)
            else:
                shift = COVERAGE_FACTOR * self._deviation_db(0.0) * float(scatter[axis])
            # The room's error is alike in neighbouring readings, so no fit averages it out.
            room_error = self.measurement.conditions.room_error
            shift += COVERAGE_FACTOR * room_error * (self.metrics[_WIDTHS[axis]] or 2.0)
            random_deg = math.hypot(random_deg, shift_deg(peak, axis, shift))
        sampling_deg = _peak(self.sampled_prediction).degrees_to(scan.place_of(self.prediction.peak))
        # An offset that was fitted and removed may as well be the beam's.
        offset_deg = max(abs(self.measurement.conditions.offset_deg), self.measurement.conditions.play_deg)
        uncertainty = _ANYWHERE_DEG if self._may_peak_elsewhere else random_deg + sampling_deg + offset_deg
        return Figure(self.pointing_error_deg(self.metrics), uncertainty)

    @property
    def _may_peak_elsewhere(self) -> bool:
        """Another lobe may be the higher one. Of grating lobes, which are equal, the nearest is the beam."""
        other = self.sidelobe(self.metrics["peak_sidelobe_db"])
        if other is None or other.value + other.uncertainty < 0:
            return False
        return abs(self.prediction.metrics["peak_sidelobe_db"] or 0.0) > _EQUAL_LOBES_DB

    @cached_property
    def width(self) -> Figure | None:
        width_deg = widest_hpbw_deg(self.metrics)
        if width_deg is None or not self.resolves_main_lobe:
            return None
        peak = _peak(self.metrics)
        random_deg = 0.0
        may_double = False
        for axis, step in enumerate(self.measurement.scan.steps_at(peak)):
            width = self.metrics[_WIDTHS[axis]] or 2.0
            shift = COVERAGE_FACTOR * _WIDTH_SCATTER * self._deviation_db(_HALF_POWER_DB) * width
            flanks = [moved_along(peak, axis, side * width / 2) for side in (-1, 1)]
            random_deg = max(random_deg, *(shift_deg(flank, axis, shift) for flank in flanks))
            # A lobe that reaches the horizon joins its mirror image, so there a hair doubles its width.
            along, across = (peak.v, peak.u) if axis else (peak.u, peak.v)
            to_horizon = math.sqrt(max(0.0, 1 - across**2)) - abs(along)
            may_double |= abs(to_horizon - width / 2) < shift + step
        sampled_deg = widest_hpbw_deg(self._skewed_prediction) or width_deg
        exact_deg = widest_hpbw_deg(self.prediction.metrics) or sampled_deg
        jump_deg = self._jump_deg(peak, width_deg, may_double)
        sampling_deg = abs(sampled_deg - exact_deg)
        if self.measurement.scan.array.planar and not self.measurement.is_within_tolerances:
            sampling_deg += _OFF_PEAK_SHARE * width_deg  # it is read along rows that pass beside the peak
        return Figure(width_deg, random_deg + jump_deg + sampling_deg)

    def _jump_deg(self, peak: Direction, width_deg: float, may_double: bool) -> float:
        """How far the width jumps where only the noise tells a dip, or the horizon, from half power."""
        scan = self.measurement.scan
        if scan.array.planar:
            return width_deg if may_double else 0.0
        noise_db = COVERAGE_FACTOR * self._deviation_db(_HALF_POWER_DB)
        read = Flanks(scan.u, self.measurement.level_db, peak, noise_db)
        fitted = replace(read, level_db=self._fitted_dips[0][0]) if self._fitted_dips else read
        return read.shoulders_deg + (width_deg if may_double or fitted.may_end_at_horizon else 0.0)

    @cached_property
    def null_db(self) -> Floats:
        """For each of `null_directions`: its reading, or else a level between samples, which errs high."""
        measurement = self.measurement
        if measurement.null_db is not None:
            # The room's error may as well have cancelled what is left in a null.
            floor = measurement.conditions.for_nulls.room_floor
            return np.maximum(measurement.null_db, to_db(floor)) if floor else measurement.null_db
        scan = measurement.scan
        u, v = null_directions(measurement.conditions.array, self.intent)
        if scan.array.planar:
            return np.full(len(u), np.nan)
        along, across = (v, u) if scan.is_along_y else (u, v)
        between_db = to_db(np.interp(along, scan.u, from_db(measurement.level_db)))
        return np.where((np.abs(across) <= 1e-9) & scan.reaches(u, v), between_db, np.nan)

    @cached_property
    def lowest_null_db(self) -> Floats:
        """As `null_db`, if the field changes its sign between the samples beside each null, where it can."""
        measurement = self.measurement
        scan = measurement.scan
        if measurement.null_db is not None or scan.array.planar:
            return self.null_db
        u, v = null_directions(measurement.conditions.array, self.intent)
        along = v if scan.is_along_y else u
        amplitude = from_db(measurement.level_db)
        alternating = amplitude * (-1) ** np.arange(len(scan))
        lowest_db = np.minimum(self.null_db, to_db(np.interp(along, scan.u, alternating)))
        # Bernstein's inequality: |dF/du| <= pi L max|F|, for an aperture of L wavelengths.
        steepest = _SLOPE_MARGIN * math.pi * scan.array.lobes_in_u
        can_change_sign = amplitude[:-1] + amplitude[1:] <= steepest * np.diff(scan.u)
        steps = (np.searchsorted(scan.u, along) - 1).clip(0, len(scan) - 2)
        return np.where(can_change_sign[steps], lowest_db, self.null_db)

    def null(self, chosen: Bools | slice) -> Figure:
        """The shallowest of some of `null_db`."""
        worst_db = float(self.null_db[chosen].max())
        sampling = 1 - from_db(self.lowest_null_db[chosen].max() - worst_db)
        play = self._changes_by_play[chosen].max() / from_db(worst_db)
        uncertainty_db = to_db(from_db(self.level_uncertainty_db(worst_db, in_null=True)) + sampling + play)
        return Figure(worst_db, float(uncertainty_db) + self.peak_loss_db)

    @cached_property
    def _changes_by_play(self) -> Floats:
        """Of the field in each null, over the peak, if the table's zero is off by half of its backlash."""
        conditions = self.measurement.conditions
        u, v = null_directions(conditions.array, self.intent)
        if not conditions.play_deg:
            return np.zeros(len(u))

        def field(u: Floats, v: Floats) -> Complexes:
            return np.asarray(conditions.array.steering_vectors(u, v) @ conditions.gains)

        # A turn by an angle a moves a direction cosine c by at most a sqrt(1 - c^2).
        step_u, step_v = np.copysign(
            math.radians(conditions.play_deg) * np.sqrt(1 - np.square([u, v])), [u, v]
        )
        changes = np.hypot(abs(field(u - step_u, v) - field(u, v)), abs(field(u, v - step_v) - field(u, v)))
        return np.asarray(changes / max(np.abs(field(*self.measurement.scan.cosines)).max(), 1e-300))

    @cached_property
    def nulls(self) -> list[MeasuredNull]:
        found = []
        first = 0
        for null in self.intent.all_nulls:
            u, v = null_points(self.measurement.conditions.array, null)
            own = slice(first, first + len(u))
            first += len(u)
            level = None if np.isnan(self.null_db[own]).any() else self.null(own)
            found.append(MeasuredNull(null, level, float(self.prediction.level_db(u, v).max())))
        return found

    @cached_property
    def peak_loss_db(self) -> float:
        """How far the highest reading should lie under the peak, for which it stands."""
        return max(0.0, -float(self.prediction.level_db(*self.measurement.scan.cosines).max()))

    def _deviation(self, amplitude: Floats, in_null: bool) -> Floats:
        conditions = self.measurement.conditions.for_nulls if in_null else self.measurement.conditions
        noise = conditions.noise_db * NEPERS_PER_DB * amplitude
        bench = conditions.swept_error**2 + conditions.room_error**2
        return np.asarray(np.sqrt(2 * noise**2 + from_db(conditions.floor_db) ** 2 / 2 + bench))

    def _scatter_db(self, level_db: Floats) -> Floats:
        amplitude = from_db(level_db)
        return to_db(1 + self._reading_deviation(amplitude) / amplitude)

    def _reading_deviation(self, amplitude: Floats) -> Floats:
        """From one reading to the next, which leaves out the peak's noise."""
        conditions = self.measurement.conditions
        noise = conditions.noise_db * NEPERS_PER_DB * amplitude
        return np.asarray(np.hypot(noise, from_db(conditions.floor_db) / math.sqrt(2)))

    def _deviation_db(self, level_db: float) -> float:
        return float(self.level_uncertainty_db(level_db)) / COVERAGE_FACTOR


def widest_hpbw_deg(metrics: Metrics) -> float | None:
    widths = [metrics[key] for key in ("hpbw_deg", "hpbw_x_deg", "hpbw_y_deg") if key in metrics]
    return None if None in widths else max(width for width in widths if width is not None)


def _peak(metrics: Metrics) -> Direction:
    return Direction(metrics["peak_u"] or 0.0, metrics.get("peak_v") or 0.0)
