"""The room as unknowns of the forward model: changes to a first guess, and the derivatives by them.

Angles and curvatures are counted in radians of phase at the array's edge. One limit on a step of the fit then
serves all unknowns.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.lab.fitting.room import Echo, Room

ECHO_TERMS = {"echo_level": 2, "echo_angle": 2, "echo_curvature": 1}  # and their unknowns for each echo
ROOM_TERMS = ("curvature", "axis_offset", *ECHO_TERMS)
AXIS_UNIT_WL = 0.5  # from one side of a turn to the other, it changes an echo's phase by about two radians
_STEP = 1e-5  # radians, for a derivative


class RoomTerms:
    def __init__(self, array: Array, first: Room) -> None:
        self._array = array
        self.first = first
        radius_wl = array.diameter_wl / 2
        self.angle_unit_deg = math.degrees(1 / (2 * math.pi * radius_wl))
        self.curvature_unit = 1 / (math.pi * radius_wl**2)

    @property
    def sizes(self) -> dict[str, int]:
        echoes = {name: size * len(self.first.echoes) for name, size in ECHO_TERMS.items()}
        return {"curvature": 1, "axis_offset": 3} | echoes

    def room(self, values: Mapping[str, Floats]) -> Room:
        room = self.first
        changes = np.hstack([values[name].reshape(-1, size) for name, size in ECHO_TERMS.items()])
        echoes = tuple(self._changed(*pair) for pair in zip(room.echoes, changes, strict=True))
        x, y, z = (room.axis_offset_wl + values["axis_offset"] * AXIS_UNIT_WL).tolist()
        curvature = room.curvature
        if change := float(values["curvature"][0]):
            curvature = room.curvature_for(self._array) + change * self.curvature_unit
        return replace(room, curvature=curvature, echoes=echoes, axis_offset_wl=(x, y, z))

    def _changed(self, echo: Echo, change: Floats) -> Echo:
        real, imaginary, angle, elevation, curvature = change.tolist()
        return Echo(
            echo.level + complex(real, imaginary),
            echo.angle_deg + angle * self.angle_unit_deg,
            echo.elevation_deg + elevation * self.angle_unit_deg,
            echo.curvature + curvature * self.curvature_unit,
        )

    def derivatives(
        self, names: Collection[str], room: Room, u: Floats, v: Floats, phi_deg: Floats, cosine_power: float
    ) -> dict[str, list[Complexes]]:
        """For each unknown of these terms, the change of the room's steering vectors."""
        array = self._array
        sources = array.unit_vectors(u, v)
        found: dict[str, list[Complexes]] = {name: [] for name in (*ROOM_TERMS, "cosine_power")}
        if room.is_ideal and not {"curvature", "axis_offset"} & set(names):
            return {}
        direct = room.direct_wave(array, sources, cosine_power)
        if "curvature" in names:
            nearer = replace(room, curvature=room.curvature_for(array) + _STEP * self.curvature_unit)
            change = nearer.direct_wave(array, sources, cosine_power) - direct
            found["curvature"].append(change / _STEP)
        if "axis_offset" in names:
            whole = room.steering_vectors(array, u, v, phi_deg, cosine_power)
            for x, y, z in (room.axis_offset_wl + np.eye(3) * _STEP * AXIS_UNIT_WL).tolist():
                moved = replace(room, axis_offset_wl=(x, y, z))
                change = moved.steering_vectors(array, u, v, phi_deg, cosine_power) - whole
                found["axis_offset"].append(change / _STEP)
        by_pattern = (room.direct_wave(array, sources, cosine_power + _STEP) - direct) / _STEP
        for echo in room.echoes:
            wave = room.echo_wave(array, sources, phi_deg, echo, cosine_power)
            found["echo_level"] += [wave, 1j * wave]
            steps = zip(("echo_angle", "echo_angle", "echo_curvature"), _STEP * np.eye(5)[2:], strict=True)
            for name, step in steps:
                other = room.echo_wave(array, sources, phi_deg, self._changed(echo, step), cosine_power)
                found[name].append(echo.level * (other - wave) / _STEP)
            other = room.echo_wave(array, sources, phi_deg, echo, cosine_power + _STEP)
            by_pattern += echo.level * (other - wave) / _STEP
        if not room.is_ideal:
            found["cosine_power"].append(by_pattern)
        return {name: changes for name, changes in found.items() if name in names and changes}
