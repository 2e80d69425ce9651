"""The operating points that a call's frequency and mode ask for."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from hwbeam.array.directions import parse_frequency, parse_range
from hwbeam.array.spec import MAX_FREQUENCY_HZ, MIN_FREQUENCY_HZ
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, suggest
from hwbeam.base.operating import MODE_CHOICES, Mode, OperatingPoint, checked_temperature

MAX_FREQUENCIES = 1024


@dataclass(frozen=True)
class PointGrid:
    """Every frequency in every mode. With no frequency or no mode, the board's own is meant."""

    frequencies_hz: tuple[float, ...] = ()
    modes: tuple[Mode, ...] = ()

    @classmethod
    def of(cls, frequency_hz: Any, mode: str | None) -> Self:
        """The frequency is a number, text such as "2.4GHz:2.5GHz:50MHz", or several of those."""
        if mode is not None and mode.lower() not in MODE_CHOICES:
            raise InputError(f"unknown mode {mode!r}; {suggest(mode, MODE_CHOICES)}")
        is_list = isinstance(frequency_hz, Iterable) and not isinstance(frequency_hz, str)
        items = frequency_hz if is_list else [] if frequency_hz is None else [frequency_hz]
        frequencies = dict.fromkeys(hertz for item in items for hertz in _frequencies(item))
        require_range("the number of frequencies", len(frequencies), 0, MAX_FREQUENCIES)
        check_frequencies(frequencies)
        return cls(tuple(frequencies), () if mode is None else MODE_CHOICES[mode.lower()])

    @property
    def is_single(self) -> bool:
        return len(self.frequencies_hz) <= 1 and len(self.modes) <= 1

    @property
    def middle_hz(self) -> float | None:
        """Where spacings that are given in wavelengths hold."""
        return sorted(self.frequencies_hz)[len(self.frequencies_hz) // 2] if self.frequencies_hz else None

    def points(self, own: OperatingPoint) -> list[OperatingPoint]:
        """All receive points come first."""
        return [
            OperatingPoint(hertz, mode)
            for mode in self.modes or (own.mode,)
            for hertz in self.frequencies_hz or (own.frequency_hz,)
        ]


def check_frequencies(frequencies_hz: Iterable[float]) -> None:
    for hertz in frequencies_hz:
        require_range(f"{argument('frequency_hz')}, in Hz,", hertz, MIN_FREQUENCY_HZ, MAX_FREQUENCY_HZ)


def frequency_range(text: str) -> list[float]:
    in_hertz = ":".join(str(parse_frequency(part)) for part in text.split(":"))
    return parse_range(in_hertz, argument("frequency_hz"))


def with_band_steps(frequency_hz: Any) -> Any:
    """A band needs no step, so LOW:HIGH stands for its ends and its middle."""
    if isinstance(frequency_hz, Iterable) and not isinstance(frequency_hz, str):
        return [hertz for item in frequency_hz for hertz in _band(item)]
    return None if frequency_hz is None else _band(frequency_hz)


def _band(item: Any) -> list[Any]:
    if not isinstance(item, str) or item.count(":") != 1:
        return [item]
    low_hz, high_hz = map(parse_frequency, item.split(":"))
    return [low_hz, (low_hz + high_hz) / 2, high_hz]


def frequency_of(value: Any) -> float:
    if isinstance(value, str):
        return parse_frequency(value)
    try:
        return float(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"a frequency is one number in hertz, or text as 2.45GHz, not {value!r}") from error


def temperature_of(value: float | str | None) -> float | None:
    """The value of a `TemperatureOption`, whose text the call has already read."""
    return None if value is None else checked_temperature(float(value))


def _frequencies(item: float | str) -> list[float]:
    return frequency_range(item) if isinstance(item, str) else [frequency_of(item)]
