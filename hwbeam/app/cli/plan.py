from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke


@click.command("plan", cls=LongCommand)
@shared.array_options
@shared.hardware_options
@shared.mode_option
@click.option("--readings", type=int, metavar="N", help="Per element, from 3.  [default: 16]")
@click.option("--states", is_flag=True, help="Add the series that measures the states.")
@click.option(
    "-o", "--output", type=shared.FILE, required=True, metavar="FILE.csv", help="The file to write."
)
@shared.save_table_option
@shared.json_option
def command(**options: Any) -> int:
    """Write a calibration's codes, for a chamber's own software.

    `hwbeam import readings` takes what the chamber measures.
    """
    return invoke(hwbeam.plan, options, options.pop("board"))


@click.command("readings", cls=LongCommand)
@click.argument("source", type=shared.FILE)
@click.option("--serial", required=True, help="The unit's, as `hwbeam label` sets it.")
@shared.array_options
@shared.hardware_options
@shared.mode_option
@click.option("--codes", type=shared.FILE, metavar="FILE", help="The plan, if the readings have no codes.")
@click.option("--table", type=shared.FILE, metavar="FILE", help="Or a table with a beam for each step.")
@click.option("--source-angle", "source_deg", metavar="ANGLE", help="Where the source lay.  [default: 0]")
@click.option("--states", is_flag=True, help="Also fit the states.  [default: as the plan says]")
@shared.column_options("level", shared.LEVEL_UNITS)
@shared.column_options("phase", shared.ANGLE_UNITS)
@click.option("-o", "--output", type=shared.FILE, metavar="FILE.toml", help="Also save a copy here.")
@shared.report_options
@shared.json_option
def import_readings(**options: Any) -> int:
    """A calibration from the readings of a plan: a table, or a folder of Touchstone files."""
    return invoke(hwbeam.import_readings, options)
