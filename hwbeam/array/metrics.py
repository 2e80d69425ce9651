"""The figures of a pattern, under the names that JSON output uses."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.array.cuts import Cut, great_circle_width, half_power_width
from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.directivity import radiated_power
from hwbeam.array.elementmetrics import element_metrics
from hwbeam.array.geometry import Array, HasArray, array_of
from hwbeam.array.lattice import reciprocal_basis
from hwbeam.array.maxima import LocalMaxima
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, power

Metrics = dict[str, float | None]

_STEEPEST_CUT_DEG = 60  # with depth, a cut in u or v through a peak beyond this ends inside the beam


def metrics(target: Array | HasArray, weights: ArrayLike) -> Metrics:
    """Peak direction, beamwidths, highest sidelobe, directivity and efficiency of one beam."""
    array = array_of(target)
    beam = np.asarray(weights, complex)
    if beam.shape != (len(array),) or not np.isfinite(beam).all() or not beam.any():
        raise InputError(f"metrics need {len(array)} finite weights that are not all zero")
    return pattern_metrics(array, beam)[0]


def pattern_metrics(
    array: Array, weights: Complexes, near: Direction = BROADSIDE, twin_lobes: bool = False
) -> tuple[Metrics, float]:
    """The metrics and the peak's amplitude.

    `near` decides between equal peaks. With `twin_lobes`, the lobe across the null at `near`
    belongs to the main beam, as in a difference pattern.
    """
    scale = float(np.abs(weights).max())
    weights = weights / scale
    result, peak, peak_power, sidelobe = (_plane if array.planar else _line)(array, weights, near, twin_lobes)
    radiated = radiated_power(array, weights)
    directivity = peak_power / radiated if radiated > 0 else None
    total_power = float(power(weights).sum())
    result |= {
        "peak_sidelobe_db": None if sidelobe is None else 10 * math.log10(sidelobe / peak_power),
        "directivity": directivity,
        "directivity_dbi": None if directivity is None else 10 * math.log10(directivity),
        "taper_efficiency": float(np.abs(weights).sum()) ** 2 / (len(array) * total_power),
        "sensitivity": total_power / peak_power,
    }
    if array.has_real_elements:
        result |= element_metrics(array, weights, peak, peak_power)
    return result, scale * math.sqrt(peak_power)


def find_peak(array: Array, weights: Complexes, near: Direction = BROADSIDE) -> tuple[Direction, float]:
    """The direction and amplitude of the highest point."""
    if array.planar:
        direction, peak_power = LocalMaxima(array, weights).peak(near)
        return direction, math.sqrt(peak_power)
    u, peak_power = Cut(array, weights).peak(near.u)
    return Direction(u), math.sqrt(peak_power)


def peak_sidelobe_db(array: Array, weights: Complexes, near: Direction = BROADSIDE) -> float:
    """As in `metrics`, but -inf where there is no sidelobe."""
    weights = weights / np.abs(weights).max()
    if array.planar:
        _, peak_power, sidelobe = _peak_and_sidelobe(array, weights, near, twin_lobes=False)
    else:
        cut = Cut(array, weights)
        peak, peak_power = cut.peak(near.u)
        sidelobe = cut.highest_outside(cut.first_minimum(peak, -1), cut.first_minimum(peak, 1))
    return -math.inf if sidelobe is None else 10 * math.log10(sidelobe / peak_power)


def peak_metrics(peak: Direction, planar: bool) -> Metrics:
    if planar:
        return {
            "peak_theta_deg": peak.theta_deg,
            "peak_phi_deg": peak.phi_deg,
            "peak_u": float(peak.unit_vector[0]),
            "peak_v": float(peak.unit_vector[1]),
        }
    return {"peak_deg": peak.angle_deg, "peak_u": peak.u}


def _line(
    array: Array, weights: Complexes, near: Direction, twin_lobes: bool
) -> tuple[Metrics, Direction, float, float | None]:
    cut = Cut(array, weights)
    peak, peak_power = cut.peak(near.u)
    lobe = cut.lobe(peak, peak_power)
    low, high = lobe.minima
    if twin_lobes:
        positions, _ = cut.maxima
        if peak >= near.u and (positions < low).any():
            low = cut.first_minimum(float(positions[positions < low].max()), -1)
        elif peak < near.u and (positions > high).any():
            high = cut.first_minimum(float(positions[positions > high].min()), 1)
    hpbw_deg, hpbw_u = half_power_width(cut, lobe)
    result = peak_metrics(Direction(peak), planar=False) | {
        "hpbw_deg": hpbw_deg,
        "hpbw_u": hpbw_u,
        "bwnn_u": high - low,
    }
    return result, Direction(peak), peak_power, cut.highest_outside(low, high)


def _peak_and_sidelobe(
    array: Array, weights: Complexes, near: Direction, twin_lobes: bool
) -> tuple[Direction, float, float | None]:
    maxima = LocalMaxima(array, weights)
    peak, peak_power = maxima.peak(near)
    sidelobe = maxima.highest_apart_from([peak])
    if twin_lobes and sidelobe is not None:
        sidelobe = maxima.highest_apart_from([peak, sidelobe[0]])
    return peak, peak_power, None if sidelobe is None else sidelobe[1]


def _plane(
    array: Array, weights: Complexes, near: Direction, twin_lobes: bool
) -> tuple[Metrics, Direction, float, float | None]:
    peak, peak_power, sidelobe = _peak_and_sidelobe(array, weights, near, twin_lobes)
    result = peak_metrics(peak, planar=True)
    for axis, (name, cosine) in enumerate((("x", "u"), ("y", "v"))):
        if array.has_depth and peak.theta_deg > _STEEPEST_CUT_DEG:
            result |= dict.fromkeys((f"hpbw_{name}_deg", f"hpbw_{cosine}", f"bwnn_{cosine}"))
            continue
        position, fixed = (peak.v, peak.u) if axis else (peak.u, peak.v)
        cut = Cut(array, weights, axis, fixed)
        lobe = cut.lobe(position, peak_power)
        result[f"hpbw_{name}_deg"], result[f"hpbw_{cosine}"] = half_power_width(cut, lobe)
        result[f"bwnn_{cosine}"] = lobe.minima[1] - lobe.minima[0]
    for axis, name in enumerate(("theta", "phi")):
        result[f"hpbw_{name}_deg"] = great_circle_width(array, weights, peak, axis)
    return result, peak, peak_power, sidelobe


def grating_lobe(array: Array, steer: Direction) -> Direction | None:
    """The nearest visible repeat of a beam steered to `steer` on a rectangular or triangular grid."""
    lattice = array.lattice
    if array.has_depth:
        return None
    steps = []
    if lattice is not None and lattice.columns > 1:
        steps.append((1 / lattice.dx_wl, 0.0))
    if lattice is not None and lattice.rows > 1:
        steps.append((0.0, 1 / lattice.dy_wl))
    if lattice is None and array.planar:
        steps = reciprocal_basis(array.x, array.y)
    orders = itertools.islice(itertools.product((0, -1, 1), repeat=len(steps)), 1, None)
    repeats = (Direction(*np.add((steer.u, steer.v), np.dot(order, steps)).tolist()) for order in orders)
    return next((lobe for lobe in repeats if math.hypot(lobe.u, lobe.v) <= 1 + 1e-9), None)
