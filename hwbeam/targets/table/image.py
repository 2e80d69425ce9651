"""Tables, and their binary image. docs/formats.md gives the layout."""

import os
import struct
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from hwbeam.base.arguments import argument, explaining_arguments
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Ints
from hwbeam.base.operating import Mode, OperatingPoint, beams_by_point
from hwbeam.base.paths import user_path
from hwbeam.base.reading import read_bytes
from hwbeam.base.text import counted
from hwbeam.base.writing import TABLE_MAGIC, write_files
from hwbeam.beams.quantization.quantizer import Quantized
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.channels import CodeField
from hwbeam.targets.table.points import pack_points, transmits, unpack_points

if TYPE_CHECKING:
    from hwbeam.targets.steering.data import Steering

# An image has the lowest version that holds it, so that only firmware that would misread it refuses it.
_VERSION_WITH_MODES = 2
_VERSION_WITH_STEERING = 3
IMAGE_VERSION = 3
_HEADER = struct.Struct("<4sBBHIIHHQII")
HASH_FIELD = slice(28, 32)  # of the header
_CRC = struct.Struct("<I")
# Released firmware and hosts accept no other header, so the geometry tag shares the 32 bits of the hash.
# The other 18 bits tell a tagged image from an untagged one, and are wrong once in 260,000 images.
_GEOMETRY_BITS = 14
# In the place of a geometry tag, for codes that `optimize` found. Released hosts see an untagged image.
_OPTIMIZED_TAG = int.from_bytes(b"OPTI")
_POSITION_STEP_WL = 2e-3
_ROUNDING_OFFSET = 0.31831  # keeps round positions away from the edge between two steps
_FIELD_NAMES = {1: "phase", 2: "atten", 3: "i", 4: "q", 5: "tap", 6: "delay"}
_FIELD_KINDS = {name: kind for kind, name in _FIELD_NAMES.items()}


