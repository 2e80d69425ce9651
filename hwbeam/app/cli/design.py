from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke


@click.command("design", cls=LongCommand)
@shared.table_options
@shared.saved_table_option
@click.option("--zeros", is_flag=True, help="List the zeros of each ideal beam.")
@click.option("--coarray", is_flag=True, help="List the array's co-array.")
@click.option("--save-design", type=shared.FILE, metavar="FILE.toml", help="Save a file for --design.")
@shared.save_table_option
@shared.report_options
@shared.plot_kind_option
@shared.json_option
def command(**options: Any) -> int:
    """Synthesize beams, and quantize them if there is hardware.

    Several --method options are compared in one table and one plot.
    """
    return invoke(hwbeam.design, options, options.pop("board"))
