from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.invoke import invoke


@click.command("parts")
@click.argument("name", required=False, metavar="[NAME|FILE]")
@shared.json_option
def command(**options: Any) -> int:
    """List the shipped parts, or check and describe one."""
    return invoke(hwbeam.parts, options)
