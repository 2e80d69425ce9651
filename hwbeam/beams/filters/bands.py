"""A filter's wanted response."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from hwbeam.array.directions import parse_frequency
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.units import DECIBELS, parse_quantity, unit_in

MAX_BANDS = 64

_LOWEST_BARE_RATE_HZ = 1e-3
_UNITS_OF_PI = {"pi": 1.0, "\N{GREEK SMALL LETTER PI}": 1.0}
_STOPBAND_DB = -20.0  # a level this low is more likely meant as a stopband's limit


@dataclass(frozen=True)
class FilterBand:
    start: float  # in units of pi, so that 1 is half the sample rate
    end: float
    level: float
    weight: float = 1.0


def parse_bands(
    given: Sequence[str | Sequence[float]], sample_rate_hz: float | None
) -> tuple[FilterBand, ...]:
    """Each is FROM:TO:LEVEL[:WEIGHT], or those numbers. With a sample rate, the edges are in hertz."""
    require_range("the number of bands", len(given), 1, MAX_BANDS)
    bands = sorted((_parse(one, sample_rate_hz) for one in given), key=lambda band: band.start)
    for before, after in pairwise(bands):
        if after.start < before.end or (after.start == before.end and after.level != before.level):
            scale = sample_rate_hz / 2 if sample_rate_hz else 1
            raise InputError(
                f"two bands meet or overlap at {after.start * scale:g}; leave a gap for the transition"
            )
    if not any(band.level for band in bands):
        raise InputError("every band's level is 0, so nothing would pass")
    return tuple(bands)


def _parse(given: str | Sequence[float], sample_rate_hz: float | None) -> FilterBand:
    parts = given.split(":") if isinstance(given, str) else [repr(float(part)) for part in given]
    text = ":".join(parts)
    if len(parts) not in (3, 4):
        raise InputError(f"write a band as FROM:TO:LEVEL or FROM:TO:LEVEL:WEIGHT, not {text!r}")
    start, end = (_edge(part, sample_rate_hz) for part in parts[:2])
    if not 0 <= start < end <= 1 + 1e-12:
        top = (
            f"half the sample rate, {sample_rate_hz / 2:g} Hz"
            if sample_rate_hz
            else f"1, in units of pi (for hertz, add {argument('sample_rate_hz')})"
        )
        raise InputError(f"the edges of the band {text} must rise, from 0 to at most {top}")
    level = _level(parts[2])
    weight = parse_quantity([*parts, "1"][3], "band weight")
    require_range(
        f"the level of the band {text}, an amplitude and not decibels unless it ends in dB,", level, 0, 1e6
    )
    require_range(f"the weight of the band {text}", weight, 1e-6, 1e6)
    return FilterBand(start, min(end, 1.0), level, weight)


def parse_sample_rate(given: float | str) -> float:
    """In hertz, or in samples a second as in 48kHz, 100MSPS or 2.5GS/s."""
    text = re.sub(r"(sps|sa?/s)\s*$", "Hz", str(given), flags=re.IGNORECASE)
    return parse_frequency(text, _LOWEST_BARE_RATE_HZ)


def _edge(text: str, sample_rate_hz: float | None) -> float:
    if sample_rate_hz and unit_in(text) not in _UNITS_OF_PI:
        return parse_frequency(text, 0) / (sample_rate_hz / 2)
    if re.fullmatch(r"[kmg]|[kmg]?hz", unit_in(text)):
        raise InputError(f"the band edge {text} is in hertz; add {argument('sample_rate_hz')}")
    return parse_quantity(text, "band edge", _UNITS_OF_PI)


def _level(text: str) -> float:
    if unit_in(text) not in DECIBELS:
        return parse_quantity(text, "band level")
    level_db = parse_quantity(text, "band level", DECIBELS)
    if level_db <= _STOPBAND_DB:
        warn(f"the level {text} is a gain to follow, not a limit; for a stopband, give the level 0")
    return float(10 ** (min(level_db, 200) / 20))
