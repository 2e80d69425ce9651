"""The room of a bench: how far away the source is, and which echoes arrive beside it.

    response(source) = a(source, R) + sum over echoes e of level(e) * a(direction(e), R(e))

Here a(direction, R) is the array's steering vector on a sphere of radius R. The room stands still while the
positioner turns the array: by theta about the y axis, and by phi about the array's own z axis. In the array's
frame, an echo at the angle A from the source and the elevation E therefore arrives from

    Rz(phi) (cos E sin(theta + A), sin E, cos E cos(theta + A))

A pan-and-tilt head reaches the same directions without that roll, by turns about x and y in either order.
"""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from hwbeam.array import steering
from hwbeam.array.elements import ElementModel
from hwbeam.array.feeds import Coupling, Feed
from hwbeam.array.geometry import SPEED_OF_LIGHT, Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, phasor, to_db
from hwbeam.hardware.board import Board

_FLAT = 1e-12  # per wavelength: a wave front that is curved less is a plane
_LOWEST_COSINE = 0.02  # what an element pattern of cos(theta) is taken to leave behind the array
_ON_AXIS = 1e-7  # in u and v: closer to broadside than this, a direction has no phi

Mount = Literal["roll", "pan-first", "tilt-first"]


@dataclass(frozen=True)
class Echo:
    level: complex  # relative to the direct wave, before the element pattern
    angle_deg: float  # from the source, in the sense of the positioner's theta
    elevation_deg: float = 0.0  # out of the plane in which theta turns
    curvature: float = 0.0  # of its wave front: 1 / distance, in wavelengths

    @property
    def level_db(self) -> float:
        return float(to_db(abs(self.level)))


@dataclass(frozen=True)
class Room:
    """The default is the range that the array's description assumes: the far field, or else its focus."""

    curvature: float | None = None  # of the source's wave front: 1 / distance, in wavelengths
    echoes: tuple[Echo, ...] = ()
    has_phi: bool = False  # the positioner reaches a direction by theta >= 0 and phi, not by a signed theta
    axis_offset_wl: tuple[float, float, float] = (0.0, 0.0, 0.0)  # of the array's centre from the axes
    mount: Mount = "roll"  # with one axis, all are alike

    @classmethod
    def of(cls, board: Board, distance_m: float | None, has_phi: bool = False) -> Self:
        """A room with no echo, for the board at its own frequency."""
        if distance_m is None:
            return cls(has_phi=has_phi)
        if (wavelength := wavelength_m(board)) is None:
            raise InputError(
                f"{argument('source_distance_m')} needs a wavelength; add {argument('frequency_hz')}"
            )
        return cls(wavelength / distance_m, has_phi=has_phi)

    @property
    def is_ideal(self) -> bool:
        return self.curvature is None and not self.echoes and not any(self.axis_offset_wl)

    def distance_m(self, board: Board) -> float | None:
        wavelength = wavelength_m(board)
        return wavelength / self.curvature if wavelength and self.curvature and self.curvature > 0 else None

    def curvature_for(self, array: Array) -> float:
        if self.curvature is not None:
            return self.curvature
        return 0.0 if array.focus_wl is None else 1 / float(np.linalg.norm(array.focus_wl))

    def rolls_deg(self, u: Floats, v: Floats) -> Floats:
        """The phi with which the positioner reaches these directions."""
        is_rolled = self.has_phi & (np.hypot(u, v) > _ON_AXIS)
        return np.asarray(np.where(is_rolled, np.degrees(np.arctan2(v, u)), 0.0))

    def steering_vectors(
        self, array: Array, u: Floats, v: Floats, phi_deg: Floats | None = None, cosine_power: float = 0.0
    ) -> Complexes:
        """Each element's response to the source at (u, v), by direction and element.

        `phi_deg` is the positioner's phi, if it is not that of `rolls_deg`. `cosine_power` is an element
        pattern that the array's description lacks. It weighs each ray against the direct one to the centre.
        """
        if self.is_ideal:
            return array.steering_vectors(u, v)
        sources = array.unit_vectors(u, v)
        phi_deg = self.rolls_deg(u, v) if phi_deg is None else phi_deg
        total = self.direct_wave(array, sources, cosine_power)
        for echo in self.echoes:
            total += echo.level * self.echo_wave(array, sources, phi_deg, echo, cosine_power)
        return total

    def direct_wave(self, array: Array, sources: Floats, cosine_power: float = 0.0) -> Complexes:
        return self.waves(array, sources, sources, self.curvature_for(array), cosine_power)

    def echo_wave(
        self, array: Array, sources: Floats, phi_deg: Floats, echo: Echo, cosine_power: float = 0.0
    ) -> Complexes:
        """Without the echo's level."""
        arrivals = arrival_directions(sources, phi_deg, echo.angle_deg, echo.elevation_deg, self.mount)
        return self.waves(array, sources, arrivals, echo.curvature, cosine_power)

    def waves(
        self, array: Array, sources: Floats, arrivals: Floats, curvature: float, cosine_power: float = 0.0
    ) -> Complexes:
        """For unit vectors (M, 3). The phase is against that of the direct wave at the array's centre."""
        if curvature < -_FLAT:  # a fit may pass through zero, and the response goes on in a straight line
            plane = self.waves(array, sources, arrivals, 0.0, cosine_power)
            return 2 * plane - self.waves(array, sources, arrivals, -curvature, cosine_power)
        offset = np.array(self.axis_offset_wl)
        mounted = _Mounted.of(array.radiators, offset, curvature)
        vectors = (
            steering.steering_vectors(mounted, arrivals) * phasor(-2 * np.pi * sources @ offset)[:, None]
        )
        if not cosine_power:
            return array.channel_sums(vectors)
        # Each element sees the wave along a ray of its own: d - p / R, whose length follows from its square.
        places = curvature * mounted.xyz_wl
        lengths = np.sqrt((1 - 2 * arrivals @ places.T + (places**2).sum(axis=1)).clip(_FLAT))
        cosines = ((arrivals[:, 2:] - places[:, 2]) / lengths).clip(_LOWEST_COSINE)
        return array.channel_sums(vectors * (cosines / sources[:, 2:].clip(_LOWEST_COSINE)) ** cosine_power)


