from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke


@click.command("generate", cls=LongCommand)
@shared.output_options("format", "hwbeam_table", required=True)
@shared.table_options
@shared.saved_table_option
@shared.json_option
def command(**options: Any) -> int:
    """Render a table as source files."""
    return invoke(hwbeam.generate, options, options.pop("board"), options.pop("table"))
