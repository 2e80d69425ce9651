"""What a calibration holds for: one wiring, one array, and some operating points.

A calibration's numbers are what the readings showed beyond the steering vector toward the source. Whatever
that vector left out is therefore in the numbers, and would be corrected twice on an array that describes it.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.base.operating import Mode, OperatingPoint, is_same_frequency, temperature_text
from hwbeam.base.text import frequency_text
from hwbeam.base.tomlfile import Section
from hwbeam.hardware.array_record import ArrayRecord

_SAME_POSITION_WL = 2e-3  # under a degree of phase from any direction
_MAX_LISTED_FREQUENCIES = 4  # in a message

Sweeps = dict[Mode, list[float]]  # the rising frequencies, in hertz, of each mode that was measured


class Scope(Section):
    """A calibration without its numbers. The fields are those of `Calibration`."""

    board: str
    fingerprint: str
    frequency_hz: float
    positions_wl: list[list[float]] | None
    array: ArrayRecord | None
    dead_elements: list[int]
    interpolate: bool
    frequencies_hz: Sweeps  # of all temperatures together
    has_delays: bool = False  # at every point, so that it holds at any frequency
    # The temperatures rise. Empty if none is stated.
    by_temperature: list[tuple[float, Sweeps]] = Field(default_factory=list)

    @property
    def temperatures_c(self) -> list[float]:
        return [temperature_c for temperature_c, _ in self.by_temperature]

    def temperatures_at(self, point: OperatingPoint) -> list[float]:
        """Those whose runs hold at the point's frequency and mode."""
        return [celsius for celsius, sweeps in self.by_temperature if self._reaches(sweeps, point)]

    def covers(self, point: OperatingPoint) -> bool:
        """A point that states no temperature accepts any."""
        if not self.by_temperature:
            return point.temperature_c is None and self._reaches(self.frequencies_hz, point)
        measured_c = self.temperatures_at(point)
        if not measured_c or point.temperature_c is None:
            return bool(measured_c)
        return measured_c[0] <= point.temperature_c <= measured_c[-1]

    def _reaches(self, sweeps: Sweeps, point: OperatingPoint) -> bool:
        measured_hz = sweeps.get(point.mode)
        if not measured_hz:
            return False
        wanted_hz = point.frequency_hz or 0.0
        if (self.has_delays and wanted_hz) or any(
            is_same_frequency(hertz, wanted_hz) for hertz in measured_hz
        ):
            return True
        return self.interpolate and measured_hz[0] < wanted_hz < measured_hz[-1]

    @property
    def coverage(self) -> str:
        """Its operating points, for a message."""
        text = " and ".join(
            f"{self._frequencies_text(mode)} on {OperatingPoint(None, mode)}" for mode in self.frequencies_hz
        )
        return f"{text} at {temperature_text(self.temperatures_c)}" if self.by_temperature else text

    def coverage_near(self, point: OperatingPoint) -> str:
        """As `coverage`, for a message about a point that is not covered."""
        if point.temperature_c is not None and not self.by_temperature:
            return f"{self.coverage} at no stated temperature"
        if measured_c := self.temperatures_at(point):
            return f"{temperature_text(measured_c)} at that frequency"
        return self.coverage

    def _frequencies_text(self, mode: Mode) -> str:
        if self.has_delays:
            return "any frequency"
        texts = [frequency_text(hertz) for hertz in self.frequencies_hz[mode] if hertz]
        if self.interpolate and len(texts) > 1:
            return f"{texts[0]} to {texts[-1]}"
        if len(texts) > _MAX_LISTED_FREQUENCIES:
            return f"{len(texts)} frequencies from {texts[0]} to {texts[-1]}"
        return ", ".join(texts) or "no stated frequency"

    def positions_at(self, frequency_hz: float | None) -> list[list[float]] | None:
        """The recorded positions, in wavelengths at another frequency."""
        if self.positions_wl is None:
            return None
        ratio = frequency_hz / self.frequency_hz if frequency_hz and self.frequency_hz else 1
        return [[round(ratio * one, 6) for one in row] for row in self.positions_wl]

    def has_positions_of(self, array: Array, frequency_hz: float | None) -> bool:
        """True also where they are not recorded."""
        recorded = self.positions_at(frequency_hz)
        if recorded is None:
            return True
        if [len(row) for row in recorded] != [array.positions_wl.shape[1]] * len(array):
            return False
        return bool(np.allclose(recorded, array.positions_wl, atol=_SAME_POSITION_WL))

    def other_model(self, array: Array, frequency_hz: float | None) -> str | None:
        """Where the array differs from what the calibration assumed. None also if that is unknown."""
        return None if self.array is None else self._difference(self.array, array, frequency_hz)

    def unrecorded_model(self, array: Array, source: Direction) -> str | None:
        """What the array describes that would matter, if the calibration does not say what it assumed."""
        if self.array is not None:
            return None
        return self._difference(ArrayRecord(directions=[[source.u, source.v]]), array, None)

    def _difference(self, assumed: ArrayRecord, array: Array, frequency_hz: float | None) -> str | None:
        """A focus is no difference, nor is one stated incident wave for another: neither is the unit's."""
        if not assumed.has_size(len(array)):
            return "number of elements"
        if not assumed.has_subarrays_of(array, frequency_hz):
            return "grouping into subarrays"
        if assumed.incident is not None and array.feed is not None and array.feed.incident is not None:
            array = replace(array, feed=replace(array.feed, incident=np.array(assumed.incident)))
        if not assumed.has_feed_of(array, frequency_hz, self.dead_elements):
            return "feed or incident wave"
        if not assumed.has_elements_of(array, frequency_hz, self.dead_elements):
            return "element model or coupling"
        return None
