"""Linear-phase taps from bands, before they are quantized."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest
from hwbeam.base.numeric import Floats
from hwbeam.beams.filters.bands import FilterBand
from hwbeam.beams.filters.minimax import minimax
from hwbeam.beams.filters.response import TYPES, Structure, WantedResponse
from hwbeam.beams.synthesis.beam import Request
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.registry import all_methods, get_method, get_taper
from hwbeam.beams.synthesis.shaped import SINGULAR_LIMIT
from hwbeam.beams.synthesis.tapers import named_taper

METHODS = ("minimax", "least-squares", "window")
# The names of SciPy's and MATLAB's functions. The array methods' own spellings are known too.
_SPELLINGS = {
    **dict.fromkeys(("remez", "firpm", "equiripple"), "minimax"),
    **dict.fromkeys(("firls", "ls"), "least-squares"),
    **dict.fromkeys(("firwin", "fir1", "window"), "window"),
}


def design_taps(
    count: int, wanted: WantedResponse, name: str, params: Mapping[str, Any]
) -> tuple[str, Floats]:
    """The method's name for reports, and the taps."""
    name = _method_name(name.strip().lower())
    _check_ends(count, wanted)
    if name in METHODS[:2]:
        if params:
            key = next(iter(params))
            raise InputError(f"{name} has no parameter {key!r}; {argument('params')} is for a window")
        return name, minimax(count, wanted) if name == "minimax" else _least_squares(count, wanted)
    params = {"window": "hamming" if name == "window" else name, **params}
    window = get_taper(str(params.pop("window")))
    taper = named_taper(window.name, Request(Array.grid(count)), window.resolve(params, has_level=False))
    return f"{window.name} window", _fourier_series(count, wanted) * taper / _centre_value(taper)


def _method_name(name: str) -> str:
    if name in _SPELLINGS:
        return _SPELLINGS[name]
    if name in TYPES:
        raise InputError(f"{name} is a type of filter, not a method; use {argument('type', name)}")
    known = (*METHODS, *(one.name for one in all_methods().values() if one.taper))
    try:
        found = get_method(name).name
    except InputError:
        found = name
    if found not in known:
        raise InputError(f"unknown FIR method {name!r}; {suggest(name, (*known, *_SPELLINGS))}")
    return found


def _check_ends(count: int, wanted: WantedResponse) -> None:
    """Symmetry forces the gain to 0 at one end of the spectrum, or at both."""
    first = wanted.bands[0]
    last = wanted.bands[-1]
    is_symmetric = wanted.type == "symmetric"
    if wanted.type == "hilbert" and first.start == 0 and first.level:
        raise InputError(
            "a Hilbert transformer's gain is 0 at 0 Hz; start its band above 0, as in 0.05:0.95:1"
        )
    if last.end == 1 and last.level and count % 2 != is_symmetric:
        raise InputError(
            "an even number of symmetric taps is 0 at half the sample rate; use an odd number"
            if is_symmetric
            else "an odd number of antisymmetric taps is 0 at half the sample rate; "
            "use an even number, or end the band lower"
        )


def _integration_points(count: int, wanted: WantedResponse) -> tuple[Floats, Floats, Floats, Floats]:
    """The frequencies, wanted gains and weights of `WantedResponse.sampled`, and each point's width."""
    rules = [Mask.of([[band.start, band.end]], 1, 1).quadrature(count / 2) for band in wanted.bands]
    return *wanted.sampled([rule[0] for rule in rules]), np.concatenate([rule[2] for rule in rules])


def _least_squares(count: int, wanted: WantedResponse) -> Floats:
    """A band's weight is on its squared error, as in SciPy's and MATLAB's firls."""
    structure = Structure.of_type(count, wanted.type)
    rooted = replace(wanted, bands=tuple(replace(band, weight=band.weight**0.5) for band in wanted.bands))
    frequencies, gains, weights, widths = _integration_points(count, rooted)
    scale = weights * np.sqrt(widths)
    rows = structure.responses(frequencies, TYPES[wanted.type]) * scale[:, None]
    return structure.expand(np.linalg.lstsq(rows, gains * scale, SINGULAR_LIMIT)[0])


def _fourier_series(count: int, wanted: WantedResponse) -> Floats:
    """Of the bands, widened until they meet in the middle of each gap."""
    bands = wanted.bands
    middles = [(before.end + after.start) / 2 for before, after in pairwise(bands)]
    # Antisymmetric taps make a transition of their own at half the sample rate.
    edges = [0.0, *middles, bands[-1].end if wanted.type == "symmetric" else 1.0]
    filled = tuple(FilterBand(edges[index], edges[index + 1], band.level) for index, band in enumerate(bands))
    frequencies, gains, _, widths = _integration_points(count, replace(wanted, bands=filled))
    every_tap = Structure(count, np.arange(count), 0, (count - 1) / 2)
    return np.asarray((gains * widths) @ every_tap.responses(frequencies, TYPES[wanted.type]))


def _centre_value(taper: Floats) -> float:
    """A window that is 1 at its centre keeps the bands' levels. An even filter has no tap there."""
    offsets = np.arange(len(taper)) - (len(taper) - 1) / 2
    middle = np.abs(offsets).argsort()[:4]
    return float(
        np.polynomial.polynomial.polyfit(offsets[middle] ** 2, taper[middle], int(len(taper) > 2))[0]
    )
