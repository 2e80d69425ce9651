"""A commented board file to start from."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from hwbeam.array.geometry import MAX_ELEMENTS
from hwbeam.array.spec import MAX_FREQUENCY_HZ, MIN_FREQUENCY_HZ
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.templates import render
from hwbeam.base.units import METRES, WAVELENGTHS, parse_quantity, unit_in
from hwbeam.base.writing import write_new
from hwbeam.hardware.board import BOARD_FORMAT_VERSION, load_board
from hwbeam.hardware.partfile import load_part
from hwbeam.hardware.parts import Part, shipped_parts

_DEFAULT_PARTS = ("maps-010164", "pe4312")


def write_starter(
    path: Path,
    elements: Sequence[int],
    frequency_hz: float,
    spacing: float | str = 0.5,
    parts: Sequence[str] = (),
    wave_speed_m_s: float | None = None,
) -> Path:
    """`elements` is the count in a line, or the columns and rows."""
    for count in (*elements, math.prod(elements)):
        require_range("the number of elements", count, 1, MAX_ELEMENTS)
    require_range("the frequency, in Hz,", frequency_hz, MIN_FREQUENCY_HZ, MAX_FREQUENCY_HZ)
    path = path if path.suffix or not path.name else path.with_suffix(".toml")
    chosen = parts or _DEFAULT_PARTS
    text = render(
        "board.toml.j2",
        version=BOARD_FORMAT_VERSION,
        name=path.stem[:200].encode(errors="replace").decode(),
        elements=list(elements) if elements[1:] else elements[0],
        wave_speed_m_s=wave_speed_m_s,
        frequency_hz=frequency_hz,
        spacing=_spacing_line(str(spacing)),
        shipped=list(shipped_parts()),
        parts=[_as_named_from(path.parent, name) for name in chosen],
        word=_word(chosen),
    )
    write_new(path, text)
    try:
        load_board(path)
    except InputError:
        path.unlink()  # it is new, and would only be in the way of the corrected command
        raise
    return path


def _spacing_line(text: str) -> str:
    if unit_in(text) in METRES:
        return (
            f"spacing_mm = {1000 * parse_quantity(text, argument('spacing_wl'), METRES):.9g}  # or spacing_wl"
        )
    return f"spacing_wl = {parse_quantity(text, argument('spacing_wl'), WAVELENGTHS):.9g}  # or spacing_mm"


def _as_named_from(folder: Path, name: str) -> str:
    if name.lower() in shipped_parts() or Path(name).is_absolute():
        return name
    return Path(os.path.relpath(name, folder)).as_posix()


def _word(names: Sequence[str]) -> list[str]:
    """Each field behind whole 8-bit shift registers."""
    word = []
    for name in names:
        part = load_part(name, Path())
        if not isinstance(part, Part) or part.interface == "analog":
            raise InputError(
                f"{part.name} cannot sit behind a shift register, as a starter file's parts do; leave it "
                "out, and follow the comments in the file"
            )
        for field in part.field_names:
            word += [padding, field] if (padding := "0" * (-part.sent_bits % 8)) else [field]
    return word
