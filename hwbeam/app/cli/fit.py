from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke


@click.command("fit", cls=LongCommand)
@click.argument("patterns", nargs=-1, required=True, type=shared.FILE)
@shared.array_options
@shared.hardware_options
@shared.mode_option
@click.option("--codes", type=shared.FILE, metavar="FILE", help="The codes, with a beam for each pattern.")
@click.option("--table", type=shared.FILE, metavar="FILE", help="Or the table whose beams were measured.")
@shared.column_options("angle", shared.ANGLE_UNITS)
@shared.column_options("level", shared.LEVEL_UNITS)
@click.option(
    "--where", multiple=True, callback=shared.as_mapping, metavar="COLUMN=VALUE", help="Keep only these rows."
)
@click.option(
    "--boresight", "boresight_deg", type=shared.DEGREES, metavar="DEG", help="The files' angle at broadside."
)
@click.option("--reverse", is_flag=True, help="The files' angles grow toward element 0.")
@click.option("--serial", help="Store the channel errors as this unit's calibration.")
@click.option("-o", "--output", type=shared.FILE, metavar="FILE.toml", help="Save the calibration here.")
@click.option(
    "--save-patterns",
    type=shared.FILE,
    metavar="FILE.csv",
    help="Save the element patterns, with their coupling.",
)
@shared.report_options
@shared.json_option
def command(**options: Any) -> int:
    """Fit channel errors and coupling to measured patterns.

    PATTERNS is one cut for each beam, in order: files, a folder, or one table of them all.
    """
    return invoke(hwbeam.fit, options)
