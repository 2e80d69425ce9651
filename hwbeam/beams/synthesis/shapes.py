"""The wanted pattern of a shaped-beam method: the user's mask, or a built-in shape."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hwbeam.array.directions import Direction, parse_number
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.beams.synthesis.beam import Request
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.registry import Param

_WEIGHT = (1e-9, 1e9)
_LOWEST_TOP = 0.5  # of the peak: upper limits that all lie under it leave out the beam

SHAPE_PARAMS = {
    "shape": Param(None, "without a mask; default sector", choices=("sector", "cosecant", "hpbw")),
    "from_deg": Param(None, "where a sector (-30) or a cosecant (10) starts", -90, 90),
    "to_deg": Param(None, "where a sector (30) or a cosecant (60) ends", -90, 90),
    "flat_deg": Param(None, "width of a flat top ahead of a cosecant (0)", 0, 90),
    "transition_deg": Param(None, "free width outside a sector or cosecant (0)", 0, 90),
    "hpbw_deg": Param(None, "half-power width of the hpbw shape (20)", 0.01, 179),
    "fnbw_deg": Param(None, "null-to-null width of the hpbw shape (twice hpbw_deg)", 0.02, 180),
    "pass_weight": Param(None, "weight of the shape's beam (1)", *_WEIGHT),
    "stop_weight": Param(None, "weight of the shape's zero region (1)", *_WEIGHT),
    "broad_null_deg": Param(None, "FROM:TO, a band of level 0 with its own weight", kind=str),
    "null_weight": Param(None, "weight of the broad null (1)", *_WEIGHT),
    "symmetric": Param(False, "mirror the side at positive angles onto the other", kind=bool),
}
_READS = {
    "sector": ("from_deg", "to_deg", "transition_deg", "pass_weight", "stop_weight"),
    "cosecant": ("from_deg", "to_deg", "flat_deg", "transition_deg", "pass_weight", "stop_weight"),
    "hpbw": ("hpbw_deg", "fnbw_deg", "pass_weight", "stop_weight"),
}
_CURVE_POINTS = 257


def wanted_mask(request: Request, params: Mapping[str, Any], mirror_one_side: bool = False) -> Mask:
    """The mask before steering."""
    given = {name: params[name] for name in SHAPE_PARAMS if params[name] is not None}
    symmetric, broad_null, null_weight = (
        given.pop(name, None) for name in ("symmetric", "broad_null_deg", "null_weight")
    )
    if request.mask is not None and given:
        raise InputError(
            f"{next(iter(given))} describes a built-in shape; drop it or drop {argument('mask')}"
        )
    mask = request.mask or _built_in(given)
    if broad_null is not None:
        ends = [_u(parse_number(end, "broad_null_deg")) for end in broad_null.split(":")]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"write broad_null_deg as FROM:TO in rising order, not {broad_null!r}")
        mask = mask.with_band(ends[0], ends[1], 0.0, null_weight or 1.0)
    elif null_weight is not None:
        raise InputError("null_weight needs broad_null_deg")
    one_sided = abs(mask.u[0, 0]) < 1e-9
    if symmetric or (one_sided and mirror_one_side):
        mask = mask.mirrored()
    elif one_sided:
        warn("the mask leaves all negative angles free; the parameter symmetric=true mirrors it")
    if not mask.level.any():
        raise InputError("the mask's level is 0 everywhere, so there is no beam to make")
    if mask.upper and not mask.lower and mask.level.max() == mask.upper.level.max() < _LOWEST_TOP:
        raise InputError(
            "the mask only limits the stop band, and gives no shape; add a band with a lower_db, "
            f"or use {argument('method', 'max-directivity')} for a pencil beam"
        )
    return mask


def _built_in(given: dict[str, Any]) -> Mask:
    shape = given.pop("shape", "hpbw" if "hpbw_deg" in given else "sector")
    for name in given:
        if name not in _READS[shape]:
            raise InputError(f"the {shape} shape has no {name}; it takes {', '.join(_READS[shape])}")
    if shape == "hpbw":
        half_power = given.get("hpbw_deg", 20.0)
        angles, levels = _beam_of_widths(half_power, given.get("fnbw_deg", min(2 * half_power, 180)))
    else:
        defaults = (-30.0, 30.0) if shape == "sector" else (10.0, 60.0)
        start = given.get("from_deg", defaults[0])
        end = given.get("to_deg", defaults[1])
        if start >= end:
            raise InputError(f"from_deg ({start:g}) must be below to_deg ({end:g})")
        angles, levels = (
            ([start, end], [1.0, 1.0])
            if shape == "sector"
            else _cosecant(start, end, given.get("flat_deg", 0))
        )
    beam = Mask.curve(np.sin(np.radians(angles)), levels, given.get("pass_weight", 1.0))
    gap = given.get("transition_deg", 0.0)
    low = _u(max(angles[0] - gap, -90))
    high = _u(min(angles[-1] + gap, 90))
    stop_weight = np.full((2, 2), given.get("stop_weight", 1.0))
    return Mask.join(beam, Mask(np.array([[-1, low], [high, 1]]), np.zeros((2, 2)), stop_weight))


def _beam_of_widths(hpbw: float, fnbw: float) -> tuple[list[float], list[float]]:
    """Jervase and Zabalawi's main lobe: a cosine down to half power, then a straight line to the null."""
    if fnbw <= hpbw:
        raise InputError(f"fnbw_deg ({fnbw:g}) must be above hpbw_deg ({hpbw:g})")
    top = np.linspace(0, hpbw / 2, _CURVE_POINTS)
    flank = np.linspace(hpbw / 2, fnbw / 2, _CURVE_POINTS)[1:]
    angles = [*top, *flank]
    levels = [*np.cos(np.pi / 2 * top / hpbw), *(math.sqrt(2) * (fnbw / 2 - flank) / (fnbw - hpbw))]
    return [-angle for angle in angles[:0:-1]] + angles, levels[:0:-1] + levels


def _cosecant(start: float, end: float, flat: float) -> tuple[list[float], list[float]]:
    """Field falling as csc(angle), which is a cosecant-squared power pattern."""
    if start * end <= 0:
        raise InputError("a cosecant is infinite at 0 degrees; put from_deg and to_deg on one side of it")
    side = math.copysign(1, start)
    near = min(abs(start), abs(end))
    far = max(abs(start), abs(end))
    curve = np.linspace(near, far, _CURVE_POINTS)
    angles = [side * angle for angle in (near - flat, *curve)]
    levels = [1.0, *(_u(near) / np.sin(np.radians(curve)))]
    return angles[:: int(side)], levels[:: int(side)]


def _u(angle_deg: float) -> float:
    return Direction.from_angles(angle_deg).u
