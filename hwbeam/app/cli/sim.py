import contextlib
from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import print_result, run_call
from hwbeam.base.text import printable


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
    "--detector",
    type=click.Choice(hwbeam.choices("simulated_detector")),
    help="For --bench.  [default: scpi-vna]",
)
@shared.json_option
def command(**options: Any) -> int:
    """Serve the simulated board on a pty or a local socket.

    The first line printed is the port to give to other commands. Ctrl-C stops it. With --board phaser it
    serves a whole kit over IIO, which pyadi-iio can also drive.
    """
    as_json = options.pop("as_json")
    with run_call(hwbeam.simulate, options) as simulation, contextlib.suppress(KeyboardInterrupt):
        print_result(simulation, as_json)
        click.echo(
            f"Serving a SIMULATED {printable(simulation.to_dict()['board'])}; Ctrl-C stops it.", err=True
        )
        simulation.serve()
    return 0
