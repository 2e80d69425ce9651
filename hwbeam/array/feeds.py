"""What lies between a channel and free space: feed lines, a feed that lights a surface, mutual coupling."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from hwbeam.base.numeric import Complexes, Floats

if TYPE_CHECKING:
    from hwbeam.base.touchstone import Network

COUPLING_MODELS = ("current", "voltage")


@dataclass(frozen=True, eq=False)
class Feed:
    """Everything that multiplies an element's weight by a factor that is the same in all directions."""

    point_wl: Floats | None = None  # of a reflectarray's feed, from the array's centre
    exponent: float = 0.0  # that feed's power pattern is cos^exponent, aimed at the centre
    incident: Floats | None = None  # the unit vector toward the source of a plane wave
    line_gains: Complexes | None = None  # the same at every frequency
    line_lengths_wl: Floats | None = None  # electrical lengths, which grow with frequency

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
