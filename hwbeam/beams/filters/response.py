"""The response of FIR taps, and its error against bands. Frequencies are in units of pi."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Complexes, Floats, Ints
from hwbeam.beams.filters.bands import FilterBand

# Each type's response in a passband, without the filter's delay: 1, -j, and j times the frequency.
TYPES: dict[str, complex] = {"symmetric": 1, "hilbert": -1j, "differentiator": 1j}
_LOWEST_FREQUENCY = 1e-5  # stands for 0, where a differentiator's relative error is a limit


def response(taps: Floats, frequencies: Floats) -> Complexes:
    """Without the delay to the middle tap. A filter is a line of elements half a wavelength apart."""
    return np.asarray(pattern(Array.grid(len(taps)), taps, frequencies).conj())


@dataclass(frozen=True)
class WantedResponse:
    """The bands of a filter of one of the `TYPES`."""

    bands: tuple[FilterBand, ...]
    type: str = "symmetric"

    def grid(self, band: FilterBand, points_per_pi: int) -> Floats:
        return np.linspace(band.start, band.end, max(3, round((band.end - band.start) * points_per_pi) + 1))

    def scaled(self, band: FilterBand, frequencies: Floats) -> tuple[Floats, Floats]:
        """The frequencies, and what the gain at each is divided by before it is compared with the level.

        A differentiator's level is the slope of its gain, so its error is a relative one.
        """
        if self.type != "differentiator" or not band.level:
            return frequencies, np.ones(len(frequencies))
        frequencies = frequencies.clip(_LOWEST_FREQUENCY)
        return frequencies, np.pi * frequencies

    def sampled(self, grids: list[Floats]) -> tuple[Floats, Floats, Floats]:
        """From a grid for each band: the frequencies, the wanted gain, and the weight of its error."""
        parts = []
        for band, grid in zip(self.bands, grids, strict=True):
            frequencies, scale = self.scaled(band, grid)
            parts.append([frequencies, band.level * scale, band.weight / scale])
        frequencies, gains, weights = np.hstack(parts)
        return frequencies, gains, weights

    def evenly_sampled(self, points_per_pi: int) -> tuple[Floats, Floats, Floats]:
        return self.sampled([self.grid(band, points_per_pi) for band in self.bands])

    @property
    def gaps(self) -> list[tuple[float, float]]:
        edges = [0.0, *(edge for band in self.bands for edge in (band.start, band.end)), 1.0]
        return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if end > start]

    @property
    def highest_gain(self) -> float:
        return float(self.evenly_sampled(1)[1].max())

    def overshoot(self, taps: Floats) -> float:
        """The largest gain at any frequency, over the largest that the bands ask for."""
        return float(np.abs(np.fft.rfft(taps, 16 * len(taps))).max() / self.highest_gain)


@dataclass(frozen=True, eq=False)
class Structure:
    """Which taps are free. With linear phase, each of the rest is a copy or the negative of one of those."""

    count: int
    free: Ints
    mirror_sign: int  # 1: symmetric; -1: antisymmetric; 0: neither
    centre: float

    @classmethod
    def of_type(cls, count: int, type: str) -> "Structure":
        is_symmetric = type == "symmetric"
        return cls(count, np.arange((count + is_symmetric) // 2), 1 if is_symmetric else -1, (count - 1) / 2)

    @classmethod
    def of_taps(cls, taps: Floats, tolerance: float) -> "Structure":
        """It keeps their symmetry, and their zeros, which cost no multiplier in a half-band filter."""
        used = np.flatnonzero(np.abs(taps) > tolerance)
        span = taps[used[0] : used[-1] + 1]
        centre = (used[0] + used[-1]) / 2
        for sign in (1, -1):
            if np.abs(span - sign * span[::-1]).max() <= 2 * tolerance:
                return cls(len(taps), used[used <= centre], sign, centre)
        return cls(len(taps), used, 0, centre)

    @cached_property
    def _mirrors(self) -> Ints:
        return np.asarray(round(2 * self.centre) - self.free)

    def expand(self, values: Floats | Ints) -> Floats:
        taps = np.zeros(self.count)
        if self.mirror_sign:
            taps[self._mirrors] = self.mirror_sign * values
        taps[self.free] = values
        return taps

    def responses(self, frequencies: Floats, phase: complex | Complexes) -> Floats:
        """By frequency and free tap: the part of the response, without its delay, that has this phase."""
        turns = np.pi * np.outer(frequencies, self.centre - self.free)
        angle = np.reshape(np.angle(phase), (-1, 1))
        if not self.mirror_sign:
            return np.asarray(np.cos(turns - angle))
        if self.mirror_sign < 0:
            return np.asarray(2 * np.sin(turns) * np.sin(angle))
        return np.asarray(np.cos(turns) * np.cos(angle) * np.where(self.free == self.centre, 1, 2))
