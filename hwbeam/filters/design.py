"""Linear-phase FIR filters: designed by the array's own methods, and quantized for their response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, suggest, warn
from hwbeam.base.numeric import Floats, Ints
from hwbeam.base.tomlfile import validate
from hwbeam.filters.bands import Band, as_mask, parse_bands
from hwbeam.hardware.datapath import DataPath, DataPathSpec
from hwbeam.quantization.lattice import MAX_EXACT_UNKNOWNS, IntegerFit, search, solve_exactly
from hwbeam.quantization.quantizer import QuantizerSpec
from hwbeam.synthesis.axes import Recipe
from hwbeam.synthesis.beam import Request
from hwbeam.synthesis.registry import all_methods, get_method

METHODS = ("minimax", "least-squares", "window")
MAX_TAPS = 1024

_FINE_POINTS_A_TAP = 64
_SEARCH_POINTS_A_TAP = 10
_WORDS = {
    "elements": "taps",
    "the mask's gaps": "the gaps between the bands",
    "the mask": "the bands",
    "mask": "band",
}


@dataclass(frozen=True, eq=False)
class Fir:
    """The filter is taps / 2^frac_bits, with taps[0] on the newest sample.

    It follows `gain` times the bands.
    """

    taps: Ints
    bits: int
    frac_bits: int
    bands: tuple[Band, ...]
    ideal: Floats
    rounded: Ints
    method: str
    quantizer: str
    gain: float = 1.0
    sample_rate_hz: float | None = None

    def band_errors(self, taps: Floats | None = None) -> list[float]:
        """The largest error in each band, unweighted and on the bands' own scale."""
        taps = self.taps / 2.0**self.frac_bits if taps is None else taps
        grids = [band.grid(_FINE_POINTS_A_TAP * len(taps)) for band in self.bands]
        return [
            float(np.abs(amplitude(taps, grid) / self.gain - band.level).max())
            for band, grid in zip(self.bands, grids, strict=True)
        ]

    @property
    def peak_error(self) -> float:
        """The largest of those, each times its band's weight."""
        return self.peak_error_of(self.taps / 2.0**self.frac_bits)

    def peak_error_of(self, taps: Floats) -> float:
        return max(
            error * band.weight for error, band in zip(self.band_errors(taps), self.bands, strict=True)
        )

    def datapath(self, **settings: Any) -> DataPath:
        """With the keys of a board's [datapath].

        By default, full scale in gives full scale out at a gain of 1.
        """
        return validate(DataPathSpec, settings).build(self.bits, len(self.taps), self.frac_bits)


def amplitude(taps: Floats, frequencies: Floats) -> Floats:
    """The response of symmetric taps without their delay; frequencies are in units of pi."""
    return np.asarray(pattern(Array.grid(len(taps)), taps, frequencies).real)


def fir(
    taps: int,
    bits: int,
    bands: Sequence[str | Sequence[float]],
    method: str = "minimax",
    *,
    sample_rate_hz: float | None = None,
    frac_bits: int | None = None,
    no_overflow: bool = False,
    quantizer: str | None = None,
    seed: int = 0,
    effort: float = 1.0,
    **params: Any,
) -> Fir:
    """Design a filter from bands of (start, end, level[, weight]), in units of pi or, with a rate, in Hz.

    `method` is "minimax", "least-squares", "window" or a window's name. `no_overflow` lowers the gain until
    no input can take the output past full scale.
    """
    require_range("the number of taps", taps, 2, MAX_TAPS)
    require_range("the taps' bits", bits, 4, 32)
    require_range("the fraction bits", frac_bits or 0, 0, 48)
    spec = validate(QuantizerSpec, {"name": quantizer or "search", "seed": seed, "effort": effort})
    if spec.name == "exact" and taps > 2 * MAX_EXACT_UNKNOWNS:
        raise InputError(
            f"exact handles up to {2 * MAX_EXACT_UNKNOWNS} taps; use {argument('quantizer', 'search')}"
        )
    parsed = parse_bands(bands, sample_rate_hz)
    if taps % 2 == 0 and parsed[-1].end == 1 and parsed[-1].level:
        raise InputError("an even number of symmetric taps is 0 at half the sample rate; use an odd number")
    method, ideal = _design(taps, parsed, method.strip().lower(), params)
    gain = min(1.0, 1 / float(np.abs(ideal).sum())) if no_overflow else 1.0
    frac_bits = _frac_bits(ideal * gain, bits, frac_bits)
    while True:
        found = _quantize(
            Fir(
                np.zeros(0, int),
                bits,
                frac_bits,
                parsed,
                ideal * gain,
                np.zeros(0, int),
                method,
                str(spec.name),
                gain,
                sample_rate_hz,
            ),
            spec,
        )
        if not no_overflow or np.abs(found.taps).sum() < 2**frac_bits:
            break
        gain *= min(0.995, (2**frac_bits - 1) / int(np.abs(found.taps).sum()))
    if not found.taps.any():
        raise InputError(f"every tap rounds to 0 at {frac_bits} fraction bits; raise {argument('frac_bits')}")
    return found


