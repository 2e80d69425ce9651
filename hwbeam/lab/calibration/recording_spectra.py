"""Two passes over a recording: the first finds its faults and delays, and the second its covariance."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.base.numeric import Bools, Complexes, Floats, Ints, phasor, power
from hwbeam.files.spectra import Band, block_length, blocks_of, spectrum_of, window
from hwbeam.files.streams import Recording
from hwbeam.lab.calibration.channel_delays import Delay, delay_of

PARTS = 16  # in time, whose phases are compared
_FEWEST_BINS_IN_A_PART = 8
_SMOOTHED_BINS = 33
_KEPT_SHARE = 0.9  # of the power that two channels share
# A delay's phase jumps at half the sample rate, where a signal that fills the band leaks across.
_BAND_EDGE = 0.45
_FULL_BANDWIDTH = 0.25  # rms; white noise has 0.29
_ALIGNED = 0.01  # samples
_CLIPPED_PILE = 4  # times as many samples at the peak as at the next level; a sine has up to 2.5 times
_PILE_RESOLUTION = 1e-4  # of the peak
_FEWEST_LEVELS = 16  # in the upper half of the range; symbols without noise have fewer, and pile up too


@dataclass(frozen=True)
class Overview:
    """The arrays are for the live channels."""

    means: Complexes  # the DC offsets
    powers: Floats  # in the band, without the means
    total_powers: Floats  # in the whole spectrum, likewise
    clipped_shares: Floats
    delays: list[Delay]  # against one of the channels, beyond the whole samples of the expected ones
    densities: Floats  # the power of all channels, by bin
    shared: Floats  # the magnitude of the smoothed cross-spectra, by bin

    @classmethod
    def of(cls, recording: Recording, live: Bools, band: Band, lags: Ints, has_constant: bool) -> Self:
        """`lags` are for all channels. If the reference is a constant, the means are no offsets."""
        length = block_length(recording, spare=int(lags.max()))
        inside = band.holds(length)
        count = int(live.sum())
        means: Complexes = np.zeros(count, complex)
        clipped = np.zeros(count)
        densities = np.zeros((length, count))
        cross = np.zeros((length, count), complex)
        reference = None
        blocks = 0
        for every in blocks_of(recording, length, lags):
            block = every[:, live]
            offsets = np.zeros(count, complex) if has_constant else block.mean(axis=0)
            spectrum = spectrum_of(block, offsets)
            densities += power(spectrum)
            if reference is None and densities.any():  # of middling power, so neither dead nor overdriven
                reference = int(np.argsort(densities[inside].sum(axis=0))[count // 2])
            cross += spectrum * spectrum[:, reference or 0, None].conj()
            means += offsets
            clipped += [_clipped_share(channel, recording.is_complex) for channel in block.T]
            blocks += 1
        cross[~inside] = 0
        powers = densities[inside].sum(axis=0)
        coherences = cross / np.maximum(np.sqrt(powers * powers[reference or 0]), 1e-300)
        delays = [delay_of(one, blocks * int(inside.sum())) for one in coherences.T]
        scale = blocks * length * (window(length) ** 2).sum()
        return cls(
            np.asarray(means / blocks),
            powers / scale,
            densities.sum(axis=0) / scale,
            clipped / blocks,
            delays,
            densities.sum(axis=1),
            np.abs(_smoothed(coherences[:, 0 if reference else 1])),
        )

    def strongest_bins(self, length: int) -> Bools:
        """Of a shorter transform: those that hold most of what the first channels share."""
        order = np.argsort(-self.shared)
        kept = order[: np.searchsorted(np.cumsum(self.shared[order]), _KEPT_SHARE * self.shared.sum()) + 1]
        chosen = np.zeros(length, bool)
        chosen[np.rint(kept * length / len(self.shared)).astype(int) % length] = True
        return chosen


def _smoothed(spectrum: Complexes) -> Complexes:
    padded = np.pad(spectrum, _SMOOTHED_BINS // 2, "wrap")
    return np.convolve(padded, np.ones(_SMOOTHED_BINS), "valid")


def _clipped_share(samples: Complexes, is_complex: bool) -> float:
    """Of the I and Q values, those that pile up at either end. That needs no knowledge of the full scale."""
    parts = [samples.real, samples.imag] if is_complex else [samples.real]
    piled = 0
    for values in (sign * part for part in parts for sign in (1, -1)):
        peak = values.max()
        if np.count_nonzero(values == peak) < _CLIPPED_PILE or (height := peak - values.mean()) <= 0:
            continue
        depths = (peak - values) / height
        _, counts = np.unique(np.rint(depths[depths < 0.5] / _PILE_RESOLUTION), return_counts=True)
        if len(counts) >= _FEWEST_LEVELS and counts[0] > _CLIPPED_PILE * counts[1:4].max():
            piled += counts[0]
    return piled / (len(samples) * len(parts))


def covariances_by_part(
    recording: Recording, live: Bools, band: Band, overview: Overview, delays: Floats, turns: Floats
) -> tuple[Complexes, float]:
    """For each part of the time, and the number of independent snapshots in all of them.

    Each live channel is advanced by its delay, in samples, and then turned back by `turns`, in cycles.
    """
    lags = np.zeros(recording.channels, int)
    lags[live] = np.rint(delays - delays.min())
    bins = min(2 * band.half_width, 1) * recording.length
    wanted = int(np.clip(bins // _FEWEST_BINS_IN_A_PART, 1, PARTS))
    length = block_length(recording, wanted, int(lags.max()))
    inside = band.holds(length)
    if live.sum() == 2:  # their noise cannot be told from their gains, so as little as possible is let in
        inside &= overview.strongest_bins(length)
    if np.ptp(delays) > _ALIGNED and max(one.bandwidth for one in overview.delays) > _FULL_BANDWIDTH:
        inside &= np.abs(np.fft.fftfreq(length)) < _BAND_EDGE
    frequencies = np.fft.fftfreq(length)[inside]
    alignment = phasor(2 * np.pi * (np.outer(frequencies, delays - lags[live]) - turns))
    blocks = (recording.length - lags.max()) // length
    parts = np.zeros((min(blocks, PARTS), len(delays), len(delays)), complex)
    for number, block in enumerate(blocks_of(recording, length, lags)):
        spectrum = spectrum_of(block[:, live], overview.means)[inside] * alignment
        parts[number * len(parts) // blocks] += spectrum.T @ spectrum.conj()
    taper = window(length)
    efficiency = (taper**2).sum() ** 2 / (length * (taper**4).sum())
    return parts, float(blocks * inside.sum() * efficiency)
