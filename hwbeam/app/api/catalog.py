"""What hwbeam ships and what is connected: boards, parts, methods and ports."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Unpack

from hwbeam.app.api.result import Document, Result, public_call
from hwbeam.app.job.array_keys import array_keys
from hwbeam.app.job.points import frequency_of
from hwbeam.app.job.setup import Setup
from hwbeam.app.options.board import (
    ArrayDetails,
    BoardOption,
    ElementsOption,
    HardwareKeywords,
    ModeKeywords,
)
from hwbeam.app.options.calls import checked
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords, one_of
from hwbeam.app.options.output import OUTPUT_FLAGS
from hwbeam.app.options.types import PathLike
from hwbeam.app.report import catalog
from hwbeam.app.report.grid import Block
from hwbeam.array.placement import Placement
from hwbeam.base.errors import InputError, suggest
from hwbeam.base.shell import quoted
from hwbeam.base.tomlfile import validate
from hwbeam.beams.synthesis.registry import Method, all_methods, get_method
from hwbeam.devices.link.ports import DEFAULT_PORT, default_port
from hwbeam.hardware.board import Board, load_board, shipped_boards
from hwbeam.hardware.partfile import load_part
from hwbeam.hardware.parts import shipped_parts
from hwbeam.hardware.starter import write_starter


class Listing(Result):
    """The boards, parts, methods or ports that a call lists.

    Attributes
    ----------
    names : list of str
        As other calls take them.

    Examples
    --------
    >>> "ula8" in hwbeam.boards().names
    True
    """

    _command = "listing"

    def __init__(self, names: Sequence[str], document: Document, blocks: list[Block]) -> None:
        self.names = list(names)
        self._listed = document
        self._blocks = blocks

    def summary(self) -> list[Block]:
        return self._blocks

    def _describe(self) -> Document:
        return self._listed


class MakeBoardKeywords(ArrayDetails, HardwareKeywords, ModeKeywords, total=False):
    pass


@checked
def make_board(
    elements: ElementsOption = None, *, board: BoardOption = None, **options: Unpack[MakeBoardKeywords]
) -> Board:
    """Make a board from an array and bit counts, or change the parts of another.

    Returns
    -------
    Board

    Examples
    --------
    >>> hwbeam.make_board(16, frequency_hz=10e9, phase_bits=4, atten_bits=5, atten_step_db=1)
    <Board generic: 16 elements, 10 GHz, 4-bit phase-shifter + 5-bit attenuator>
    """
    return Setup.of(Keywords(options, elements=elements, board=board)).require_board()


@public_call
def boards(
    name: Annotated[
        PathLike | None, Option("A shipped board, or a board file.", "NAME|FILE", positional=True)
    ] = None,
    *,
    board: Annotated[PathLike | None, Option("The same as `name`.", flags=())] = None,
) -> Listing:
    """List the shipped boards, or check and describe one, as `hwbeam boards` does.

    Returns
    -------
    Listing

    Examples
    --------
    >>> hwbeam.boards("ula8").to_dict()["boards"][0]["frequency_hz"]
    2450000000.0
    """
    name = one_of(name=name, board=board)
    shipped = shipped_boards()
    names = list(shipped) if name is None else [os.fspath(name)]
    loaded = [load_board(one) for one in names]
    for one in loaded:
        one.warn_if_out_of_band()
    blocks = (
        catalog.board_list(loaded)
        if name is None
        else catalog.board_details(loaded[0], shipped.get(names[0].lower(), name))
    )
    return Listing(names, {"boards": [_board_document(board) for board in loaded]}, blocks)


@public_call
def new_board(
    path: Annotated[
        PathLike, Option("The file to write. An existing file is never replaced.", "FILE", flags=OUTPUT_FLAGS)
    ] = "my-board.toml",
    *,
    elements: Annotated[
        int | Sequence[int] | str, Option("A line, or the columns and rows of a rectangle.", "N|NxM")
    ] = 8,
    frequency_hz: Annotated[
        float | str, Option("In hertz, or as 2.45GHz.", "HZ", implied="2.45GHz")
    ] = 2.45e9,
    spacing_wl: Annotated[float | str, Option("In wavelengths, or as 61mm.", "D")] = 0.5,
    parts: Annotated[
        PathLike | Sequence[PathLike],
        Option(
            "Shipped parts or part files, behind each element.",
            "NAME|FILE",
            implied="shipped parts whose band holds the frequency",
            flags=("--part",),
            repeats=True,
        ),
    ] = (),
    wave_speed_m_s: Annotated[
        float | str | None, Option("For sound: metres a second, air or water.", "M_S|air|water")
    ] = None,
) -> Listing:
    """Write a commented board file to start from, as `hwbeam boards new` does.

    Returns
    -------
    Listing
        Its one name is the file's path.

    Examples
    --------
    >>> len(hwbeam.load_board(hwbeam.new_board("mine.toml", elements=12).names[0]).array)
    12
    """
    names = [os.fspath(name) for name in ([parts] if isinstance(parts, str | os.PathLike) else parts)]
    place = validate(
        Placement, array_keys("elements", elements) | array_keys("wave_speed_m_s", wave_speed_m_s)
    )
    counts = place.elements if isinstance(place.elements, list) else [place.elements or 0]
    hertz = frequency_of(frequency_hz)
    written = write_starter(Path(path), counts, hertz, spacing_wl, names, place.wave_speed_m_s)
    document = {"file": str(written), "boards": [_board_document(load_board(written))]}
    advice = f"Wrote {written}. Edit it, then check it with: hwbeam boards {quoted(written)}"
    return Listing([str(written)], document, [advice])


@public_call
def parts(
    name: Annotated[
        PathLike | None, Option("A shipped part, or a part file.", "NAME|FILE", positional=True)
    ] = None,
) -> Listing:
    """List the shipped parts, or check and describe one, as `hwbeam parts` does.

    Returns
    -------
    Listing

    Examples
    --------
    >>> hwbeam.parts("pe4312").to_dict()["parts"][0]["step_db"]
    0.5
    """
    shipped = shipped_parts()
    names = list(shipped) if name is None else [os.fspath(name)]
    loaded = {one: load_part(one, Path()) for one in names}
    blocks = (
        catalog.part_list(loaded)
        if name is None
        else catalog.part_details(loaded[names[0]], shipped.get(names[0].lower(), name))
    )
    return Listing(names, {"parts": [part.model_dump(exclude_none=True) for part in loaded.values()]}, blocks)


@public_call
def methods(
    name: Annotated[str | None, Option("The method to describe.", positional=True)] = None,
) -> Listing:
    """List the synthesis methods, or describe one, as `hwbeam methods` does.

    Returns
    -------
    Listing

    Examples
    --------
    >>> "beta" in hwbeam.methods("kaiser").to_dict()["methods"][0]["params"]
    True
    """
    described = [
        _method_document(one) for one in (all_methods().values() if name is None else [get_method(name)])
    ]
    blocks = catalog.method_list(described) if name is None else catalog.method_details(described[0])
    return Listing([one["name"] for one in described], {"methods": described}, blocks)


@public_call
def ports(name: Annotated[str | None, Option("The port to describe.", positional=True)] = None) -> Listing:
    """List the serial ports, or describe one, as `hwbeam ports` does.

    No port is opened, as that can reset a board.

    Returns
    -------
    Listing

    Examples
    --------
    >>> hwbeam.ports().names[-1]
    'sim://'
    """
    from serial.tools import list_ports

    every = [
        {"port": port.device, "description": port.description, "hardware_id": port.hwid}
        for port in sorted(list_ports.comports())
    ]
    every.append({"port": DEFAULT_PORT, "description": "the simulated board", "hardware_id": "n/a"})
    chosen = [port for port in every if name in (None, port["port"])]
    if not chosen:
        raise InputError(f"there is no port {name}; {suggest(name or '', (port['port'] for port in every))}")
    document = {"ports": chosen, "default": default_port()}
    return Listing([port["port"] for port in chosen], document, catalog.port_list(document))


def _board_document(board: Board) -> Document:
    return {
        "name": board.name,
        "description": board.description,
        "frequency_hz": board.frequency_hz,
        "fingerprint": f"{board.fingerprint:#010x}",
        "positions_wl": board.array.positions_wl.tolist(),
        "parts": [part.model_dump(exclude_none=True) for part in board.components],
        "wiring": board.bus.wiring,
        "lines": board.bus.lines,
        "dead_elements": board.dead_elements,
        "tolerances": board.tolerances.model_dump(),
    }


def _method_document(method: Method) -> Document:
    shared = ("steer",) if method.refuses_nulls else ("steer", "null")
    return {
        "name": method.name,
        "summary": method.summary,
        "options": [f"--{name}" for name in (*shared, *method.inputs)],
        "needs_uniform_spacing": method.uniform_only,
        "max_elements": method.max_elements,
        "params": {
            name: {"default": param.default, "help": param.help, "choices": param.choices or None}
            for name, param in method.params.items()
        },
        "example": f"hwbeam design --method {method.name} {method.example}",
        "source": method.source,
    }
