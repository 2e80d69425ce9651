"""A filter's wanted response."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hwbeam.array.directions import parse_frequency, parse_number
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Floats
from hwbeam.synthesis.masktable import MaskTable

MAX_BANDS = 64


@dataclass(frozen=True)
class Band:
    start: float  # in units of pi, so that 1 is half the sample rate
    end: float
    level: float
    weight: float = 1.0

    def grid(self, points_a_pi: int) -> Floats:
        return np.linspace(self.start, self.end, max(3, round((self.end - self.start) * points_a_pi) + 1))


def parse_bands(given: Sequence[str | Sequence[float]], sample_rate_hz: float | None) -> tuple[Band, ...]:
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


def _parse(given: str | Sequence[float], sample_rate_hz: float | None) -> Band:
    parts = given.split(":") if isinstance(given, str) else [repr(float(part)) for part in given]
    text = ":".join(parts)
    if len(parts) not in (3, 4):
        raise InputError(f"write a band as FROM:TO:LEVEL or FROM:TO:LEVEL:WEIGHT, not {text!r}")
    start, end = (
        parse_frequency(part, 0) / (sample_rate_hz / 2) if sample_rate_hz else parse_number(part, "band edge")
        for part in parts[:2]
    )
    if not 0 <= start < end <= 1 + 1e-12:
        top = (
            f"half the sample rate, {sample_rate_hz / 2:g} Hz"
            if sample_rate_hz
            else f"1, in units of pi (for hertz, add {argument('sample_rate_hz')})"
        )
        raise InputError(f"the edges of the band {text} must rise, from 0 to at most {top}")
    level, weight = (parse_number(part, "band level or weight") for part in [*parts[2:], "1"][:2])
    require_range(f"the level of the band {text}, an amplitude and not decibels,", level, 0, 1e6)
    require_range(f"the weight of the band {text}", weight, 1e-6, 1e6)
    return Band(start, min(end, 1.0), level, weight)


def as_mask(bands: Sequence[Band]) -> MaskTable:
    """A filter is a line of taps half a wavelength apart, whose u is the frequency in units of pi."""
    rows = [[band.start, band.end, band.level, band.weight] for band in bands]
    mirrored = [[-end, -start + 0.0, *rest] for start, end, *rest in rows]
    return MaskTable(columns=["from_u", "to_u", "level", "weight"], rows=mirrored + rows)
