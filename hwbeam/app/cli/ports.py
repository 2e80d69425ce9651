from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.invoke import invoke


@click.command("ports")
@click.argument("name", required=False)
@shared.json_option
def command(**options: Any) -> int:
    """List the serial ports, or describe one. None is opened, as that can reset a board."""
    return invoke(hwbeam.ports, options)
