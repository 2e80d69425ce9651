"""Samples on several channels, read a block at a time so that a file of any size fits in memory."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes

BLOCK_VALUES = 2**22  # samples times channels: 64 MiB as complex numbers
_LARGEST_SAMPLE = 1e30  # only bytes of another format give more
# SigMF's names, and those of SDR programs, which write s for a signed integer.
_FORMAT = re.compile(r"([cr])(f32|f64|[is](?:8|16|32)|u(?:8|16|32))(?:_?([lb])e)?")
_OTHER_NAMES = {"cfile": "cf32", "fc32": "cf32", "fc64": "cf64", "sc16": "ci16", "sc8": "ci8"}


@dataclass(frozen=True)
class SampleFormat:
    is_complex: bool
    kind: str  # as in NumPy: f, i or u
    bits: int  # of I or of Q
    is_big_endian: bool = False

    @classmethod
    def named(cls, name: str) -> Self | None:
        """From a name such as cf32, cs16 or ru16_be."""
        name = name.strip().lower()
        match = _FORMAT.fullmatch(_OTHER_NAMES.get(name, name))
        if match is None:
            return None
        return cls(match[1] == "c", match[2][0].replace("s", "i"), int(match[2][1:]), match[3] == "b")

    def __str__(self) -> str:
        order = "_be" if self.is_big_endian else "_le"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{order if self.bits > 8 else ''}"

    @property
    def size_bytes(self) -> int:
        return self.bits // 8 * (2 if self.is_complex else 1)

    def decode(self, data: bytes) -> NDArray[Any]:
        """Integers are scaled to a full scale of 1, about the middle of their range."""
        bits = self.bits
        if bits == 24:  # only WAV files have these, which are little-endian
            data = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), (1, 0))).tobytes()
            bits = 32
        order = ">" if self.is_big_endian else "<"
        with np.errstate(invalid="ignore"):  # a NaN is refused where it is read
            values = np.frombuffer(data, f"{order}{self.kind}{bits // 8}").astype(float)
        if self.kind == "u":
            values -= (2**bits - 1) / 2
        if self.kind != "f":
            values /= 2 ** (bits - 1)
        return values.view(complex) if self.is_complex else values


class Stream(Protocol):
    """One or more channels of a recording."""

    @property
    def channels(self) -> int: ...
    @property
    def length(self) -> int: ...
    @property
    def is_complex(self) -> bool: ...
    def read(self, start: int, stop: int) -> NDArray[Any]:
        """With a row for each sample and a column for each channel."""


@dataclass(frozen=True)
class BinaryStream:
    """Interleaved channels, in one or more stretches of a file."""

    path: Path
    format: SampleFormat
    channels: int
    stretches: Sequence[tuple[int, int]]  # the offset of each in bytes, and its number of samples

    @classmethod
    def of_bytes(cls, path: Path, format: SampleFormat, channels: int, offset: int, size: int) -> Self:
        return cls(path, format, channels, [(offset, size // (format.size_bytes * channels))])

    @cached_property
    def length(self) -> int:
        return sum(count for _, count in self.stretches)

    @property
    def is_complex(self) -> bool:
        return self.format.is_complex

    def read(self, start: int, stop: int) -> NDArray[Any]:
        row_bytes = self.format.size_bytes * self.channels
        pieces = []
        first = 0
        try:
            with self.path.open("rb") as file:
                for offset, count in self.stretches:
                    low = max(start - first, 0)
                    high = min(stop - first, count)
                    if low < high:
                        file.seek(offset + low * row_bytes)
                        pieces.append(file.read((high - low) * row_bytes))
                    first += count
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from error
        data = b"".join(pieces)
        if len(data) < (stop - start) * row_bytes:
            raise InputError(f"{self.path} became shorter while it was read")
        return self.format.decode(data).reshape(-1, self.channels)


@dataclass(frozen=True)
class ArrayStream:
    """`load` gives a row for each sample and a column for each channel, and perhaps I and Q on a third axis.

    It is called for each block, so that the pages of a mapped file are given back.
    """

    load: Callable[[], NDArray[Any]]
    channels: int
    length: int
    is_complex: bool

    def read(self, start: int, stop: int) -> NDArray[Any]:
        values = np.asarray(self.load()[start:stop])
        return values[..., 0] + 1j * values[..., 1].astype(float) if values.ndim == 3 else values


@dataclass(frozen=True)
class Recording:
    source: str
    streams: Sequence[Stream]
    how: str = ""  # the rest of the line that says how it was read
    sample_rate_hz: float | None = None
    centre_hz: float | None = None  # the frequency that 0 Hz in complex samples stands for
    is_unsigned: bool = False  # its zero then lies near the middle of the range, and differs between makers

    @property
    def channels(self) -> int:
        return sum(stream.channels for stream in self.streams)

    @property
    def length(self) -> int:
        return min(stream.length for stream in self.streams)

    @property
    def is_complex(self) -> bool:
        return self.streams[0].is_complex

    def read(self, start: int, stop: int) -> Complexes:
        """With a row for each sample and a column for each channel."""
        parts = [stream.read(start, stop) for stream in self.streams]
        block = parts[0].astype(complex) if len(parts) == 1 else np.hstack(parts, dtype=complex)
        if not np.isfinite(block).all():
            row, channel = np.argwhere(~np.isfinite(block))[0]
            raise InputError(
                f"{self.source}: the samples must be finite, and sample {start + row} of channel {channel} "
                "is not; check the format"
            )
        if max(np.abs(block.real).max(), np.abs(block.imag).max()) > _LARGEST_SAMPLE:
            raise InputError(f"{self.source} has samples above {_LARGEST_SAMPLE:g}; check its format")
        return block

    def blocks(self) -> Iterator[Complexes]:
        step = max(1, BLOCK_VALUES // self.channels)
        for start in range(0, self.length, step):
            yield self.read(start, min(start + step, self.length))


def file_size(path: Path) -> int:
    """In bytes. A pipe is refused, as a recording is read more than once."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if not path.is_file():
        raise InputError(f"{path} is not a regular file")
    return size
