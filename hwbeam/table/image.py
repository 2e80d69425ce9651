"""Tables, and their binary image. docs/formats.md gives the layout."""

import os
import struct
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Ints
from hwbeam.base.reading import read_bytes
from hwbeam.base.writing import TABLE_MAGIC, write_files
from hwbeam.hardware.board import Board
from hwbeam.hardware.channels import CodeField
from hwbeam.quantization.quantizer import Quantized

IMAGE_VERSION = 1
_HEADER = struct.Struct("<4sBBHIIHHQII")
_CRC = struct.Struct("<I")
_FIELD_NAMES = {1: "phase", 2: "atten", 3: "i", 4: "q", 5: "tap"}
_FIELD_KINDS = {name: kind for kind, name in _FIELD_NAMES.items()}


@dataclass(frozen=True, eq=False)
class Origin:
    """What a fresh table knows and its image does not."""

    design_toml: str
    beam_names: tuple[str, ...]
    quantizer: str
    beams: tuple[Quantized, ...]


@dataclass(frozen=True, eq=False)
class Table:
    """Codes by beam, element and field. Tables are equal when their images are."""

    codes: Ints
    fields: tuple[CodeField, ...]
    fingerprint: int
    frequency_hz: int = 0  # 0: not stated
    design_hash: int = 0
    calibration_id: int = 0  # 0: none
    origin: Origin | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.image == other.image

    def __hash__(self) -> int:
        return self.crc32

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def field_names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self.fields)

    @cached_property
    def image(self) -> bytes:
        """The bytes that a board stores."""
        beams, elements, _ = self.codes.shape
        header = _HEADER.pack(
            TABLE_MAGIC,
            IMAGE_VERSION,
            len(self.fields),
            _HEADER.size + 2 * len(self.fields),
            image_size(self.fields, elements, beams),
            self.fingerprint,
            elements,
            beams,
            self.frequency_hz,
            self.design_hash,
            self.calibration_id,
        )
        described = bytes(value for field in self.fields for value in (_FIELD_KINDS[field.name], field.bits))
        body = header + described + pack_codes(self.codes, self.fields)
        return body + _CRC.pack(zlib.crc32(body))

    @property
    def crc32(self) -> int:
        return int(_CRC.unpack(self.image[-4:])[0])

    @classmethod
    def from_image(cls, image: bytes) -> Self:
        if not image.startswith(TABLE_MAGIC) or len(image) < _HEADER.size + _CRC.size:
            raise InputError("this is not an hwbeam table image")
        _, version, count, start, size, fingerprint, elements, beams, *facts = _HEADER.unpack_from(image)
        if version != IMAGE_VERSION:
            raise InputError(
                f"the table has format version {version}, and this hwbeam reads 1; upgrade hwbeam"
            )
        if size != len(image):
            raise InputError(f"the table is damaged: it should have {size} bytes and has {len(image)}")
        if _CRC.pack(zlib.crc32(image[:-4])) != image[-4:]:
            raise InputError("the table is damaged: its CRC-32 does not match")
        described = image[_HEADER.size : start]
        fields = tuple(
            CodeField(_FIELD_NAMES[kind], bits)
            for kind, bits in zip(described[0::2], described[1::2], strict=False)
            if kind in _FIELD_NAMES and 1 <= bits <= 32
        )
        whole = len(described) == 2 * count == 2 * len(fields) and size == image_size(fields, elements, beams)
        if not (whole and count and elements and beams):
            raise InputError("the table's header does not describe its contents; it may need a newer hwbeam")
        codes = unpack_codes(image[start:-4], fields).reshape(beams, elements, count)
        check_codes(codes, fields)
        return cls(codes, fields, fingerprint, *facts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the image. A file that hwbeam did not make is never replaced."""
        write_files({Path(path): self.image})

    def check_board(self, board: Board) -> None:
        shape = (len(board.array), len(board.channel.fields))
        if self.fingerprint != board.fingerprint or self.codes.shape[1:] != shape:
            raise InputError(
                f"the table is for another board (fingerprint {self.fingerprint:#010x}; {board.name} has "
                f"{board.fingerprint:#010x}); give the board that it was made for"
            )

    def gains(self, board: Board) -> Complexes:
        """The complex gains that the codes give on this board, one row a beam; 1 is full gain."""
        self.check_board(board)
        if self.origin is not None and board.exact is not None:
            return np.array([beam.gains for beam in self.origin.beams])
        return board.gains(self.codes)


def load_table(path: str | os.PathLike[str]) -> Table:
    """A table from its image file."""
    image = read_bytes(Path(path))
    try:
        return Table.from_image(image)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def image_size(fields: tuple[CodeField, ...], elements: int, beams: int) -> int:
    return (
        _HEADER.size
        + 2 * len(fields)
        + beams * elements * sum(field.size_bytes for field in fields)
        + _CRC.size
    )


def check_codes(codes: Ints, fields: tuple[CodeField, ...]) -> None:
    for index, field in enumerate(fields):
        for value in (int(codes[..., index].min()), int(codes[..., index].max())):
            if value not in field.values:
                raise InputError(f"the {field.name} code {value} does not fit {field.bits} bits")


def pack_codes(codes: Ints, fields: tuple[CodeField, ...]) -> bytes:
    """Each field in whole little-endian bytes, so that a small MCU needs no bit unpacking."""
    check_codes(codes, fields)
    columns = [
        codes[..., index] >> 8 * byte
        for index, field in enumerate(fields)
        for byte in range(field.size_bytes)
    ]
    return (np.stack(columns, axis=-1) & 0xFF).astype(np.uint8).tobytes()


def unpack_codes(data: bytes, fields: tuple[CodeField, ...]) -> Ints:
    """One row an element."""
    rows = (
        np.frombuffer(data, np.uint8).reshape(-1, sum(field.size_bytes for field in fields)).astype(np.int64)
    )
    columns, start = [], 0
    for field in fields:
        value = rows[:, start : start + field.size_bytes] @ 256 ** np.arange(field.size_bytes)
        half = 256**field.size_bytes // 2
        columns.append((value ^ half) - half if field.signed else value)
        start += field.size_bytes
    return np.stack(columns, axis=-1)
