"""From the value of a keyword to the keys of a design file's [array] table."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.array.directions import parse_angle
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.units import DEGREES, METRES, WAVELENGTHS, Units, parse_quantity, unit_in
from hwbeam.beams.synthesis.spec import listed_places, plain_angles

Keys = dict[str, Any]
_TIMES = "[xX\N{MULTIPLICATION SIGN}]"


def array_keys(name: str, value: Any) -> Keys:
    if name in _READERS:
        return _READERS[name](name, value)
    return {name: plain(value)}


def plain(value: Any) -> Any:
    """As the types that a TOML file would hold."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set):
        return [plain(item) for item in value]
    return value


def placement_keys(array: Array) -> Keys:
    """The positions in the coordinates that they were given in, as a focus or a feed is in those too."""
    places = array.xyz_wl if array.centre_wl is None else array.xyz_wl + array.centre_wl
    if not places[:, 2].any():
        places = places[:, :2]
    return {"positions_wl": places.tolist()}


def steers_behind(steer_deg: Any) -> bool:
    """Whether a theta over 90 degrees is asked for. Text that is no angle is refused later."""
    if steer_deg is None:
        return False
    with suppress(InputError):
        for place in listed_places(plain_angles(steer_deg), True):
            if any(abs(theta_deg) > 90 for theta_deg in _thetas_deg(place)):
                return True
    return False


def _thetas_deg(place: object) -> list[float]:
    """A direction's theta, or the two ends of a range of it."""
    first = place[0] if isinstance(place, list) and place else place
    if isinstance(first, float):
        return [first]
    if not isinstance(first, str):
        return []
    ends = first.strip().removeprefix("theta=").split(",")[0].split(":")[:2]
    return [parse_angle(end, "steer") for end in ends]


def _elements(name: str, value: Any) -> Keys:
    if not isinstance(value, str):
        return {name: plain(value)}
    counts = _whole_numbers(value, _TIMES, f"{argument(name)} is N or NxM")
    return {name: counts[0] if len(counts) == 1 else counts}


def _gaps(name: str, value: Any) -> Keys:
    if not isinstance(value, str):
        return {name: plain(value)}
    return {name: _whole_numbers(value, ",", f"{argument(name)} is a list such as 1,3,2")}


def _spacing(name: str, value: Any) -> Keys:
    if not isinstance(value, str):
        return {name: plain(value)}
    unit, lengths = _lengths(re.split(_TIMES, value.lower()), f"{argument(name)} (D or DXxDY)")
    return {f"spacing_{unit}": lengths[0] if len(lengths) == 1 else lengths}


def _radius(name: str, value: Any) -> Keys:
    if not isinstance(value, str):
        return {name: plain(value)}
    unit, lengths = _lengths([value], argument(name))
    return {f"radius_{unit}": lengths[0]}


def _positions(name: str, value: Any) -> Keys:
    if not isinstance(value, str | os.PathLike):
        try:
            places_wl = np.asarray(value, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{argument(name)} is a file, or equally long rows of numbers") from error
        return placement_keys(Array.from_positions(places_wl))
    from hwbeam.array.farfield.positions import position_keys  # slow to import, and seldom needed

    return position_keys(Path(value))


def _point(name: str, value: Any) -> Keys:
    parts = _with_last_unit(_parts(name, value, "X,Y,Z in metres", (3,)))
    return {name: [_quantity(part, name, METRES) for part in parts]}


def _incident(name: str, value: Any) -> Keys:
    theta, phi, *_ = *_parts(name, value, "THETA,PHI", (1, 2)), 0.0
    return {name: [_quantity(theta, name, DEGREES), _quantity(phi, name, DEGREES)]}


_READERS: dict[str, Callable[[str, Any], Keys]] = {
    "elements": _elements,
    "subarray": _elements,
    "gaps": _gaps,
    "spacing_wl": _spacing,
    "radius_wl": _radius,
    "positions": _positions,
    "focus_m": _point,
    "feed_m": _point,
    "incident_deg": _incident,
}


def _parts(name: str, value: Any, form: str, counts: tuple[int, ...]) -> list[Any]:
    value = plain(value)
    parts = value if isinstance(value, list) else [value]
    if isinstance(value, str):
        parts = value.split(",")
    if len(parts) not in counts:
        raise InputError(f"{argument(name)} is {form}, not {value!r}")
    return parts


def _quantity(part: Any, name: str, units: Units) -> Any:
    return parse_quantity(part, argument(name), units) if isinstance(part, str) else part


def _lengths(parts: list[str], what: str) -> tuple[str, list[float]]:
    """The unit, "wl" or "mm", and the numbers in it."""
    parts = _with_last_unit(parts)
    if unit_in(parts[-1]) in METRES:
        return "mm", [round(1000 * parse_quantity(part, what, METRES), 9) for part in parts]
    return "wl", [parse_quantity(part, what, WAVELENGTHS) for part in parts]


def _with_last_unit(parts: list[Any]) -> list[Any]:
    """A unit on the last part serves those that have none."""
    unit = unit_in(parts[-1]) if isinstance(parts[-1], str) else ""
    if not unit:
        return parts
    return [part if unit_in(str(part)) else f"{part}{unit}" for part in parts]


def _whole_numbers(text: str, separator: str, form: str) -> list[int]:
    parts = re.split(separator, text)
    if not all(re.fullmatch(r"\s*-?[0-9]{1,15}\s*", part) for part in parts):
        raise InputError(f"{form}, not {text!r}")
    return [int(part) for part in parts]
