"""The discriminator of a monopulse pair: how the ratio of its beams tells a source's direction.

    r = Im(D / S)

S and D are the fields of the sum beam and of a difference beam. Ideally D / S is imaginary, so the phase
between the beams is 90 degrees; r is 0 in the steering direction, and rises with u (or v) across the beam.
Angles along an axis are asin(u) or asin(v). On a line, that is the angle from broadside.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Complexes, Floats

PHASE_LIMIT_DEG = 5.0  # from 90; the ratio then loses under 0.4% of its size
NEAR_NULL = 0.05  # of the half-power width: closer to the null, the phase turns over and is not judged

_NULL_LIMIT_DEG = 0.1
_NULL_LIMIT = (
    0.02  # of the half-power width, where that is less: a tenth of a degree is much to a large array
)
_SPAN_LOBES = 3  # to each side, where the half-power points are sought; the widest tapers need 1.3
_SPAN_POINTS = 241
_CURVE_POINTS = 161  # between them, a straight line places the null within 1e-5 of the width
_INSIDE_HORIZON = 0.9999  # elements may radiate nothing on the horizon itself


def split_axes(array: Array) -> tuple[int, ...]:
    """Those along which the array can be split in two: 0 for x, and 1 for y."""
    return tuple(axis for axis in range(array.axes) if array.extent_wl[axis] > 0)


def ratios(array: Array, sum_weights: Complexes, weights: Complexes, u: Floats, v: Floats) -> Complexes:
    """D / S, and 0 where there is no sum beam."""
    total, difference = pattern(array, np.array([sum_weights, weights]), u, v)
    return np.asarray(np.divide(difference, total, out=np.zeros_like(total), where=total != 0))


@dataclass(frozen=True, eq=False)
class SumCut:
    """The sum beam along one axis, through the steering direction. Positions on it are u, or v."""

    array: Array
    weights: Complexes
    aim: Direction
    axis: int

    @property
    def centre(self) -> float:
        return self.aim.v if self.axis else self.aim.u

    def points(self, positions: Floats) -> tuple[Floats, Floats]:
        """u and v."""
        across = np.full_like(positions, self.aim.u if self.axis else self.aim.v)
        return (across, positions) if self.axis else (positions, across)

    def visible(self, positions: Floats) -> Floats:
        """Those past the horizon are moved onto it."""
        across = self.aim.u if self.axis else self.aim.v
        horizon = _INSIDE_HORIZON * math.sqrt(max(1 - across**2, 0))
        return positions.clip(-horizon, horizon)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The half-power points, or the horizon if that is nearer. They lie on both sides of the aim."""
        reach = _SPAN_LOBES / self.array.aperture_wl[self.axis]
        positions = self.visible(self.centre + reach * np.linspace(-1, 1, _SPAN_POINTS))
        level = np.abs(pattern(self.array, self.weights, *self.points(positions)))
        middle = _SPAN_POINTS // 2
        top = middle
        for side in (-1, 1):
            while 0 < top < _SPAN_POINTS - 1 and level[top + side] > level[top]:
                top += side
        half = level[top] / math.sqrt(2)
        low = _crossing(positions[top::-1], level[top::-1], half)
        high = _crossing(positions[top:], level[top:], half)
        return min(low, float(positions[middle - 1])), max(high, float(positions[middle + 1]))

    @property
    def width(self) -> float:
        return self.span[1] - self.span[0]

    @property
    def span_deg(self) -> tuple[float, float]:
        return math.degrees(math.asin(self.span[0])), math.degrees(math.asin(self.span[1]))

    @property
    def null_limit_deg(self) -> float:
        """How far from the steering direction a difference beam's null may lie."""
        return min(_NULL_LIMIT_DEG, _NULL_LIMIT * (self.span_deg[1] - self.span_deg[0]))


def _crossing(positions: Floats, level: Floats, threshold: float) -> float:
    """Where the level first falls under the threshold, or else the last position."""
    below = np.flatnonzero(level < threshold)
    if below.size == 0:
        return float(positions[-1])
    pair = slice(below[0] - 1, below[0] + 1)
    return float(np.interp(-threshold, -level[pair], positions[pair]))


@dataclass(frozen=True, eq=False)
class Curve:
    """One difference beam against the sum beam, across that beam's half-power width."""

    cut: SumCut
    weights: Complexes

    def at(self, positions: Floats) -> Complexes:
        return ratios(self.cut.array, self.cut.weights, self.weights, *self.cut.points(positions))

    @cached_property
    def null(self) -> float | None:
        """Where the ratio rises through 0, nearest the aim. None if it does not."""
        positions = np.linspace(*self.cut.span, _CURVE_POINTS)
        ratio = self.at(positions).imag
        before = np.flatnonzero((ratio[:-1] < 0) & (ratio[1:] >= 0))
        if before.size == 0:
            return None
        first = before[np.abs(positions[before] - self.cut.centre).argmin()]
        return float(np.interp(0, ratio[first : first + 2], positions[first : first + 2]))

    @property
    def null_error_deg(self) -> float:
        if self.null is None:
            return math.inf
        (u,), (v,) = self.cut.points(np.array([self.null]))
        return self.cut.aim.degrees_to(Direction(u, v))

    @cached_property
    def phase_error_deg(self) -> float:
        """The most by which the phase of D / S differs from 90 degrees above the null, or -90 below it."""
        null = self.cut.centre if self.null is None else self.null
        low, high = self.cut.span
        gap = NEAR_NULL * self.cut.width
        errors = [0.0]
        for side, start, end in ((-1, low, null - gap), (1, null + gap, high)):
            if start < end:
                ratio = self.at(np.linspace(start, end, _CURVE_POINTS // 2))
                errors.append(float(np.abs(np.angle(ratio / (side * 1j), deg=True)).max()))
        return max(errors)

    @property
    def slope_per_deg(self) -> float:
        """Of the ratio, in the steering direction."""
        positions = self.cut.centre + self.cut.width * np.array([-1, 1]) / _CURVE_POINTS
        positions = positions.clip(*self.cut.span)
        return float(np.diff(self.at(positions).imag)[0] / np.diff(np.degrees(np.arcsin(positions)))[0])

    @property
    def excess(self) -> float:
        """The larger of the errors of the phase and of the null, each over its limit."""
        return max(self.phase_error_deg / PHASE_LIMIT_DEG, self.null_error_deg / self.cut.null_limit_deg)

    @property
    def miss(self) -> str:
        """In words, and empty if the phase and the null both hold."""
        misses = []
        if self.phase_error_deg > PHASE_LIMIT_DEG:
            misses.append(
                f"its phase against the sum beam is up to {self.phase_error_deg:.1f} degrees from 90"
            )
        if self.null is None:
            misses.append("the ratio does not rise through 0 within the sum beam")
        elif self.null_error_deg > self.cut.null_limit_deg:
            misses.append(f"its null is {self.null_error_deg:.2g} degrees from the steering direction")
        return ", and ".join(misses)
