from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke


@click.command("read", cls=LongCommand)
@shared.array_options
@shared.hardware_options
@shared.port_options
@shared.save_table_option
@shared.json_option
def command(**options: Any) -> int:
    """Show the table that a board holds."""
    return invoke(hwbeam.read, options)
