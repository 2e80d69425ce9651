"""WAV and RF64 files of integer or floating-point samples.

Python's `wave` reads no floats, and SciPy reads 24-bit samples only into memory as a whole.
"""

import struct
from pathlib import Path
from typing import BinaryIO

from hwbeam.base.errors import InputError, warn
from hwbeam.base.reading import read_start
from hwbeam.files.streams import BinaryStream, Recording, SampleFormat, file_size

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE  # the true format is then the start of a GUID, 24 bytes into the chunk
_KINDS = {(_PCM, 8): "u", (_FLOAT, 32): "f", (_FLOAT, 64): "f"} | {(_PCM, bits): "i" for bits in (16, 24, 32)}
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)  # from a recorder that was stopped or wrote to a pipe, and in RF64
_MAX_CHUNKS = 1000  # before the samples
_CHUNK_START_BYTES = 26  # as far as any field that is read


def is_wav(path: Path) -> bool:
    return path.suffix.lower() in (".wav", ".rf64") or read_start(path, 12)[8:] == b"WAVE"


def open_wav(path: Path) -> Recording:
    size = file_size(path)
    try:
        with path.open("rb") as file:
            chunks, stated_size = _chunks_before_data(file)
            offset = file.tell()
        tag, channels, rate_hz, _, row_bytes, _ = struct.unpack_from("<HHIIHH", chunks[b"fmt "])
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from("<H", chunks[b"fmt "], 24)
        if b"ds64" in chunks:
            (stated_size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        bits = 8 * row_bytes // channels
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (struct.error, KeyError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"{path} is not a readable WAV file") from error
    if (tag, bits) not in _KINDS:
        raise InputError(f"{path} is compressed or has an unusual word size; save it as PCM or floats")
    size -= offset
    if stated_size not in _UNKNOWN_SIZES:
        if stated_size > size:
            warn(f"{path} is shorter than its header says, and is read as far as it goes")
        size = min(size, stated_size)
    format = SampleFormat(False, _KINDS[tag, bits], bits)
    stream = BinaryStream.of_bytes(path, format, channels, offset, size)
    return Recording(str(path), [stream], f", as {bits}-bit WAV", rate_hz or None, None, format.kind == "u")


def _chunks_before_data(file: BinaryIO) -> tuple[dict[bytes, bytes], int]:
    """The start of each by its name, and the size of the data chunk. The file is left at the samples."""
    start = file.read(12)
    if start[:4] not in (b"RIFF", b"RF64", b"BW64") or start[8:] != b"WAVE":
        raise ValueError("no RIFF header")
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        name, size = struct.unpack("<4sI", file.read(8))
        if name == b"data":
            return chunks, size
        end = file.tell() + size + size % 2
        chunks[name] = file.read(min(size, _CHUNK_START_BYTES))
        file.seek(end)
    raise ValueError("no data chunk")
