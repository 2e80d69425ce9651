"""A unit's channel errors, from a recording of one reference signal on all its channels.

Channel n gives x[n] = g[n] a[n] s + a DC offset + noise. Here s is the signal, whatever its form, and a is
the steering vector toward its source, or 1 behind a splitter. `common_signal` finds h = g a.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.numeric import Complexes, Floats, Ints, power, to_db
from hwbeam.base.text import counted
from hwbeam.files.spectra import MIN_SAMPLES, Band
from hwbeam.files.streams import Recording
from hwbeam.hardware.board import Board
from hwbeam.hardware.channel_errors import ChannelErrors, rounded
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.calibration.channel_delays import Delay
from hwbeam.lab.calibration.common_signal import CommonSignal
from hwbeam.lab.calibration.constant_reference import has_constant_reference
from hwbeam.lab.calibration.recording_spectra import Overview, covariances_by_part
from hwbeam.lab.fitting.learned import channel_errors
from hwbeam.lab.fitting.room import Room
from hwbeam.lab.measuring.source import check_source

# Each pair is where a warning begins, and where the recording is refused.
_CLIPPED_SHARE = (0.001, 0.05)  # a channel loses that share of its gain: 0.01 dB, and 0.4 dB
_SNR_DB = (3.0, -10.0)  # below these, noise or a spur that the channels share could pass for the signal
_SECOND_SOURCE_DB = (-30.0, -15.0)  # it turns a channel by up to 0.1 degrees, and 4
_DRIFT_DEG = (1.0, 15.0)  # rms
_UNCERTAINTY_DEG = (1.0, 7.0)
_DB_PER_DEG = 0.15  # the error in gain that does the same harm
_DEAD_DB = -15.0  # against the median channel, as in a live calibration
_WHOLE_SAMPLE = 0.75
_OFFSET_SIGMAS = 5.0
_HARMFUL_OFFSET_RAD = 0.3  # rms across the signal's band; no beam then has a null below -10 dB
_SECOND_SOURCE_BIAS = 2.0  # on its visible power, as the part of it that is like the first does not show
_SIGNIFICANT = 3.0  # a ratio of variances that 16 parts reach by chance less than once in 1,000 times
_FEWEST_PARTS = 8
_ACTIVE_SHARE = 0.25  # of the strongest part's power; a burst leaves other parts with noise alone
_FEWEST_BINS = 32  # in the band of real samples
_MOST_NAMED = 8


@dataclass(frozen=True)
class Reference:
    """How the signal reaches each element."""

    response: Complexes
    delays_s: Floats

    @classmethod
    def split(cls, board: Board) -> Self:
        return cls(np.ones(len(board.array), complex), np.zeros(len(board.array)))

    @classmethod
    def over_the_air(cls, board: Board, source: Direction, distance_m: float | None) -> Self:
        check_source(board, source)
        array = board.array
        room = Room.of(board, distance_m, False)
        response = room.steering_vectors(array, np.array([source.u]), np.array([source.v]))[0]
        toward = array.unit_vectors(source.u, source.v).ravel()
        paths_wl = -array.xyz_wl @ toward
        if curvature := room.curvature_for(array):
            paths_wl = np.linalg.norm(toward / curvature - array.xyz_wl, axis=1)
        return cls(response, (paths_wl - paths_wl.min()) / (board.frequency_hz or np.inf))


def errors_in(
    recording: Recording, board: Board, reference: Reference, is_narrow: bool = False
) -> tuple[ChannelErrors, dict[str, Any]]:
    """At the board's frequency, and what else the recording showed. `is_narrow` is as in `Band.at`."""
    live = board.element_gains != 0
    elements = np.flatnonzero(live)
    expected = reference.delays_s * (recording.sample_rate_hz or 0)
    lags = np.rint(expected).astype(int)
    if recording.length < MIN_SAMPLES + 2 * lags.max():
        raise InputError(
            f"{recording.source} has {counted(recording.length, 'sample')}, "
            f"and a calibration needs {MIN_SAMPLES + 2 * lags.max()}"
        )
    band = Band.at(recording, board.frequency_hz, _FEWEST_BINS, is_narrow)
    has_constant = abs(band.centre) <= band.half_width and has_constant_reference(recording, live)
    overview = Overview.of(recording, live, band, lags, has_constant)
    _check_levels(overview, elements, reference.response[live])
    band.check_not_empty(recording, overview.densities)
    offsets = _offsets(overview.delays, (expected - lags)[live])

    # Each delay is taken out about one frequency, at which it then leaves the phase as it is.
    pivot, distance = _pivot(overview.delays, band)
    aligning = offsets.clip(-recording.length / 8, recording.length / 8)  # so that the channels still overlap
    if (aligning != offsets).any():
        _check_offsets(offsets, overview.delays, elements)
    turns = band.centre * expected[live] + pivot * aligning
    parts, snapshots = covariances_by_part(recording, live, band, overview, expected[live] + aligning, turns)
    signal = CommonSignal.fit(parts.sum(axis=0), snapshots)
    _check_snr(signal, overview, elements, recording)
    gains = signal.gains / reference.response[live]
    _refuse_dead(elements[to_db(gains) - np.median(to_db(gains)) < _DEAD_DB])

    inflation, drift_rad = _scatter(signal, parts)
    _check_drift(drift_rad, elements)
    second = signal.second_signal(snapshots / float(np.median(inflation)))
    _check_second_source(second)
    _check_offsets(offsets, overview.delays, elements)  # only now, as a second source can mimic one
    shared = (_SECOND_SOURCE_BIAS * second) ** 2
    tilts = np.array([one.uncertainty if one.bandwidth else 0 for one in overview.delays])
    phase_variances = signal.phase_variances * inflation + drift_rad**2 + (2 * np.pi * distance * tilts) ** 2
    gain_variances = signal.gain_variances * inflation + (drift_rad**2 / 2) ** 2 + overview.clipped_shares**2
    uncertainty_deg = np.degrees(np.sqrt(_about_the_mean(phase_variances) + shared))
    uncertainty_db = np.sqrt(_about_the_mean(gain_variances) + shared) / NEPERS_PER_DB
    _check_uncertainty(signal, float(uncertainty_db.max()), float(uncertainty_deg.max()))

    def by_element(values: Floats, digits: int) -> list[float | None]:
        known = dict(zip(elements.tolist(), rounded(values, digits), strict=True))
        return [known.get(element) for element in range(len(live))]

    facts = {
        "frequency_hz": board.frequency_hz,
        "band": band.text(recording).removeprefix(", ") or None,
        "snr_db": by_element(to_db(signal.snrs) / 2, 1),
        "offset_samples": by_element(offsets, 3) if offsets.any() else None,
        "clipped_share": by_element(overview.clipped_shares, 5),
        "second_source_db": round(float(to_db(second)) / 2, 1) if second else None,
    }
    return channel_errors(board, gains, uncertainty_db, uncertainty_deg), facts


