"""Peaks, half-power points and first minima along a straight cut, refined beyond any grid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.lobes import LobeRule, Metrics, twin_of, width_metrics
from hwbeam.array.patterns import field_toward, pattern, pattern_on_line
from hwbeam.array.vectors import tangents
from hwbeam.base.numeric import Complexes, Floats, parabola_peak, power

# Below -240 dB of the weights' sum a pattern is rounding noise, which must not count as lobes.
NOISE_FLOOR = 1e-24
TIE = 1e-6  # peaks closer than this in power are equal, as grating lobes are

_POINTS_PER_LOBE = 32
_MIN_POINTS = 2049
_REFINED_LOBES = 24
_ZOOM_POINTS = 33
_WIDTH_POINTS = 64  # each about 10% further from the peak than the last
_CURVED_WIDTH_POINTS = 512  # an element's horizon can cut a notch of under a degree into the main lobe


@dataclass(frozen=True, eq=False)
class Cut:
    """The power pattern along u at a fixed v (axis 0), or along v at a fixed u (axis 1)."""

    array: Array
    weights: Complexes
    axis: int = 0
    fixed: float = 0.0

    @property
    def horizon(self) -> float:
        return math.sqrt(max(0.0, 1 - self.fixed**2))

    def direction(self, position: float) -> Direction:
        return Direction(self.fixed, position) if self.axis else Direction(position, self.fixed)

    def power_at(self, positions: Floats) -> Floats:
        return np.maximum(power(pattern(self.array, self.weights, *self.points(positions))), self._floor)

    def points(self, positions: Floats) -> tuple[Floats, Floats]:
        """u and v."""
        fixed = np.full_like(positions, self.fixed, float)
        return (fixed, positions) if self.axis else (positions, fixed)

    @cached_property
    def _floor(self) -> float:
        return noise_floor(self.array, self.weights)

    @cached_property
    def positions(self) -> Floats:
        count = 2 * math.ceil(_POINTS_PER_LOBE * self.array.aperture_wl[self.axis]) + 1
        return np.linspace(-self.horizon, self.horizon, max(count, _MIN_POINTS))

    @cached_property
    def samples(self) -> Floats:
        count = len(self.positions)
        start = self.direction(-self.horizon)
        step = 2 * self.horizon / (count - 1)
        steps = (0.0, step) if self.axis else (step, 0.0)
        field = pattern_on_line(self.array, self.weights, (start.u, start.v), steps, count)
        return np.maximum(power(field), self._floor)

    @cached_property
    def maxima(self) -> tuple[Floats, Floats]:
        """Position and power of every local maximum, the ends included. The highest ones are refined."""
        samples = self.samples
        padded = np.concatenate([samples[1:2], samples, samples[-2:-1]])
        found = np.flatnonzero((samples >= padded[:-2]) & (samples > padded[2:]))
        if found.size == 0:  # a flat pattern
            found = np.array([len(samples) // 2])
        positions = self.positions[found]
        powers = parabola_peak(padded[found], samples[found], padded[found + 2])[1]
        top = np.argsort(powers)[-_REFINED_LOBES:]
        positions[top], powers[top] = self._climb(positions[top])
        return positions, powers

    def peak(self, near: float) -> tuple[float, float]:
        """The highest point. Of equal peaks, the one closest to `near`."""
        positions, powers = self.maxima
        if np.ptp(self.samples) <= TIE * powers.max():
            return near, float(powers.max())
        best = np.argmin(np.where(powers >= powers.max() * (1 - TIE), np.abs(positions - near), np.inf))
        return float(positions[best]), float(powers[best])

    def main_lobe(self, peak: float, null: float | None = None) -> tuple[float, float]:
        """The first minima beside a peak. With a difference beam's `null`, the twin lobe is inside them."""
        tops = self._tops(peak, null)
        return self.first_minimum(min(tops), -1), self.first_minimum(max(tops), 1)

    def sidelobe(self, peak: float, null: float | None = None) -> tuple[Direction, float] | None:
        """The highest maximum outside the peak's lobe and any twin, which may lie far apart."""
        positions, powers = self.maxima
        is_sidelobe = powers > 4 * self._floor
        for top in self._tops(peak, null):
            is_sidelobe &= (positions < self.first_minimum(top, -1)) | (
                positions > self.first_minimum(top, 1)
            )
        outside = np.flatnonzero(is_sidelobe)
        if outside.size == 0:
            return None
        highest = outside[powers[outside].argmax()]
        return self.direction(float(positions[highest])), float(powers[highest])

    def _tops(self, peak: float, null: float | None) -> list[float]:
        tops = [peak]
        if null is not None:
            positions, powers = self.maxima
            twin = twin_of(
                self.array, self.direction(peak), self.direction(null), *self.points(positions), powers
            )
            if twin is not None:
                tops.append(float(positions[twin]))
        return tops

    def width_metrics(self, peak: float, peak_power: float) -> Metrics:
        low = self._half_power(peak, peak_power, -1)
        high = self._half_power(peak, peak_power, 1)
        start = self.direction(-self.horizon if low is None else low)
        end = self.direction(self.horizon if high is None else high)
        return width_metrics(self.array.planar, self.axis, (start, end), [low, high].count(None))

    def first_minimum(self, peak: float, side: int) -> float:
        """The first minimum on one side of a peak, or the horizon if the pattern falls all the way."""
        positions, samples = self._walk(peak, side)
        rule = LobeRule(self.array, self.weights)
        if rule.allows_ripple:  # skip the minima that are only ripple
            lowest = rule.first_minimum(*self.points(positions), samples)
            if lowest is None:
                return float(positions[-1])
            positions = positions[max(lowest - 1, 0) :]
            samples = samples[max(lowest - 1, 0) :]
        for _ in range(4):
            # A close pair of zeros hides between samples, so each pass looks again a little further in.
            rises = np.flatnonzero(samples[1:] > samples[:-1] * (1 + 1e-9))
            last = int(rises[0]) if rises.size else len(samples) - 1
            first = int(np.argmin(samples[: last + 1]))
            if last > first + 1:  # a stretch below the noise floor, or a flat pattern
                return float(positions[(first + last) // 2] if rises.size else positions[-1])
            if last == len(samples) - 1 and samples[-1] <= self._floor:
                return float(positions[-1])
            found = float(positions[last])
            ends = positions[max(last - 3, 0)], positions[min(last + 1, len(positions) - 1)]
            positions = np.linspace(*ends, 2 * _ZOOM_POINTS - 1)
            samples = self.power_at(positions)
        return found

    def _half_power(self, peak: float, peak_power: float, side: int) -> float | None:
        positions, samples = self._walk(peak, side)
        below = np.flatnonzero(samples < peak_power / 2)
        if below.size == 0:
            return None
        positions = np.linspace(positions[max(below[0] - 1, 0)], positions[below[0]], _ZOOM_POINTS)
        return float(np.interp(-peak_power / 2, -self.power_at(positions), positions))

    def _walk(self, peak: float, side: int) -> tuple[Floats, Floats]:
        """The peak itself, then the samples from there to the horizon."""
        beyond = (self.positions - peak) * side > 0
        start = np.array([peak])
        return (
            np.concatenate([start, self.positions[beyond][::side]]),
            np.concatenate([self.power_at(start), self.samples[beyond][::side]]),
        )

    def _climb(self, positions: Floats) -> tuple[Floats, Floats]:
        reach = float(self.positions[1] - self.positions[0])
        rows = np.arange(len(positions))
        offsets = np.linspace(-1, 1, 9)
        for _ in range(3):
            trials = positions[:, None] + reach * offsets
            powers = self.power_at(trials)
            best = np.argmax(np.where(np.abs(trials) <= self.horizon, powers, -1), axis=1).clip(1, 7)
            reach /= 4
            shift = parabola_peak(powers[rows, best - 1], powers[rows, best], powers[rows, best + 1])[0]
            positions = (trials[rows, best] + shift * reach).clip(-self.horizon, self.horizon)
        return positions, self.power_at(positions)


def noise_floor(array: Array, weights: Complexes) -> float:
    """As a power."""
    return NOISE_FLOOR * float(array.full_gain_level * np.abs(weights).mean()) ** 2


def great_circle(through: Direction, axis: int, angles_rad: Floats) -> Floats:
    """Unit vectors at these angles from a direction: along theta (axis 0), or at right angles to that."""
    start = through.unit_vector
    return np.asarray(
        np.cos(angles_rad)[:, None] * start + np.sin(angles_rad)[:, None] * tangents(start)[axis]
    )


def great_circle_width(array: Array, weights: Complexes, peak: Direction, axis: int) -> float | None:
    """The half-power width in degrees. Unlike a cut in u or v, it keeps its meaning at the horizon."""

    def powers_at(angles_rad: Floats) -> Floats:
        """One row for each side of the peak."""
        directions = great_circle(peak, axis, (angles_rad * [[-1], [1]]).ravel())
        return power(field_toward(array, weights[None], directions)).reshape(2, -1)

    count = _CURVED_WIDTH_POINTS if array.has_depth else _WIDTH_POINTS
    angles = np.append(0, np.geomspace(0.05 / (array.diameter_wl + 1), np.pi, count))
    powers = powers_at(angles)
    is_below = powers < powers[0, 0] / 2
    if not is_below.any(axis=1).all():
        return None
    first = is_below.argmax(axis=1)
    close = np.linspace(angles[first - 1], angles[first], _ZOOM_POINTS, axis=1)
    halves = (np.interp(-powers[0, 0] / 2, -row, at) for row, at in zip(powers_at(close), close, strict=True))
    return math.degrees(sum(halves))
