"""The part of an image's header that gives each beam's mode and frequency. docs/formats.md has the layout."""

import struct
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.operating import OperatingPoint

_RUN = struct.Struct("<HQ")  # so many beams in a row, at this frequency in hertz
MAX_FREQUENCY_RUNS = 4096  # with the modes, they must fit the header's 16-bit length


def transmits(points: Sequence[OperatingPoint]) -> bool:
    return any(point.mode == "tx" for point in points)


def pack_points(points: Sequence[OperatingPoint], always_modes: bool = False) -> bytes:
    """Receive beams at one frequency need nothing beyond the fixed header, unless `always_modes`."""
    modes = np.packbits(np.array([point.mode == "tx" for point in points], bool), bitorder="little").tobytes()
    runs = [(len(list(run)), hertz) for hertz, run in groupby(round(one.frequency_hz or 0) for one in points)]
    if len(runs) > MAX_FREQUENCY_RUNS:
        raise InputError(f"a table can change its frequency at most {MAX_FREQUENCY_RUNS} times")
    packed = modes if always_modes or transmits(points) else b""
    if len(runs) > 1:
        packed += b"".join(_RUN.pack(*run) for run in runs)
    return packed


def unpack_points(
    data: bytes, beams: int, has_modes: bool, frequency_hz: int, always_modes: bool = False
) -> tuple[OperatingPoint, ...] | None:
    """None where the bytes do not describe so many beams."""
    mode_bytes = (beams + 7) // 8 if has_modes else 0
    if len(data) < mode_bytes or (len(data) - mode_bytes) % _RUN.size:
        return None
    is_transmit = np.unpackbits(
        np.frombuffer(data[:mode_bytes].ljust(beams, b"\0"), np.uint8), bitorder="little"
    )
    runs = list(_RUN.iter_unpack(data[mode_bytes:])) or [(beams, frequency_hz)]
    if sum(count for count, _ in runs) != beams:
        return None
    frequencies = [hertz for count, hertz in runs for _ in range(count)]
    points = tuple(
        OperatingPoint(float(hertz) or None, "tx" if is_transmit[beam] else "rx")
        for beam, hertz in enumerate(frequencies)
    )
    return points if pack_points(points, always_modes) == data else None
