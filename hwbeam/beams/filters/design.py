"""From bands or given coefficients to a fixed-point filter: its scale, its gain and its taps."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Floats
from hwbeam.beams.filters.fixed import GIVEN, FixedPointFir, quantize
from hwbeam.beams.filters.methods import METHODS as METHODS
from hwbeam.beams.filters.methods import design_taps
from hwbeam.beams.filters.minimax import minimax, minimax_without_overshoot
from hwbeam.beams.filters.response import WantedResponse
from hwbeam.beams.quantization.quantizer import QuantizerSpec

MAX_TAPS = 1024  # to design or search; longer given filters are rounded

_MAX_FRAC_BITS = 48
_SATURATION = 2e-9  # a design's tap that is this close to the top of its range is saturated
_OVERSHOOT = 2.0  # 6 dB above the highest band
_ENOUGH_STEPS = 0.125  # quantizing adds an error of about a step or more, which hides one this small
_SMALLEST_FIXED_POINT = 8  # whole numbers below this, such as 1, 2, 1, are the filter's own values


@dataclass(frozen=True)
class WordFormat:
    """How taps become integers."""

    bits: int
    frac_bits: int | None
    no_overflow: bool
    quantizer: QuantizerSpec

    def __post_init__(self) -> None:
        require_range("the taps' bits", self.bits, 4, 32)
        require_range("the fraction bits", self.frac_bits or 0, 0, _MAX_FRAC_BITS)

    def using(self, quantizer: str) -> "WordFormat":
        return replace(self, quantizer=self.quantizer.model_copy(update={"name": quantizer}))


def from_bands(
    count: int, wanted: WantedResponse, method: str, params: Mapping[str, Any], words: WordFormat
) -> FixedPointFir:
    require_range("the number of taps", count, 2, MAX_TAPS)
    method, ideal = design_taps(count, wanted, method, params)
    if method == "minimax" and wanted.overshoot(ideal) > _OVERSHOOT:
        # A high gain between the bands needs large taps, which leaves fewer bits for the bands themselves.
        candidates = (ideal, minimax_without_overshoot(count, wanted))
        ideal = min(candidates, key=lambda taps: _rounded_error(taps, wanted, words))
    if (overshoot := wanted.overshoot(ideal)) > _OVERSHOOT:
        warn(
            f"outside the bands, the gain rises to {overshoot:.3g} times their highest; narrow the widest gap"
        )
    found = _to_fixed_point(ideal, wanted, method, words)
    shorter = _shortest_that_serves(found, wanted) if method == "minimax" else None
    if shorter is None:
        return found
    short = _to_fixed_point(shorter, wanted, method, words)
    padding = (count - len(shorter)) // 2
    if short.peak_error >= found.peak_error:
        return found
    warn(f"in {words.bits} bits, {len(shorter)} taps do better than {count}; the other taps are 0")
    taps = np.pad(short.taps, padding)
    rounded = np.pad(short.rounded, padding)
    return replace(short, taps=taps, rounded=rounded, ideal=np.pad(short.ideal, padding))


def _shortest_that_serves(found: FixedPointFir, wanted: WantedResponse) -> Floats | None:
    """Once the design's own error is far below a step of the taps, more taps only add quantization error."""
    count = len(found.taps)
    weight = max(band.weight for band in wanted.bands)
    enough = _ENOUGH_STEPS * weight * 2.0**-found.frac_bits / found.gain
    if found.peak_error_of(found.ideal) > enough * _ENOUGH_STEPS:
        return None
    lengths = range(2 + count % 2, count, 2)

    def serves(length: int) -> bool:
        return found.peak_error_of(minimax(length, wanted) * found.gain) <= enough

    place = bisect_left(lengths, True, key=serves)
    if place == len(lengths):
        return None
    taps = minimax(lengths[place], wanted)
    return taps if wanted.overshoot(taps) <= _OVERSHOOT else None


def _rounded_error(ideal: Floats, wanted: WantedResponse, words: WordFormat) -> float:
    if _fitting_frac_bits(ideal, words.bits) < (words.frac_bits or 0):
        return np.inf
    return _to_fixed_point(ideal, wanted, "minimax", words.using("round")).peak_error


@dataclass(frozen=True, eq=False)
class Coefficients:
    values: Floats  # the first is on the newest sample
    source: str
    frac_bits: int | None = None  # if they are fixed-point integers of a known scale


