"""The one reader of recordings: it opens any format, and joins files into a channel for each element."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.operating import is_same_frequency
from hwbeam.base.reading import files_in_order, in_order_of_numbers, is_sorted_as_text, read_start
from hwbeam.base.tables.matfile import is_array_file, mapped_npy, read_array
from hwbeam.base.tables.overrule import overruled, plain_file, takes_overrule
from hwbeam.base.tables.sheet import read_table
from hwbeam.base.tables.vocabulary import IN_ORDER
from hwbeam.base.text import counted, frequency_text
from hwbeam.beams.filters.bands import parse_sample_rate
from hwbeam.files import sigmf
from hwbeam.files.complexcolumns import complex_columns, rate_of_times
from hwbeam.files.interleaving import check_interleaving
from hwbeam.files.streams import BLOCK_VALUES, ArrayStream, BinaryStream, Recording, SampleFormat, file_size
from hwbeam.files.wav import is_wav, open_wav

IN_MEMORY = "the array of samples"  # the source of a recording that is in no file
_RAW_SUFFIXES = (".bin", ".dat", ".iq", ".raw", ".pcm", "")  # which may hold any format, or a table
_FORMATS = "cf32, cs16, cs8, cu8, ri16 or ci16_be"
_ASCII_SHARE = 0.75  # of a table, even under a title in another script; unsigned samples have half
_TEXT_BYTES = 4096  # enough to tell samples from text


def open_recording(
    source: Sequence[Path] | ArrayLike,
    elements: int,
    sample_rate: float | str | None = None,
    sample_format: str | None = None,
) -> Recording:
    """From one file, from a file for each channel, from a folder of those, or from an array."""
    format = None if sample_format is None else SampleFormat.named(sample_format)
    if sample_format is not None and format is None:
        raise InputError(f"{argument('sample_format')} is a name such as {_FORMATS}, not {sample_format!r}")
    if isinstance(source, Sequence) and source and all(isinstance(one, Path) for one in source):
        recording = _of_files([one for one in source if isinstance(one, Path)], elements, format)
    elif format is not None:
        raise InputError(f"{argument('sample_format')} describes a raw file, not an array")
    else:
        recording = _of_numbers(source, elements)
    if sample_rate is None:
        return recording
    sample_rate_hz = parse_sample_rate(sample_rate)
    if recording.sample_rate_hz and not is_same_frequency(recording.sample_rate_hz, sample_rate_hz):
        warn(
            f"{recording.source} states a rate of {frequency_text(recording.sample_rate_hz)}, and is read at "
            f"{frequency_text(sample_rate_hz)}, as {argument('sample_rate_hz')} says"
        )
    return replace(recording, sample_rate_hz=sample_rate_hz)


def paths_or_numbers(source: Any) -> Sequence[Path] | ArrayLike:
    """A call's argument, as `open_recording` takes it."""
    items = source if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if items and all(isinstance(one, str | os.PathLike) for one in items):
        return [Path(one) for one in items]
    numbers: ArrayLike = source
    return numbers


def _of_numbers(source: Any, elements: int) -> Recording:
    try:
        values = np.asarray(source)
    except ValueError as error:
        raise InputError("the channels' samples must be equally long") from error
    if values.dtype.kind not in "iufc":
        raise InputError("a recording is a file or an array of numbers")
    return _of_array(IN_MEMORY, lambda: values, elements)


def _of_files(paths: list[Path], elements: int, format: SampleFormat | None) -> Recording:
    source = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    if len(paths) > 1 or not plain_file(paths[0]).is_dir():
        return _of_channels(source, _in_order(paths), elements, format)
    with overruled(paths[0]) as folder:
        return _of_channels(source, _in_folder(folder), elements, format)


