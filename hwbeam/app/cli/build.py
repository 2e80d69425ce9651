from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand, completes
from hwbeam.app.cli.invoke import invoke


@click.command("build", cls=LongCommand)
@click.option(
    "--target",
    required=True,
    metavar="NAME",
    shell_complete=completes("target"),
    help=f"One of {', '.join(hwbeam.choices('target'))}.",
)
@click.option(
    "-o",
    "--output",
    "folder",
    type=shared.FILE,
    default="build",
    show_default=True,
    metavar="DIR",
    help="The project's folder.",
)
@click.option("--upload", is_flag=True, help="Load it onto an Uno with avrdude.")
@click.option("--port", metavar="PORT", help="The Uno's serial port.  [default: HWBEAM_PORT]")
@click.option("--sanitize", is_flag=True, help="Build the host target with AddressSanitizer and UBSan.")
@click.option(
    "--dev-board",
    metavar="NAME",
    help="An FPGA board whose pins to use: icebreaker, ulx3s-12f, -25f, -45f or -85f, or a .toml file.",
)
@click.option("--simultaneous-beams", type=int, metavar="N", help="Beams that an FPGA core forms at once.")
@click.option(
    "--multipliers",
    type=int,
    metavar="N",
    help="For each beam of a filter-and-sum core.  [default: the fewest that keep up]",
)
@click.option("--prefix", metavar="NAME", help="Of the rtl target's module and C names.  [default: hwb]")
@shared.table_options
@shared.saved_table_option
@shared.json_option
def command(**options: Any) -> int:
    """Write a firmware or FPGA project, and compile it.

    Without the toolchain, it says what to install.
    The beams given become its built-in table; with none, that is one uniform broadside beam.
    For a digital board, --mode tx gives the transmit form of the FPGA core.
    """
    return invoke(hwbeam.build, options)
