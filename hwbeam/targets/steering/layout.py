"""The numbers of a unit's steering data, and their bytes. docs/formats.md gives the layout."""

import math
import struct
from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import Mode
from hwbeam.hardware.channels import CodeField

STEERING_VERSION = 1
MAX_STORED_VALUES = 127  # of frequency and of temperature, so that a 16-bit controller can count the points
MAX_IQ_BITS = 24  # the controller's product of an amplitude and a sine has 28
MAX_STATE_BITS = 16
MDEG_PER_DEG = 1000
TURN_STEPS = 2**16  # of a stored phase
LEVEL_STEPS_PER_DB = 256
FULL_AMPLITUDE = 2**16 - 1  # of I/Q words, whose level is not in dB
SCALE_BITS = 44  # below the point, in the product of a setting of 32 bits and its law's scale
SIDE_EFFECT_ZERO = 2**15
BORDERS, CODES, SIDE_EFFECTS = range(3)  # the columns of a table of states
ALL_COLUMNS = 3

_HEADER = struct.Struct("<BBHBBBBBBB?iiIi")
_LAW = struct.Struct("<IHHBB")
_CORRECTION = np.dtype([("offset", "<i4"), ("level", "<u2")])
_MODES: dict[int, tuple[Mode, ...]] = {1: ("rx",), 2: ("tx",), 3: ("rx", "tx")}
_VARIES_BY_ELEMENT = 1
_VARIES_BY_POINT = 2
_DAMAGED = "the steering data is damaged"


@dataclass(frozen=True, eq=False)
class Law:
    """How a setting, which is a phase or a level, becomes the code of one part.

        step = min(floor(setting * scale / 2^44), last_step)

    Without a table, the step is the code. With one, the state is the first from `index[step]` on whose upper
    border is above the setting.
    """

    scale: int = 0
    last_state: int = 0
    last_step: int = 0
    index: Ints | None = None
    table: Ints | None = None  # (points or 1, elements or 1, columns, states), in order of effect

    @property
    def columns(self) -> int:
        return 0 if self.table is None else int(self.table.shape[2])

    def header(self) -> bytes:
        points, elements = (1, 1) if self.table is None else self.table.shape[:2]
        varies = (_VARIES_BY_POINT if points > 1 else 0) | (_VARIES_BY_ELEMENT if elements > 1 else 0)
        return _LAW.pack(self.scale, self.last_state, self.last_step, self.columns, varies)

    def body(self) -> bytes:
        return b"".join(one.astype("<u2").tobytes() for one in (self.index, self.table) if one is not None)


