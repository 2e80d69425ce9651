from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.invoke import invoke


@click.command("label")
@click.argument("serial", required=False)
@shared.board_option
@shared.port_options
@shared.json_option
def command(**options: Any) -> int:
    """Set a unit's serial (up to 16 ASCII characters), or show it."""
    return invoke(hwbeam.label, options)
