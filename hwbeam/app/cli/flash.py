from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke
from hwbeam.app.cli.specification import specification_options


@click.command("flash", cls=LongCommand)
@shared.table_options
@shared.saved_table_option
@shared.port_options
@shared.measure_options
@specification_options
@click.option(
    "--trim", type=int, metavar="READINGS", help="Measure and correct first, with this budget a beam."
)
@click.option("--restart", is_flag=True, help="Do not resume an interrupted trim.")
@shared.save_table_option
@shared.report_options
@shared.plot_kind_option
@shared.json_option
def command(**options: Any) -> int:
    """Design, quantize, push, read back, measure and judge."""
    return invoke(hwbeam.flash, options)