@dataclass(frozen=True, eq=False)
class Origin:
    """What a fresh table knows and its image does not."""

    design_toml: str
    beam_names: tuple[str, ...]
    quantizer: str
    beams: tuple[Quantized, ...]
    intents: tuple[Beam, ...] = ()
    bandwidth_hz: float | None = None  # that each beam must hold over


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The codes of a set of beams, as a board stores them. Tables are equal when their images are.

    Attributes
    ----------
    codes : ndarray of int, shape (beams, elements, fields)
        They may be edited in place; `image` and `crc32` follow. `len(table)` is the number of beams.
    field_names : tuple of str
        What the last axis holds, such as ("phase", "atten").
    frequency_hz : int
        The frequency that the first beam was made for, or 0 if none was stated.
    points : tuple
        Each beam's operating point, with `frequency_hz` and `mode`.
    image : bytes
        The bytes that a board stores.
    crc32 : int
        The CRC-32 of the image.

    Methods
    -------
    gains, save

    Examples
    --------
    >>> table = hwbeam.design("ula8", steer_deg=[-10, 10], quantizer="round").table
    >>> len(table), table.field_names
    (2, ('phase', 'atten'))
    """

    codes: Ints
    fields: tuple[CodeField, ...]
    fingerprint: int
    frequency_hz: int = 0  # 0: not stated
    untagged_hash: int = 0  # the hash field of an image without a geometry tag, which is kept as it is
    calibration_id: int = 0  # 0: none
    origin: Origin | None = None
    calibration: Calibration | None = None  # where it is known; the image has only its id
    beam_points: tuple[OperatingPoint, ...] = ()  # empty: all on receive, at `frequency_hz`
    geometry: int | None = None  # from `geometry_tag`; None where the image does not record it
    calibration_is_forced: bool = False  # as on the board that it was made for
    board: Board | None = None  # that it was made for, where that is known; the image has only its wiring
    steering: "Steering | None" = None  # from which a controller computes a beam in any direction

    @classmethod
    def for_board(
        cls, board: Board, codes: Ints, origin: Origin | None = None, points: Sequence[OperatingPoint] = ()
    ) -> Self:
        """It records the board's wiring, geometry and calibration, and each beam's operating point."""
        # A table has one temperature, which the calibration's id holds.
        points = [OperatingPoint(one.frequency_hz, one.mode) for one in points or [board.point] * len(codes)]
        frequency_hz = round(points[0].frequency_hz or 0)
        calibration = board.calibration
        return cls(
            codes,
            board.channel.fields,
            board.fingerprint,
            frequency_hz,
            calibration_id=board.calibration_id,
            origin=origin,
            calibration=calibration,
            beam_points=tuple(points) if pack_points(points) else (),
            geometry=geometry_tag(board, frequency_hz),
            calibration_is_forced=board.calibration_is_forced,
            board=board,
        )

    def __repr__(self) -> str:
        beams, elements, _ = self.codes.shape
        return f"<Table: {counted(beams, 'beam')} of {elements} elements, CRC-32 {self.crc32:#010x}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.image == other.image

    def __hash__(self) -> int:
        return self.crc32

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def field_names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self.fields)

    @property
    def points(self) -> tuple[OperatingPoint, ...]:
        return self.beam_points or (OperatingPoint(float(self.frequency_hz) or None),) * len(self)

    @property
    def modes(self) -> tuple[Mode, ...]:
        return tuple(point.mode for point in self.points)

    @property
    def transmits(self) -> bool:
        """Whether a listed beam or the steering data is for transmit."""
        return "tx" in self.modes or (self.steering is not None and "tx" in self.steering.modes)

    @property
    def design_hash(self) -> int:
        return self._hash_of(pack_codes(self.codes, self.fields))

    def _hash_of(self, packed_codes: bytes) -> int:
        return self.untagged_hash if self.geometry is None else _content_hash(packed_codes) ^ self.geometry

    def as_optimized(self) -> Self:
        """For codes that were found from readings in a room, and not from the array's geometry."""
        return replace(self, geometry=None, untagged_hash=self._optimized_hash, board=None)

    @property
    def is_optimized(self) -> bool:
        return self.geometry is None and self.untagged_hash == self._optimized_hash

    @property
    def _optimized_hash(self) -> int:
        return _content_hash(pack_codes(self.codes, self.fields)) ^ _OPTIMIZED_TAG

    @property
    def _version(self) -> int:
        if self.steering is not None:
            return _VERSION_WITH_STEERING
        return _VERSION_WITH_MODES if transmits(self.beam_points) else 1

    @property
    def image(self) -> bytes:
        beams, elements, _ = self.codes.shape
        packed = pack_codes(self.codes, self.fields)
        steering = self.steering.data if self.steering else b""
        points = pack_points(self.points, always_modes=True) if steering else pack_points(self.beam_points)
        header = _HEADER.pack(
            TABLE_MAGIC,
            self._version,
            len(self.fields),
            _HEADER.size + 2 * len(self.fields) + len(points),
            image_size(self.fields, elements, beams) + len(points) + len(steering),
            self.fingerprint,
            elements,
            beams,
            self.frequency_hz,
            self._hash_of(packed),
            self.calibration_id,
        )
        described = bytes(value for field in self.fields for value in (_FIELD_KINDS[field.name], field.bits))
        body = header + described + points + packed + steering
        return body + _CRC.pack(zlib.crc32(body))

    @property
    def crc32(self) -> int:
        return int(_CRC.unpack(self.image[-4:])[0])

    @classmethod
    def from_image(cls, image: bytes) -> Self:
        if not image.startswith(TABLE_MAGIC) or len(image) < _HEADER.size + _CRC.size:
            raise InputError("this is not an hwbeam table image")
        _, version, count, start, size, fingerprint, elements, beams, *facts = _HEADER.unpack_from(image)
        if not 1 <= version <= IMAGE_VERSION:
            raise InputError(
                f"the table has format version {version}, and this hwbeam reads 1 to {IMAGE_VERSION}; "
                "upgrade hwbeam"
            )
        if size != len(image):
            raise InputError(f"the table is damaged: it should have {size} bytes and has {len(image)}")
        if _CRC.pack(zlib.crc32(image[:-4])) != image[-4:]:
            raise InputError("the table is damaged: its CRC-32 does not match")
        described = image[_HEADER.size : start][: 2 * count]
        extension = image[_HEADER.size + 2 * count : start]
        fields = tuple(
            CodeField(_FIELD_NAMES[kind], bits)
            for kind, bits in zip(described[0::2], described[1::2], strict=False)
            if kind in _FIELD_NAMES and 1 <= bits <= 32
        )
        steers = version == _VERSION_WITH_STEERING
        end = image_size(fields, elements, beams) + len(extension) - _CRC.size  # of the codes
        is_filled = end < size - _CRC.size if steers else end == size - _CRC.size
        whole = len(described) == 2 * count == 2 * len(fields) and is_filled
        frequency_hz, hashed, calibration_id = facts
        points: tuple[OperatingPoint, ...] | None = ()
        if extension or version >= _VERSION_WITH_MODES:
            points = unpack_points(extension, beams, version >= _VERSION_WITH_MODES, frequency_hz, steers)
        if points is None or not (whole and count and elements and beams):
            raise InputError("the table's header does not describe its contents; it may need a newer hwbeam")
        codes = unpack_codes(image[start:end], fields).reshape(beams, elements, count)
        check_codes(codes, fields)
        points = points if pack_points(points) else ()
        table = cls(codes, fields, fingerprint, frequency_hz, 0, calibration_id, beam_points=points)
        if steers:
            from hwbeam.targets.steering.data import Steering  # seldom needed

            table = table.with_steering(Steering(image[end:-4]))
        tag = hashed ^ _content_hash(image[start:end])
        return (
            replace(table, geometry=tag) if tag < 2**_GEOMETRY_BITS else replace(table, untagged_hash=hashed)
        )

    def with_steering(self, steering: "Steering") -> Self:
        if (steering.elements, steering.fields) != (self.codes.shape[1], self.fields):
            raise InputError("the steering data is for other codes than the table's beams")
        return replace(self, steering=steering)

    @explaining_arguments
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table's image. A file that hwbeam did not make is never replaced.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> hwbeam.design("ula8", quantizer="round").table.save("beams.hwbt")
        """
        write_files({user_path(path): self.image})

    def check_board(self, board: Board) -> None:
        shape = (len(board.array), len(board.channel.fields))
        if self.fingerprint != board.fingerprint or self.codes.shape[1:] != shape:
            raise InputError(
                f"the table is for another board (fingerprint {self.fingerprint:#010x}; {board.name} has "
                f"{board.fingerprint:#010x}); give the board that it was made for"
            )

    def fits_geometry(self, board: Board) -> bool:
        """True also where the table does not record its geometry."""
        return self.geometry in (None, geometry_tag(board, self.frequency_hz))

    def check_geometry(self, board: Board, force: bool = False) -> None:
        if not (force or self.fits_geometry(board)):
            raise InputError(
                f"the table was made for other element positions than those of {board.name}, or for other "
                "subarrays, so its beams would point elsewhere; "
                f"give the {argument('board')} that it was made for, or make it again"
            )

    @explaining_arguments
    def gains(self, board: Board) -> Complexes:
        """Compute the complex gains that the codes give on a board.

        Parameters
        ----------
        board : Board

        Returns
        -------
        ndarray of complex, shape (beams, elements)
            On a scale where full gain is 1, and at each beam's own operating point.

        Examples
        --------
        >>> board = hwbeam.load_board("ula8")
        >>> hwbeam.quantize(board, hwbeam.design(board), "round").gains(board).shape
        (1, 8)
        """
        self.check_board(board)
        if self.origin is not None and board.exact is not None:
            # What is exact has no code, so it is taken from the design.
            beams = self.origin.beams
            channel = board.channel
            edits = channel.gains(self.codes) / channel.gains(np.array([beam.codes for beam in beams]))
            return np.array([beam.gains for beam in beams]) * edits
        if not self.beam_points and board.array.band is not None:
            return board.gains(self.codes)  # a filter holds over its band, so the board chooses the frequency
        if not self.beam_points:
            point = self.points[0]
            return board.at_frequency(point.frequency_hz).in_mode(point.mode).gains(self.codes)
        gains = np.empty(self.codes.shape[:2], complex)
        for point, chosen in beams_by_point(self.beam_points).items():
            gains[chosen] = board.at(point).gains(self.codes[chosen])
        return gains


@explaining_arguments
def load_table(path: str | os.PathLike[str]) -> Table:
    """Read a table from its image file.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Table

    Examples
    --------
    >>> table = hwbeam.design("ula8", quantizer="round").table
    >>> table.save("beams.hwbt")
    >>> hwbeam.load_table("beams.hwbt") == table
    True
    """
    image = read_bytes(user_path(path))
    try:
        return Table.from_image(image)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def geometry_tag(board: Board, frequency_hz: int) -> int:
    """A short hash of the element positions and any subarrays, in wavelengths at the table's frequency."""
    ratio = frequency_hz / board.frequency_hz if frequency_hz and board.frequency_hz else 1
    values = board.array.positions_wl.ravel() * ratio
    if board.array.subarrays is not None:
        values = np.append(values, board.array.subarrays.scaled(ratio).numbers)
    steps = np.floor(values / _POSITION_STEP_WL + _ROUNDING_OFFSET)
    return int(zlib.crc32(steps.astype("<i4").tobytes()) % 2**_GEOMETRY_BITS)


