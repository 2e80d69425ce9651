from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.invoke import invoke


@click.command("methods")
@click.argument("name", required=False)
@shared.json_option
def command(**options: Any) -> int:
    """List the synthesis methods, or describe one."""
    return invoke(hwbeam.methods, options)
