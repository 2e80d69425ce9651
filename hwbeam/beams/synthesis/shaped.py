"""Shaped beams in closed form: sampling, Fourier series, least squares and the eigenvector method."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.zeros import sample_phases, weights_from_samples
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.registry import VAN_TREES, Param, method
from hwbeam.beams.synthesis.shapes import SHAPE_PARAMS, wanted_mask
from hwbeam.beams.synthesis.tapers import named_taper

MAX_MATRIX_ELEMENTS = 1024
_EIGEN_MERIT = 0.7  # of the best mix's response for its error: the least eigenvector must give this much
SINGULAR_LIMIT = 1e-9  # relative; combinations of weights that the mask sees less than this are left out


@method(
    "woodward",
    "Woodward: the pattern passes through N samples of the shape",
    f"{VAN_TREES}, 3.3",
    params=SHAPE_PARAMS,
    example="--elements 21 --param shape=cosecant",
    inputs=("mask",),
    uniform_only=True,
)
def woodward(request: Request, **params: Any) -> Beam:
    mask = wanted_mask(request, params)
    whole = _one_period(request.array, mask.filled(ramps=True))
    u = sample_phases(len(request.array)) / (2 * np.pi * _spacing(request.array))
    samples = (whole.at(u - 1e-7)[0] + whole.at(u + 1e-7)[0]) / 2  # the mid-point of a step
    if not samples.any():
        raise InputError("the shape falls between woodward's samples; widen it, or use least-squares")
    return Beam(weights_from_samples(samples), "shaped", mask=mask)


@method(
    "fourier",
    "The shape's Fourier series under any window; a sidelobe level applies Kaiser's rule",
    f"{VAN_TREES}, 3.5",
    params={"window": Param("uniform", "any taper; its parameters are taken too", kind=str), **SHAPE_PARAMS},
    example="--elements 11 --param window=hamming",
    inputs=("mask", "sidelobe"),
    uniform_only=True,
    taper_param="window",
    max_elements=MAX_MATRIX_ELEMENTS,
)
def fourier(request: Request, window: str, **params: Any) -> Beam:
    array = request.array
    mask = wanted_mask(request, params)
    if request.sidelobe_db is not None and window in ("uniform", "kaiser"):
        if params.get("beta") is not None:
            raise InputError(f"{argument('sidelobe_db')} sets beta by Kaiser's rule; give one or the other")
        window = "kaiser"
        params["beta"] = kaiser_beta(request.sidelobe_db)
        _check_transitions(array, mask, request.sidelobe_db)
        request = replace(request, sidelobe_db=None)
    u, level, measure = _one_period(array, mask.filled(ramps=False)).quadrature(array.aperture_wl[0])
    series = _spacing(array) * (level * measure) @ array.steering_vectors(u).conj()
    taper = named_taper(window, request, params)
    # A window that is 1 at its centre keeps the mask's level; an even array has no element there.
    middle = np.abs(array.x).argsort()[:4]
    centre = np.polynomial.polynomial.polyfit(array.x[middle] ** 2, taper[middle], int(len(array) > 2))[0]
    return Beam(series * taper / centre, "shaped", mask=mask)


def kaiser_beta(attenuation_db: float) -> float:
    from scipy import signal

    return float(signal.kaiser_beta(attenuation_db))


def _check_transitions(array: Array, mask: Mask, attenuation_db: float) -> None:
    gaps = (mask.u[1:, 0] - mask.u[:-1, 1])[~mask.touching & (mask.level[1:, 0] != mask.level[:-1, 1])]
    if gaps.size:
        # Kaiser's rule: N = (A - 8 dB) / (2.285 times the gap in psi) + 1.
        needed = math.ceil((attenuation_db - 8) / (2.285 * 2 * np.pi * _spacing(array) * gaps.min()) + 1)
        if needed > len(array):
            warn(f"by Kaiser's rule, {attenuation_db:g} dB across the mask's gap needs {needed} elements")


@method(
    "least-squares",
    "The least weighted squared error over u; any geometry",
    f"{VAN_TREES}, 3.5",
    params=SHAPE_PARAMS,
    example="--board ula8 --param transition_deg=12",
    inputs=("mask",),
    steers=True,
    max_elements=MAX_MATRIX_ELEMENTS,
)
def least_squares(request: Request, **params: Any) -> Beam:
    mask = wanted_mask(request, params).steered(request.steer.u)
    u, level, measure = mask.quadrature(request.array.aperture_wl[0])
    scale = np.sqrt(measure)
    rows = request.array.steering_vectors(u) * scale[:, None]
    return Beam(np.linalg.lstsq(rows, level * scale, SINGULAR_LIMIT)[0], "shaped", request.steer, mask)


@method(
    "eigen",
    "The eigenvector with the least weighted error over angle",
    "Jervase and Zabalawi, Synthesis of a uniformly spaced linear antenna array with symmetric amplitude "
    "excitation by a least-squares method (1998)",
    params=SHAPE_PARAMS,
    example="--elements 12 --param hpbw_deg=20 --param fnbw_deg=40",
    inputs=("mask",),
    steers=True,
    max_elements=MAX_MATRIX_ELEMENTS,
)
def eigen(request: Request, **params: Any) -> Beam:
    array = request.array
    mask = wanted_mask(request, params, mirror_one_side=True).steered(request.steer.u)
    u, level, measure = mask.quadrature(array.aperture_wl[0], over_angle=True)
    # The error is taken against the pattern's own value in a direction where the mask is high.
    reference = np.array([request.steer.u])
    if mask.at(reference)[0] < mask.level.max() / 2:
        top = u[level >= level.max() * (1 - 1e-9)]
        reference = top[len(top) // 2 :][:1]
    reference_level = mask.at(reference)[0]
    errors = np.outer(level / reference_level, array.steering_vectors(reference)) - array.steering_vectors(u)
    basis = _mirror_pairs(array) if mask.symmetric and is_symmetric(array) else np.eye(len(array))
    weighted = (errors @ basis) * np.sqrt(measure)[:, None]
    costs, vectors = np.linalg.eigh(weighted.conj().T @ weighted)
    costs = np.maximum(costs, costs[-1] * 1e-13 + 1e-300)
    responses = array.steering_vectors(reference)[0] @ basis @ vectors
    # An eigenvector can have a small error just by radiating little. Then a mix of them does much better.
    merits = np.abs(responses) ** 2 / costs
    if merits[0] >= _EIGEN_MERIT * merits.sum():
        mix = np.eye(len(costs))[0]
    else:
        warn(
            "eigen's least eigenvector radiates mostly where the mask does not reach, "
            "so the same error is minimised for a fixed response instead"
        )
        mix = responses.conj() / costs
    weights = basis @ vectors @ mix * reference_level / (responses @ mix)
    return Beam(weights, "shaped", request.steer, mask)


def is_symmetric(array: Array) -> bool:
    x = np.sort(array.x)
    return array.is_ideal and np.allclose(x, -x[::-1], rtol=0, atol=1e-9)


def _mirror_pairs(array: Array) -> Floats:
    """Element by pair: the paper's unknowns are one amplitude for each pair of mirrored elements."""
    rank = np.argsort(np.argsort(array.x))
    return np.eye((len(array) + 1) // 2)[np.minimum(rank, len(array) - 1 - rank)]


def _spacing(array: Array) -> float:
    assert array.lattice is not None
    return array.lattice.dx_wl


def _one_period(array: Array, mask: Mask) -> Mask:
    """The mask within the period that a uniform line controls. Past the horizon the level is 0."""
    edge = 1 / (2 * _spacing(array))
    if mask.level[np.abs(mask.u) > edge + 1e-9].any():
        warn(
            f"at this spacing the pattern repeats beyond u = +-{edge:.3f}, where the mask cannot be followed"
        )
    return Mask.of(*mask.within(-edge, edge))