def _of_channels(source: str, paths: list[Path], elements: int, format: SampleFormat | None) -> Recording:
    # A shell's pattern gives both files of a SigMF recording.
    metadata = {path.with_suffix("") for path in paths if path.suffix == sigmf.META}
    paths = [path for path in paths if path.suffix != sigmf.DATA or path.with_suffix("") not in metadata]
    if len(paths) > elements or elements % len(paths):
        raise InputError(f"{source}: the array has {elements} elements, and there are {len(paths)} files")
    parts = [part for path in paths for part in _open(path, elements // len(paths), format)]
    if len(parts) == elements:
        parts = [_as_i_and_q(part) for part in parts]
    recording = _joined(source, parts)
    if recording.channels != elements:
        raise InputError(
            f"{source}: the array has {elements} elements, and the recording has "
            f"{counted(recording.channels, 'channel')}"
        )
    if not recording.length:
        raise InputError(f"{source} holds no samples")
    return recording


def _in_folder(folder: Path) -> list[Path]:
    """A collection, or else the files that have the commonest ending."""
    paths = files_in_order(folder)
    suffixes = [path.suffix for path in paths]
    if not paths:
        raise InputError(f"{folder} holds no files")
    for suffix in (sigmf.COLLECTION, sigmf.META):
        if suffix in suffixes:
            return [path for path in paths if path.suffix == suffix]
    commonest = max(suffixes, key=suffixes.count)
    if others := [path.name for path in paths if path.suffix != commonest]:
        warn(f"{folder}: only its {commonest} files are read, and not {', '.join(others)[:200]}")
    return [path for path in paths if path.suffix == commonest]


def _in_order(paths: list[Path]) -> list[Path]:
    """As they are given, unless a shell has put ch10 before ch2."""
    if len(set(paths)) < len(paths):
        raise InputError(f"{max(paths, key=paths.count)} is given for more than one channel")
    if not is_sorted_as_text(paths):
        return paths
    warn("the files are put in the order of the numbers in their names")
    by_number = in_order_of_numbers(map(plain_file, paths))
    return sorted(paths, key=lambda path: by_number.index(plain_file(path)))


@takes_overrule
def _open(path: Path, channels: int, format: SampleFormat | None) -> list[Recording]:
    """`channels` is the number that the file should have, for the formats that do not say."""
    says_what_it_holds = is_wav(path) or is_array_file(path)
    if format is not None and (says_what_it_holds or (sigmf.is_sigmf(path) and path.suffix != sigmf.DATA)):
        raise InputError(f"{path} says what it holds; drop {argument('sample_format')}")
    if format is None and sigmf.is_sigmf(path):
        return sigmf.open_sigmf(path)
    if is_wav(path):
        return [open_wav(path)]
    if is_array_file(path):
        return [_of_array_file(path, channels)]
    if format := format or SampleFormat.named(path.suffix.removeprefix(".")):
        return [_of_raw_file(path, format, channels)]
    if path.suffix.lower() in _RAW_SUFFIXES and not _could_be_a_table(read_start(path, _TEXT_BYTES)):
        raise InputError(f"{path} does not say what it holds; give {argument('sample_format')} as {_FORMATS}")
    sheet = read_table(path)
    values, how = complex_columns(sheet, channels, is_covariance=False)
    recording = _of_array(sheet.source, lambda: values, channels)
    return [
        replace(recording, how=how, sample_rate_hz=None if recording.is_complex else rate_of_times(sheet))
    ]


def _could_be_a_table(start: bytes) -> bool:
    """Text in any encoding, or a workbook. Samples soon have control characters, or hardly any ASCII."""
    if start.startswith(b"PK\x03\x04"):
        return True
    text = start.replace(b"\0", b"")
    has_control_bytes = any(byte < 32 and byte not in b"\t\n\r\f\x1a" for byte in text)
    return not has_control_bytes and sum(byte < 127 for byte in text) >= _ASCII_SHARE * len(text)


def _of_raw_file(path: Path, format: SampleFormat, channels: int) -> Recording:
    size = file_size(path)
    if size % (format.size_bytes * channels):
        warn(
            f"{path} ends within a sample, so it was cut short or does not hold "
            f"{counted(channels, 'channel')} of {format}"
        )
    stream = BinaryStream.of_bytes(path, format, channels, 0, size)
    check_interleaving(str(path), stream)
    how = f", as {'interleaved ' if channels > 1 else ''}{format}"
    return Recording(str(path), [stream], how, is_unsigned=format.kind == "u")


def _of_array_file(path: Path, channels: int) -> Recording:
    file = plain_file(path)
    if read_start(file, 6) == b"\x93NUMPY":
        if mapped_npy(file).dtype.kind not in "iufc":
            raise InputError(f"{path} must hold real or complex numbers")
        return _of_array(str(path), lambda: mapped_npy(file), channels)
    values = read_array(path, IN_ORDER["samples_variable"])
    return _of_array(str(path), lambda: values, channels)


def _of_array(source: str, load: Callable[[], NDArray[Any]], channels: int) -> Recording:
    """With a row or a column for each channel. Real numbers may have I and Q on a last axis."""
    values = np.atleast_2d(np.squeeze(load()))
    is_real = values.dtype.kind != "c"
    has_pairs = is_real and values.shape[-1] == 2 and values.ndim == (2 if channels == 1 else 3)
    shape = values.shape[:-1] if has_pairs else values.shape
    if len(shape) == 1:
        shape = (*shape, 1)
    if len(shape) != 2 or channels not in shape or values.size == 0:
        size = " x ".join(map(str, values.shape))
        raise InputError(f"{source}: the array has {channels} elements, and the samples are {size}")
    if shape == (channels, channels) and channels > 1:
        raise InputError(
            f"{source}: there are as many snapshots as elements, so rows and columns cannot be told apart; "
            "give more"
        )

    def by_sample() -> NDArray[Any]:
        shaped = np.squeeze(load()).reshape((*shape, 2) if has_pairs else shape)
        return shaped.swapaxes(0, 1) if shape[0] == channels else shaped

    length = len(by_sample())
    step = max(1, BLOCK_VALUES // channels)
    blocks = (by_sample()[start : start + step] for start in range(0, length, step))
    is_complex = has_pairs or (not is_real and any(block.imag.any() for block in blocks))
    how = ", with I and Q on the last axis" if has_pairs else ""
    stream = ArrayStream(by_sample, channels, length, is_complex)
    return Recording(source, [stream], how, is_unsigned=values.dtype.kind == "u")


def _as_i_and_q(part: Recording) -> Recording:
    """SDR programs write one channel as a stereo WAV file."""
    (stream,) = part.streams
    if not isinstance(stream, BinaryStream) or stream.is_complex or stream.channels != 2:
        return part
    paired = replace(stream, format=replace(stream.format, is_complex=True), channels=1)
    return replace(part, streams=[paired], how=f"{part.how} with I on the left and Q on the right")


def _joined(source: str, parts: list[Recording]) -> Recording:
    first = parts[0]
    if len(parts) == 1:
        return replace(first, source=source)
    for part in parts[1:]:
        stated = {
            "kind of sample": part.is_complex == first.is_complex,
            "sample rate": is_same_frequency(part.sample_rate_hz or 0, first.sample_rate_hz or 0),
            "frequency": is_same_frequency(part.centre_hz or 0, first.centre_hz or 0),
        }
        if differing := [what for what, is_same in stated.items() if not is_same]:
            raise InputError(f"{part.source} has another {differing[0]} than {first.source}")
    shortest = min(parts, key=lambda part: part.length)
    if any(part.length != shortest.length for part in parts):
        warn(
            f"the files differ in length, so each is read for the {shortest.length} samples of "
            f"{shortest.source}; they must have started together"
        )
    return replace(
        first,
        source=source,
        streams=[stream for part in parts for stream in part.streams],
        how=f"{first.how}, from {Path(first.source).name} to {Path(parts[-1].source).name}",
        is_unsigned=any(part.is_unsigned for part in parts),
    )
