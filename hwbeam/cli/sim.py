import contextlib
import json
from typing import Any

import click

from hwbeam.base.errors import InputError
from hwbeam.base.text import printable
from hwbeam.base.writing import write_files
from hwbeam.cli import inputs
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand
from hwbeam.cli.output import json_option
from hwbeam.sim.benchfile import DETECTORS, add_instruments
from hwbeam.sim.board import SimulatedBoard
from hwbeam.sim.options import parse_url
from hwbeam.sim.server import Server


@click.command("sim", cls=LongCommand)
@shared.array_options
@shared.hardware_options
@click.option(
    "--port", default="sim://", metavar="sim://?...", help="The unit, its faults and its state folder."
)
@click.option(
    "--tcp", type=click.IntRange(0, 65535), metavar="PORT", help="Serve on a loopback socket; 0 takes any."
)
@click.option(
    "--bench", type=shared.FILE, metavar="FILE", help="Also serve instruments, and write their bench file."
)
@click.option(
    "--detector", type=click.Choice(DETECTORS), default=DETECTORS[0], show_default=True, help="For --bench."
)
@json_option
def command(**options: Any) -> None:
    """Serve the simulated board on a pty or a local socket.

    The first line printed is the port to give to other commands. Ctrl-C stops it.
    """
    if not options["port"].lower().startswith("sim://"):
        raise InputError(
            "here --port describes the simulated unit, as in 'sim://?seed=1'; for a socket use --tcp"
        )
    board = SimulatedBoard(parse_url(options["port"]), inputs.optional_board(options))
    with Server() as server, contextlib.suppress(KeyboardInterrupt):
        port, name = server.add_serial(board.exchange, options["tcp"]), board.board.name
        if options["bench"] is not None:
            write_files({options["bench"]: add_instruments(server, board.radio, options["detector"])})
        click.echo(
            json.dumps({"port": port, "board": name, "simulated": True}) if options["as_json"] else port
        )
        click.echo(f"Serving a SIMULATED {printable(name)}; Ctrl-C stops it.", err=True)
        server.serve()
