from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.invoke import invoke


@click.command("examples")
@click.argument("folder", type=shared.FILE, required=False)
@shared.json_option
def command(**options: Any) -> int:
    """Copy the manual's sample files to a folder, by default ./examples."""
    return invoke(hwbeam.examples, options)
