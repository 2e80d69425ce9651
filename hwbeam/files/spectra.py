"""The part of a recording's spectrum that stands for one frequency of the array."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Bools, Complexes, Floats, Ints, power, to_db
from hwbeam.base.operating import is_same_frequency
from hwbeam.base.text import frequency_text
from hwbeam.files.streams import BLOCK_VALUES, Recording

MIN_SAMPLES = 32  # for a spectrum
_MAX_BLOCK = 2**16  # samples in one transform
_RELATIVE_HALF_WIDTH = 0.025  # a beam at 45 degrees moves by 1.4 degrees over this
_MAX_RELATIVE_HALF_WIDTH = 0.5
_TAPERED_SHARE = 0.05  # of a block, at each end; it costs 3% of the samples, and holds down other frequencies
_EMPTY_BAND_DB = -30.0  # against the mean of the spectrum; what is left may have leaked in


@dataclass(frozen=True)
class Band:
    """In cycles a sample, as are all frequencies here that have no unit in their name."""

    centre: float
    half_width: float = 1.0  # by default, all of a complex recording

    @classmethod
    def at(cls, recording: Recording, frequency_hz: float | None, bins: int, is_narrow: bool = False) -> Self:
        """Real samples give a narrow band that has this many bins; complex ones only if that is asked for."""
        rate_hz = recording.sample_rate_hz
        if recording.is_complex and not (rate_hz and recording.centre_hz and frequency_hz):
            return cls(0.0)
        if not rate_hz:
            raise InputError(
                f"{recording.source}: the samples are real; give their {argument('sample_rate_hz')}, "
                "or give complex baseband (I and Q) samples"
            )
        if not frequency_hz:
            raise InputError(
                f"{recording.source}: real samples are taken at the array's frequency; "
                f"give {argument('frequency_hz')}"
            )
        centre = (frequency_hz - (recording.centre_hz or 0)) / rate_hz
        if recording.is_complex and not is_narrow:
            return cls(centre)
        scale = 1.0 if recording.is_complex else centre
        if not (recording.is_complex or 1 / block_length(recording) < centre < 0.5):
            raise InputError(
                f"{recording.source}: {recording.length} real samples at {frequency_text(rate_hz)} "
                f"cannot show {frequency_text(frequency_hz)}; check {argument('sample_rate_hz')}"
            )
        wanted = max(_RELATIVE_HALF_WIDTH * scale, bins / 2 / recording.length, 1 / block_length(recording))
        return cls(centre, min(wanted, _MAX_RELATIVE_HALF_WIDTH * scale, 0.5 - abs(centre)))

    def holds(self, length: int) -> Bools:
        """For each bin of a transform."""
        return np.asarray(np.abs(np.fft.fftfreq(length) - self.centre) <= max(self.half_width, 0.5 / length))

    def text(self, recording: Recording) -> str:
        """To follow the recording's own `how`."""
        if self.half_width >= 1 or not recording.sample_rate_hz:
            return ""
        low, high = (
            frequency_text(float(f"{(recording.centre_hz or 0) + edge * recording.sample_rate_hz:.6g}"))
            for edge in (self.centre - self.half_width, self.centre + self.half_width)
        )
        return f", between {low} and {high}"

    def check_not_empty(self, recording: Recording, densities: Floats) -> None:
        """`densities` is the power in each bin."""
        inside = densities[self.holds(len(densities))].mean()
        if to_db(inside) / 2 < to_db(densities.mean()) / 2 + _EMPTY_BAND_DB:
            raise InputError(
                f"{recording.source} has next to no signal{self.text(recording)[1:]}; "
                f"check {argument('frequency_hz')} and {argument('sample_rate_hz')}"
            )


def is_tuned_to(recording: Recording, frequency_hz: float) -> bool:
    """Whether the frequency is within what was recorded. True if the recording does not say."""
    if not recording.centre_hz:
        return True
    is_inside = abs(frequency_hz - recording.centre_hz) < (recording.sample_rate_hz or 0) / 2
    return is_inside or is_same_frequency(recording.centre_hz, frequency_hz)


def block_length(recording: Recording, blocks: int = 1, spare: int = 0) -> int:
    """The longest that gives at least so many blocks, fits in memory, and uses all but `spare` samples."""
    longest = min(_MAX_BLOCK, BLOCK_VALUES // 4 // recording.channels)  # a block is copied several times
    usable = recording.length - spare
    length = max(usable // max(blocks, -(-usable // longest)), 1)
    return length - length % 64 if length > 64**2 else length  # large prime factors make a transform slow


def window(length: int) -> Floats:
    """Tukey's: flat, with a raised cosine at each end."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_end / (_TAPERED_SHARE * length), 1)) ** 2)


def blocks_of(recording: Recording, length: int, lags: Ints | None = None) -> Iterator[Complexes]:
    """With each channel advanced by its lag, in samples. The lags are 0 or more."""
    longest = 0 if lags is None else int(lags.max())
    for start in range(0, recording.length - longest - length + 1, length):
        block = recording.read(start, start + length + longest)
        if lags is not None and longest:
            block = np.take_along_axis(block, np.arange(length)[:, None] + lags, axis=0)
        yield block


def spectrum_of(block: Complexes, offsets: Complexes) -> Complexes:
    """With a row for each bin, and without each channel's DC offset or an unsigned format's zero."""
    return np.fft.fft((block - offsets) * window(len(block))[:, None], axis=0)


def covariance_in(recording: Recording, band: Band) -> tuple[Complexes, int]:
    """And the number of snapshots, each of which is one bin of one block.

    A real signal's bins at positive frequencies are its complex amplitudes under exp(+jwt).
    """
    length = block_length(recording)
    inside = band.holds(length)
    total = np.zeros((recording.channels,) * 2, complex)
    densities = np.zeros(length)
    snapshots = 0
    for block in blocks_of(recording, length):
        spectrum = spectrum_of(block, block.mean(axis=0))
        densities += power(spectrum).sum(axis=1)
        total += spectrum[inside].T @ spectrum[inside].conj()
        snapshots += int(inside.sum())
    band.check_not_empty(recording, densities)
    return np.asarray(total / (snapshots * length)), snapshots
