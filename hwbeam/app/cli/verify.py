from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke
from hwbeam.app.cli.specification import specification_options


@click.command("verify", cls=LongCommand)
@shared.array_options
@shared.hardware_options
@shared.port_options
@shared.measure_options
@specification_options
@click.option(
    "--design", type=shared.FILE, metavar="FILE.toml", help="What the beams are for.  [default: as flashed]"
)
@click.option("--steer", "steer_deg", multiple=True, metavar="ANGLE", help="Or their directions, in order.")
@click.option("--null", "nulls_deg", multiple=True, metavar="ANGLE", help="And their nulls. Repeatable.")
@click.option("--table", type=shared.FILE, metavar="FILE", help="Measure this table, with live codes.")
@shared.calibration_options
@shared.report_options
@shared.plot_kind_option
@shared.json_option
def command(**options: Any) -> int:
    """Measure and judge the table that a board holds.

    A shipped board is recognised by the wiring and geometry that its table records. Name any other
    with --board.
    """
    return invoke(hwbeam.verify, options, options.pop("port"))
