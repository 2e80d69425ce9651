from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke


@click.command("diagnose", cls=LongCommand)
@shared.array_options
@shared.hardware_options
@click.option(
    "--mode", type=click.Choice(["rx", "tx"], case_sensitive=False), help="The path to test.  [default: rx]"
)
@shared.port_options
@shared.bench_option
@click.option(
    "--source-angle",
    "sources_deg",
    multiple=True,
    metavar="ANGLE",
    help="Give two to check the wiring.  [default: chosen, with a positioner]",
)
@shared.report_options
@shared.json_option
def command(**options: Any) -> int:
    """Name a unit's faults.

    It finds dead channels, stuck bits, swapped channels and a mirrored sign.
    Exits 1 if it finds any.
    """
    return invoke(hwbeam.diagnose, options, options.pop("port"))
