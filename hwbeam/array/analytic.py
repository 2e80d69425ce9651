"""Element patterns in closed form. Each faces +z, has a peak field of 1, and holds at every frequency."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.array.elements import ElementModel
from hwbeam.array.polarization import ludwig3_basis
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, suggest
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.units import parse_quantity

ELEMENTS = ("isotropic", "cos", "cardioid", "dipole", "half-wave-dipole", "patch", "3gpp")
_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
_HORIZON = -1e-12  # a direction on the horizon is in front, whatever rounding does to it
_MAX_EXPONENT = 100  # a 13-degree beam; the directivity integral resolves no narrower element


class _Analytic(ElementModel):
    @property
    def is_sampled(self) -> bool:
        return False

    def scaled(self, ratio: float) -> Self:
        return self


@dataclass(frozen=True)
class Cosine(_Analytic):
    """Power cos(theta)^exponent in front and none behind. The directivity is 2 (exponent + 1)."""

    exponent: float

    def fields(self, directions: Floats) -> Complexes:
        z = directions[..., 2:]
        return np.asarray(z.clip(0) ** (self.exponent / 2) * (z > _HORIZON), complex)


@dataclass(frozen=True)
class Cardioid(_Analytic):
    """A microphone with the response (1 + cos(theta)) / 2. The directivity is 3."""

    def fields(self, directions: Floats) -> Complexes:
        return np.asarray((1 + directions[..., 2:]) / 2, complex)


@dataclass(frozen=True)
class Dipole(_Analytic):
    """In free space. The directivity is 1.5 if it is short, and 1.64 if it is half a wavelength long."""

    axis: str
    half_wave: bool = False

    def fields(self, directions: Floats) -> Complexes:
        field = ludwig3_basis(directions) @ _AXES[self.axis]
        if self.half_wave:
            # cos(pi/2 c) / (1 - c^2), written so that it stays finite along the wire
            cosine = np.abs(directions @ _AXES[self.axis])[..., None]
            field = field * (np.pi / 2) * np.sinc((1 - cosine) / 2) / (1 + cosine)
        return field.astype(complex)


@dataclass(frozen=True)
class Patch(_Analytic):
    """A thin resonant patch over infinite ground, polarized along y.

    The cavity model: two radiating slots (Balanis, Antenna Theory, chapter 14).
    """

    permittivity: float = 2.2

    def fields(self, directions: Floats) -> Complexes:
        x, y, z = np.moveaxis(directions, -1, 0)
        length_wl = 0.5 / math.sqrt(self.permittivity)
        width_wl = math.sqrt(0.5 / (self.permittivity + 1))
        slots = np.cos(np.pi * length_wl * y) * np.sinc(width_wl * x) * (z > _HORIZON)
        bend = x / (1 + np.abs(z))  # E-theta is sin(phi), and E-phi is cos(theta) cos(phi)
        return np.stack([slots * bend * y, slots * (1 - bend * x)], axis=-1).astype(complex)


@dataclass(frozen=True)
class Sector3gpp(_Analytic):
    """3GPP TR 38.901, table 7.3-1: 65 degrees wide, 8 dBi, with a 30 dB floor. y is vertical."""

    @property
    def gain_scale(self) -> float:
        return float(10**0.8)

    def fields(self, directions: Floats) -> Complexes:
        x, y, z = np.moveaxis(directions, -1, 0)
        azimuth = np.arctan2(x, z)
        elevation = np.arcsin(y.clip(-1, 1))
        loss_db = np.minimum(12 * (azimuth**2 + elevation**2) / math.radians(65) ** 2, 30)
        rise = np.sin(elevation)
        upward = np.stack([-rise * np.sin(azimuth), np.cos(elevation), -rise * np.cos(azimuth)], axis=-1)
        vertical = (ludwig3_basis(directions) @ upward[..., None])[..., 0]
        return np.asarray(vertical * 10 ** (-loss_db[..., None] / 20), complex)


def analytic_element(text: str, dipole_axis: str = "y") -> ElementModel | None:
    """From NAME or NAME:VALUE. An isotropic element needs no model."""
    name, _, value = (part.strip() for part in text.lower().replace("^", ":").partition(":"))
    name = {"cosine": "cos", "short-dipole": "dipole", "38.901": "3gpp"}.get(name, name)
    what = argument("element", text)
    if name not in ELEMENTS:
        raise InputError(f"unknown element {name!r}; {suggest(name, ELEMENTS)}")
    if name == "cos":
        exponent = parse_quantity(value or "1", what)
        require_range("Q in cos:Q", exponent, 0, _MAX_EXPONENT)
        return Cosine(exponent)
    if name.endswith("dipole"):
        if value and value not in _AXES:
            raise InputError(f"{what}: a dipole lies along x, y or z, as in {name}:x")
        return Dipole(value or dipole_axis, half_wave=name != "dipole")
    if name == "patch" and value:
        permittivity = parse_quantity(value, what)
        require_range("the relative permittivity under a patch", permittivity, 1, 100)
        return Patch(permittivity)
    if value:
        raise InputError(f"{what}: {name} takes no parameter")
    return {"patch": Patch(), "cardioid": Cardioid(), "3gpp": Sector3gpp()}.get(name)
