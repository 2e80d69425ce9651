"""The one form that every far-field file is read into, and cuts through it. The convention is exp(+jwt)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, power

# The array's axis, and then broadside.
PLANES = ("xz", "yz", "xy")
COMPONENTS = ("theta", "phi")
FEWEST_CUT_POINTS = 4  # what a cubic spline needs
MAX_FAR_FIELD_BYTES = 2**30  # a sphere in 1-degree steps takes 6 MiB a frequency
_ROUNDING_NOISE = 1e-10  # in power: what is left of a component that is zero by symmetry
FREE_SPACE_OHMS = 376.730313

Basis = Literal["spherical", "ludwig3", "circular", "cartesian"]


@dataclass(frozen=True, eq=False)
class FieldCut:
    angles_deg: Floats  # from broadside, rising
    fields: Complexes  # angle by component: E-theta, E-phi


@dataclass(frozen=True, eq=False)
class FarField:
    """One pattern at one frequency, as a list of directions in any order."""

    source: str
    frequency_hz: float | None
    theta_deg: Floats
    phi_deg: Floats
    fields: Complexes  # direction by component: E-theta, E-phi. A gap is NaN
    format: str = "table"
    gain_scale: float | None = None  # the realized gain is gain_scale * |fields|^2
    has_phase: bool = True
    is_polarized: bool = True  # if not, the first component holds the whole field
    has_plane: bool = True  # if not, theta is the angle from broadside in a plane that the file does not name
    is_normalized: bool = False  # to its own accepted or radiated power, as gain and directivity are
    position_m: tuple[float, float, float] | None = None  # of the element's feed
    up: str | None = None  # the vertical axis that its azimuth or elevation was read with
    other_sweep: str | None = None  # the overrule that would tell several rows of one direction apart

    def cut(self, plane: str | None) -> FieldCut:
        """Both halves of a cut, without its gaps."""
        return self._cut(self.choose_plane(plane))

    def choose_plane(self, plane: str | None) -> str:
        """With no plane given: the only one that the file has, or else xz, as hwbeam's own axes would be."""
        if not self.has_plane:
            return PLANES[0]
        planes = self.planes()
        if plane is None and len(planes) > 1:
            warn(f"{self.source} has several planes, and {planes[0]} is used; {argument('cut')} chooses")
        plane = plane or next(iter(planes), PLANES[0])
        if plane not in planes:
            raise InputError(
                f"{self.source} has no cut in the {plane} plane"
                + (f"; it has {', '.join(planes)}" if planes else "")
            )
        return plane

    def planes(self) -> list[str]:
        return [name for name in PLANES if len(self._cut(name).angles_deg) >= FEWEST_CUT_POINTS]

    def _cut(self, plane: str) -> FieldCut:
        theta = np.radians(self.theta_deg)
        phi = np.radians(self.phi_deg)
        axes = {"x": np.sin(theta) * np.cos(phi), "y": np.sin(theta) * np.sin(phi), "z": np.cos(theta)}
        if plane == "xy":
            inside = np.abs(axes["z"]) < 1e-6
            sign = np.sin(theta)
        else:  # beyond the pole, both unit vectors point the other way
            sign = np.cos(phi) if plane == "xz" else np.sin(phi)
            inside = np.abs(sign) > 1 - 1e-10
        angles = np.degrees(np.arctan2(axes[plane[0]], axes[plane[1]])).round(6) + 0.0
        rows = np.flatnonzero(inside & (np.abs(angles) <= 90) & ~np.isnan(self.fields).any(axis=1))
        angles, first = np.unique(angles[rows], return_index=True)
        flips = np.sign(sign[rows[first], None]) if self.is_polarized and self.has_phase else 1
        return FieldCut(angles, self.fields[rows[first]] * flips)


@dataclass(frozen=True)
class Block:
    """A part of a file that holds one frequency. Its numbers are parsed only if that frequency is wanted."""

    frequency_hz: float | None
    read: Callable[[], list[FarField]]


def joined(parts: Sequence[FarField]) -> FarField:
    """Several requests for one excitation, such as two cuts, as one pattern."""
    return replace(
        parts[0],
        theta_deg=np.concatenate([part.theta_deg for part in parts]),
        phi_deg=np.concatenate([part.phi_deg for part in parts]),
        fields=np.concatenate([part.fields for part in parts]),
    )


def main_component(source: str, fields: Complexes, component: str | None) -> Complexes:
    """`fields` has the components on its last axis."""
    strength = np.nansum(power(fields).reshape(-1, 2), axis=0)
    if component is not None:
        if not strength[COMPONENTS.index(component)] > _ROUNDING_NOISE * strength.sum():
            raise InputError(f"{source} has no E-{component} there; leave out {argument('component')}")
        return fields[..., COMPONENTS.index(component)]
    if strength.max() < 4 * strength.min():
        raise InputError(
            f"{source} has E-theta and E-phi of like strength; choose with {argument('component')}"
        )
    return fields[..., int(strength.argmax())]


def as_spherical(fields: Complexes, basis: Basis, phi_deg: Floats) -> Complexes:
    """E-theta and E-phi from Ludwig's third definition (x, y) or from circular components (right, left).

    The circular components are (E-theta + j E-phi) / sqrt(2) and (E-theta - j E-phi) / sqrt(2).
    """
    first, second = fields.T
    if basis == "circular":
        return np.asarray(np.column_stack([first + second, -1j * (first - second)]) / np.sqrt(2))
    if basis == "ludwig3":
        cos = np.cos(np.radians(phi_deg))
        sin = np.sin(np.radians(phi_deg))
        return np.column_stack([first * cos + second * sin, second * cos - first * sin])
    return fields


def transverse_part(fields: Complexes, theta_deg: Floats, phi_deg: Floats) -> Complexes:
    """E-theta and E-phi from the x, y and z components."""
    theta = np.radians(theta_deg)
    outward, along_phi = as_spherical(fields[:, :2], "ludwig3", phi_deg).T
    return np.column_stack([outward * np.cos(theta) - fields[:, 2] * np.sin(theta), along_phi])


def gain_scale_for(incident_w: float) -> float:
    """For r E in peak volts: the gain is 4 pi |r E|^2 / (2 eta P)."""
    return 2 * np.pi / (FREE_SPACE_OHMS * incident_w)
