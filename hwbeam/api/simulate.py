"""Offering the simulated board to other programs."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from hwbeam.api.result import Document, Result, job
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.writing import write_files
from hwbeam.report.grid import Block
from hwbeam.sim.benchfile import DETECTORS, add_instruments
from hwbeam.sim.board import SimulatedBoard
from hwbeam.sim.options import parse_url
from hwbeam.sim.server import Server
from hwbeam.workflow.options import BoardOptions, PathLike
from hwbeam.workflow.setup import named_board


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

    def __init__(self, server: Server, stack: ExitStack, port: str, board: str) -> None:
        self._server, self._stack, self.port, self._board = server, stack, port, board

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
        return {"port": self.port, "board": self._board, "simulated": True}


@job
def simulate(
    port: str = "sim://",
    *,
    tcp: int | None = None,
    bench: PathLike | None = None,
    detector: str | None = None,
    **options: Any,
) -> Simulation:
    """Open a port on which the simulated board can serve other programs, as `hwbeam sim` does.

    Within one program, the port "sim://" needs no server.

    Parameters
    ----------
    port : str, optional
        The unit, its faults and its state folder, as in "sim://?unit=raw&seed=1".
    tcp : int, optional
        Serve on this loopback socket in place of a pseudo-terminal. 0 takes any free one.
    bench : str or path, optional
        Also serve simulated instruments, and write their bench file here.
    detector : str, optional
        The instrument for `bench`: one of `choices("simulated_detector")`.
    **options
        The keywords of `BoardOptions`, such as `board`.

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
            f"here {argument('port')} describes the simulated unit, as in 'sim://?seed=1'; "
            f"for a socket use {argument('tcp')}"
        )
    if detector not in (None, *DETECTORS):
        raise InputError(f"unknown detector {detector!r}; {suggest(str(detector), DETECTORS)}")
    if detector is not None and bench is None:
        warn(f"{argument('detector')} has no effect without {argument('bench')}")
    unit = SimulatedBoard(parse_url(port), named_board(BoardOptions.of(options)))
    with ExitStack() as stack:
        server = stack.enter_context(Server())
        served = server.add_serial(unit.exchange, tcp)
        if bench is not None:
            write_files({Path(bench): add_instruments(server, unit.radio, detector or DETECTORS[0])})
        return Simulation(server, stack.pop_all(), served, unit.board.name)
