from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import print_result, run_call


@click.command("study", cls=LongCommand)
@shared.array_options
@click.option("--phase-bits", multiple=True, metavar="LIST", help="Such as 3,4,5,6 or 3:6:1.")
@click.option("--atten-bits", multiple=True, metavar="LIST")
@click.option("--atten-step", "atten_step_db", multiple=True, metavar="LIST", help="In dB.")
@click.option("--word-bits", multiple=True, metavar="LIST", help="Of signed I and Q words.")
@click.option(
    "--frequency",
    "frequency_hz",
    multiple=True,
    metavar="LIST",
    help="The codes stay those of the design frequency.",
)
@click.option(
    "--design-frequency",
    "design_frequency_hz",
    metavar="HZ",
    help="[default: the board's, or the middle of the list]",
)
@shared.beam_options
@click.option(
    "--quantizer", multiple=True, metavar="LIST", help="round, search, exact, independent.  [default: search]"
)
@click.option(
    "--gain-error",
    "gain_error_db",
    type=shared.DECIBELS,
    metavar="DB",
    help="Rms, normal.  [default: the board's, or 0]",
)
@click.option(
    "--phase-error",
    "phase_error_deg",
    type=shared.DEGREES,
    metavar="DEG",
    help="Rms, normal.  [default: the board's, or 0]",
)
@click.option(
    "--position-error",
    "position_error_wl",
    type=shared.WAVELENGTHS,
    metavar="WL",
    help="Rms along each of the array's axes, in wavelengths.",
)
@click.option("--failure-rate", type=shared.SHARE, metavar="P", help="The chance that an element is dead.")
@click.option("--trials", type=int, default=1000, show_default=True)
@click.option(
    "--require-sidelobe",
    "require_sidelobe_db",
    type=shared.DECIBELS,
    metavar="DB",
    help="Find the fewest bits that meet it; exit 1 if none do.",
)
@click.option(
    "--require-yield",
    metavar="SHARE",
    help="The share of boards that must meet it, as 0.95 or 95%.  [default: 0.95]",
)
@shared.search_options
@shared.calibration_options
@click.option(
    "--checkpoint", type=shared.FILE, metavar="DIR", help="Keep finished work here, not in the user's cache."
)
@click.option("--csv", type=shared.FILE, metavar="FILE", help="Write one row per case.")
@shared.report_options
@shared.json_option
def command(**options: Any) -> int:
    """Quantization-error and tolerance studies.

    Every combination of the lists is a case; --method takes a list too. To resume an interrupted study, run
    the same command again.
    """
    as_json = options.pop("as_json")
    result = run_call(hwbeam.study, options)
    if result.resumed:
        click.echo(f"Resumed: {result.resumed} pieces of work were already done.", err=True)
    print_result(result, as_json)
    return 0 if result.passed else 1