@dataclass(frozen=True, eq=False)
class Layout:
    """The integers that are stored. A point is a mode, a temperature and a frequency, in that order."""

    fields: tuple[CodeField, ...]
    modes: tuple[Mode, ...]
    theta_mdeg: tuple[int, int]
    frequency_shift: int
    frequencies: Ints  # floor(hertz * 2^(frequency_shift - 32))
    temperatures_centi: Ints
    any_temperature: bool
    path_scale: int
    tie_break: int
    positions: Ints  # (elements, axes)
    offsets: Ints  # (points, elements)
    levels: Ints  # (points, elements)
    shifter: Law = Law()
    attenuator: Law = Law()

    def bits(self, name: str) -> int:
        """Of a field; 0 if the channels have none of that name."""
        return next((field.bits for field in self.fields if field.name == name), 0)

    def pack(self) -> bytes:
        elements, axes = self.positions.shape
        header = _HEADER.pack(
            STEERING_VERSION,
            axes,
            elements,
            *(self.bits(name) for name in ("phase", "atten", "i")),
            next(mask for mask, modes in _MODES.items() if modes == self.modes),
            len(self.frequencies),
            len(self.temperatures_centi),
            self.frequency_shift,
            self.any_temperature,
            *self.theta_mdeg,
            self.path_scale,
            self.tie_break,
        )
        corrections = np.empty(self.offsets.shape, _CORRECTION)
        corrections["offset"] = self.offsets
        corrections["level"] = self.levels
        lists = (self.frequencies, self.temperatures_centi, self.positions)
        return b"".join(
            [
                header,
                self.shifter.header(),
                self.attenuator.header(),
                *(values.astype("<i4").tobytes() for values in lists),
                corrections.tobytes(),
                self.shifter.body(),
                self.attenuator.body(),
            ]
        )

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        if data and data[0] != STEERING_VERSION:
            raise InputError(
                f"the steering data has format version {data[0]}, and this hwbeam reads {STEERING_VERSION}; "
                "upgrade hwbeam"
            )
        reader = _Reader(data)
        header = _HEADER.unpack(reader.take(_HEADER.size))
        _, axes, elements, phase_bits, atten_bits, iq_bits, mask, frequencies, temperatures = header[:9]
        shift, any_temperature, lowest_mdeg, highest_mdeg, path_scale, tie_break = header[9:]
        law_headers = [reader.take(_LAW.size) for _ in range(2)]
        counts_fit = all(1 <= count <= MAX_STORED_VALUES for count in (frequencies, temperatures))
        if not (counts_fit and elements and 1 <= axes <= 3 and mask in _MODES and shift < 64):
            raise InputError(f"{_DAMAGED}: its header is impossible")
        points = len(_MODES[mask]) * temperatures * frequencies
        stored_frequencies = reader.integers("<i4", frequencies)
        stored_temperatures = reader.integers("<i4", temperatures)
        positions = reader.integers("<i4", elements, axes)
        corrections = np.frombuffer(reader.take(points * elements * _CORRECTION.itemsize), _CORRECTION)
        laws = [
            reader.law(law_header, points, elements) if bits else Law()
            for law_header, bits in zip(law_headers, (phase_bits, atten_bits), strict=True)
        ]
        layout = cls(
            _fields(phase_bits, atten_bits, iq_bits),
            _MODES[mask],
            (lowest_mdeg, highest_mdeg),
            shift,
            stored_frequencies,
            stored_temperatures,
            any_temperature,
            path_scale,
            tie_break,
            positions,
            corrections["offset"].astype(np.int64).reshape(points, elements),
            corrections["level"].astype(np.int64).reshape(points, elements),
            *laws,
        )
        if layout.pack() != data:
            raise InputError(f"{_DAMAGED}: its header does not describe its contents")
        layout._check_ranges()
        return layout

    def _check_ranges(self) -> None:
        rises = all((np.diff(values) > 0).all() for values in (self.frequencies, self.temperatures_centi))
        is_possible = self.frequencies[0] > 0 and np.abs(self.temperatures_centi).max() < 2**15
        if not (rises and is_possible and self.theta_mdeg[0] <= self.theta_mdeg[1]):
            raise InputError(f"{_DAMAGED}: a range of direction, frequency or temperature is impossible")
        laws = (self.shifter, self.attenuator)
        overruns = any(law.index is not None and law.index.max() > law.last_state for law in laws)
        if overruns or (self.bits("atten") and self.levels.max() >= 2**15):
            raise InputError(f"{_DAMAGED}: a level or a state is impossible")


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._rest = memoryview(data)

    def take(self, count: int) -> bytes:
        if count > len(self._rest):
            raise InputError(f"{_DAMAGED}: it is too short")
        taken = bytes(self._rest[:count])
        self._rest = self._rest[count:]
        return taken

    def integers(self, kind: str, *shape: int) -> Ints:
        taken = self.take(math.prod(shape) * np.dtype(kind).itemsize)
        return np.frombuffer(taken, kind).astype(np.int64).reshape(shape)

    def law(self, header: bytes, points: int, elements: int) -> Law:
        scale, last_state, last_step, columns, varies = _LAW.unpack(header)
        if not columns:
            return Law(scale, last_state, last_step)
        index = self.integers("<u2", last_step + 1)
        table = self.integers(
            "<u2",
            points if varies & _VARIES_BY_POINT else 1,
            elements if varies & _VARIES_BY_ELEMENT else 1,
            columns,
            last_state + 1,
        )
        return Law(scale, last_state, last_step, index, table)


def _fields(phase_bits: int, atten_bits: int, iq_bits: int) -> tuple[CodeField, ...]:
    if 0 < iq_bits <= MAX_IQ_BITS and not phase_bits and not atten_bits:
        return CodeField("i", iq_bits), CodeField("q", iq_bits)
    if iq_bits or not phase_bits or max(phase_bits, atten_bits) > MAX_STATE_BITS:
        raise InputError(f"{_DAMAGED}: no channel has such codes")
    if not atten_bits:
        return (CodeField("phase", phase_bits),)
    return CodeField("phase", phase_bits), CodeField("atten", atten_bits)
