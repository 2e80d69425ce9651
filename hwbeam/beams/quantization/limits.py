"""What a quantizer may not trade away: gain, and a pencil beam's width and pointing."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hwbeam.array.cuts import Cut
from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Bools, Complexes, Floats, parabola_peak, power
from hwbeam.beams.quantization.requirements import NO_BOUNDS, SearchBounds

# A hair inside 5% and 10%, so that the result holds however finely it is measured.
WIDTH_LIMIT = 0.0495
POINTING_LIMIT = 0.099
GAIN_UNIT_DB = 0.5  # the loss that deviates from the design as much as those do: the default limit
_CUT_POINTS = 121  # a 30th of a half-width apart, which places a half-power point within 0.02%
_CUT_REACH = 2.0  # in half-widths
_NEAR_AIM = 0.04  # of the HPBW: a peak this close to the steering direction leaves room for both limits
_GAIN_UNIT = GAIN_UNIT_DB * math.log(10) / 10  # in ln(power)
_LN2 = math.log(2)


@dataclass(frozen=True, eq=False)
class LobeCut:
    """The ideal main lobe along one principal cut."""

    cut: Cut
    peak: float
    aim: float
    low: float  # the half-power points, which may lie past the horizon
    high: float

    @classmethod
    def find(
        cls, array: Array, weights: Complexes, peak: Direction, aim: Direction, index: int
    ) -> Self | None:
        """None where the pattern hardly varies along the axis."""
        place, fixed, aimed = (peak.v, peak.u, aim.v) if index else (peak.u, peak.v, aim.u)
        cut = Cut(array, weights, index, fixed)
        offsets = np.geomspace(0.02 / array.aperture_wl[index], 2, 400)
        ends = []
        for side in (-1, 1):
            level = cut.power_at(place + side * offsets) / cut.power_at(np.array(place))
            below = np.flatnonzero(level < 0.5)
            if below.size == 0 or below[0] == 0:
                return None
            pair = slice(below[0] - 1, below[0] + 1)
            ends.append(place + side * float(np.interp(-0.5, -level[pair], offsets[pair])))
        # Pointing counts from the steering direction too, unless the ideal itself is well off it.
        near = abs(aimed - place) < _NEAR_AIM * (ends[1] - ends[0])
        return cls(cut, place, aimed if near else place, *ends)

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def angle(self, position: Floats | float) -> Floats:
        return np.asarray(np.arcsin(np.clip(position / max(self.cut.horizon, 1e-9), -1, 1)))

    def width_angle(self, low: Floats | float, high: Floats | float) -> Floats:
        """As the metrics count it: a lobe that reaches the horizon joins its mirror image."""
        reaches = np.maximum(np.abs(low), np.abs(high)) > self.cut.horizon
        return np.asarray((self.angle(high) - self.angle(low)) * np.where(reaches, 2, 1))

    def spanned_angle(self, width_deg: float) -> float:
        """A cut that misses broadside is a small circle, on which the same width spans a larger angle."""
        if width_deg > 180:
            return math.inf
        chord = math.sin(math.radians(width_deg) / 2) / max(self.cut.horizon, 1e-9)
        return 2 * math.asin(chord) if chord <= 1 else math.inf

    def _visible_width(self, low: Floats | float, high: Floats | float) -> Floats:
        return np.asarray(np.minimum(high, self.cut.horizon) - np.maximum(low, -self.cut.horizon) + 1e-12)

    def measure(self, gains: Complexes) -> tuple[Floats, list[Floats], Floats]:
        """For each row of gains: where the peak and the two half-power points lie, and the peak power."""
        positions = self.peak + self.half_width * np.linspace(-_CUT_REACH, _CUT_REACH, _CUT_POINTS)
        step = positions[1] - positions[0]
        rows = np.arange(len(gains))
        level = power(pattern(self.cut.array, gains, *self.cut.points(positions))) + 1e-300
        top = level.argmax(axis=1).clip(1, _CUT_POINTS - 2)
        shift, peak_power = parabola_peak(level[rows, top - 1], level[rows, top], level[rows, top + 1])
        peak = positions[top] + shift * step
        ends = []
        below = level < peak_power[:, None] / 2
        for side in (-1, 1):
            distance = np.where(below, (np.arange(_CUT_POINTS) - top[:, None]) * side, 0)
            outer = np.where(distance > 0, distance, 2 * _CUT_POINTS).argmin(axis=1)
            inner = (outer - side).clip(0, _CUT_POINTS - 1)
            fall = np.maximum(level[rows, inner] - level[rows, outer], 1e-300)
            crossing = positions[inner] + side * step * (
                (level[rows, inner] - peak_power / 2).clip(0, fall) / fall
            )
            ends.append(np.where(distance[rows, outer] > 0, crossing, positions[0 if side < 0 else -1]))
        return peak, ends, peak_power

    def errors(self, gains: Complexes) -> tuple[Floats, Floats, Floats]:
        """For each row of gains: errors of width and pointing, as shares of the HPBW, and the peak power.

        Each error is the larger of the one in sines and the one in degrees.
        """
        peak, ends, peak_power = self.measure(gains)
        ideal_angle = self.width_angle(self.low, self.high) + 1e-12  # a cut at the horizon has no length
        ratios = [
            (ends[1] - ends[0]) / (2 * self.half_width),
            self._visible_width(*ends) / self._visible_width(self.low, self.high),
            self.width_angle(*ends) / ideal_angle,
        ]
        width = np.abs(np.subtract(ratios, 1)).max(axis=0)
        pointing = [
            error
            for origin in (self.peak, self.aim)
            for error in (
                (peak - origin) / (2 * self.half_width),
                (self.angle(peak) - self.angle(origin)) / ideal_angle,
            )
        ]
        return width, np.abs(pointing).max(axis=0), peak_power


@dataclass(frozen=True, eq=False)
class BeamLimits:
    axes: tuple[LobeCut, ...]
    max_loss_db: float
    rounded_power: float  # of rounding's beam, in the objective's reference direction
    rounded: Complexes
    width: float = WIDTH_LIMIT
    pointing: float = POINTING_LIMIT
    bounds: SearchBounds = NO_BOUNDS

    @property
    def power_range(self) -> tuple[float, float]:
        loss_db = max(self.max_loss_db - 1e-3, 1e-9)
        rise_db = max(self.max_loss_db, 0.5) - 1e-3
        return self.rounded_power * 10 ** (-loss_db / 10), self.rounded_power * 10 ** (rise_db / 10)

    @property
    def breadths(self) -> Floats:
        """Each cut's width over the narrowest. Pointing is judged by the narrowest, in every direction."""
        widths = np.array([axis.half_width for axis in self.axes])
        return np.asarray(widths / widths.min())

    def width_ranges(self, index: int) -> tuple[tuple[float, float], tuple[float, float]]:
        """The least and greatest width along an axis, over the ideal's: in sines, and in degrees."""
        both = (max(1 - self.width, 0.01), 1 + self.width)
        return both, both

    def check(self, gains: Complexes, reference_power: Floats) -> tuple[Bools, Floats]:
        """For each row of gains: whether it keeps every limit, and how far it deviates from the design.

        The deviation is the largest of the loss, width error and pointing error, each over its default limit.
        """
        low, high = self.power_range
        kept = (reference_power >= low) & (reference_power <= high)
        deviation = np.maximum(np.log((self.rounded_power + 1e-300) / reference_power) / _GAIN_UNIT, 0)
        if self.axes:
            width, pointing, peak_power = self._errors(gains)
            least_peak = self._rounded_errors[2] * low / self.rounded_power
            kept &= (width <= self.width) & (pointing <= self.pointing) & (peak_power >= least_peak)
            deviation = np.max([deviation, width / WIDTH_LIMIT, pointing / POINTING_LIMIT], axis=0)
        return kept, deviation

    def keeps_bounds(self, gains: Complexes) -> Bools:
        """For each row of gains: whether it keeps the width and the pointing that the user requires."""
        bounds = self.bounds
        kept = np.ones(len(gains), bool)
        if not self.axes or min(bounds.hpbw_deg, bounds.pointing_deg) == math.inf:
            return kept
        peaks = np.tile([[bounds.aim.u], [bounds.aim.v]], len(gains))
        for axis in self.axes:
            peaks[axis.cut.axis], ends, _ = axis.measure(gains)
            kept &= axis.width_angle(*ends) <= axis.spanned_angle(bounds.hpbw_deg)
        array = self.axes[0].cut.array
        chords = np.linalg.norm(array.unit_vectors(*peaks) - bounds.aim.unit_vector, axis=-1)
        return np.asarray(
            kept & (np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))) <= bounds.pointing_deg)
        )

    def relaxed(self) -> "BeamLimits":
        """Widened to what rounding itself reaches."""
        if not self.axes:
            return self
        width, pointing, _ = (float(error[0]) * (1 + 1e-9) for error in self._rounded_errors)
        if width <= self.width and pointing <= self.pointing:
            return self
        return replace(self, width=max(self.width, width), pointing=max(self.pointing, pointing))

    @cached_property
    def _rounded_errors(self) -> tuple[Floats, Floats, Floats]:
        return self._errors(self.rounded[None])

    def _errors(self, gains: Complexes) -> tuple[Floats, Floats, Floats]:
        width, pointing, peak_power = zip(*(axis.errors(gains) for axis in self.axes), strict=True)
        pointing_error = np.linalg.norm(np.array(pointing) * self.breadths[:, None], axis=0)
        return np.max(width, axis=0), pointing_error, np.max(peak_power, axis=0)


