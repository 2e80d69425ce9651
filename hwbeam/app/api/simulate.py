"""Offering the simulated board to other programs."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Self, Unpack

from hwbeam.app.api.result import Document, Result, public_call
from hwbeam.app.job.setup import named_board
from hwbeam.app.options.board import (
    BoardKeywords,
    BoardOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords
from hwbeam.app.options.types import PathLike
from hwbeam.app.report.grid import Block
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, suggest, warn
from hwbeam.base.writing import write_files
from hwbeam.devices.sim.benchfile import DETECTORS, add_instruments
from hwbeam.devices.sim.board import SimulatedBoard
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.server import Server
from hwbeam.hardware.board import load_board


class Simulation(Result):
    """A simulated board on a pseudo-terminal or a loopback socket. Close it, or use it in a `with` block.

    Attributes
    ----------
    port : str
        What to give other programs as their port.

    Methods
    -------
    serve, close

    Examples
    --------
    >>> with hwbeam.simulate(board="ula8", tcp=0) as simulation:
    ...     simulation.port.startswith("socket://127.0.0.1:")
    True
    """

    _command = "sim"

    def __init__(self, server: Server, stack: ExitStack, facts: Document) -> None:
        self._server = server
        self._stack = stack
        self._facts = facts
        self.port: str = facts["port"]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def serve(self) -> None:
        """Answer clients until the program is interrupted."""
        self._server.serve()

    def close(self) -> None:
        """Release the ports."""
        self._stack.close()

    def summary(self) -> list[Block]:
        return [self.port]

    def _describe(self) -> Document:
        return self._facts | {"simulated": True}


@public_call
def simulate(
    port: Annotated[
        str,
        Option(
            'The unit, its faults and its state folder. As in "sim://?unit=raw&seed=1".',
            "sim://?...",
            common=True,
        ),
    ] = "sim://",
    *,
    board: BoardOption = None,
    tcp: Annotated[
        int | None,
        Option(
            "Serve on this loopback socket; 0 takes any free one.",
            "PORT",
            implied="a pseudo-terminal, or a real Phaser kit's ports if they are free",
            common=True,
        ),
    ] = None,
    bench: Annotated[
        PathLike | None, Option("Also serve instruments, and write their bench file.", "FILE", common=True)
    ] = None,
    detector: Annotated[
        str | None, Option("The instrument for `bench`.", choices="simulated_detector", implied="scpi-vna")
    ] = None,
    **options: Unpack[BoardKeywords],
) -> Simulation:
    """Open a port on which the simulated board can serve other programs, as `hwbeam sim` does.

    Within one program, the port "sim://" needs no server. The board "phaser" is served as a whole kit, with
    its Pluto and its source, in the IIO network protocol. "ris256" is served in the surface's own protocol.

    Returns
    -------
    Simulation
        Call its `serve` to answer clients.

    Examples
    --------
    >>> with hwbeam.simulate("sim://?unit=raw", board="ula6", tcp=0) as simulation:
    ...     simulation.to_dict()["board"]
    'ula6'
    """
    if not port.lower().startswith("sim://"):
        raise InputError(
            f'here {argument("port")} describes the simulated unit, as in "sim://?seed=1"; '
            f"for a socket use {argument('tcp')}"
        )
    if detector not in (None, *DETECTORS):
        raise InputError(f"unknown detector {detector!r}; {suggest(str(detector), DETECTORS)}")
    if detector is not None and bench is None:
        warn(f"{argument('detector')} has no effect without {argument('bench')}")
    require_range(argument("tcp"), tcp or 0, 0, 65535)
    unit = parse_url(port)
    board = named_board(Keywords(options, board=board))
    if unit.board:
        board = load_board(unit.board)
    with ExitStack() as stack:
        server = stack.enter_context(Server())
        if board is not None and board.bus_spec.kit == "phaser":
            from hwbeam.devices.sim.phaser import SimulatedPhaser

            kit = SimulatedPhaser(board, unit)
            radio = kit.radio
            kit_port, pluto_port = kit.serve_on(server, tcp)
            facts = {
                "port": f"iio://127.0.0.1:{kit_port}",
                "board": board.name,
                "iio_uri": f"ip:127.0.0.1:{kit_port}",
                "pluto_uri": f"ip:127.0.0.1:{pluto_port}",
            }
        elif board is not None and board.bus_spec.is_open_source_ris:
            from hwbeam.devices.sim.ris import SimulatedSurface

            surface = SimulatedSurface(board, unit)
            radio = surface.radio
            facts = {"port": f"ris://{server.add_serial(surface.exchange, tcp)}", "board": board.name}
        else:
            simulated = SimulatedBoard(unit, board)
            radio = simulated.radio
            facts = {"port": server.add_serial(simulated.exchange, tcp), "board": simulated.board.name}
        if bench is not None:
            write_files({Path(bench): add_instruments(server, radio, detector or DETECTORS[0])})
        return Simulation(server, stack.pop_all(), facts)
