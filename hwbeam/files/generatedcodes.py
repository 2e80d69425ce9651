"""Codes from the C, HDL and memory files that `generate` writes, whose heading gives their layout."""

import re
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.reading import read_text
from hwbeam.files.taps.generated import SIDECAR, c_listing, heading_of
from hwbeam.files.taps.memories import memory_listing
from hwbeam.files.taps.source import source_listings
from hwbeam.files.taps.words import signed
from hwbeam.hardware.board import Board

_RUN = re.compile(r"Beams? (\d{1,6})(?: to (\d{1,6}))?: (transmit|receive)(?: at (\d{1,15}) Hz)?")

Points = tuple[OperatingPoint, ...]


def read_generated(path: Path, board: Board) -> tuple[Ints, Points]:
    """By beam, element and field; and each beam's point, if the file states them."""
    if path.suffix == ".h":
        path = path.with_suffix(".c")
    elif path.name.endswith(SIDECAR):
        path = path.with_name(path.name.removesuffix(SIDECAR) + ".hex")
    text = read_text(path)
    is_c = path.suffix == ".c"
    beside = path.with_suffix(".h") if is_c else path.with_name(path.stem + SIDECAR)
    heading = read_text(beside) if (is_c or text.startswith(":")) and beside.is_file() else text
    made_for = re.search(r"Board: (.+?)(?: \(.*)?$", heading, re.MULTILINE)
    if made_for is None:
        warn(f"{path} has no heading beside it, and is taken to be what hwbeam generates for {board.name}")
    elif made_for[1] != board.name:
        warn(f"{path} was made for {made_for[1][:60]}, and its codes are used for {board.name}")
    values = _c_codes(path, text, heading, board) if is_c else _memory_codes(path, text, heading, board)
    shape = (len(board.array), len(board.channel.fields))
    stated = re.search(r"\(?beam \* (\d+) \+ element|_ELEMENTS (\d+)", heading)
    if (
        not values.size
        or values.size % (shape[0] * shape[1])
        or (stated and int(stated[1] or stated[2]) != shape[0])
    ):
        raise InputError(f"{path} does not hold whole beams for the {shape[0]} elements of {board.name}")
    codes = values.reshape(-1, *shape)
    return codes, _c_points(text, len(codes)) if is_c else _heading_points(heading, len(codes))


def _memory_codes(path: Path, text: str, heading: str, board: Board) -> Ints:
    """A word is one tap, or else all of an element's fields with the first on top."""
    fields = board.channel.fields
    fields = fields[:1] if fields[0].name == "tap" else fields
    layout = ", ".join(f"{field.name} ({field.bits} bits)" for field in fields)
    if (stated := re.search(r"top bit down: (.*)\.", heading)) and stated[1] != layout:
        raise InputError(f"{path} has words of {stated[1][:80]}, and {board.name} needs {layout}")
    width = sum(field.bits for field in fields)
    listing = memory_listing(path, text, width, width) or next(iter(source_listings(path, text)), None)
    words = [int(value.real) for value in listing.values] if listing else []
    if (count := re.search(r"(\d+) words for", heading)) and int(count[1]) != len(words):
        raise InputError(f"{path} has {len(words)} words, and its heading states {count[1]}")
    if any(abs(word) >> width for word in words):
        raise InputError(f"{path} has a word of more than {width} bits")
    columns = []
    for field in fields:
        width -= field.bits
        codes = [word >> width & 2**field.bits - 1 for word in words]
        codes = [signed(code, field.bits) for code in codes] if field.signed else codes
        columns.append(np.array(codes, np.int64))
    return np.column_stack(columns).ravel()


def _c_codes(path: Path, text: str, header: str, board: Board) -> Ints:
    fields = board.channel.fields
    if fields[0].name == "tap":
        heading = heading_of(path, text)
        listing = heading and c_listing(path, text, heading)
        if not heading or not listing or (heading.taps, heading.width) != (len(fields), fields[0].bits):
            raise InputError(f"{path} does not hold the {len(fields)} taps of each channel of {board.name}")
        return np.array([round(value.real) for value in listing.values], np.int64)
    stated = re.findall(r"_FIELD_([A-Z]+) \d+ /\* (\d+) bits", header)
    if stated and stated != [(field.name.upper(), str(field.bits)) for field in fields]:
        raise InputError(f"{path} has other fields than {board.name}, or other numbers of bits")
    return np.array(_c_array(text, "codes"), np.int64)


def _c_array(text: str, name: str) -> list[int]:
    """Empty if there is no such array of plain whole numbers."""
    found = re.search(rf"_{name}\[[\w\[\]]*\] = (\{{[^;]*)", re.sub(r"/\*.*", "", text))
    words = re.sub(r"UINT64_C|[{}(),]", " ", found[1]).split() if found else []
    return list(map(int, words)) if all(re.fullmatch(r"-?[0-9]{1,15}", word) for word in words) else []


def _c_points(text: str, beams: int) -> Points:
    frequencies_hz = _c_array(text, "frequency_hz")
    transmits = _c_array(text, "is_transmit")
    if not len(frequencies_hz) == len(transmits) == beams or min(frequencies_hz) < 0:
        return ()
    pairs = zip(frequencies_hz, transmits, strict=True)
    return tuple(OperatingPoint(float(hertz) or None, "tx" if is_on else "rx") for hertz, is_on in pairs)


def _heading_points(heading: str, beams: int) -> Points:
    points: list[OperatingPoint] = []
    for first, last, mode, hertz in _RUN.findall(heading)[:beams]:
        point = OperatingPoint(float(hertz) if hertz else None, "tx" if mode == "transmit" else "rx")
        points += [point] * min(int(last or first) + 1 - int(first), beams)
    return tuple(points) if len(points) == beams else ()