def arrival_directions(
    sources: Floats, phi_deg: Floats, angle_deg: Floats | float, elevation_deg: Floats | float, mount: Mount
) -> Floats:
    """Unit vectors in the array's frame. The angles broadcast against the sources."""
    u, v, w = sources.T
    angle = np.radians(angle_deg)
    elevation = np.radians(elevation_deg)
    x = np.cos(elevation) * np.sin(angle)
    y = np.sin(elevation)
    z = np.cos(elevation) * np.cos(angle)
    # Each mount's two turns take the z axis to the source.
    if mount == "roll":
        phi = np.radians(phi_deg)
        z, x = _turned(z, x, np.arctan2(u * np.cos(phi) + v * np.sin(phi), w))
        x, y = _turned(x, y, phi)
    elif mount == "pan-first":
        z, x = _turned(z, x, np.arctan2(u, np.hypot(v, w)))
        z, y = _turned(z, y, np.arctan2(v, w))
    else:
        z, y = _turned(z, y, np.arctan2(v, np.hypot(u, w)))
        z, x = _turned(z, x, np.arctan2(u, w))
    return np.stack([x, y, z], axis=-1)


def _turned(first: Floats, second: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """Two components of a vector, after a turn from the first axis toward the second."""
    return first * np.cos(angle) - second * np.sin(angle), first * np.sin(angle) + second * np.cos(angle)


def wavelength_m(board: Board) -> float | None:
    if not board.frequency_hz:
        return None
    return (board.array.wave_speed_m_s or SPEED_OF_LIGHT) / board.frequency_hz


def far_field_wl(array: Array) -> float:
    """The usual limit 2 D^2 / wavelength, at which the array's edge lags its centre by 22.5 degrees."""
    return 2 * math.pow(array.diameter_wl, 2)


@dataclass(frozen=True, eq=False)
class _Mounted:
    """The array as `steering.Radiators`, about the positioner's axes and seen from a distance."""

    xyz_wl: Floats
    focus_wl: Floats | None
    orientations: Floats | None
    element_model: ElementModel | None
    polarization: str | None
    co_polarization: str
    coupling: Coupling | None
    feed: Feed | None
    feed_factors: Complexes
    subarrays: None = None  # it is made of an array's radiators
    shared_subarray: None = None

    @property
    def radiators(self) -> Self:
        return self

    @classmethod
    def of(cls, array: Array, offset_wl: Floats, curvature: float) -> Self:
        return cls(
            array.xyz_wl + offset_wl,
            np.array([0, 0, 1 / curvature]) if curvature > _FLAT else None,
            array.orientations,
            array.element_model,
            array.polarization,
            array.co_polarization,
            array.coupling,
            array.feed,
            array.feed_factors,
        )
