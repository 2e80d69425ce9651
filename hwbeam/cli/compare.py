from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from hwbeam.array.directions import parse_number
from hwbeam.base.errors import require_range
from hwbeam.base.tomlfile import validate
from hwbeam.cli import inputs, results
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand
from hwbeam.cli.output import json_option
from hwbeam.files.cuts import ANGLE, LEVEL, Layout, read_pattern
from hwbeam.hardware.board import Detector, Tolerances
from hwbeam.lab.comparison import compare
from hwbeam.report.terminal import progress_bars
from hwbeam.workflow.outcome import Outcome


@click.command("compare", cls=LongCommand)
@click.argument("measured", type=shared.FILE)
@shared.table_options
@shared.saved_table_option
@click.option("--beam", type=int, metavar="N", help="Which beam the file shows, where there are several.")
@shared.column_options(ANGLE)
@shared.column_options(LEVEL)
@click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Keep only these rows. Repeatable.")
@click.option("--boresight", type=float, metavar="DEG", help="The file's angle at broadside.  [default: 0]")
@click.option("--reverse", is_flag=True, help="The file's angles grow toward element 0.")
@click.option("--fit-offset", is_flag=True, help="Find and remove an offset of up to 15 degrees.")
@click.option(
    "--floor", type=float, metavar="DB", help="The noise floor, below the peak.  [default: estimated]"
)
@click.option(
    "--gain-error", type=float, metavar="DB", help="Rms error of a good channel.  [default: the board's]"
)
@click.option("--phase-error", type=float, metavar="DEG", help="Likewise.")
@shared.report_options
@shared.plot_kind_option
@json_option
def command(measured: Path, **options: Any) -> int:
    """Judge a measured pattern file against a design.

    MEASURED is a table of angle and level, HFSS .ffd, CST .ffs or NEC output.
    """
    options["measured"] = measured
    for name, limit in (("boresight", 360), ("floor", 300)):
        require_range(f"--{name}", options[name] or 0, -limit, limit)
    layout = Layout(
        inputs.quantity_from(options, ANGLE),
        inputs.quantity_from(options, LEVEL),
        {name: parse_number(text, "--where") for name, text in inputs.key_values(options["where"]).items()},
        options["cut"],
        options["component"],
        options["boresight"],
        options["reverse"],
    )
    with progress_bars() as progress:
        outcome = inputs.outcome_from(options, progress).only(options["beam"])
        results.check_outputs(options, outcome.array)
        (beam,), board = outcome.beams, outcome.board
        found = compare(
            outcome.array,
            beam.weights,
            read_pattern(measured, layout, board.frequency_hz if board else inputs.frequency_from(options)),
            (_tolerances(options, outcome), board.detector if board else Detector()),
            outcome.array.planar and options["cut"] == "yz",
            options["fit_offset"],
            options["floor"],
        )
        outcome = replace(outcome, compared=found.measurement)
        document = outcome.document(progress)
    facts = {name: value for name, value in vars(found).items() if name != "measurement"}
    document["comparison"] = {"file": str(measured), "points": len(found.measurement.scan)} | facts
    return results.finish(options, outcome, document | {"passed": found.measurement.passed}, "hwbeam compare")


def _tolerances(options: dict[str, Any], outcome: Outcome) -> Tolerances:
    values = (outcome.board.tolerances if outcome.board else Tolerances()).model_dump()
    for name, key in (("gain_error", "gain_db"), ("phase_error", "phase_deg")):
        if options[name] is not None:
            values |= {key: options[name], f"state_{key}": 0.0}
    return validate(Tolerances, values)
