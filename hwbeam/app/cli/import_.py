from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.invoke import invoke
from hwbeam.app.cli.plan import import_readings

_frequency_option = click.option(
    "--frequency", "frequency_hz", metavar="HZ", help="Where the files hold several."
)


def _output_option(metavar: str) -> shared.Decorator:
    return click.option(
        "-o", "--output", type=shared.FILE, required=True, metavar=metavar, help="The file to write."
    )


@click.group("import", no_args_is_help=False)
def command() -> None:
    """Turn measurements and exports into hwbeam's own files."""


@command.command("states")
@click.argument("source", type=shared.FILE)
@_output_option("PART.toml")
@_frequency_option
@click.option("--like", metavar="PART", help="The part that was measured; its serial word is kept.")
@click.option(
    "--set",
    "settings",
    multiple=True,
    callback=shared.as_mapping,
    metavar="NAME=BITS",
    help="A named bit of that word, as measured.",
)
@click.option("--kind", type=click.Choice(["phase-shifter", "attenuator"]), help="[default: by the states]")
@click.option("--name", help="The new part's name.")
@shared.column_options("phase", shared.ANGLE_UNITS)
@shared.column_options("gain", shared.LEVEL_UNITS)
@click.option("--negate-phase", is_flag=True, help="The file gives delay, not the phase of S21.")
@shared.json_option
def states(**options: Any) -> int:
    """A part file from a folder of Touchstone files, one per state, or from a CSV."""
    return invoke(hwbeam.import_states, options)


@command.command("patterns")
@click.argument("sources", nargs=-1, required=True, type=shared.FILE)
@_output_option("FILE.csv")
@_frequency_option
@shared.far_field_options
@shared.json_option
def patterns(**options: Any) -> int:
    """Element patterns from HFSS, CST, FEKO, GRASP, MSI or NEC: a file for each element, or a folder."""
    return invoke(hwbeam.import_patterns, options)


@command.command("coupling")
@click.argument("source", type=shared.FILE)
@_output_option("FILE.csv")
@shared.array_options
@_frequency_option
@shared.json_option
def coupling(**options: Any) -> int:
    """Element patterns from the S-matrix of a line of elements."""
    return invoke(hwbeam.import_coupling, options)


@command.command("phaser")
@click.argument("source", type=shared.FILE)
@click.option("--serial", required=True, help="The unit's, as `hwbeam label` sets it.")
@click.option("--board", default="adar8", show_default=True, metavar="NAME|FILE")
@click.option(
    "--frequency", "frequency_hz", metavar="HZ", help="At which it was measured.  [default: the board's]"
)
@click.option(
    "--with-receivers", is_flag=True, help="Also correct for the SDR inputs, if your software does not."
)
@click.option("-o", "--output", type=shared.FILE, metavar="FILE.toml", help="Also save a copy here.")
@shared.json_option
def phaser(**options: Any) -> int:
    """A calibration from the lists of a CN0566 Phaser's production test."""
    return invoke(hwbeam.import_phaser, options)


command.add_command(import_readings)
