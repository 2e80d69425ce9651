"""What hwbeam ships and what is connected: boards, parts, methods and ports."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hwbeam.app.api.result import Document, Result, job
from hwbeam.app.job.keys import array_keys
from hwbeam.app.job.keywords import BoardOptions, PathLike
from hwbeam.app.job.setup import Setup, frequency_of
from hwbeam.app.report import catalog
from hwbeam.app.report.grid import Block
from hwbeam.array.placement import Placement
from hwbeam.base.errors import InputError, suggest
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
        self.names, self._listed, self._blocks = list(names), document, blocks

    def summary(self) -> list[Block]:
        return self._blocks

    def _describe(self) -> Document:
        return self._listed


def make_board(elements: int | Sequence[int] | None = None, **options: Any) -> Board:
    """Make a board from an array and bit counts, or change the parts of another.

    Parameters
    ----------
    elements : int or (int, int), optional
        A uniform line, or the columns and rows of a rectangle.
    **options
        The other keywords of `BoardOptions`, such as `phase_bits`, `spacing_wl`, `positions` or `board`.

    Returns
    -------
    Board

    Examples
    --------
    >>> hwbeam.make_board(16, frequency_hz=10e9, phase_bits=4, atten_bits=5, atten_step_db=1)
    <Board generic: 16 elements, 10 GHz, 4-bit phase-shifter + 5-bit attenuator>
    """
    return Setup.of(BoardOptions.of(options, elements=elements)).require_board()


@job
def boards(name: PathLike | None = None) -> Listing:
    """List the shipped boards, or check and describe one, as `hwbeam boards` does.

    Parameters
    ----------
    name : str or path, optional
        A shipped board, or a board file.

    Returns
    -------
    Listing

    Examples
    --------
    >>> hwbeam.boards("ula8").to_dict()["boards"][0]["frequency_hz"]
    2450000000.0
    """
    shipped = shipped_boards()
    names = list(shipped) if name is None else [os.fspath(name)]
    loaded = [load_board(one) for one in names]
    blocks = (
        catalog.board_list(loaded)
        if name is None
        else catalog.board_details(loaded[0], shipped.get(names[0].lower(), name))
    )
    return Listing(names, {"boards": [_board_document(board) for board in loaded]}, blocks)


@job
def new_board(
    path: PathLike = "my-board.toml",
    *,
    elements: int | Sequence[int] | str = 8,
    frequency_hz: float | str = 2.45e9,
    spacing_wl: float | str = 0.5,
    parts: PathLike | Sequence[PathLike] = (),
    wave_speed_m_s: float | str | None = None,
) -> Listing:
    """Write a commented board file to start from, as `hwbeam boards new` does.

    Parameters
    ----------
    path : str or path, optional
        An existing file is never replaced.
    elements : int or (int, int), optional
        The number of elements in a line, or the columns and rows of a rectangle.
    frequency_hz : float, optional
        In hertz.
    spacing_wl : float or str, optional
        In wavelengths, or as text with a unit of length, such as "61mm".
    parts : str, path or a sequence of those, optional
        Behind each element: shipped parts, or part files such as `import_states` writes. The default is a
        6-bit phase shifter and a 6-bit attenuator.
    wave_speed_m_s : float or str, optional
        For sound: in metres a second, "air" or "water".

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
    given = BoardOptions.of({"elements": elements, "wave_speed_m_s": wave_speed_m_s})
    place = validate(Placement, array_keys(given), "")
    counts = place.elements if isinstance(place.elements, list) else [place.elements or 0]
    hertz = frequency_of(frequency_hz)
    written = write_starter(Path(path), counts, hertz, spacing_wl, names, place.wave_speed_m_s)
    document = {"file": str(written), "boards": [_board_document(load_board(written))]}
    advice = f"Wrote {written}. Edit it, then check it with: hwbeam boards {written}"
    return Listing([str(written)], document, [advice])


@job
def parts(name: PathLike | None = None) -> Listing:
    """List the shipped parts, or check and describe one, as `hwbeam parts` does.

    Parameters
    ----------
    name : str or path, optional
        A shipped part, or a part file.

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


@job
def methods(name: str | None = None) -> Listing:
    """List the synthesis methods, or describe one, as `hwbeam methods` does.

    Parameters
    ----------
    name : str, optional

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


@job
def ports(name: str | None = None) -> Listing:
    """List the serial ports, or describe one, as `hwbeam ports` does.

    No port is opened, as that can reset a board.

    Parameters
    ----------
    name : str, optional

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
    return {
        "name": method.name,
        "summary": method.summary,
        "options": [f"--{name}" for name in ("steer", "null", *method.inputs)],
        "needs_uniform_spacing": method.uniform_only,
        "max_elements": method.max_elements,
        "params": {
            name: {"default": param.default, "help": param.help, "choices": param.choices or None}
            for name, param in method.params.items()
        },
        "example": f"hwbeam design --method {method.name} {method.example}",
        "source": method.source,
    }
