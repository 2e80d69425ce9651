"""Numbers as people type them: with a unit, a Unicode minus sign or a decimal comma."""

import math
import re
from collections.abc import Mapping

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats

# Each maps a unit's spellings to its size in the first unit, which a bare number has.
Units = Mapping[str, float]
NO_UNIT: Units = {}
DECIBELS: Units = {"db": 1, "dbc": 1}
DEGREES: Units = {
    **dict.fromkeys(("deg", "degree", "degrees", "\N{DEGREE SIGN}", "\N{MASCULINE ORDINAL INDICATOR}"), 1),
    **dict.fromkeys(("rad", "radian", "radians"), math.degrees(1)),
}
METRES: Units = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "mil": 2.54e-5}
WAVELENGTHS: Units = dict.fromkeys(
    ("wl", "lambda", "wavelength", "wavelengths", "\N{GREEK SMALL LETTER LAMDA}"), 1
)
HERTZ: Units = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
SECONDS: Units = {
    "s": 1,
    "ms": 1e-3,
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "\N{MICRO SIGN}s"), 1e-6),
    "ns": 1e-9,
    "ps": 1e-12,
}
MILLISECONDS: Units = {"ms": 1, "s": 1000}
NANOSECONDS: Units = {"ns": 1, "ps": 1e-3, "us": 1e3, "ms": 1e6}
PICOSECONDS: Units = {"ps": 1} | {unit: round(size * 1e12) for unit, size in SECONDS.items()}
CELSIUS: Units = dict.fromkeys(
    ("c", "\N{DEGREE SIGN}c", "\N{MASCULINE ORDINAL INDICATOR}c", "degc", "\N{DEGREE CELSIUS}"), 1
)
SHARE: Units = {"%": 0.01}

_DASHES = dict.fromkeys((0x2212, 0x2013, 0x2010, 0x2011), "-")
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(\D*)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def parse_quantity(text: str, what: str, units: Units = NO_UNIT) -> float:
    """`what` names the argument in messages."""
    match = _QUANTITY.fullmatch(text.translate(_DASHES).strip().lower())
    if match and _THOUSANDS.fullmatch(match[1]):
        raise InputError(
            f"{what}: the comma in {text!r} could mark decimals or thousands; write it with a point"
        )
    if match and match[2] and units and match[2] not in units:
        raise InputError(f"{what}: {text!r} has the unit {match[2]!r}, and this takes {next(iter(units))}")
    value = float(match[1].replace(",", ".")) if match and (not match[2] or units) else math.nan
    if match is None or not math.isfinite(value):
        raise InputError(f"{what}: {text!r} is not a finite number")
    return value * units.get(match[2], 1)


def unit_in(text: str) -> str:
    """In lower case; empty if the text has none, or is no quantity."""
    match = _QUANTITY.fullmatch(text.translate(_DASHES).strip().lower())
    return match[2] if match else ""


def signed_degrees(angles_deg: Floats) -> Floats:
    """0 to 360 becomes -180 to 180; angles already there keep every digit."""
    return np.where(np.abs(angles_deg) > 180, (angles_deg + 180) % 360 - 180, angles_deg)
