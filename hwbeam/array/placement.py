"""The keys of the [array] table that say where the elements are, and which of them share a channel."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from hwbeam.array.geometry import SPEED_OF_LIGHT, Array
from hwbeam.array.layouts import SHAPES, cylinder, layout_gaps, ring_radius, triangular
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.tomlfile import Section
from hwbeam.base.units import parse_quantity

# Sound in dry air at 20 C, and the nominal figure of sonar (sea water; fresh water at 20 C has 1482).
WAVE_SPEEDS_M_S = {"air": 343.0, "water": 1500.0, "light": SPEED_OF_LIGHT}

_SPEED_UNITS = {"m/s": 1.0, "km/s": 1e3}
_LAYOUT_SPELLINGS = {
    "circle": "ring",
    "circular": "ring",
    "cylindrical": "cylinder",
    "hexagonal": "triangular",
}
_SMALL_WL = 0.1  # an array under this size changes the phase by only 36 degrees from end to end
_NO_ARRAY_WL = 0.01
_USUAL_SPACING_WL = (0.25, 1.0)
_ODD_SPACING_WL = (0.1, 4.0)  # hardly any array is spaced outside these


class Placement(Section):
    elements: int | list[int] | None = None
    layout: str | None = None
    gaps: list[int] | None = None
    nested: int | None = Field(default=None, ge=1, le=12)  # subarrays of `elements`, each twice as wide
    wave_speed_m_s: float | None = Field(default=None, ge=1, le=SPEED_OF_LIGHT * 1.001)
    spacing_wl: float | list[float] | None = None
    spacing_mm: float | list[float] | None = None
    radius_wl: float | None = Field(default=None, gt=0)
    radius_mm: float | None = Field(default=None, gt=0)
    positions_wl: list[list[float]] | None = None
    positions_mm: list[list[float]] | None = None

    @field_validator("wave_speed_m_s", mode="before")
    @classmethod
    def _named_speed(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        what = f"{argument('wave_speed_m_s')} (metres a second, air or water)"
        return WAVE_SPEEDS_M_S.get(value.strip().lower()) or parse_quantity(value, what, _SPEED_UNITS)

    @field_validator("layout")
    @classmethod
    def _usual_spelling(cls, value: str | None) -> str | None:
        return value and _LAYOUT_SPELLINGS.get(value.lower(), value.lower())

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        for names in (
            ("elements", "gaps", "positions_wl", "positions_mm"),
            ("spacing_wl", "spacing_mm", "positions_wl", "positions_mm"),
            ("radius_wl", "radius_mm"),
            ("layout", "gaps", "positions_wl", "positions_mm"),
        ):
            given = [name for name in names if getattr(self, name) is not None]
            if len(given) > 1:
                raise ValueError(f"give {given[0]} or {given[1]}, not both")
        for name in ("elements", "spacing_wl", "spacing_mm"):
            if isinstance(value := getattr(self, name), list) and len(value) != 2:
                raise ValueError(f"{name} is one number, or two for x and y")
        if {len(row) for row in self.positions_wl or self.positions_mm or [[0, 0]]} not in ({2}, {3}):
            raise ValueError("each position is [x, y], or each is [x, y, z]")
        if self.layout not in (None, *SHAPES) and not isinstance(self.elements, int):
            raise ValueError("a layout needs the number of elements in the line")
        if (self.radius_wl or self.radius_mm) and self.layout not in ("ring", "cylinder"):
            raise ValueError("a radius needs the layout ring or cylinder")
        if self.nested is not None and (
            self.layout
            or not (isinstance(self.elements, int) and self.elements % 2 and 2 < self.elements < 999)
        ):
            raise ValueError("nested subarrays need an odd number of elements each, from 3, and no layout")
        if self.gaps is not None and not (self.gaps and 1 <= min(self.gaps) <= max(self.gaps) <= 10**6):
            raise ValueError("gaps are whole numbers of grid steps, each at least 1")
        return self

    @property
    def has_geometry(self) -> bool:
        return bool(self.model_fields_set & Placement.model_fields.keys() - {"wave_speed_m_s"})

    @property
    def is_metric(self) -> bool:
        return any(value is not None for value in (self.positions_mm, self.spacing_mm, self.radius_mm))

    def place(
        self, frequency_hz: float | None, elements: int | list[int] | None, given: Array | None
    ) -> Array:
        """A `given` array keeps its positions."""
        speed = self.wave_speed_m_s
        if given is None:
            array = self._positions(self._wavelengths_per_mm(frequency_hz), elements)
            if not self.is_metric and len(array) > 1 and array.diameter_wl < _SMALL_WL:
                warn(
                    f"the array is only {array.diameter_wl:.2g} wavelengths across, too small for a beam; "
                    "a spacing with no unit is in wavelengths, so write metres as 0.01m"
                )
            elif frequency_hz and isinstance(self.spacing_wl, float):
                _warn_if_a_length(self.spacing_wl, (speed or SPEED_OF_LIGHT) / frequency_hz)
            return replace(array, wave_speed_m_s=speed or SPEED_OF_LIGHT)
        if speed is None or speed == given.wave_speed_m_s:
            return given
        if given.wave_speed_m_s is not None:
            raise InputError(
                f"the board has its own wave speed, {given.wave_speed_m_s:g} m/s; "
                f"drop {argument('wave_speed_m_s')}, or change wave_speed_m_s in a copy of the board file"
            )
        return replace(given, wave_speed_m_s=speed)

    def _wavelengths_per_mm(self, frequency_hz: float | None) -> float:
        if not self.is_metric:
            return 1.0
        if frequency_hz is None:
            raise InputError(
                f"positions in metres or millimetres need a frequency; add {argument('frequency_hz')}"
            )
        per_mm = frequency_hz / (self.wave_speed_m_s or SPEED_OF_LIGHT) / 1000
        size_wl = self.size_mm() * per_mm
        if 0 < size_wl < _SMALL_WL:
            cause = f"check {argument('frequency_hz')} and the unit of length"
            if self.wave_speed_m_s is None:
                cause = (
                    f"that is at the speed of light, so for sound give {argument('wave_speed_m_s', 'air')} "
                    f"or water (wave_speed_m_s in a board file); otherwise {cause}"
                )
            message = f"the array is only {size_wl:.2g} wavelengths across at {frequency_hz:g} Hz; {cause}"
            if size_wl < _NO_ARRAY_WL and self.wave_speed_m_s is None:
                raise InputError(message)
            warn(message)
        return per_mm

    def size_mm(self) -> float:
        """Roughly: enough to tell an array from one that is far too small."""
        if self.positions_mm:
            return float(np.ptp(self.positions_mm, axis=0).max())
        if self.radius_mm is not None:
            return 2 * self.radius_mm
        steps = sum(self.gaps) if self.gaps else np.max(self.elements or 2) - 1
        return float(np.max(self.spacing_mm or 0) * steps * 2 ** ((self.nested or 1) - 1))

    def _positions(self, per_mm: float, elements: int | list[int] | None) -> Array:
        if self.positions_wl is not None or self.positions_mm is not None:
            return Array.from_positions(np.multiply(self.positions_wl or self.positions_mm or [], per_mm))
        given = self.spacing_wl if self.spacing_mm is None else np.multiply(self.spacing_mm, per_mm).tolist()
        spacing = np.broadcast_to(0.5 if given is None else given, 2).tolist()
        if elements is None and self.gaps is None:
            raise InputError(
                f"no array given; use {argument('board')}, {argument('elements')} or {argument('positions')}"
            )
        columns, rows = elements if isinstance(elements, list) else (1 if elements is None else elements, 1)
        if self.layout == "triangular":
            equilateral = [spacing[0], spacing[0] * 3**0.5 / 2]
            return triangular(columns, rows, spacing if isinstance(given, list) else equilateral)
        if self.layout in SHAPES:
            radius = self.radius_wl if self.radius_mm is None else self.radius_mm * per_mm
            if (self.layout == "ring") != (rows == 1):
                raise InputError("a ring has N elements, and a cylinder NxM: N in each of M rings")
            if radius is not None and (isinstance(given, list) or (given is not None and rows == 1)):
                raise InputError("give a ring's radius or the spacing around it, not both")
            return cylinder(columns, rows, radius or ring_radius(columns, spacing[0]), spacing[1])
        gaps = layout_gaps(self.layout, columns) if self.layout else self.gaps
        if self.nested is not None:
            places = np.outer(2 ** np.arange(self.nested), np.arange(columns) - columns // 2)
            gaps = np.diff(np.unique(places)).tolist()
        if gaps is None:
            return Array.grid(columns, rows, spacing)
        line = Array.from_positions(np.cumsum([0, *gaps]) * Array.grid(2, 1, spacing).extent_wl[0])
        return replace(line, centre_wl=None)


class Grouping(Section):
    subarray: int | list[int] | None = None
    subarray_groups: list[list[int]] | None = None  # the radiators of each channel
    subarray_taper: list[float] | None = None
    subarray_tilt_deg: float | list[float] | None = None

    @model_validator(mode="after")
    def _grouping_is_unambiguous(self) -> Self:
        if self.subarray is not None and self.subarray_groups is not None:
            raise ValueError("give subarray or subarray_groups, not both")
        if isinstance(self.subarray, list) and len(self.subarray) != 2:
            raise ValueError("subarray is one number, or two for x and y")
        if isinstance(self.subarray_tilt_deg, list) and len(self.subarray_tilt_deg) != 2:
            raise ValueError("subarray_tilt_deg is one angle, or [theta, phi]")
        if not self.has_grouping and (self.subarray_taper is not None or self.subarray_tilt_deg is not None):
            raise ValueError("subarray_taper and subarray_tilt_deg need subarray or subarray_groups")
        return self

    @property
    def has_grouping(self) -> bool:
        return self.subarray is not None or self.subarray_groups is not None


def _warn_if_a_length(spacing_wl: float, wavelength_m: float) -> None:
    """For a number that is odd as wavelengths, and usual as metres or millimetres."""
    if _ODD_SPACING_WL[0] <= spacing_wl <= _ODD_SPACING_WL[1]:
        return
    for unit, metres in (("m", 1.0), ("mm", 1e-3)):
        if _USUAL_SPACING_WL[0] <= spacing_wl * metres / wavelength_m <= _USUAL_SPACING_WL[1]:
            warn(f"the spacing is {spacing_wl:g} wavelengths; if it is a length, write {spacing_wl:g}{unit}")
