"""Difference beams, for monopulse: a null with a steep slope where a pencil beam would peak."""

import math
from typing import Any

import numpy as np

from hwbeam.array.zeros import weights_from_zeros
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Floats
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.registry import VAN_TREES, Param, method
from hwbeam.beams.synthesis.sidelobes import NBAR, choose_nbar, reached_level_db, wanted_level_db
from hwbeam.beams.synthesis.tapers import named_taper

AXIS = Param("x", "on a planar array, the axis that is split", choices=("x", "y"))

# Bayliss's fits, as polynomials in the (negative) level in dB: A, then the first four zeros.
_BAYLISS_FITS = (
    (0.30387530, -0.05042922, -0.00027989, -0.00000343, -0.00000002),
    (0.98583020, -0.03338850, 0.00014064, 0.00000190, 0.00000001),
    (2.00337487, -0.01141548, 0.00041590, 0.00000373, 0.00000001),
    (3.00636321, -0.00683394, 0.00029281, 0.00000161, 0.0),
    (4.00518423, -0.00501795, 0.00021735, 0.00000088, 0.0),
)
_MET_DB = 0.1  # a level this close needs no further pass
_LOWEST_FIT_DB = 50  # the fits are not carried further past their published range


@method(
    "difference",
    "A difference beam from any taper",
    f"{VAN_TREES}, 3.8",
    params={
        "taper": Param("uniform", "any taper; its parameters are taken too", kind=str),
        "halves": Param(
            "split", "negate one half, or multiply by a ramp (lower sidelobes)", choices=("split", "ramp")
        ),
        "axis": AXIS,
    },
    example="--board ula8 --param taper=hamming",
    inputs=("sidelobe",),
    taper_param="taper",
    cause_of_miss="the level is that of its taper's sum beam; use bayliss",
)
def difference(request: Request, taper: str, halves: str, axis: str, **params: Any) -> Beam:
    _require_two_halves(request)
    weights = named_taper(taper, request, params)
    x = request.array.x
    odd = np.sign(x.round(9)) if halves == "split" else x
    lower, upper = [np.where(odd * side > 0, weights * odd, 0) for side in (-1, 1)]
    # Each half is scaled on its own, so that the null stays exact on uneven positions.
    return _beam(upper / upper.sum() - lower / lower.sum())


@method(
    "bayliss",
    "Bayliss: a difference beam with a set sidelobe level",
    "Bayliss, Bell System Technical Journal 47 (1968); the zeros are matched on the array",
    params={"nbar": NBAR, "axis": AXIS},
    example="--elements 16 --sidelobe 30",
    inputs=("sidelobe",),
    uniform_only=True,
    remedy_for_level="another nbar or more elements",
)
def bayliss(request: Request, nbar: int | None, axis: str) -> Beam:
    _require_two_halves(request)
    level = wanted_level_db(request)
    require_range("bayliss's sidelobe level, in dB,", level, 15, 45)
    weights = _bayliss_weights(request, level, nbar)
    aim = level
    # The fits are for a continuous aperture. A short array falls short, so aim lower by what it misses.
    for _ in range(4):
        miss = reached_level_db(request, weights, twin=True) + level
        if miss < _MET_DB or aim + miss > _LOWEST_FIT_DB:
            break
        aim += miss
        weights = _bayliss_weights(request, aim, nbar)
    return _beam(weights)


def _bayliss_weights(request: Request, level_db: float, nbar: int | None) -> Floats:
    count = len(request.array)
    a, *first_zeros = np.asarray(_BAYLISS_FITS) @ (-level_db) ** np.arange(5)
    nbar = choose_nbar(request, nbar, count // 2, a)
    moved = np.hypot(a, np.arange(1, max(nbar + 1, 5)))
    moved[:4] = first_zeros
    zeros = np.arange(1, count // 2) + 0.5  # these stay from nbar on
    zeros[: nbar - 1] = moved[: nbar - 1] * (nbar + 0.5) / moved[nbar - 1]
    psi = 2 * np.pi * zeros / count
    real_zeros = [math.pi] if count % 2 else []
    weights = weights_from_zeros(np.concatenate([[0], psi, -psi, real_zeros])).imag
    return np.asarray(weights * np.sign(weights @ request.array.x))


def _require_two_halves(request: Request) -> None:
    if len(request.array) < 2:
        raise InputError("a difference beam needs at least 2 elements along its axis")


def _beam(weights: Floats) -> Beam:
    return Beam((weights / np.abs(weights).sum()).astype(complex), "difference")
