"""Beams of constant width over a band, as an FIR filter for each element (Van Trees, 3.11).

A method designs a narrowband prototype as long as the array is at its lowest frequency. In each frequency bin
the elements are then weighted to give that same pattern. Only those within its length there take part, which
on a nested array is that octave's subarray. The weights' phases hold the steering delays, fractions of a
sample too.
"""

from dataclasses import replace

import numpy as np

from hwbeam.array.geometry import Array, Band
from hwbeam.array.patterns import pattern
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor
from hwbeam.synthesis.beam import Beam
from hwbeam.synthesis.registry import Method

_BINS_A_TAP = 2
_RIDGE = 3e-4
# The ridge at the prototype's end; it grows fast beyond, and smoothly, which keeps filters short.
_FADE = 0.01
_OUT_OF_BAND = 0.01
_WORST_FIT = 0.1
_LONGEST_PROTOTYPE_WL = 32


def prototype(array: Array, band: Band, method: Method) -> Array:
    """Tapers get quarter-wave steps, to follow the aperture; other methods turn superdirective there."""
    length_wl, step_wl = array.extent_wl[0] * band.low_hz / band.frequency_hz, 0.25 if method.taper else 0.5
    if array.planar or array.element_patterns is not None or not 0.5 <= length_wl <= _LONGEST_PROTOTYPE_WL:
        raise InputError(
            "a broadband beam needs a line of isotropic elements, from half a wavelength to "
            f"{_LONGEST_PROTOTYPE_WL} long at the lowest frequency"
        )
    return Array.grid(int(length_wl / step_wl + 1.02), 1, step_wl)


def widened(array: Array, band: Band, line: Array, beam: Beam) -> Beam:
    """The prototype's beam on the real array: its taps, and their weights at the array's own frequency."""
    frequencies = np.union1d(
        np.linspace(band.low_hz, band.high_hz, _BINS_A_TAP * band.taps), band.frequencies(8)
    )
    u = np.linspace(-1, 1, 64 * int(line.aperture_wl[0] + 2) + 1)
    wanted, reach_wl = pattern(line, beam.weights, u), line.aperture_wl[0] / 2
    bins = np.array(
        [_bin_weights(array.x * hertz / band.frequency_hz, reach_wl, u, wanted) for hertz in frequencies]
    )
    taps = _filters(band, frequencies, bins)
    responses = band.tap_responses(frequencies) @ taps.T
    misfit = float((np.linalg.norm(responses - bins, axis=1) / np.linalg.norm(bins, axis=1)).max())
    if misfit > _WORST_FIT:
        warn(
            f"{band.taps} taps follow the beam at {beam.steer.text(False)} degrees only within "
            f"{misfit:.0%}; add taps or steer less"
        )
    taps /= max(np.abs(responses).max(), np.abs(taps).max())
    return replace(beam, weights=taps @ band.tap_responses(np.array(band.frequency_hz)), taps=taps)


def _bin_weights(x_wl: Floats, reach_wl: float, u: Floats, wanted: Complexes) -> Complexes:
    rows = phasor(2 * np.pi * np.outer(u, x_wl))
    ridge = len(u) * (_RIDGE + _FADE * np.minimum(np.abs(x_wl) / reach_wl, 30) ** 8)
    return np.asarray(np.linalg.solve(rows.conj().T @ rows + np.diag(ridge), rows.conj().T @ wanted))


def _filters(band: Band, frequencies: Floats, bins: Complexes) -> Floats:
    """Least squares over the band. Outside it, a weak pull toward zero keeps the gain down."""
    outside = np.linspace(0, band.sample_rate_hz / 2, _BINS_A_TAP * band.taps)
    outside = outside[(outside < band.low_hz) | (outside > band.high_hz)]
    rows = np.vstack([band.tap_responses(frequencies), _OUT_OF_BAND * band.tap_responses(outside)])
    wanted = np.vstack([bins, np.zeros((len(outside), bins.shape[1]))])
    return np.asarray(
        np.linalg.lstsq(np.vstack([rows.real, rows.imag]), np.vstack([wanted.real, wanted.imag]))[0].T
    )
