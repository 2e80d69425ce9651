"""Operating points: the frequency, the mode and the temperature that a beam or a calibration is for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.text import frequency_text

Mode = Literal["rx", "tx"]
MODE_CHOICES: dict[str, tuple[Mode, ...]] = {"rx": ("rx",), "tx": ("tx",), "both": ("rx", "tx")}

# Relative. A frequency that was set is exact but for an instrument's resolution. One that a simulator's or a
# chamber's file states may have been rounded to three digits, as in 2.45 GHz.
_EXACT_TOLERANCE = 1e-4
_ROUNDED_TOLERANCE = 5e-3

# Of the middle frequency. Under the first the unit was left out, and the second spans 39 to 1.
_BANDWIDTH_SHARES = (1e-6, 1.9)
ROOM_TEMPERATURE_C = 25.0  # where data sheets state their typical values
MIN_TEMPERATURE_C = -273.15
MAX_TEMPERATURE_C = 200.0  # above any part's rating, and below a room's temperature in kelvins
TEMPERATURE_STEPS_PER_C = 100  # temperatures are rounded to this, so that they can be compared exactly


@dataclass(frozen=True)
class OperatingPoint:
    frequency_hz: float | None = None  # None: an array given in wavelengths alone
    mode: Mode = "rx"
    temperature_c: float | None = None  # None: not stated

    @property
    def rank(self) -> tuple[str, float, float]:
        """For sorting: receive before transmit, then by temperature with none first, then by frequency."""
        celsius = -math.inf if self.temperature_c is None else self.temperature_c
        return self.mode, celsius, self.frequency_hz or 0.0

    def __str__(self) -> str:
        direction = "receive" if self.mode == "rx" else "transmit"
        conditions = []
        if self.frequency_hz:
            conditions.append(frequency_text(self.frequency_hz))
        if self.temperature_c is not None:
            conditions.append(temperature_text([self.temperature_c]))
        return f"{direction} at {' and '.join(conditions)}" if conditions else direction


def temperature_text(temperatures_c: Sequence[float]) -> str:
    """One temperature, or the range of several."""
    ends = sorted({min(temperatures_c), max(temperatures_c)})
    return " to ".join(f"{one:g} C" for one in ends)


def checked_temperature(temperature_c: float) -> float:
    """Rounded to the step at which temperatures are compared."""
    require_range("the temperature, in degrees Celsius,", temperature_c, MIN_TEMPERATURE_C, MAX_TEMPERATURE_C)
    return round(temperature_c * TEMPERATURE_STEPS_PER_C) / TEMPERATURE_STEPS_PER_C


def covers_frequency(low_hz: float, high_hz: float, wanted_hz: float, *, rounded: bool = False) -> bool:
    """`rounded` says that the band's ends come from a file that may give only three digits."""
    tolerance = _ROUNDED_TOLERANCE if rounded else _EXACT_TOLERANCE
    return bool(low_hz * (1 - tolerance) <= wanted_hz <= high_hz * (1 + tolerance))


def is_same_frequency(stated_hz: float, wanted_hz: float, *, rounded: bool = False) -> bool:
    """Whether a beam, a calibration or a measurement for the first serves at the second."""
    return covers_frequency(stated_hz, stated_hz, wanted_hz, rounded=rounded)


def beams_by_point(points: Sequence[OperatingPoint]) -> dict[OperatingPoint, list[int]]:
    """The numbers of the beams at each point, from one point per beam."""
    groups: dict[OperatingPoint, list[int]] = {}
    for beam, point in enumerate(points):
        groups.setdefault(point, []).append(beam)
    return groups


def band_frequencies(middle_hz: float | None, bandwidth_hz: float, count: int = 3) -> list[float]:
    """Evenly spaced from edge to edge. `count` is odd, so that the middle is one of them."""
    option = argument("bandwidth_hz")
    if middle_hz is None:
        raise InputError(f"{option} is a band about a frequency; add {argument('frequency_hz')}")
    narrowest, widest = (share * middle_hz for share in _BANDWIDTH_SHARES)
    if not narrowest <= bandwidth_hz <= widest:
        raise InputError(
            f"{option} is the whole width in hertz, about {frequency_text(middle_hz)}; it must be from "
            f"{frequency_text(narrowest)} to {frequency_text(widest)}, not {bandwidth_hz:g} Hz"
        )
    return [middle_hz + bandwidth_hz * (index - count // 2) / (count - 1) for index in range(count)]
