"""The method `shaped`: a power pattern between a lower and an upper limit, whatever its phase."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, UrgentWarning, warn
from hwbeam.base.numeric import Complexes, from_db, phasor, power
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.mask_goal import HoldMask, least_range, most_gain
from hwbeam.beams.synthesis.mask_limits import Across, MaskLimits
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.power_solver import PowerSolver
from hwbeam.beams.synthesis.registry import Param, get_taper, method
from hwbeam.beams.synthesis.ripple_limits import (
    TRANSITION_LOBES,
    limits_of_ripple,
    narrowed_to_ripple,
    states_stop_levels,
    with_stop_limits,
    without_weight_ramps,
)
from hwbeam.beams.synthesis.shapes import SHAPE_PARAMS, wanted_mask
from hwbeam.beams.synthesis.spec import level_below_peak
from hwbeam.beams.synthesis.tapers import named_taper

DEFAULT_RIPPLE_DB = 1.0

_NO_RADIATION_DB = -40.0  # of the elements' strongest field in the shape
_NO_STOP_BAND_DB = -10.0  # a higher one is warned of
_TAPER_ROOM_DB = 0.5  # by which a fan beam's sidelobes may pass those of its taper
_TAPER_PER_LOBE = 64
_UNUSED = {"pass_weight": None, "stop_weight": None}  # the ripple takes their place
_PARAMS = {
    "ripple_db": Param(None, "peak to peak (1); without it, a mask's limits get the widest margin", 0.01, 20),
    "prefer": Param(
        "gain", "of equal patterns: the most gain, or the least range", choices=("gain", "range")
    ),
    **{name: param for name, param in SHAPE_PARAMS.items() if name not in _UNUSED},
    "transition_deg": Param(None, "free width outside a sector or cosecant (1.25 lobe widths)", 0, 90),
    "y_from_deg": Param(None, "on a plane, its sine is the least v of a flat top along y", -90, 90),
    "y_to_deg": Param(None, "and its sine the greatest v", -90, 90),
    "y_transition_deg": Param(None, "free width outside those (as along x)", 0, 90),
    "y_method": Param(None, "without them: a taper (uniform), or shaped for the sector along x", kind=str),
    "y_sidelobe_db": Param(None, "the level of that taper", -200, 200),
}


@method(
    "shaped",
    "The lowest stop band for a ripple, or a pattern between two limits; its phase is free",
    "a linear program in the autocorrelation, and spectral factorisation; see docs/methods.md",
    params=_PARAMS,
    example="--elements 16 --param from_deg=-20 --param to_deg=20 --param transition_deg=10",
    inputs=("mask",),
    steers=True,
    whole_array=True,
    places_nulls=True,
    needs_the_host="a shaped beam",  # trial directions might move its shape past the horizon
    max_elements=4096,
)
def shaped(request: Request, ripple_db: float | None, prefer: str, **params: Any) -> Beam:
    array = request.array
    if len(array) < 2 or array.extent_wl[0] == 0:
        raise InputError("shaped needs at least two elements along x")
    mask = _wanted(request, params)
    if mask.lower is None and ripple_db is None:
        ripple_db = DEFAULT_RIPPLE_DB
    limits, stated = _limits_along_u(request, mask, ripple_db)
    across, taper = _across(request, limits, params)
    is_shared = stated is limits
    limits = replace(limits, across=across, nulls=request.nulls)
    stated = limits if is_shared else stated and replace(stated, across=across)
    _check(array, limits, ripple_db)

    solver = PowerSolver(array, limits, most_gain if prefer == "gain" else least_range, taper)
    optimum = solver.optimum(seeks_margin=ripple_db is None)
    if optimum is None:
        raise InputError("no weights were found that make this shape; ask for fewer nulls, or add elements")
    goal = HoldMask(limits, ripple_db, stated, prefer == "gain", optimum.weights)
    weights = optimum.weights[0]
    _warn_of_miss(array, goal, weights, optimum.is_proven)
    steer = replace(request.steer, v=across.middle) if across and not across.is_fan else request.steer
    return Beam(weights, "shaped", steer, mask.steered(request.steer.u), goal=goal)


def _wanted(request: Request, params: Mapping[str, Any]) -> Mask:
    """Before steering. The hpbw shape is followed down to half power, and is free from there to its null."""
    mask = wanted_mask(request, {**params, **_UNUSED})
    if request.mask is None and (params["shape"] == "hpbw" or params["hpbw_deg"] is not None):
        is_flank = mask.level.any(axis=1) & (mask.level.min(axis=1) < math.sqrt(0.5) - 1e-9)
        return Mask.of(mask.u[~is_flank], mask.level[~is_flank], mask.weight[~is_flank])
    return without_weight_ramps(mask)


def _limits_along_u(
    request: Request, mask: Mask, ripple_db: float | None
) -> tuple[MaskLimits, MaskLimits | None]:
    """Those to design for, and those that the user stated."""
    mask = mask.steered(request.steer.u)
    if mask.lower is not None:
        stated = MaskLimits(mask.lower, mask.upper)
        return stated if ripple_db is None else narrowed_to_ripple(mask, ripple_db), stated
    assert ripple_db is not None
    aperture_wl = request.array.aperture_wl[0]
    mask = with_stop_limits(mask, aperture_wl)
    limits = limits_of_ripple(mask, ripple_db, aperture_wl, is_users=request.mask is not None)
    return limits, limits if states_stop_levels(mask, aperture_wl) else None


def _across(
    request: Request, limits: MaskLimits, params: Mapping[str, Any]
) -> tuple[Across | None, Complexes | None]:
    """On a plane: the limits along v, and the taper of a fan beam on a grid."""
    array = request.array
    if not array.planar:
        return None, None
    ends_deg = [params["y_from_deg"], params["y_to_deg"]]
    if ends_deg.count(None) == 1:
        raise InputError("give both y_from_deg and y_to_deg, or neither")
    if None in ends_deg and params["y_method"] != "shaped":
        if params["y_transition_deg"] is not None:
            raise InputError("y_transition_deg needs y_from_deg and y_to_deg")
        return _fan(request, params["y_method"], params["y_sidelobe_db"])
    if params["y_method"] not in (None, "shaped") or params["y_sidelobe_db"] is not None:
        raise InputError("a flat top along y takes no taper; drop y_method and y_sidelobe_db")
    if limits.stop_level == 0:
        raise InputError("a flat top along y needs a mask with a stop band")
    if None in ends_deg:
        ends_u = np.array([limits.lower.u.min(), limits.lower.u.max()]) - request.steer.u
        ends_deg = np.degrees(np.arcsin(ends_u.clip(-1, 1))).tolist()
    if ends_deg[0] >= ends_deg[1]:
        raise InputError(f"y_from_deg ({ends_deg[0]:g}) must be below y_to_deg ({ends_deg[1]:g})")
    ends = np.sin(np.radians(ends_deg))
    sides = np.array([-1, 1])
    stops = ends + sides * TRANSITION_LOBES / array.aperture_wl[1]
    if gap_deg := params["y_transition_deg"] or params["transition_deg"]:
        stops = np.sin(np.radians((ends_deg + sides * gap_deg).clip(-90, 90)))
    stops = np.where(np.abs(stops) < 1, stops, sides * math.inf)
    if np.abs(ends + request.steer.v).max() > 1:
        raise InputError("steering moves the shape past the horizon; steer less")
    return Across(*(np.append(ends, stops) + request.steer.v).tolist()), None


def _fan(request: Request, name: str | None, sidelobe_db: float | None) -> tuple[Across, Complexes | None]:
    """A pencil beam along y. On a grid, its sidelobes are held to those of its taper."""
    array = request.array
    lattice = array.lattice
    v = request.steer.v
    if lattice is None or array.has_depth:
        if name is not None or sidelobe_db is not None:
            raise InputError("shaped takes a taper along y only on a flat rectangular grid; drop y_method")
        return Across(v, v), None
    line = Array.grid(lattice.rows, 1, lattice.dy_wl)
    level_db = None if sidelobe_db is None else level_below_peak("y_sidelobe_db", sidelobe_db)
    chosen = get_taper(name or ("uniform" if level_db is None else "chebyshev"))
    own = chosen.resolve({}, level_db is not None)
    taper = named_taper(chosen.name, Request(line, sidelobe_db=level_db), own)
    taper = taper / taper.sum()
    on_array = taper[lattice.row_of] * phasor(-2 * np.pi * array.y * v)
    offsets = np.linspace(0, 1 + abs(v), _TAPER_PER_LOBE * math.ceil(2 * line.aperture_wl[0]))
    level = np.abs(pattern(line, taper + 0j, offsets))
    rising = np.flatnonzero(np.diff(level) > 0)
    if rising.size == 0:
        return Across(v, v), on_array
    null = float(offsets[rising[0]])
    sidelobe = float(level[rising[0] :].max() * from_db(_TAPER_ROOM_DB))
    return Across(v, v, v - null, v + null, min(sidelobe, 1.0)), on_array


def _check(array: Array, limits: MaskLimits, ripple_db: float | None) -> None:
    points = limits.sampled(array, 2)
    if not points.is_shape.any():
        raise InputError("the shape lies past the horizon: its u and v must fit in the unit circle")
    if ripple_db is not None and not points.is_stop.any():
        raise InputError(
            "the mask leaves no stop band to lower, which is a band with no lower limit; give it one, "
            f"narrow its transitions, or use {argument('method', 'wide')}"
        )
    for null in limits.nulls:
        if limits.at(*null.points(array)).is_shape.any():
            raise InputError(f"the null at {null.text(array)} degrees lies in the shape")
    shape = points[points.is_shape]
    reach = np.sqrt(power(array.steering_vectors(shape.u, shape.v)).sum(axis=1)) / shape.lower
    if reach.min() < from_db(_NO_RADIATION_DB) * reach[shape.lower > shape.lower.max() / 2].max():
        weakest = Direction(float(shape.u[reach.argmin()]), float(shape.v[reach.argmin()]))
        raise InputError(
            f"the elements hardly radiate toward {weakest.text(array, 1)} degrees; narrow the shape"
        )


def _warn_of_miss(array: Array, goal: HoldMask, weights: Complexes, is_proven: bool) -> None:
    remedy = "widen its transitions, allow more ripple, or add elements"
    if miss := goal.miss(array, weights):
        verdict = (
            "this array cannot meet the mask" if is_proven else "no weights were found that meet the mask"
        )
        warn(f"{verdict}: {miss}; {remedy}", UrgentWarning)
        return
    stop_db = goal.metrics(array, Direction(), weights)["stopband_db"]
    if goal.stated is None and stop_db is not None and stop_db > _NO_STOP_BAND_DB:
        is_sparse = (
            array.lattice is not None and max(array.lattice.dx_wl, array.lattice.dy_wl * array.planar) > 0.5
        )
        cause = "at this spacing the shape may repeat in it; " if is_sparse else ""
        warn(f"the stop band of shaped reaches only {round(stop_db, 1) + 0.0:.1f} dB; {cause}{remedy}")
