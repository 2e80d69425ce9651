"""How far a controller can steer subarrays. It steers only their channels, so further out the beam is lost.

A beam is lost where a grating lobe is about as high, or where the pattern peaks well away from it. That is
further out than the scan limit, at which a grating lobe only reaches the sidelobe level.
"""

import bisect
import math

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grating import grating_text, highest_grating_lobe, subarray_direction
from hwbeam.array.metrics import find_peak
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import phasor, to_db

_LOST_DB = 1.0  # as in the warning for an ordinary table's beam
_SQUINT_DB = 0.03  # of a beam that is off by 5% of its half-power width
_SQUINT_DEG = 0.5
_AXES_DEG = (0.0, 90.0, 180.0, 270.0)  # in phi


def is_lost(array: Array, steer: Direction) -> bool:
    return array.subarrays is not None and _how_lost(array, steer) is not None


def refuse_lost_beam(array: Array, steer: Direction) -> None:
    if fault := _how_lost(array, steer):
        raise InputError(
            f"these subarrays cannot steer to {steer.text(array)} degrees: {fault}. "
            f"They point to {subarray_direction(array).text(array, 1)}; steer closer to that"
        )


def check_direction(array: Array, steer: Direction, sidelobe_db: float | None) -> None:
    """Refuse a beam that is lost, and warn of one that is beyond the scan limit or points beside `steer`."""
    refuse_lost_beam(array, steer)
    steered = f"the beam steered to {steer.text(array)} degrees"
    if lobe := grating_text(array, steer, sidelobe_db=sidelobe_db):
        warn(f"{steered} has {lobe}")
    peak, loss_db = _peak(array, steer)
    if loss_db > _SQUINT_DB and peak.degrees_to(steer) > _SQUINT_DEG:
        warn(f"{steered} peaks at {peak.text(array, 1)}, as the subarrays radiate more strongly that way")


def steerable_range(array: Array, asked_deg: tuple[float, float] | None) -> tuple[float, float]:
    """The range of theta that was asked for, if the beam holds there; by default, all in which it does.

    On a plane the range is a cone, and goes as far as the beam holds along one of the axes.
    """
    start = subarray_direction(array)
    if fault := _how_lost(array, start):
        raise InputError(
            f"these subarrays cannot be made steerable: even where they point, {fault}; "
            "store an ordinary table"
        )
    if array.planar:
        if asked_deg is not None and (asked_deg[1] <= start.theta_deg or _holds(array, asked_deg[1])):
            return asked_deg
        widest_deg = 0.0, _furthest_deg(array, start.theta_deg, 90)
    else:
        if asked_deg is not None and all(_holds(array, one) for one in asked_deg):
            return asked_deg
        widest_deg = _furthest_deg(array, start.angle_deg, -90), _furthest_deg(array, start.angle_deg, 90)
    if asked_deg is None:
        return widest_deg
    raise InputError(
        "these subarrays hold a beam only from {:g} to {:g} degrees, and not from {:g} to {:g}: ".format(
            *widest_deg, *asked_deg
        )
        + f"further out it peaks elsewhere. Narrow the range with {argument('steer_deg')} FROM:TO"
    )


def held_on_cone(array: Array, steer: Direction) -> Direction | None:
    """`steer`, or else the nearest direction on an axis, as far from broadside, in which the beam holds."""
    if not is_lost(array, steer):
        return steer
    others = sorted(_on_cone(array, steer.theta_deg), key=steer.degrees_to) if array.planar else []
    return next((one for one in others if not is_lost(array, one)), None)


def _on_cone(array: Array, theta_deg: float) -> list[Direction]:
    phis_deg = dict.fromkeys([round(subarray_direction(array).phi_deg, 1), *_AXES_DEG])
    return [Direction.from_angles(theta_deg, phi_deg, array.whole_sphere) for phi_deg in phis_deg]


def _holds(array: Array, theta_deg: float) -> bool:
    directions = _on_cone(array, theta_deg) if array.planar else [Direction.from_angles(theta_deg)]
    return not all(is_lost(array, one) for one in directions)


def _furthest_deg(array: Array, start_deg: float, end_deg: int) -> float:
    """The last whole degree on the way at which the beam holds, by bisection."""
    if end_deg > 0:
        angles_deg = range(math.ceil(start_deg), end_deg + 1)
    else:
        angles_deg = range(math.floor(start_deg), end_deg - 1, -1)
    held = bisect.bisect_left(angles_deg, True, key=lambda one: not _holds(array, one))
    return float(angles_deg[held - 1]) if held else round(start_deg, 3)


def _how_lost(array: Array, steer: Direction) -> str | None:
    peak, loss_db = _peak(array, steer)
    if loss_db > _LOST_DB:
        return f"the beam would peak at {peak.text(array, 1)}"
    lobe, level_db = highest_grating_lobe(array, steer)
    if level_db > -_LOST_DB:
        return f"a grating lobe at {lobe.text(array, 1)} would be as high as the beam"
    return None


def _peak(array: Array, steer: Direction) -> tuple[Direction, float]:
    """With the channels in phase toward `steer`: the pattern's peak, and how many dB lower `steer` is."""
    look = array.steering_vectors(steer.u, steer.v)
    weights = phasor(-np.angle(look))
    peak, level = find_peak(array, weights, steer)
    return peak, float(to_db(level) - to_db(look @ weights))