class LimitModel:
    """The limits as the tabu search sees them: from a few probe directions, cheap and differentiable.

    Along each axis, ln(power) is taken as a x - b x^2 - c x^4, with x in half-widths and c the ideal's.
    `excess` is 0 at a limit, and about -1 at the ideal.
    """

    def __init__(self, limits: BeamLimits) -> None:
        places = [axis.cut.points(np.array([axis.peak, axis.low, axis.high])) for axis in limits.axes]
        self.u, self.v = np.concatenate([np.zeros((2, 0)), *places], axis=1)
        count = len(limits.axes)
        # Features: ln(reference power), then for each axis its shift x and then its ln(width ratio).
        self._to_shift, self._to_curve = np.zeros((2, 1 + 3 * count, count), np.float32)
        self._quartic = np.zeros(count, np.float32)
        low, high = np.log(limits.power_range)
        bounds = [(np.eye(1 + 2 * count)[0], low, high, _GAIN_UNIT)]
        for index, axis in enumerate(limits.axes):
            halfway = axis.cut.power_at(
                np.array([axis.peak, (axis.peak + axis.low) / 2, (axis.peak + axis.high) / 2])
            )
            # b + c = ln 2 at half power, and halfway there the two sides sum to -(b / 2 + c / 8).
            self._quartic[index] = np.clip(
                (_LN2 + 2 * np.log(halfway[1] * halfway[2] / halfway[0] ** 2)) / 0.75, -0.3, 0.3
            )
            # With probes at x = -1, 0 and 1, their odd part gives a, and their even part b + c.
            rows = slice(1 + 3 * index, 4 + 3 * index)
            self._to_shift[rows, index] = np.array([0, -0.5, 0.5]) / (2 * (_LN2 + self._quartic[index]))
            self._to_curve[rows, index] = [1, -0.5, -0.5]
            bounds += _axis_bounds(limits, index)
        self._matrix = np.array(
            [side * row / unit for row, *_, unit in bounds for side in (-1, 1)], np.float32
        ).T
        self._offset = np.array(
            [end / unit for _, low, high, unit in bounds for end in (low, -high)], np.float32
        )
        at_ideal = np.log(limits.rounded_power) * self._matrix[0] + self._offset
        at_ideal[1] = 0  # more gain than rounding's is no deviation
        self._room = -at_ideal
        to_features = np.hstack(
            [np.eye(1 + 3 * count, 1), self._to_shift, -self._to_curve / (2 * (_LN2 + self._quartic))]
        )
        self.gradient = (to_features @ self._matrix).T.astype(np.float32)  # of each excess, by each ln(power)

    def tightening(self, deviations: Floats) -> Floats:
        """What to add to the excess, so that it is 0 at each of these deviations; 1 leaves the limits be.

        Above 1, they widen.
        """
        narrowed = np.maximum(self._room - deviations[:, None], 0)
        return np.where(deviations[:, None] < 1, narrowed, 1 - deviations[:, None]).astype(np.float32)

    def excess(self, log_powers: Floats) -> Floats:
        """From ln(power) of the reference and then of each probe."""
        shift = log_powers @ self._to_shift
        curve = np.maximum(log_powers @ self._to_curve - 6 * self._quartic * shift * shift, 0.01)
        width = np.log(curve / _LN2) * (-0.5 * _LN2 / (_LN2 + self._quartic))
        return np.asarray(
            np.concatenate([log_powers[..., :1], shift, width], axis=-1) @ self._matrix + self._offset
        )


