"""Operating points: the frequency and the direction of the signal that a beam or a calibration is for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from hwbeam.base.text import frequency_text

Mode = Literal["rx", "tx"]
MODE_CHOICES: dict[str, tuple[Mode, ...]] = {"rx": ("rx",), "tx": ("tx",), "both": ("rx", "tx")}
_SAME_FREQUENCY = 1e-4  # relative


@dataclass(frozen=True)
class OperatingPoint:
    frequency_hz: float | None = None  # None: an array given in wavelengths alone
    mode: Mode = "rx"

    def __str__(self) -> str:
        direction = "receive" if self.mode == "rx" else "transmit"
        return f"{direction} at {frequency_text(self.frequency_hz)}" if self.frequency_hz else direction


def is_same_frequency(first_hz: float, second_hz: float) -> bool:
    """Whether a beam or a calibration for the first serves at the second."""
    return abs(first_hz - second_hz) <= _SAME_FREQUENCY * first_hz


def beams_by_point(points: Sequence[OperatingPoint]) -> dict[OperatingPoint, list[int]]:
    """The numbers of the beams at each point, from one point per beam."""
    groups: dict[OperatingPoint, list[int]] = {}
    for beam, point in enumerate(points):
        groups.setdefault(point, []).append(beam)
    return groups
