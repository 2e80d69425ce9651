"""The figures of a pattern, under the names that JSON output uses."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.array.cuts import Cut, great_circle_width
from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.directivity import is_resolved, radiated_power
from hwbeam.array.elementmetrics import element_metrics
from hwbeam.array.elements import CutModel
from hwbeam.array.geometry import Array, HasArray, array_of
from hwbeam.array.lattice import reciprocal_basis
from hwbeam.array.lobes import Metrics as Metrics
from hwbeam.array.maxima import LocalMaxima
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, power

STEEPEST_CUT_DEG = 60  # with depth, a cut in u or v through a peak beyond this ends inside the beam
_IMPOSSIBLE_DB = 0.1  # a smaller excess is within what sampling the elements' patterns can misjudge


@dataclass(frozen=True)
class Lobes:
    """A pattern's peak and its highest sidelobe, each with its power."""

    peak: Direction
    peak_power: float
    sidelobe: tuple[Direction, float] | None

    @property
    def sidelobe_db(self) -> float:
        """-inf where there is no sidelobe."""
        return -math.inf if self.sidelobe is None else 10 * math.log10(self.sidelobe[1] / self.peak_power)


def metrics(target: Array | HasArray, weights: ArrayLike) -> Metrics:
    """Peak direction, beamwidths, highest sidelobe, directivity and efficiency of one beam."""
    array = array_of(target)
    beam = np.asarray(weights, complex)
    if beam.shape != (len(array),) or not np.isfinite(beam).all() or not beam.any():
        raise InputError(f"metrics need {len(array)} finite weights that are not all zero")
    return pattern_metrics(array, beam)[0]


def pattern_metrics(
    array: Array,
    weights: Complexes,
    near: Direction = BROADSIDE,
    twin_lobes: bool = False,
    total: bool = True,
) -> tuple[Metrics, float]:
    """The metrics and the peak's amplitude.

    `near` decides between equal peaks. With `twin_lobes`, the lobe across the null at `near`
    belongs to the main beam, as in a difference pattern. Without `total`, the figures are of the one
    polarization that optimizers work in; see `Array.total_field`.
    """
    scale = float(np.abs(weights).max())
    weights = weights / scale
    seen = array.total_field if total else array
    result, lobes = (_plane if array.planar else _line)(seen, weights, near, twin_lobes)
    peak_power = lobes.peak_power
    radiated = radiated_power(array, weights)
    directivity = peak_power / radiated if radiated > 0 else None
    driven = array.aperture_weights(weights)
    total_power = float(power(driven).sum())
    result |= {
        "peak_sidelobe_db": None if lobes.sidelobe is None else lobes.sidelobe_db,
        "directivity": directivity,
        "directivity_dbi": None if directivity is None else 10 * math.log10(directivity),
        "taper_efficiency": float(np.abs(driven).sum()) ** 2 / (len(driven) * total_power),
        "sensitivity": total_power / peak_power,
    }
    if array.has_real_elements:
        result |= element_metrics(array, weights, lobes.peak, peak_power)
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
    return find_lobes(array, weights / np.abs(weights).max(), near).sidelobe_db


def find_lobes(array: Array, weights: Complexes, near: Direction, twin_lobes: bool = False) -> Lobes:
    """The arguments are those of `pattern_metrics`."""
    if not array.planar:
        return lobes_on_cut(Cut(array, weights), near.u, twin_lobes)
    maxima = LocalMaxima(array, weights)
    peak, peak_power = maxima.peak(near)
    twin = maxima.twin(peak, near) if twin_lobes else None
    return Lobes(peak, peak_power, maxima.highest_apart_from([peak] if twin is None else [peak, twin]))


def lobes_on_cut(cut: Cut, near: float, twin_lobes: bool) -> Lobes:
    peak, peak_power = cut.peak(near)
    return Lobes(cut.direction(peak), peak_power, cut.sidelobe(peak, near if twin_lobes else None))


def warn_of_impossible_figures(array: Array, found: Iterable[Metrics]) -> None:
    """Call this with all the metrics that are to be shown. Each warning is for the worst of them."""
    over_full_gain_db = 0.0
    worst = (0.0, 0.0)
    for one in found:
        over_full_gain_db = max(over_full_gain_db, one.get("gain_db") or 0.0)
        gain_dbi = one.get("realized_gain_dbi")
        directivity_dbi = one.get("directivity_dbi")
        if gain_dbi is not None and directivity_dbi is not None:
            worst = max(worst, (gain_dbi - directivity_dbi, gain_dbi))
    excess_db, gain_dbi = worst
    if excess_db > _IMPOSSIBLE_DB:
        warn(
            f"the realized gain of {gain_dbi:.2f} dBi is {excess_db:.1f} dB above the directivity, which no "
            f"passive array can give; {_why_above_directivity(array)}"
        )
    if over_full_gain_db > _IMPOSSIBLE_DB:
        warn(f"the gain is {over_full_gain_db:.2f} dB above full gain, as {_why_above_full_gain(array)}")
    if not is_resolved(array):
        warn("the elements' beam is too narrow for the integral over the sphere, so the directivity is rough")


