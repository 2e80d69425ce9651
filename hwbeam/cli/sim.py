import contextlib
import json
import sys
from typing import Any

import click

from hwbeam.base.errors import InputError
from hwbeam.cli import inputs
from hwbeam.cli import options as shared
from hwbeam.cli.output import json_option
from hwbeam.report.terminal import printable
from hwbeam.sim.board import SimulatedBoard
from hwbeam.sim.options import parse_url
from hwbeam.sim.server import serve_pty, serve_socket


@click.command("sim")
@shared.array_options
@shared.hardware_options
@click.option(
    "--port", default="sim://", metavar="sim://?...", help="The unit, its faults and its state folder."
)
@click.option(
    "--tcp", type=click.IntRange(0, 65535), metavar="PORT", help="Serve on a loopback socket; 0 takes any."
)
@json_option
def command(**options: Any) -> None:
    """Offer the simulated board to other programs, by pty or loopback socket.

    The first line printed is the port to give to other commands. Ctrl-C stops it.
    """
    if not options["port"].lower().startswith("sim://"):
        raise InputError(
            "here --port describes the simulated unit, as in 'sim://?seed=1'; for a socket use --tcp"
        )
    board = SimulatedBoard(parse_url(options["port"]), inputs.optional_board(options))

    def announce(port: str) -> None:
        click.echo(
            json.dumps({"port": port, "board": board.board.name, "simulated": True})
            if options["as_json"]
            else port
        )
        click.echo(f"Serving a SIMULATED {printable(board.board.name)}; Ctrl-C stops it.", err=True)

    with contextlib.suppress(KeyboardInterrupt):
        if options["tcp"] is None and sys.platform != "win32":
            serve_pty(board, announce)
        serve_socket(board, options["tcp"] or 0, announce)
