from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke


@click.command("codebook", cls=LongCommand)
@click.option(
    "--cover", required=True, metavar="FROM:TO", help="In degrees. On a plane theta, and after a comma phi."
)
@click.option("--beams", type=int, metavar="K", help="This many beams, for the best mean gain.")
@click.option(
    "--max-scan-loss",
    "max_scan_loss_db",
    type=shared.DECIBELS,
    metavar="DB",
    help="The fewest beams that lose no more than this anywhere.",
)
@click.option("--group", type=int, metavar="N", help="Add a wide beam over each N narrow ones.")
@shared.array_options
@shared.hardware_options
@shared.mode_option
@shared.quantizer_option
@shared.search_options
@shared.calibration_options
@click.option("--save-design", type=shared.FILE, metavar="FILE.toml", help="Save a file for --design.")
@shared.save_table_option
@shared.report_options
@shared.plot_kind_option
@shared.json_option
def command(**options: Any) -> int:
    """Design a table of beams that covers a sector or a cone.

    Save it with --save-design or --save-table, and give that file to flash, generate or build.
    """
    return invoke(hwbeam.codebook, options, options.pop("board"), options.pop("cover"))
