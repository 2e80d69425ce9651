"""Fixed-point filters, with their taps chosen for their response."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats, Ints
from hwbeam.base.tomlfile import validate
from hwbeam.beams.filters.bands import FilterBand
from hwbeam.beams.filters.response import TYPES, Structure, WantedResponse, response
from hwbeam.beams.quantization.lattice import MAX_EXACT_UNKNOWNS, IntegerFit, search, solve_exactly
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.beams.synthesis.remez import is_equiripple
from hwbeam.hardware.datapath import DataPath, DataPathSpec

GIVEN = "given coefficients"  # in place of a method's name

_FINE_POINTS_PER_TAP = 64
_SEARCH_POINTS_PER_TAP = 10
_EQUAL_RIPPLES = 0.9  # other programs' coarse grids leave ripples that differ by a few percent
_NEGLIGIBLE_STEPS = 1e-3  # a tap, or a difference between two, of less than this share of a step is 0
_PHASES = np.exp(1j * np.pi * np.arange(4) / 4)  # a complex error is bounded by its parts along these


@dataclass(frozen=True, eq=False)
class FixedPointFir:
    """The filter is taps / 2^frac_bits, with taps[0] on the newest sample.

    It follows `gain` times the bands. Given coefficients may come with no bands.
    """

    taps: Ints
    bits: int
    frac_bits: int
    bands: tuple[FilterBand, ...]
    ideal: Floats
    rounded: Ints
    method: str
    quantizer: str
    gain: float = 1.0
    sample_rate_hz: float | None = None
    type: str = "symmetric"

    @property
    def specification(self) -> WantedResponse:
        return WantedResponse(self.bands, self.type)

    @property
    def title(self) -> str:
        return {"hilbert": "Hilbert transformer", "differentiator": "Differentiator"}.get(
            self.type, "FIR filter"
        )

    @property
    def origin(self) -> str:
        return f"{'from' if self.method == GIVEN else 'by'} {self.method}"

    def errors(self, taps: Floats, band: FilterBand | None, points_per_pi: int) -> tuple[Floats, Floats]:
        """Frequencies, and the unweighted error at each: against a band, or else the ideal response."""
        if band is None:
            frequencies: Floats = np.linspace(0, 1, points_per_pi + 1)
            return frequencies, np.abs(response(taps - self.ideal, frequencies)) / self.gain
        wanted = self.specification
        frequencies, scale = wanted.scaled(band, wanted.grid(band, points_per_pi))
        found = response(taps, frequencies)
        # Given coefficients may have any phase.
        gains = np.abs(found) if self.method == GIVEN else (found / TYPES[self.type]).real
        return frequencies, gains / (self.gain * scale) - band.level

    def band_errors(self, taps: Floats | None = None) -> list[float]:
        """The largest error in each band, unweighted and on the bands' own scale."""
        taps = self.taps / 2.0**self.frac_bits if taps is None else taps
        return [self._largest_error(taps, band) for band in self.bands]

    @property
    def peak_error(self) -> float:
        """The largest of those, each times its band's weight; with no bands, the change in the response."""
        return self.peak_error_of(self.taps / 2.0**self.frac_bits)

    def peak_error_of(self, taps: Floats) -> float:
        if not self.bands:
            return self._largest_error(taps, None)
        return max(self._largest_error(taps, band) * band.weight for band in self.bands)

    def _largest_error(self, taps: Floats, band: FilterBand | None) -> float:
        return float(np.abs(self.errors(taps, band, _FINE_POINTS_PER_TAP * len(taps))[1]).max())

    def datapath(self, **settings: Any) -> DataPath:
        """With the keys of a board's [datapath].

        By default, full scale in gives full scale out at a gain of 1.
        """
        return validate(DataPathSpec, settings).build(self.bits, len(self.taps), self.frac_bits)


def quantize(plain: FixedPointFir, spec: QuantizerSpec) -> FixedPointFir:
    """From the filter's ideal taps. Never worse than rounding."""
    structure = _structure(plain)
    limit = 2 ** (plain.bits - 1)
    if spec.name == "exact" and len(structure.free) > MAX_EXACT_UNKNOWNS:
        most = MAX_EXACT_UNKNOWNS * (2 if structure.mirror_sign else 1)
        raise InputError(f"exact handles up to {most} taps; use {argument('quantizer', 'search')}")

    def as_taps(values: Floats | Ints) -> Ints:
        lowest = -limit + (structure.mirror_sign < 0)  # its negative must fit too
        return structure.expand(np.rint(values).clip(lowest, limit - 1)).astype(np.int64)

    scaled = plain.ideal * 2.0**plain.frac_bits
    taps = as_taps(scaled[structure.free])
    rounded = replace(plain, taps=taps, rounded=taps)
    is_already_fixed = plain.method == GIVEN and np.abs(taps - scaled).max() < _NEGLIGIBLE_STEPS
    if spec.name == "round" or is_already_fixed:
        return rounded
    best = search(_integer_fit(plain, structure, _SEARCH_POINTS_PER_TAP), spec.seed, spec.effort)
    if spec.name == "exact":
        best = solve_exactly(_integer_fit(plain, structure, _FINE_POINTS_PER_TAP), best)
    found = replace(rounded, taps=as_taps(best))
    return found if found.peak_error <= rounded.peak_error else rounded


def _structure(plain: FixedPointFir) -> Structure:
    count = len(plain.ideal)
    bands = plain.bands
    if plain.method == GIVEN:
        step = min(2.0**-plain.frac_bits, float(np.abs(plain.ideal).max()))
        return Structure.of_taps(plain.ideal, _NEGLIGIBLE_STEPS * step)
    structure = Structure.of_type(count, plain.type)
    is_centred = len(bands) == 1 and abs(bands[0].start + bands[0].end - 1) < 1e-9
    if plain.type == "hilbert" and count % 2 and is_centred:  # every other tap is 0, and stays so
        return replace(structure, free=structure.free[(count // 2 - structure.free) % 2 == 1])
    return structure


def _integer_fit(plain: FixedPointFir, structure: Structure, points_per_tap: int) -> IntegerFit:
    """A minimax filter is held to its bands; any other, to its own ideal response."""
    scale = 2.0**plain.frac_bits
    wanted = plain.specification
    ideal = plain.ideal[structure.free] * scale
    sampled = wanted if plain.bands else WantedResponse((FilterBand(0, 1, 0),))
    frequencies, gains, weights = sampled.evenly_sampled(points_per_tap * structure.count)
    if not structure.mirror_sign:
        # The error changes little from one point to the next, so each point bounds one part of it.
        rows = structure.responses(frequencies, np.resize(_PHASES, len(frequencies))) * weights[:, None]
        return IntegerFit(rows, rows @ ideal, ideal, plain.bits)
    rows = structure.responses(frequencies, 1 if structure.mirror_sign > 0 else 1j) * weights[:, None]
    if not plain.bands:
        return IntegerFit(rows, rows @ ideal, ideal, plain.bits)
    signs = np.sign(rows @ ideal) if plain.method == GIVEN else -1 if plain.type == "hilbert" else 1
    fit = IntegerFit(rows, signs * gains * weights * plain.gain * scale, ideal, plain.bits)
    if plain.method == "minimax" or (
        plain.method == GIVEN and is_equiripple(rows @ ideal - fit.target, len(ideal), _EQUAL_RIPPLES)
    ):
        return fit
    return replace(fit, target=rows @ ideal, other_target=fit.target, ceiling=float(fit.cost(fit.rounded)))
