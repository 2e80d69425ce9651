"""From a call's keywords to the keys that a design file would hold."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.app.job.keywords import BoardOptions
from hwbeam.array.directions import parse_angle
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.units import METRES, WAVELENGTHS, parse_quantity, unit_in
from hwbeam.beams.synthesis.spec import angle_texts, plain_angles

# Keywords that are keys of the [array] table as they stand.
_ARRAY_KEYS = (
    *("layout", "element_patterns", "add_position_phase", "cut", "component", "coupling", "coupling_model"),
    *("element", "polarization", "facing", "up", "wave_speed_m_s", "feed_exponent"),
)


def plain_values(options: BoardOptions, *names: str) -> dict[str, Any]:
    """The keywords given among these, as the types that a TOML file would hold."""
    return {name: plain(getattr(options, name)) for name in options.given(*names)}


def plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple | range | set) else value


def array_keys(options: BoardOptions) -> dict[str, Any]:
    keys = plain_values(options, *_ARRAY_KEYS, "elements", "gaps", "spacing_wl")
    if isinstance(options.elements, str):
        form = f"{argument('elements')} is N or NxM"
        counts = _whole_numbers(options.elements, "[xX\N{MULTIPLICATION SIGN}]", form)
        keys["elements"] = counts[0] if len(counts) == 1 else counts
    if isinstance(options.gaps, str):
        keys["gaps"] = _whole_numbers(options.gaps, ",", f"{argument('gaps')} is a list such as 1,3,2")
    if isinstance(options.spacing_wl, str):
        keys |= _spacing(keys.pop("spacing_wl"))
    if isinstance(options.positions, str | os.PathLike):
        from hwbeam.array.farfield.positions import position_keys  # slow to import, and seldom needed

        keys |= position_keys(Path(options.positions))
    elif options.positions is not None:
        keys |= placement_keys(Array.from_positions(options.positions))
    if options.radius_wl is not None:
        unit, (radius,) = _lengths([str(options.radius_wl)], argument("radius_wl"))
        keys[f"radius_{unit}"] = radius
    for name in options.given("focus_m", "feed_m"):
        parts = _with_last_unit(_parts(options, name, "X,Y,Z in metres", (3,)))
        keys[name] = [parse_quantity(part, argument(name), METRES) for part in parts]
    if options.incident_deg is not None:
        parts = [*_parts(options, "incident_deg", "THETA,PHI", (1, 2)), "0"][:2]
        keys["incident_deg"] = [parse_angle(part, argument("incident_deg")) for part in parts]
    if _steers_behind(getattr(options, "steer_deg", None)):
        keys["whole_sphere"] = True
    return keys


def placement_keys(array: Array) -> dict[str, Any]:
    """The positions in the coordinates that they were given in, as a focus or a feed is in those too."""
    places = array.xyz_wl if array.centre_wl is None else array.xyz_wl + array.centre_wl
    return {"positions_wl": (places if places[:, 2].any() else places[:, :2]).tolist()}


def _parts(options: BoardOptions, name: str, form: str, counts: tuple[int, ...]) -> list[str]:
    value = plain(getattr(options, name))
    parts = [str(item) for item in value] if isinstance(value, list) else str(value).split(",")
    if len(parts) not in counts:
        raise InputError(f"{argument(name)} is {form}, not {value!r}")
    return parts


def _steers_behind(steer_deg: Any) -> bool:
    """Whether a theta over 90 degrees is asked for. Text that is no angle is refused later."""
    texts = [] if steer_deg is None else angle_texts(plain_angles(steer_deg), True)
    ends = [end for text in texts for end in text.removeprefix("theta=").split(",")[0].split(":")[:2]]
    with suppress(InputError):
        return any(abs(parse_angle(end, "steer")) > 90 for end in ends)
    return False


def _spacing(text: str) -> dict[str, Any]:
    """D or DXxDY, in wavelengths or with a unit of length. One unit at the end serves both numbers."""
    parts = re.split("[x\N{MULTIPLICATION SIGN}]", text.lower())
    unit, values = _lengths(parts, f"{argument('spacing_wl')} (D or DXxDY)")
    return {f"spacing_{unit}": values[0] if len(values) == 1 else values}


def _lengths(parts: list[str], what: str) -> tuple[str, list[float]]:
    """The unit, "wl" or "mm", and the numbers in it."""
    parts = _with_last_unit(parts)
    if unit_in(parts[-1]) in METRES:
        return "mm", [round(1000 * parse_quantity(part, what, METRES), 9) for part in parts]
    return "wl", [parse_quantity(part, what, WAVELENGTHS) for part in parts]


def _with_last_unit(parts: list[str]) -> list[str]:
    return [part if unit_in(part) else part + unit_in(parts[-1]) for part in parts]


def _whole_numbers(text: str, separator: str, form: str) -> list[int]:
    parts = re.split(separator, text)
    if not all(re.fullmatch(r"\s*-?[0-9]{1,15}\s*", part) for part in parts):
        raise InputError(f"{form}, not {text!r}")
    return [int(part) for part in parts]
