"""Broadband beams, as an FIR filter for each element (filter and sum).

On a line the beam keeps its width over the band (Van Trees, 3.11). A method designs a narrowband prototype as
long as the array is at its lowest frequency. In each frequency bin the elements are then weighted to give
that same pattern. Only those within its length there take part: on a nested array, that octave's subarray.

On any other array the method itself runs across the band, with a response of 1 in the steering direction: so
uniform weights give delay and sum, and max-directivity the superdirective beamformer.

Either way the weights' phases hold the steering delays, fractions of a sample too.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from hwbeam.array.derivatives import slope_row
from hwbeam.array.directivity import power_matrix
from hwbeam.array.geometry import Array, Band
from hwbeam.array.patterns import pattern
from hwbeam.base.errors import InputError, ignoring_warnings, warn
from hwbeam.base.numeric import Bools, Complexes, Floats, phasor
from hwbeam.base.text import frequency_text
from hwbeam.beams.synthesis.aiming import steering_phases
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.nulls import Null
from hwbeam.beams.synthesis.registry import Method
from hwbeam.beams.synthesis.spec import BeamSpec

Synthesizer = Callable[[Array, BeamSpec], list[Beam]]

_BINS_A_TAP = 2
_RIDGE = 3e-4  # keeps the close-spaced elements of the low bins from turning superdirective
# The ridge at the prototype's end; it grows fast beyond, and smoothly, which keeps filters short.
_FADE = 0.01
_OUT_OF_BAND = 0.01  # the weight of the gain outside the band, against the error in it
_WORST_FIT = 0.1  # taps that miss a bin's weights by more are warned of
_SHORTEST_PROTOTYPE_WL = 0.5  # a shorter line has no beam at its lowest frequency to keep
_LONGEST_PROTOTYPE_WL = 32
_DESIGNS_AN_OCTAVE = 8  # without their delays the weights vary slowly, and a spline fills in the bins
_REPAIR_LOADING = 0.03  # limits what live elements spend on a dead one's share to about twice its weight
_HELD = 1e4  # the weight of the steering direction and the nulls, against the rest of the pattern


def broadband_beams(array: Array, method: Method, spec: BeamSpec, synthesize: Synthesizer) -> list[Beam]:
    band = array.band
    assert band is not None
    if spec.weights is not None:
        raise InputError("weights hold at one frequency, and this board is broadband; choose a method")
    if spec.covariance is not None:
        raise InputError(
            "a covariance holds at one frequency, and this board is broadband; name the interferers"
        )
    frequencies = _bins(band)
    if (line := _prototype(array, band, method)) is not None:
        found = [(beam, _like_prototype(array, band, line, beam)) for beam in synthesize(line, spec)]
    else:
        found = _at_each_frequency(array, band, spec, synthesize)
    return [_with_taps(array, band, beam, frequencies, bins) for beam, bins in found]


def for_channels(array: Array, beam: Beam, gains_at: Callable[[Floats], Complexes]) -> Floats:
    """The beam's taps for channels that have gains of their own, by frequency and element. A dead one has 0.

    The live elements change by the least, in the pattern over the sphere, that makes up for the dead ones and
    keeps the response in the nulls, and its value and slope in the steering direction.
    """
    band = array.band
    assert band is not None and beam.taps is not None
    frequencies = _bins(band)
    gains = gains_at(frequencies)
    bins = band.tap_responses(frequencies) @ beam.taps.T
    live = np.asarray(gains.any(axis=0))
    if not live.all():
        for weights, hertz in zip(bins, frequencies.tolist(), strict=True):
            weights[live] += _repair(_narrowband(array, band, hertz), beam, weights, live)
    wanted = np.divide(bins, gains, out=np.zeros_like(bins), where=live)
    taps = _with_taps(array, band, beam, frequencies, wanted, gains).taps
    assert taps is not None
    return taps


def _repair(array: Array, beam: Beam, weights: Complexes, live: Bools) -> Complexes:
    """The change to the live weights: d = (C[live, live] + loading I)^-1 C[live, dead] w[dead].

    C is the cost of a change: the power that it radiates, and far more for that in the held directions.
    """
    held = _held_rows(array, beam)
    radiated = power_matrix(array)
    cost = radiated / np.trace(radiated).real * len(array) + _HELD * held.conj().T @ held
    among_live = cost[np.ix_(live, live)] + _REPAIR_LOADING * np.eye(int(live.sum()))
    return np.asarray(np.linalg.solve(among_live, cost[np.ix_(live, ~live)] @ weights[~live]))


def _bins(band: Band) -> Floats:
    return np.union1d(np.linspace(band.low_hz, band.high_hz, _BINS_A_TAP * band.taps), band.frequencies(8))


def _narrowband(array: Array, band: Band, hertz: float) -> Array:
    return replace(array, band=None).scaled(hertz / band.frequency_hz)


def _prototype(array: Array, band: Band, method: Method) -> Array | None:
    """Tapers get quarter-wave steps, to follow the aperture; other methods turn superdirective there."""
    length_wl = array.extent_wl[0] * band.low_hz / band.frequency_hz
    step_wl = 0.25 if method.taper else 0.5
    if array.planar or not array.is_ideal or length_wl < _SHORTEST_PROTOTYPE_WL:
        return None
    if length_wl > _LONGEST_PROTOTYPE_WL:
        raise InputError(
            f"a broadband line may be {_LONGEST_PROTOTYPE_WL} wavelengths long at its lowest frequency"
        )
    return Array.grid(int(length_wl / step_wl + 1.02), 1, step_wl)


def _like_prototype(array: Array, band: Band, line: Array, beam: Beam) -> Complexes:
    u = np.linspace(-1, 1, 64 * int(line.aperture_wl[0] + 2) + 1)
    wanted = pattern(line, beam.weights, u)
    reach_wl = line.aperture_wl[0] / 2
    return np.array(
        [_bin_weights(array.x * hertz / band.frequency_hz, reach_wl, u, wanted) for hertz in _bins(band)]
    )


def _bin_weights(x_wl: Floats, reach_wl: float, u: Floats, wanted: Complexes) -> Complexes:
    """Ridge regression, w = (A^H A + diag(ridge))^-1 A^H wanted, which fades out the far elements."""
    rows = phasor(2 * np.pi * np.outer(u, x_wl))
    ridge = len(u) * (_RIDGE + _FADE * np.minimum(np.abs(x_wl) / reach_wl, 30) ** 8)
    return np.asarray(np.linalg.solve(rows.conj().T @ rows + np.diag(ridge), rows.conj().T @ wanted))


def _at_each_frequency(
    array: Array, band: Band, spec: BeamSpec, synthesize: Synthesizer
) -> list[tuple[Beam, Complexes]]:
    """Each beam as it is at the top of the band, and its weights by bin and element."""
    from scipy.interpolate import CubicSpline

    steps = max(3, len(band.frequencies(_DESIGNS_AN_OCTAVE)) - 1)
    designed_hz = np.geomspace(band.low_hz, band.high_hz, steps + 1)
    arrays = [_narrowband(array, band, hertz) for hertz in designed_hz.tolist()]
    designs = []
    for tuned, hertz in zip(arrays, designed_hz.tolist(), strict=True):
        # Only the lowest frequency warns, as it is the worst for superdirectivity.
        warning_filter = nullcontext() if tuned is arrays[0] else ignoring_warnings()
        try:
            with warning_filter:
                designs.append(synthesize(tuned, spec))
        except InputError as error:
            message = f"at {frequency_text(round(hertz))}, {error}"
            if "in the main beam (" in message:
                message += "; max-directivity places nulls closer to the beam"
            raise InputError(message) from error
    if len({len(beams) for beams in designs}) > 1:
        raise InputError("this method gives another number of beams at each frequency; choose another")
    bin_arrays = [_narrowband(array, band, hertz) for hertz in _bins(band).tolist()]
    found = []
    for across in zip(*designs, strict=True):
        beam = across[-1]
        smooth = _aligned(
            [one.weights / steering_phases(at, beam.steer) for one, at in zip(across, arrays, strict=True)]
        )
        bins = CubicSpline(np.log(designed_hz), smooth)(np.log(_bins(band)))
        found.append(
            (beam, np.array([_held(at, beam, row) for at, row in zip(bin_arrays, bins, strict=True)]))
        )
    return found


def _aligned(rows: Sequence[Complexes]) -> Complexes:
    """Each of unit length, and in phase with the one before, as a method is free to choose both."""
    aligned = [rows[0] / np.linalg.norm(rows[0])]
    for row in rows[1:]:
        aligned.append(row / np.linalg.norm(row) * phasor(np.angle(np.vdot(row, aligned[-1]))))
    return np.array(aligned)


def _held(array: Array, beam: Beam, undelayed: Complexes) -> Complexes:
    """With the steering delays, exact nulls, and for a pencil beam a response of 1."""
    weights = undelayed * steering_phases(array, beam.steer)
    if len(nulls := _null_rows(array, [null for null in beam.all_nulls if null.end is None])):
        weights = weights - np.linalg.lstsq(nulls, nulls @ weights)[0]
    if beam.kind == "pencil":
        weights = weights / (array.steering_vectors(beam.steer.u, beam.steer.v) @ weights)
    return np.asarray(weights)


def _null_rows(array: Array, nulls: Sequence[Null]) -> Complexes:
    rows = [array.steering_vectors(*null.points(array, 2)) for null in nulls]
    return np.concatenate([np.zeros((0, len(array)), complex), *rows])


def _held_rows(array: Array, beam: Beam) -> Complexes:
    """Each of unit length."""
    rows = [*_null_rows(array, beam.all_nulls), array.steering_vectors(beam.steer.u, beam.steer.v)]
    rows += [slope_row(array, beam.steer, axis) for axis in range(array.axes)]
    lengths = np.linalg.norm(rows, axis=1)
    return np.asarray(np.array(rows)[lengths > 1e-9] / lengths[lengths > 1e-9, None])


def _with_taps(
    array: Array, band: Band, beam: Beam, frequencies: Floats, bins: Complexes, gains: Complexes | float = 1.0
) -> Beam:
    """The beam with its taps, and with their weights at the array's own frequency."""
    taps = _filters(band, frequencies, bins)
    responses = band.tap_responses(frequencies) @ taps.T
    errors = np.linalg.norm(responses - bins, axis=1) / np.linalg.norm(bins, axis=1)
    if beam.kind == "pencil":  # superdirective weights nearly cancel, so a small error in them is large here
        look = gains * np.array(
            [
                _narrowband(array, band, hertz).steering_vectors(beam.steer.u, beam.steer.v)
                for hertz in frequencies.tolist()
            ]
        )
        errors = np.maximum(errors, np.abs((look * responses).sum(axis=1) / (look * bins).sum(axis=1) - 1))
    if errors.max() > _WORST_FIT:
        warn(
            f"{band.taps} taps follow the beam at {beam.steer.text(array)} degrees only within "
            f"{errors.max():.0%}, at {frequency_text(round(frequencies[errors.argmax()]))}; "
            "add taps or steer less"
        )
    taps /= max(np.abs(responses).max(), np.abs(taps).max())
    return replace(beam, weights=taps @ band.tap_responses(np.array(band.frequency_hz)), taps=taps)


def _filters(band: Band, frequencies: Floats, bins: Complexes) -> Floats:
    """Least squares over the band. Outside it, a weak pull toward zero keeps the gain down."""
    outside = np.linspace(0, band.sample_rate_hz / 2, _BINS_A_TAP * band.taps)
    outside = outside[(outside < band.low_hz) | (outside > band.high_hz)]
    rows = np.vstack([band.tap_responses(frequencies), _OUT_OF_BAND * band.tap_responses(outside)])
    wanted = np.vstack([bins, np.zeros((len(outside), bins.shape[1]))])
    return np.asarray(
        np.linalg.lstsq(np.vstack([rows.real, rows.imag]), np.vstack([wanted.real, wanted.imag]))[0].T
    )
