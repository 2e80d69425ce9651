from typing import Any

import click

import hwbeam
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand, completes
from hwbeam.cli.invoke import invoke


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
@shared.table_options
@shared.saved_table_option
@shared.json_option
def command(**options: Any) -> int:
    """Write a firmware project, and compile it.

    Without the toolchain, it says what to install.
    The beams given become its built-in table; with none, that is one uniform broadside beam.
    """
    return invoke(hwbeam.build, options)
