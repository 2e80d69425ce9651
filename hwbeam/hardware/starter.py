"""A commented board file to start from."""

from pathlib import Path

from hwbeam.array.geometry import MAX_ELEMENTS
from hwbeam.array.spec import MAX_FREQUENCY_HZ, MIN_FREQUENCY_HZ
from hwbeam.base.errors import require_range
from hwbeam.base.templates import render
from hwbeam.base.writing import write_new
from hwbeam.hardware.board import BOARD_FORMAT_VERSION
from hwbeam.hardware.parts import shipped_parts


def write_starter(path: Path, elements: int, frequency_hz: float) -> Path:
    require_range("the number of elements", elements, 1, MAX_ELEMENTS)
    require_range("the frequency, in Hz,", frequency_hz, MIN_FREQUENCY_HZ, MAX_FREQUENCY_HZ)
    path = path if path.suffix or not path.name else path.with_suffix(".toml")
    values = {"elements": elements, "frequency_hz": frequency_hz, "parts": list(shipped_parts())}
    name = path.stem[:200].encode(errors="replace").decode()
    write_new(path, render("board.toml.j2", version=BOARD_FORMAT_VERSION, name=name, **values))
    return path