def _why_above_directivity(array: Array) -> str:
    model = array.element_model
    assert model is not None
    if not array.planar and isinstance(model.all_round, CutModel):
        return (
            "the directivity takes the elements' one cut to hold all round the array's axis, and so is too "
            "low if they are narrow in the other plane; give their patterns over theta and phi"
        )
    if model.all_round.is_shared and len(array.radiators) > 1:
        return (
            "that gain adds up one lone element's, and so radiates more than is fed; neighbours this close "
            "lower it by their coupling, so take the directivity as its limit, or give embedded patterns"
        )
    return "the elements' patterns radiate more than they are fed; check the gain that their file states"


def _why_above_full_gain(array: Array) -> str:
    if array.focus_wl is not None:
        return "full gain is taken in one direction, and at this distance the field is stronger in another"
    return "full gain is the channels' nominal gain, and these codes make them give more"


def peak_metrics(peak: Direction, planar: bool) -> Metrics:
    if planar:
        return {
            "peak_theta_deg": peak.theta_deg,
            "peak_phi_deg": peak.phi_deg,
            "peak_u": float(peak.unit_vector[0]),
            "peak_v": float(peak.unit_vector[1]),
        }
    return {"peak_deg": peak.angle_deg, "peak_u": peak.u}


def _line(array: Array, weights: Complexes, near: Direction, twin_lobes: bool) -> tuple[Metrics, Lobes]:
    cut = Cut(array, weights)
    peak, peak_power = cut.peak(near.u)
    low, high = cut.main_lobe(peak, near.u if twin_lobes else None)
    result = peak_metrics(Direction(peak), planar=False) | cut.width_metrics(peak, peak_power)
    result["bwnn_u"] = high - low
    sidelobe = cut.sidelobe(peak, near.u if twin_lobes else None)
    return result, Lobes(Direction(peak), peak_power, sidelobe)


def _plane(array: Array, weights: Complexes, near: Direction, twin_lobes: bool) -> tuple[Metrics, Lobes]:
    lobes = find_lobes(array, weights, near, twin_lobes)
    peak = lobes.peak
    result = peak_metrics(peak, planar=True)
    for axis, (name, cosine) in enumerate((("x", "u"), ("y", "v"))):
        if array.has_depth and peak.theta_deg > STEEPEST_CUT_DEG:
            result |= dict.fromkeys((f"hpbw_{name}_deg", f"hpbw_{cosine}", f"bwnn_{cosine}"))
            continue
        position, fixed = (peak.v, peak.u) if axis else (peak.u, peak.v)
        cut = Cut(array, weights, axis, fixed)
        low, high = cut.main_lobe(position)
        result |= cut.width_metrics(position, lobes.peak_power)
        result[f"bwnn_{cosine}"] = high - low
    for axis, name in enumerate(("theta", "phi")):
        result[f"hpbw_{name}_deg"] = great_circle_width(array, weights, peak, axis)
    return result, lobes


def grating_lobe(array: Array, steer: Direction) -> Direction | None:
    """The nearest visible repeat of a beam steered to `steer` on a rectangular or triangular grid."""
    visible = (lobe for lobe in beam_repeats(array, steer) if math.hypot(lobe.u, lobe.v) <= 1 + 1e-9)
    return next(visible, None)


def grating_remedy(array: Array) -> str:
    if array.subarrays is None:
        return "steer less or space the elements closer"
    return "steer less or use smaller subarrays"


def beam_repeats(array: Array, steer: Direction) -> list[Direction]:
    """Where the beam's nearest repeats lie, those past the horizon too."""
    lattice = array.lattice
    if array.has_depth:
        return []
    steps = []
    if lattice is not None and lattice.columns > 1:
        steps.append((1 / lattice.dx_wl, 0.0))
    if lattice is not None and lattice.rows > 1:
        steps.append((0.0, 1 / lattice.dy_wl))
    if lattice is None and array.planar:
        steps = reciprocal_basis(array.x, array.y)
    orders = itertools.islice(itertools.product((0, -1, 1), repeat=len(steps)), 1, None)
    return [Direction(*np.add((steer.u, steer.v), np.dot(order, steps)).tolist()) for order in orders]