def _content_hash(packed_codes: bytes) -> int:
    """Never small, so that a hash field of 0 always means that nothing is recorded."""
    return zlib.crc32(packed_codes) | 1 << 31


def image_size(fields: tuple[CodeField, ...], elements: int, beams: int) -> int:
    return (
        _HEADER.size
        + 2 * len(fields)
        + beams * elements * sum(field.size_bytes for field in fields)
        + _CRC.size
    )


def table_size(board: Board, points: Sequence[OperatingPoint], steering: "Steering | None" = None) -> int:
    """The bytes of the image that has a beam at each of these points, before its codes are known."""
    stored = [OperatingPoint(one.frequency_hz, one.mode) for one in points]
    size = image_size(board.channel.fields, len(board.array), len(points))
    size += len(pack_points(stored, always_modes=steering is not None))
    return size if steering is None else size + len(steering.data)


def check_codes(codes: Ints, fields: tuple[CodeField, ...]) -> None:
    for index, field in enumerate(fields):
        for value in (int(codes[..., index].min()), int(codes[..., index].max())):
            if value not in field.values:
                raise InputError(f"the {field.name} code {value} does not fit {field.bits} bits")


def beam_modes(read_start: Callable[[int], bytes], size: int) -> tuple[Mode, ...]:
    """Each beam's mode, from as few bytes of an image as will do. `read_start(n)` gives its first n bytes."""
    if size >= _HEADER.size:
        _, version, count, _, _, _, _, beams, *_ = _HEADER.unpack(read_start(_HEADER.size))
        first = _HEADER.size + 2 * count
        end = first + (beams + 7) // 8
        if version == 1:
            return tuple("rx" for _ in range(beams))
        if version in (_VERSION_WITH_MODES, _VERSION_WITH_STEERING) and end <= size:
            bits = int.from_bytes(read_start(end)[first:], "little")
            return tuple("tx" if bits >> beam & 1 else "rx" for beam in range(beams))
    return tuple(Table.from_image(read_start(size)).modes)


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
    columns = []
    start = 0
    for field in fields:
        value = rows[:, start : start + field.size_bytes] @ 256 ** np.arange(field.size_bytes)
        half = 256**field.size_bytes // 2
        columns.append((value ^ half) - half if field.signed else value)
        start += field.size_bytes
    return np.stack(columns, axis=-1)