def _axis_bounds(limits: BeamLimits, index: int) -> list[tuple[Floats, float, float, float]]:
    """Rows over the features, each with its lowest and highest value and the size of one unit of excess."""
    axis = limits.axes[index]
    count = len(limits.axes)
    shift, width = np.eye(1 + 2 * count)[[1 + index, 1 + count + index]]
    half = axis.half_width
    angle = float(axis.width_angle(axis.low, axis.high))
    pointing = limits.pointing / math.sqrt(count) / limits.breadths[index]
    bounds = limits.bounds
    required_aim = bounds.aim.v if axis.cut.axis else bounds.aim.u
    required_rad = math.radians(bounds.pointing_deg) / math.sqrt(count)
    reach = []
    for side in (-1, 1):
        ends = []
        for origin in (axis.peak, axis.aim):
            turned = float(axis.angle(origin)) + side * pointing * angle
            by_angle = axis.cut.horizon * math.sin(turned) if abs(turned) < math.pi / 2 else side * math.inf
            ends += [side * (by_angle - axis.peak), side * (origin - axis.peak) + 2 * pointing * half]
        turned = float(axis.angle(required_aim)) + side * required_rad
        if abs(turned) < math.pi / 2:
            ends.append(side * (axis.cut.horizon * math.sin(turned) - axis.peak))
        reach.append(side * min(ends) / half)

    def angle_change(low_step: float, high_step: float) -> float:
        moved = [
            axis.width_angle(axis.low + s * low_step * half, axis.high + s * high_step * half)
            for s in (0.02, -0.02)
        ]
        return float(np.clip(np.log((moved[0] + 1e-9) / (moved[1] + 1e-9)) / 0.04, -4, 4))

    in_degrees = angle_change(1, 1) * shift + angle_change(-1, 1) * width
    ratios = np.array(limits.width_ranges(index))
    ratios[1, 1] = min(ratios[1, 1], axis.spanned_angle(bounds.hpbw_deg) / angle)
    widths = zip((width, in_degrees), np.log(ratios), strict=True)
    return [
        (shift, reach[0], reach[1], 2 * POINTING_LIMIT),
        *((row, narrowest, widest, WIDTH_LIMIT) for row, (narrowest, widest) in widths),
    ]