def from_coefficients(given: Coefficients, wanted: WantedResponse, words: WordFormat) -> FixedPointFir:
    ideal, frac_bits = _scaled(given, wanted, words)
    if frac_bits is None:  # unlike a design's, a tap of exactly 1 is not saturated
        fitting = _fitting_frac_bits(ideal * (1 + 2.0**-words.bits + _SATURATION), words.bits)
        frac_bits = None if words.no_overflow or fitting < 0 else min(words.bits - 1, fitting)
    if len(ideal) > MAX_TAPS and words.quantizer.name != "round":
        if words.quantizer.name is not None:
            raise InputError(f"the search takes up to {MAX_TAPS} taps; use {argument('quantizer', 'round')}")
        warn(f"the search takes up to {MAX_TAPS} taps; these are plainly rounded")
        words = words.using("round")
    found = _to_fixed_point(ideal, wanted, GIVEN, replace(words, frac_bits=frac_bits))
    if wanted.bands and max(found.band_errors(found.ideal)) > max(band.level for band in wanted.bands) / 2:
        warn(f"{given.source} does not follow the bands; check their edges and levels")
    return found


def _scaled(given: Coefficients, wanted: WantedResponse, words: WordFormat) -> tuple[Floats, int | None]:
    """The filter's values, and the fraction bits to use. Fixed-point integers that fit are kept."""
    values = given.values
    limit = 2 ** (words.bits - 1)
    scale_bits = given.frac_bits
    are_integers = bool((values == np.rint(values)).all())
    if not are_integers or (scale_bits is None and np.abs(values).max() < _SMALLEST_FIXED_POINT):
        return values, words.frac_bits
    fits = -limit <= values.min() and values.max() < limit
    if scale_bits is None and fits and words.frac_bits is not None:
        scale_bits = words.frac_bits
    elif scale_bits is None:
        gain = np.abs(np.fft.rfft(values, 16 * len(values))).max()
        gain /= wanted.highest_gain if wanted.bands else 1
        scale_bits = int(np.clip(np.rint(np.log2(gain)), 0, _MAX_FRAC_BITS))
        gain_text = "that of the bands" if wanted.bands else "1"
        advice = f". {argument('frac_bits')} sets another" if fits else ""
        warn(
            f"{given.source} holds integers and does not give their scale; they are taken over "
            f"2^{scale_bits}, for a gain near {gain_text}{advice}"
        )
    frac_bits = words.frac_bits
    if frac_bits is None and fits:
        frac_bits = scale_bits
    return values / 2.0**scale_bits, frac_bits


def _to_fixed_point(ideal: Floats, wanted: WantedResponse, method: str, words: WordFormat) -> FixedPointFir:
    gain = min(1.0, 1 / float(np.abs(ideal).sum())) if words.no_overflow else 1.0
    frac_bits = _frac_bits(ideal * gain, words)
    none = np.zeros(0, int)
    spec = words.using(words.quantizer.name or "search").quantizer
    plain = FixedPointFir(
        none, words.bits, frac_bits, wanted.bands, ideal, none, method, str(spec.name), type=wanted.type
    )
    while True:
        found = quantize(replace(plain, ideal=ideal * gain, gain=gain), spec)
        if not words.no_overflow or np.abs(found.taps).sum() < 2**frac_bits:
            break
        gain *= min(0.995, max(0.5, (2**frac_bits - 1) / int(np.abs(found.taps).sum())))
    if not found.taps.any():
        raise InputError(f"every tap rounds to 0 at {frac_bits} fraction bits; raise {argument('frac_bits')}")
    return found


def _fitting_frac_bits(ideal: Floats, bits: int) -> int:
    return bits - 1 - int(np.ceil(np.log2(np.abs(ideal).max() * (1 - _SATURATION / 2) + 1e-300)))


def _frac_bits(ideal: Floats, words: WordFormat) -> int:
    """By default all but the sign bit, or as many as leave room for the largest tap."""
    fitting = _fitting_frac_bits(ideal, words.bits)
    given = words.frac_bits
    if fitting < (given or 0):
        raise InputError(
            f"the largest tap is {np.abs(ideal).max():.4g}, "
            f"which {words.bits} bits with {given or 0} fraction bits cannot hold"
        )
    return min(words.bits - 1, fitting) if given is None else given
