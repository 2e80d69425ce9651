from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke
from hwbeam.app.cli.specification import specification_options


@click.command("compare", cls=LongCommand)
@click.argument("measured", type=shared.FILE)
@shared.table_options
@shared.saved_table_option
@click.option("--beam", type=int, metavar="N", help="Which beam the file shows, where there are several.")
@shared.column_options("angle", shared.ANGLE_UNITS)
@shared.column_options("level", shared.LEVEL_UNITS)
@click.option(
    "--where",
    multiple=True,
    callback=shared.as_mapping,
    metavar="COLUMN=VALUE",
    help="Keep only these rows. Repeatable.",
)
@click.option(
    "--boresight",
    "boresight_deg",
    type=shared.DEGREES,
    metavar="DEG",
    help="The file's angle at broadside.  [default: 0]",
)
@click.option("--reverse", is_flag=True, help="The file's angles grow toward element 0.")
@click.option("--fit-offset", is_flag=True, help="Find and remove an offset of up to 15 degrees.")
@click.option(
    "--floor",
    "floor_db",
    type=shared.DECIBELS,
    metavar="DB",
    help="The noise floor, below the peak.  [default: estimated]",
)
@click.option(
    "--gain-error",
    "gain_error_db",
    type=shared.DECIBELS,
    metavar="DB",
    help="Rms error of a good channel.  [default: the board's]",
)
@click.option("--phase-error", "phase_error_deg", type=shared.DEGREES, metavar="DEG", help="Likewise.")
@specification_options
@shared.report_options
@shared.plot_kind_option
@shared.json_option
def command(**options: Any) -> int:
    """Judge a measured pattern file against a design.

    MEASURED is a table of angle and level (text, .xlsx or .mat), or a simulator's far field.
    """
    return invoke(hwbeam.compare, options)