def _offsets(delays: list[Delay], fractions: Floats) -> Floats:
    """Each channel's delay beyond the expected one, in samples, against a typical channel."""
    is_shown = np.array([one.bandwidth > 0 for one in delays])
    if is_shown.sum() < 2:  # the channel that the others were compared with always agrees with itself
        return np.zeros(len(delays))
    offsets = np.array([one.samples for one in delays]) - fractions
    typical = np.sort(offsets[is_shown])[(is_shown.sum() - 1) // 2]
    return np.where(is_shown, offsets - typical, 0.0)


def _pivot(delays: list[Delay], band: Band) -> tuple[float, float]:
    """The band's centre if the signal reaches it, or else the signal's; and how far that is from this."""
    shown = [one for one in delays if one.bandwidth]
    if len(shown) < 2:
        return band.centre, 0.0
    centroid = float(np.median([one.centroid for one in shown]))
    distance = abs(band.centre - centroid)
    reach = np.sqrt(3) * np.median([one.bandwidth for one in shown])  # where a flat spectrum ends
    return (band.centre, distance) if distance <= reach else (centroid, 0.0)


def _scatter(signal: CommonSignal, parts: Complexes) -> tuple[Floats, Floats]:
    """From each part's phases: the factor on each channel's variance, and its rms drift in radians.

    The formulas take the noise to be white. Half the mean square of the steps from part to part shows what
    it really does to a phase, and the variance beyond that is drift.
    """
    measured = [signal.phases_in(part) for part in parts]
    strongest = max(strength for _, strength in measured)
    phases = np.array([turned for turned, strength in measured if strength >= _ACTIVE_SHARE * strongest])
    count = len(signal.levels)
    if len(phases) < _FEWEST_PARTS:
        return np.ones(count), np.zeros(count)
    own = signal.phase_variances
    others = 1 / ((1 - np.eye(count)) @ (1 / own))
    expected = len(phases) * (own + others)
    white = (np.diff(np.unwrap(phases, axis=0), axis=0) ** 2).mean(axis=0) / 2
    ratios = white / expected
    inflation = np.where(ratios > _SIGNIFICANT, ratios, max(np.median(ratios), 1))
    variances = (phases**2).mean(axis=0)
    is_large = variances > np.radians(_DRIFT_DEG[1]) ** 2  # a phase that slips looks like noise, step by step
    drifts = variances > _SIGNIFICANT * np.where(
        is_large, _SIGNIFICANT * expected, np.maximum(white, expected)
    )
    return inflation, np.where(drifts, np.sqrt(variances), 0.0)


def _about_the_mean(variances: Floats) -> Floats:
    """Of independent errors, once their mean is taken from each."""
    count = len(variances)
    return np.asarray(variances * (1 - 2 / count) + variances.sum() / count**2)


def _named(elements: Ints) -> str:
    listed = ", ".join(map(str, elements[:_MOST_NAMED].tolist()))
    more = " and more" if len(elements) > _MOST_NAMED else ""
    return f"element{'s' if len(elements) > 1 else ''} {listed}{more}"


def _report(problem: str, is_refused: bool) -> None:
    if is_refused:
        raise RequirementError(problem)
    warn(problem)


def _refuse_dead(elements: Ints) -> None:
    if elements.size:
        raise RequirementError(
            f"there is almost no signal on {_named(elements)}; check the cable, or leave a dead channel out "
            f"with {argument('dead_elements', int(elements[0]))}"
        )


def _check_levels(overview: Overview, elements: Ints, response: Complexes) -> None:
    is_constant = overview.total_powers <= np.finfo(np.float32).eps ** 2 * power(overview.means)
    if is_constant.all():
        raise RequirementError(f"the samples are constant{_advice_on_dc(overview)}")
    levels_db = to_db(np.sqrt(overview.powers) / response)
    _refuse_dead(elements[is_constant | (levels_db - np.median(levels_db) < _DEAD_DB)])
    shares = overview.clipped_shares
    if shares.max() > _CLIPPED_SHARE[0]:
        _report(
            f"up to {shares.max():.1%} of the samples of {_named(elements[shares > _CLIPPED_SHARE[0]])} are "
            "clipped, which lowers the gain that is found; record at a lower level",
            shares.max() > _CLIPPED_SHARE[1],
        )


def _advice_on_dc(overview: Overview) -> str:
    if np.median(power(overview.means) - overview.total_powers) <= 0:
        return "; check that the source was on"
    return (
        "; check that the source was on. If it is a tone at 0 Hz, it cannot be told from DC offsets here, so "
        "tune it a little off the centre"
    )


def _check_offsets(offsets: Floats, delays: list[Delay], elements: Ints) -> None:
    uncertainties = np.array([one.uncertainty for one in delays])
    uncertainties = np.hypot(uncertainties, np.median(uncertainties))  # as the typical channel has one too
    late = np.flatnonzero(np.abs(offsets) > np.maximum(_WHOLE_SAMPLE, _OFFSET_SIGMAS * uncertainties))
    if not late.size:
        return
    listed = ", ".join(
        f"element {elements[one]} is {abs(offsets[one]):.1f} samples "
        f"{'late' if offsets[one] > 0 else 'early'}"
        for one in late[:_MOST_NAMED]
    )
    spread_rad = max(2 * np.pi * delays[one].bandwidth * abs(offsets[one]) for one in late)
    _report(
        f"the channels are offset by whole samples: {listed}. One phase for each channel corrects that at "
        "one frequency alone; align the channels, and check their order and the source's direction",
        spread_rad > _HARMFUL_OFFSET_RAD,
    )


def _check_snr(signal: CommonSignal, overview: Overview, elements: Ints, recording: Recording) -> None:
    """A channel that shares nothing with the others looks just like one with no SNR."""
    shared = power(signal.correlation - np.eye(len(elements))).max(axis=1)
    chance = _OFFSET_SIGMAS**2 / 2 / signal.snapshots
    is_poor = (to_db(signal.snrs) / 2 < _SNR_DB[1]) | (shared < min(chance, 1 / 2))
    if is_poor.sum() >= len(elements) - 1:
        raise RequirementError(
            f"the channels share no signal: they are not coherent, or the SNR is below {_SNR_DB[1]:g} dB"
            f"{_advice_on_dc(overview)}. Also check that {recording.source} has {recording.channels} "
            "channels in that format and layout, which started together"
        )
    if is_poor.any():
        raise RequirementError(
            f"the signal on {_named(elements[is_poor])} is not coherent with the others; check the clock and "
            "the local oscillator, or leave a dead channel out with "
            f"{argument('dead_elements', int(elements[is_poor][0]))}"
        )


def _check_drift(drift_rad: Floats, elements: Ints) -> None:
    drift_deg = np.degrees(drift_rad)
    if drift_deg.max() > _DRIFT_DEG[0]:
        drifting = elements[drift_deg > max(_DRIFT_DEG[0], drift_deg.max() / 2)]
        _report(
            f"the phase of {_named(drifting)} drifts by up to {drift_deg.max():.1f} degrees rms during the "
            "recording, so the channels are not coherent or the source moved",
            drift_deg.max() > _DRIFT_DEG[1],
        )


def _check_second_source(share: float) -> None:
    level_db = float(to_db(share)) / 2
    if level_db > _SECOND_SOURCE_DB[0]:
        _report(
            f"the channels share a second source or an echo, at about {level_db:.0f} dB against the "
            "reference; switch it off, or raise the reference",
            level_db > _SECOND_SOURCE_DB[1],
        )


def _check_uncertainty(signal: CommonSignal, uncertainty_db: float, uncertainty_deg: float) -> None:
    snr_db = float(to_db(signal.snrs.min())) / 2
    worst_deg = max(uncertainty_deg, uncertainty_db / _DB_PER_DEG)
    if worst_deg > _UNCERTAINTY_DEG[0] or snr_db < _SNR_DB[0]:
        _report(
            f"with an SNR as low as {snr_db:.0f} dB, the channels are uncertain by up to "
            f"{uncertainty_db:.2g} dB and {uncertainty_deg:.2g} degrees; record for longer, "
            "or raise the reference",
            not worst_deg <= _UNCERTAINTY_DEG[1],
        )
