"""Monopulse: a sum beam, and for each axis a difference beam that is in quadrature with it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from hwbeam.array.directions import BROADSIDE
from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats, from_db, phasor
from hwbeam.beams.synthesis.axes import ResolvedMethod, steered
from hwbeam.beams.synthesis.beam import DIFFERENCE_ROLES, Beam, Request
from hwbeam.beams.synthesis.difference import bayliss
from hwbeam.beams.synthesis.discriminator import SumCut, split_axes
from hwbeam.beams.synthesis.lawson import lawson_steps, weighted_fit
from hwbeam.beams.synthesis.misses import lobes_of
from hwbeam.beams.synthesis.quadrature import in_quadrature
from hwbeam.beams.synthesis.registry import Param, get_taper, method
from hwbeam.beams.synthesis.tapers import named_taper

_FARTHEST_DEG = 80.0  # from broadside; beyond it, u and v hardly change with the angle
_SAMPLED_LINE = 64  # elements of the even line whose weights stand for a continuous aperture's
_WIDEST_EVEN_SPACING_WL = 0.55  # of the line whose patterns are fitted; a wider one has grating lobes sooner
_MOST_TO_FIT = 128  # elements, or wavelengths: the fit then takes under a second a beam
_FIT_POINTS_AN_ELEMENT = 8
_LAWSON_STEPS = 30
_OVER_SIDELOBES = 1.1  # a level this far over the highest sidelobe is on a main lobe
_MAIN_LOBE_WEIGHT = 0.3  # an error there then counts 10 dB less than a sidelobe
_RIDGE = 1e-3  # keeps the fit from weights that hardly radiate


@method(
    "monopulse",
    "A sum beam and its difference beam (two on a plane), quantized together",
    "Taylor's sum beam with Bayliss's difference beam; see taylor and bayliss",
    params={
        "taper": Param("taylor", "of the sum beam: any taper; its parameters are taken too", kind=str),
        "difference": Param(
            None,
            "the difference beam: bayliss, the taper times a ramp, or the taper with one half negated; "
            "default bayliss if the taper has a sidelobe level, and otherwise ramp",
            choices=("bayliss", "ramp", "split"),
        ),
    },
    example="--elements 16 --phase-bits 4 --atten-bits 5 --sidelobe 25 --steer 20",
    inputs=("sidelobe",),
    steers=True,
    whole_array=True,
    isotropic=True,
    taper_param="taper",
    for_one_frequency="a monopulse pair",
    needs_the_host="a monopulse pair, whose codes are searched together",
    cause_of_miss="its sum and difference tapers only approximate the level on this array; ask for less",
)
def monopulse(request: Request, taper: str, difference: str | None, **params: Any) -> list[Beam]:
    array = request.array
    if not split_axes(array):
        raise InputError("monopulse needs at least 2 elements along x or y")
    beams = _from_tapers(request, taper, difference, params)
    if array.lattice is not None or array.planar or max(len(array), array.extent_wl[0]) > _MOST_TO_FIT:
        return beams
    # Tapers are made for even spacing. On an uneven line, a fit to the even line's patterns may do better.
    count = max(len(array), math.ceil(array.extent_wl[0] / _WIDEST_EVEN_SPACING_WL) + 1)
    even = replace(request, array=Array.grid(count, 1, array.extent_wl[0] / (count - 1)))
    models = _from_tapers(even, taper, difference, params)
    fitted = [_fitted(array, beam, even.array, model) for beam, model in zip(beams, models, strict=True)]
    return [
        min(both, key=lambda beam: lobes_of(array.bare, beam, beam.weights).sidelobe_db)
        for both in zip(beams, fitted, strict=True)
    ]


def _fitted(array: Array, beam: Beam, even: Array, model: Beam) -> Beam:
    """With the pattern of the `model` on the `even` line, over the visible directions."""
    u = np.linspace(-1, 1, _FIT_POINTS_AN_ELEMENT * len(even))
    rows = array.bare.steering_vectors(u) / math.sqrt(len(u))
    middle_wl = (array.x.min() + array.x.max()) / 2
    wanted = pattern(even, model.weights, u) * phasor(2 * np.pi * middle_wl * (u - beam.steer.u))
    wanted *= np.abs(beam.weights).sum() / np.abs(model.weights).sum() / math.sqrt(len(u))
    # Only the main lobes are followed, and loosely. Everywhere else the level is simply made low.
    sidelobe = from_db(lobes_of(even, model, model.weights).sidelobe_db) * np.abs(wanted).max()
    is_main = np.abs(wanted) > _OVER_SIDELOBES * sidelobe
    is_main |= np.abs(u - beam.steer.u) < 1 / array.aperture_wl[0]
    rows = rows * np.where(is_main, _MAIN_LOBE_WEIGHT, 1)[:, None]
    lacking = wanted * is_main * _MAIN_LOBE_WEIGHT - rows @ beam.weights
    fit = partial(weighted_fit, rows, lacking, ridge=_RIDGE)
    *_, last = islice(lawson_steps(rows, lacking, fit), _LAWSON_STEPS)
    return replace(beam, weights=beam.weights + last.solution)


def _from_tapers(request: Request, taper: str, difference: str | None, params: dict[str, Any]) -> list[Beam]:
    """The pair for isotropic elements, steered by a phase slope."""
    array = request.array
    steer = request.steer
    request = replace(request, steer=BROADSIDE)
    sum_method = get_taper(taper)
    # This refuses a level that the taper cannot take, in the words that other methods use.
    named_taper(taper, replace(request, array=Array.grid(_SAMPLED_LINE)), params)
    cross = ResolvedMethod(sum_method, params, request.sidelobe_db)
    total = replace(cross, cross=cross if array.planar else None).run(request)[0].weights
    form = difference or ("bayliss" if "sidelobe" in sum_method.inputs else "ramp")
    beams = [Beam(total, monopulse="sum")]
    for axis in split_axes(array):
        places = array.positions_wl[:, axis]
        places = places - (places.min() + places.max()) / 2
        if form == "bayliss":
            odd = _bayliss_over_taper(request, axis, places, taper, params)
        else:
            odd = places if form == "ramp" else np.sign(places.round(9))
        weights = total * odd
        lower, upper = [np.where(places * side > 0, weights, 0) for side in (-1, 1)]
        if min(abs(lower.sum()), abs(upper.sum())) == 0:
            raise InputError(
                f"the {taper} taper leaves half of the array off; add elements or choose another"
            )
        # Each half is scaled on its own, so that the null is exact on uneven positions too.
        weights = (upper / upper.sum() - lower / lower.sum()) / 2
        beams.append(Beam(weights, "difference", monopulse=DIFFERENCE_ROLES[axis]))
    return [steered(beam, array, steer) for beam in beams]


def _bayliss_over_taper(
    request: Request, axis: int, places: Floats, taper: str, params: dict[str, Any]
) -> Floats:
    """What turns the taper into Bayliss's weights along one axis. Off a grid, it is interpolated."""
    lattice = request.array.lattice
    count = (lattice.columns, lattice.rows)[axis] if lattice else _SAMPLED_LINE
    line = replace(request, array=Array.grid(count))
    even = named_taper(taper, line, params)
    odd = bayliss(line, None, "x").weights.real
    factors = np.divide(odd, even, out=np.zeros(count), where=even != 0)
    # Each element stands in the middle of its share of the aperture.
    own_count = count if lattice else len(np.unique(places.round(5)))
    aperture = np.ptp(places) * own_count / (own_count - 1)
    return np.asarray(np.interp(places / aperture, (np.arange(count) + 0.5) / count - 0.5, factors))


def paired(array: Array, beams: Sequence[Beam]) -> list[Beam]:
    """With the beams of each pair tied to one another, and in quadrature on the real array.

    Corrections for the elements and nulls are made to each beam alone, and leave its common phase anywhere.
    """
    size = 1 + len(split_axes(array))
    result = []
    for start in range(0, len(beams), size):
        total, *differences = beams[start : start + size]
        if total.steer.theta_deg > _FARTHEST_DEG + 1e-9:
            raise InputError(
                f"monopulse splits the beam in u and v, so it steers up to {_FARTHEST_DEG:g} degrees "
                f"from broadside, and not to {total.steer.text(array)}"
            )
        pair = [replace(total, name=f"{total.name} sum")]
        for beam in differences:
            cut = SumCut(array, total.weights, beam.steer, beam.split_axis)
            name = f"{beam.name} {beam.monopulse} difference" if array.planar else f"{beam.name} difference"
            pair.append(replace(beam, name=name, weights=in_quadrature(cut, beam.weights, beam.nulls)))
        result += [replace(beam, pair=tuple(pair)) for beam in pair]
    return result
