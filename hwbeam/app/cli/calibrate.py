from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import invoke


@click.command("calibrate", cls=LongCommand)
@shared.array_options
@shared.hardware_options
@shared.mode_option
@shared.port_options
@shared.bench_option
@click.option(
    "--method",
    type=click.Choice(hwbeam.choices("calibration_method"), case_sensitive=False),
    help="[default: hadamard with a network analyser, or else power]",
)
@click.option("--states", is_flag=True, help="Also measure the states of every channel.")
@click.option(
    "--source-angle",
    "source_deg",
    metavar="ANGLE",
    help="Where the source lies; a positioner turns it there.  [default: 0]",
)
@click.option("--readings", type=int, metavar="N", help="Per element, from 3.  [default: 16]")
@click.option(
    "--accuracy",
    "accuracy_deg",
    type=shared.DEGREES,
    metavar="DEG",
    help="Stop once the rms error is this low.",
)
@click.option("--restart", is_flag=True, help="Do not resume an interrupted run.")
@click.option("-o", "--output", type=shared.FILE, metavar="FILE.toml", help="Also save a copy here.")
@shared.report_options
@shared.json_option
def command(**options: Any) -> int:
    """Measure a unit's channels, so that flash corrects for them."""
    return invoke(hwbeam.calibrate, options, options.pop("port"))
