"""A commented board file to start from."""

import math
from collections.abc import Sequence
from pathlib import Path

from hwbeam.array.geometry import MAX_ELEMENTS
from hwbeam.array.spec import MAX_FREQUENCY_HZ, MIN_FREQUENCY_HZ
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.paths import relative_name
from hwbeam.base.templates import render
from hwbeam.base.units import METRES, WAVELENGTHS, parse_quantity, unit_in
from hwbeam.base.writing import remove, write_new
from hwbeam.hardware.board import load_board
from hwbeam.hardware.bus import MAX_CHIPS, ChipPlace
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.partfile import load_part
from hwbeam.hardware.parts import Part, shipped_parts

# In order of preference. Where none suits the frequency, the first stands in, with a warning.
_PHASE_SHIFTERS = ("maps-010164", "pe44820", "hmc936", "hmc649", "hmc642")
_ATTENUATORS = ("pe4312", "pe43711")
_BEAMFORMER = "adar1000"
_UNUSED_CHANNEL = -1
_STARTER_VERSION = 3  # a new file has no later keys, so hwbeam 0.2.0 opens it too
# The free pins of each controller, beside its SPI, trigger and detector pins.
_UNO_LINE_PINS = (10, 9, 8, 7, 6, 5, 4, 3)
_MICROBIT_LINE_PINS = (16, 18, 20, 1, 2, 4, 5, 6)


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
    chosen = parts or _parts_for(frequency_hz, math.prod(elements))
    first = load_part(chosen[0], Path())
    chips = _chips(first, math.prod(elements)) if isinstance(first, Chip) and len(chosen) == 1 else []
    lines = chips[-1].select + 1 if chips else 1
    text = render(
        "board.toml.j2",
        version=_STARTER_VERSION,
        name=path.stem[:200].encode(errors="replace").decode(),
        elements=list(elements) if elements[1:] else elements[0],
        wave_speed_m_s=wave_speed_m_s,
        frequency_hz=frequency_hz,
        spacing=_spacing_line(str(spacing)),
        shipped=list(shipped_parts()),
        parts=[_as_named_from(path.parent, name) for name in chosen],
        word=[] if chips else _word(chosen),
        chips=chips,
        uno_pins=list(_UNO_LINE_PINS[:lines]) if lines <= len(_UNO_LINE_PINS) else None,
        microbit_pins=list(_MICROBIT_LINE_PINS[:lines]) if lines <= len(_MICROBIT_LINE_PINS) else None,
    )
    write_new(path, text)
    try:
        load_board(path).warn_if_out_of_band()
    except InputError:
        remove(path)  # it is new, and would only be in the way of the corrected command
        raise
    return path


def _parts_for(frequency_hz: float, elements: int) -> list[str]:
    chip = load_part(_BEAMFORMER, Path())
    assert isinstance(chip, Chip)
    if chip.suits(frequency_hz) and elements <= MAX_CHIPS * chip.channels:
        return [_BEAMFORMER]
    return [_first_that_suits(names, frequency_hz) for names in (_PHASE_SHIFTERS, _ATTENUATORS)]


def _first_that_suits(names: Sequence[str], frequency_hz: float) -> str:
    return next((name for name in names if load_part(name, Path()).suits(frequency_hz)), names[0])


def _chips(chip: Chip, elements: int) -> list[ChipPlace]:
    """The elements in order, with as many chips on each select as their addresses allow."""
    require_range(f"the number of elements on {chip.name}s", elements, 1, MAX_CHIPS * chip.channels)
    places = []
    for number, first in enumerate(range(0, elements, chip.channels)):
        select, address = divmod(number, 2**chip.address_bits)
        wired = [one if one < elements else _UNUSED_CHANNEL for one in range(first, first + chip.channels)]
        places.append(ChipPlace(select=select, address=address, elements=wired))
    return places


def _spacing_line(text: str) -> str:
    if unit_in(text) in METRES:
        return (
            f"spacing_mm = {1000 * parse_quantity(text, argument('spacing_wl'), METRES):.9g}  # or spacing_wl"
        )
    return f"spacing_wl = {parse_quantity(text, argument('spacing_wl'), WAVELENGTHS):.9g}  # or spacing_mm"


def _as_named_from(folder: Path, name: str) -> str:
    if name.lower() in shipped_parts() or Path(name).is_absolute():
        return name
    return relative_name(name, folder)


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
            padding = "0" * (-part.sent_bits % 8)
            word += [padding, field] if padding else [field]
    return word
