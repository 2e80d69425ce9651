"""Between a channel and free space: feed lines, subarrays, a feed that lights a surface, mutual coupling."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints

if TYPE_CHECKING:
    from hwbeam.base.touchstone import Network

COUPLING_MODELS = ("current", "voltage")
_ALIKE = 1e-9  # in wavelengths and in amplitude: subarrays that differ by less do so by rounding


@dataclass(frozen=True, eq=False)
class Feed:
    """Everything that multiplies an element's weight by a factor that is the same in all directions."""

    point_wl: Floats | None = None  # of a reflectarray's feed, from the array's centre
    exponent: float = 0.0  # that feed's power pattern is cos^exponent, aimed at the centre
    incident: Floats | None = None  # the unit vector toward the source of a plane wave
    line_gains: Complexes | None = None  # the same at every frequency
    line_lengths_wl: Floats | None = None  # electrical lengths, which grow with frequency

    @property
    def is_wave(self) -> bool:
        """Whether it lights a surface."""
        return self.point_wl is not None or self.incident is not None

    def path_lengths_wl(self, places_wl: Floats) -> Floats:
        """To each element at [x, y, z], less their mean."""
        lengths = np.zeros(len(places_wl)) if self.line_lengths_wl is None else self.line_lengths_wl
        if self.point_wl is not None:
            lengths = lengths + np.linalg.norm(self.point_wl - places_wl, axis=1)
        elif self.incident is not None:
            lengths = lengths - places_wl @ self.incident
        return np.asarray(lengths - lengths.mean())

    def scaled(self, ratio: float) -> Self:
        return replace(
            self,
            point_wl=None if self.point_wl is None else self.point_wl * ratio,
            line_lengths_wl=None if self.line_lengths_wl is None else self.line_lengths_wl * ratio,
        )


@dataclass(frozen=True, eq=False)
class Subarrays:
    """The fixed networks by which each channel feeds several radiators. Each field is by radiator."""

    channel_of: Ints
    offsets_wl: Floats  # from the centre of its subarray, which is its channel's position
    taper: Floats  # the amplitude that a unit weight on its channel gives it
    line_lengths_wl: Floats  # electrical lengths, which tilt the subarray's beam

    @property
    def numbers(self) -> Floats:
        """All the fields, with a row for each radiator. The first column is its channel."""
        return np.column_stack([self.channel_of, self.offsets_wl, self.taper, self.line_lengths_wl])

    def summed(self, values: Complexes) -> Complexes:
        """From radiators on the last axis to channels."""
        order, starts = self._runs
        return np.asarray(np.add.reduceat(values[..., order], starts, axis=-1))

    @cached_property
    def _runs(self) -> tuple[Ints, Ints]:
        """The radiators in the order of their channels, and where each channel starts in that order."""
        order = np.argsort(self.channel_of, kind="stable")
        return order, np.flatnonzero(np.diff(self.channel_of[order], prepend=-1))

    @cached_property
    def shared(self) -> "Subarrays | None":
        """One subarray alone, if all are alike."""
        order, starts = self._runs
        if np.ptp(np.bincount(self.channel_of)):
            return None
        members = order.reshape(len(starts), -1)
        facts = self.numbers[members, 1:]
        if np.abs(facts - facts[0]).max() > _ALIKE:
            return None
        first = members[0]
        return Subarrays(
            self.channel_of[first], self.offsets_wl[first], self.taper[first], self.line_lengths_wl[first]
        )

    def feed_of_radiators(self, feed: Feed | None) -> Feed | None:
        """The channels' lines lead on into those of the subarrays. A wave lights each radiator by itself."""
        if feed is None and self.taper.min() == 1 and not self.line_lengths_wl.any():
            return None
        feed = feed or Feed()
        gains = self.taper.astype(complex)
        lengths_wl = self.line_lengths_wl
        if feed.line_gains is not None:
            gains = gains * feed.line_gains[self.channel_of]
        if feed.line_lengths_wl is not None:
            lengths_wl = lengths_wl + feed.line_lengths_wl[self.channel_of]
        return replace(feed, line_gains=gains, line_lengths_wl=lengths_wl)

    def scaled(self, ratio: float) -> Self:
        return replace(self, offsets_wl=self.offsets_wl * ratio, line_lengths_wl=self.line_lengths_wl * ratio)


@dataclass(frozen=True, eq=False)
class Coupling:
    """The array's S-matrix. With no `model`, the element patterns already hold its effect."""

    network: "Network"
    frequency_hz: float | None
    model: str | None

    @cached_property
    def s(self) -> Complexes:
        return self.network.at(self.frequency_hz)

    @cached_property
    def drive(self) -> Complexes | None:
        """An element radiates by its port's current (I - S: wires) or voltage (I + S: slots, patches)."""
        if self.model is None:
            return None
        return np.asarray(np.eye(len(self.s)) + (-self.s if self.model == "current" else self.s))

    def scaled(self, ratio: float) -> Self:
        hertz = self.frequency_hz or float(self.network.frequencies_hz[0])
        return replace(self, frequency_hz=hertz * ratio)
