"""The linear sweeps that give a network analyser's readings at a set of frequencies."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hwbeam.base.numeric import Complexes

LEAST_POINTS = 11  # the fewest that some firmware takes
_NARROW_SPAN_HZ = 1000  # as good as none, which some analysers refuse
_NEAR_HZ = 500  # a point stands for a frequency this near, as the ends of a narrow sweep do


@dataclass(frozen=True)
class Sweep:
    centre_hz: int
    span_hz: int
    points: int = LEAST_POINTS

    @classmethod
    def at(cls, frequency_hz: float, points: int = LEAST_POINTS) -> "Sweep":
        """For one frequency. Its points are averaged."""
        return cls(round(frequency_hz), _NARROW_SPAN_HZ, points)

    @property
    def start_hz(self) -> int:
        return self.centre_hz - self.span_hz // 2

    @property
    def stop_hz(self) -> int:
        return self.start_hz + self.span_hz

    @property
    def is_narrow(self) -> bool:
        return self.span_hz <= _NARROW_SPAN_HZ

    @property
    def tolerance_hz(self) -> float:
        """For a frequency that an instrument reports. Some give only six digits."""
        return max(_NARROW_SPAN_HZ, 1e-5 * self.stop_hz)

    def has_frequencies(self, reported_hz: Sequence[float]) -> bool:
        expected = np.linspace(self.start_hz, self.stop_hz, len(reported_hz))
        return bool(np.abs(expected - reported_hz).max() <= self.tolerance_hz)

    def value_at(self, frequency_hz: float, values: Complexes) -> complex:
        if self.is_narrow:
            return complex(values.mean())
        return complex(values[round((frequency_hz - self.start_hz) / self.span_hz * (self.points - 1))])


def read_frequencies(
    frequencies_hz: Sequence[float],
    max_points: int,
    measure: Callable[[Sweep], Complexes],
    least_points: int = LEAST_POINTS,
) -> list[complex]:
    """From one sweep if a linear one has them all among its points, and otherwise from several."""
    remaining = sorted(set(frequencies_hz))
    found: dict[float, complex] = {}
    while remaining:
        count = len(remaining)
        while (sweep := _sweep_through(remaining[:count], least_points, max_points)) is None:
            count = min(count - 1, max_points)
        values = measure(sweep)
        found |= {hertz: sweep.value_at(hertz, values) for hertz in remaining[:count]}
        remaining = remaining[count:]
    return [found[hertz] for hertz in frequencies_hz]


def _sweep_through(rising_hz: Sequence[float], least_points: int, max_points: int) -> Sweep | None:
    low = rising_hz[0]
    span = rising_hz[-1] - rising_hz[0]
    steps = 1
    if span <= _NARROW_SPAN_HZ:
        return Sweep.at(low + span / 2, least_points)
    for hertz in rising_hz:
        share = Fraction((hertz - low) / span).limit_denominator(max_points - 1)
        steps = math.lcm(steps, share.denominator)
        if steps >= max_points or abs(low + float(share) * span - hertz) > _NEAR_HZ:
            return None
    steps *= math.ceil((least_points - 1) / steps)
    return Sweep(round(low + span / 2), round(span), steps + 1) if steps < max_points else None