def _design(count: int, bands: tuple[Band, ...], name: str, params: dict[str, Any]) -> tuple[str, Floats]:
    windows = [one.name for one in all_methods().values() if one.taper]
    if name not in (*METHODS, *windows):
        raise InputError(f"unknown FIR method {name!r}; {suggest(name, (*METHODS, *windows))}")
    if name not in METHODS[:2]:
        params = {"window": "hamming" if name == "window" else name} | params
    label = f"{params['window']} window" if "window" in params else name
    try:
        recipe = Recipe.resolve(
            get_method(name if name in METHODS[:2] else "fourier"), params, None, planar=False
        )
        (beam,) = recipe.run(Request(Array.grid(count), mask=as_mask(bands).build()))
    except InputError as error:
        text = str(error)
        for theirs, ours in _WORDS.items():
            text = text.replace(theirs, ours)
        raise InputError(text) from error
    ideal = (beam.weights.real + beam.weights.real[::-1]) / 2
    overshoot = np.abs(np.fft.rfft(ideal, 16 * count)).max() / max(band.level for band in bands)
    if overshoot > 2:
        warn(
            f"outside the bands, the gain rises to {overshoot:.3g} times their highest; narrow the widest gap"
        )
    return label, np.asarray(ideal)


def _frac_bits(ideal: Floats, bits: int, given: int | None) -> int:
    """By default all but the sign bit, or as many as leave room for the largest tap."""
    fitting = bits - 1 - int(np.ceil(np.log2(np.abs(ideal).max() * (1 - 1e-9) + 1e-300)))
    if fitting < (given or 0):
        raise InputError(
            f"the largest tap is {np.abs(ideal).max():.4g}, "
            f"which {bits} bits with {given or 0} fraction bits cannot hold"
        )
    return min(bits - 1, fitting) if given is None else given


def _quantize(plain: Fir, spec: QuantizerSpec) -> Fir:
    """Only half the taps are free.

    A minimax filter is held to its bands; any other, to its own ideal response.
    """
    count, scale = len(plain.ideal), 2.0**plain.frac_bits
    mirror = np.minimum(np.arange(count), np.arange(count)[::-1])

    def problem(points_a_tap: int) -> IntegerFit:
        grids = [band.grid(points_a_tap * count) for band in plain.bands]
        level, weight = (
            np.repeat([getattr(band, name) for band in plain.bands], list(map(len, grids)))
            for name in ("level", "weight")
        )
        places = (count - 1) / 2 - np.arange((count + 1) // 2)
        rows = np.cos(np.pi * np.outer(np.concatenate(grids), places)) * np.bincount(mirror) * weight[:, None]
        fit = IntegerFit(
            rows, level * weight * plain.gain * scale, plain.ideal[: len(places)] * scale, plain.bits
        )
        if plain.method == "minimax":
            return fit
        ceiling = float(fit.cost(fit.rounded))
        return replace(fit, target=rows @ fit.ideal, other_target=fit.target, ceiling=ceiling)

    coarse = problem(_SEARCH_POINTS_A_TAP)
    rounded = replace(plain, taps=coarse.rounded[mirror], rounded=coarse.rounded[mirror])
    if spec.name == "round":
        return rounded
    best = search(coarse, spec.seed, spec.effort)
    if spec.name == "exact":
        best = solve_exactly(problem(_FINE_POINTS_A_TAP), best)
    found = replace(rounded, taps=best[mirror])
    return found if found.peak_error <= rounded.peak_error else rounded
