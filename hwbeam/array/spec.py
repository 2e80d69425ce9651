"""The [array] table of board and design files. The command line's array options fill the same one."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hwbeam.array.coupling import with_coupling
from hwbeam.array.elementfiles import read_element_patterns, with_element_patterns
from hwbeam.array.geometry import SPEED_OF_LIGHT, Array
from hwbeam.array.layouts import layout_gaps
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.tomlfile import Section

MIN_FREQUENCY_HZ = 1.0
MAX_FREQUENCY_HZ = 1e13
_ELEMENT_KEYS = {"element_patterns", "add_position_phase", "cut", "component", "coupling", "coupling_model"}


class ArraySpec(Section):
    elements: int | list[int] | None = None
    layout: str | None = None
    gaps: list[int] | None = None
    nested: int | None = Field(default=None, ge=1, le=12)  # subarrays of `elements`, each twice as wide
    wave_speed_m_s: float = Field(default=SPEED_OF_LIGHT, ge=1, le=SPEED_OF_LIGHT * 1.001)
    spacing_wl: float | list[float] | None = None
    spacing_mm: float | list[float] | None = None
    positions_wl: list[list[float]] | None = None
    positions_mm: list[list[float]] | None = None
    element_patterns: str | None = None
    add_position_phase: bool = False
    cut: Literal["xz", "yz", "xy"] | None = None
    component: Literal["theta", "phi"] | None = None
    coupling: str | None = None
    coupling_model: Literal["current", "voltage"] = "current"

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        for names in (
            ("elements", "gaps", "positions_wl", "positions_mm"),
            ("spacing_wl", "spacing_mm", "positions_wl", "positions_mm"),
        ):
            given = [name for name in names if getattr(self, name) is not None]
            if len(given) > 1:
                raise ValueError(f"give {given[0]} or {given[1]}, not both")
        for name in ("elements", "spacing_wl", "spacing_mm"):
            if isinstance(value := getattr(self, name), list) and len(value) != 2:
                raise ValueError(f"{name} is one number, or two for x and y")
        if any(len(row) != 2 for row in self.positions_wl or self.positions_mm or ()):
            raise ValueError("each position is [x, y]")
        if self.layout is not None and not isinstance(self.elements, int):
            raise ValueError("a layout needs the number of elements in the line")
        if self.nested is not None and (
            self.layout
            or not (isinstance(self.elements, int) and self.elements % 2 and 2 < self.elements < 999)
        ):
            raise ValueError("nested subarrays need an odd number of elements each, from 3, and no layout")
        if self.gaps is not None and not (self.gaps and 1 <= min(self.gaps) <= max(self.gaps) <= 10**6):
            raise ValueError("gaps are whole numbers of grid steps, each at least 1")
        if (self.add_position_phase or self.cut or self.component) and self.element_patterns is None:
            raise ValueError("add_position_phase, cut and component need element_patterns")
        return self

    @property
    def has_geometry(self) -> bool:
        return bool(self.model_fields_set - _ELEMENT_KEYS)

    def build(self, frequency_hz: float | None, folder: Path, geometry: Array | None = None) -> Array:
        """`geometry` stands in for the positions, when a board gives them."""
        if self.element_patterns is None:
            array = geometry or self._geometry(frequency_hz, self.elements)
        else:
            patterns = read_element_patterns(
                [folder / self.element_patterns], frequency_hz, self.cut, self.component
            )
            count = patterns.fields.shape[1]
            if count > 1 and self.coupling is not None:
                raise InputError("patterns of each element already hold the coupling; give one or the other")
            elements = count if self.elements is None and count > 1 else self.elements
            array = geometry or self._geometry(frequency_hz, elements)
            array = with_element_patterns(array, patterns, self.add_position_phase)
        if self.coupling is None:
            return array
        return with_coupling(array, folder / self.coupling, frequency_hz, self.coupling_model)

    def _geometry(self, frequency_hz: float | None, elements: int | list[int] | None) -> Array:
        per_mm = 1.0
        if self.positions_mm is not None or self.spacing_mm is not None:
            if frequency_hz is None:
                raise InputError(
                    f"positions in metres or millimetres need a frequency; add {argument('frequency_hz')}"
                )
            per_mm = frequency_hz / self.wave_speed_m_s / 1000
        if self.positions_wl is not None or self.positions_mm is not None:
            return Array.from_positions(np.multiply(self.positions_wl or self.positions_mm or [], per_mm))
        given = self.spacing_wl if self.spacing_mm is None else self.spacing_mm
        spacing = np.broadcast_to(np.multiply(0.5 if given is None else given, per_mm), 2).tolist()
        gaps = layout_gaps(self.layout, elements) if self.layout and isinstance(elements, int) else self.gaps
        if self.nested is not None and isinstance(elements, int):
            places = np.outer(2 ** np.arange(self.nested), np.arange(elements) - elements // 2)
            gaps = np.diff(np.unique(places)).tolist()
        if gaps is not None:
            step = Array.grid(2, 1, spacing).extent_wl[0]
            return Array.from_positions(np.cumsum([0, *gaps]) * step)
        if elements is None:
            raise InputError(
                f"no array given; use {argument('board')}, {argument('elements')} or {argument('positions')}"
            )
        columns, rows = (elements, 1) if isinstance(elements, int) else elements
        return Array.grid(columns, rows, spacing)
