"""From the columns that say where a row belongs to its theta and phi."""

from dataclasses import dataclass

import numpy as np

from hwbeam.array.farfield.headers import Axis
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Floats
from hwbeam.base.tables.overrule import overrule_of
from hwbeam.base.tables.vocabulary import UNITS
from hwbeam.base.units import DEGREES, parse_quantity

# The angles that give a direction together.
PAIRS = (("theta", "phi"), ("azimuth", "elevation"), ("u", "v"), ("theta", "azimuth"), ("phi", "elevation"))


@dataclass(frozen=True, eq=False)
class Directions:
    theta_deg: Floats
    phi_deg: Floats
    has_plane: bool = True  # if not, theta is the angle from broadside in a plane that the file does not name
    up: str | None = None  # the vertical axis, if it was needed to read azimuth or elevation


def axis_values(source: str, header: str, axis: Axis, numbers: Floats) -> Floats:
    """In degrees or hertz."""
    if not np.isfinite(numbers).all():
        raise InputError(f"{source}: {header} needs a finite number in every row")
    if axis.unit != "rad":
        return numbers * UNITS[axis.unit].size if axis.unit else numbers
    # Radians are written with few digits, which must not move a right angle past the horizon.
    degrees = np.degrees(numbers)
    return np.asarray(np.where(np.abs(degrees - degrees.round()) < 0.06, degrees.round(), degrees))


def directions_of(source: str, axes: dict[str, Floats]) -> Directions:
    given = set(axes) - {"frequency", "element"}
    varying = {name for name in given if np.nanmax(axes[name]) > np.nanmin(axes[name])}
    if given == {"theta", "phi"}:
        return Directions(axes["theta"], axes["phi"])
    if given == {"azimuth", "elevation"}:
        return from_azimuth_elevation(axes["azimuth"], axes["elevation"], vertical_axis(source))
    if given == {"u", "v"}:
        return _toward(axes["u"], axes["v"], np.sqrt(np.maximum(1 - axes["u"] ** 2 - axes["v"] ** 2, 0)))
    if varying == {"theta", "azimuth"}:  # a zenith angle and the azimuth about that axis
        return Directions(axes["theta"], axes["azimuth"])
    if varying == {"phi", "elevation"}:
        return Directions(90 - axes["elevation"], axes["phi"])
    if len(varying) != 1 or varying & {"u", "v"}:
        raise InputError(
            f"{source} needs angle_deg, or theta_deg and phi_deg, or azimuth_deg and elevation_deg"
        )
    name = varying.pop()
    zeros = np.zeros_like(axes[name])
    up = vertical_axis(source) if name in ("azimuth", "elevation") else None
    if up == "z" and name == "azimuth":
        return Directions(zeros + 90, axes[name], up=up)
    if up == "z":
        return Directions(90 - axes[name], zeros, False, up)
    return Directions(axes[name] - boresight_deg(source), zeros, False, up)


def vertical_axis(source: str) -> str:
    return overrule_of(source).get("up") or "y"


def boresight_deg(source: str) -> float:
    """The file's angle at broadside, as the overrule gives it."""
    overrule = overrule_of(source)
    text = overrule.get("boresight")
    degrees = 0.0 if text is None else parse_quantity(text, f"{overrule.path}: boresight=", DEGREES)
    require_range(f"{overrule.path}: boresight=", degrees, -360, 360)
    return degrees


def from_azimuth_elevation(azimuth_deg: Floats, elevation_deg: Floats, up: str) -> Directions:
    """With y up, azimuth runs from +z toward +x. With z up, it runs from +x toward +y."""
    if up == "z":
        return Directions(90 - elevation_deg, azimuth_deg, up=up)
    azimuth = np.radians(azimuth_deg)
    elevation = np.radians(elevation_deg)
    level = np.cos(elevation)
    return _toward(level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth), up)


def _toward(x: Floats, y: Floats, z: Floats, up: str | None = None) -> Directions:
    theta = np.arctan2(np.hypot(x, y), z)
    phi = np.arctan2(y.round(12), x.round(12))
    return Directions(np.degrees(theta), np.degrees(phi), up=up)
