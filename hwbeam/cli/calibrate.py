from functools import partial
from pathlib import Path
from typing import Any

import click

from hwbeam.base.writing import check_new
from hwbeam.cli import inputs, results
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand
from hwbeam.cli.output import json_option, print_json
from hwbeam.lab.calibration import DEFAULT_READINGS, METHODS, Plan, run_calibration
from hwbeam.report import lab
from hwbeam.report.terminal import progress_bars, say, say_verdict, show
from hwbeam.workflow.outcome import device_document


@click.command("calibrate", cls=LongCommand)
@shared.array_options
@shared.hardware_options
@shared.port_options
@shared.bench_option
@click.option(
    "--method",
    "procedure",
    type=click.Choice(METHODS, case_sensitive=False),
    help="[default: hadamard with a network analyser, or else power]",
)
@click.option("--states", is_flag=True, help="Also measure every state of every channel.")
@click.option(
    "--source-angle",
    metavar="ANGLE",
    help="Where the source lies; a positioner turns it there.  [default: 0]",
)
@click.option("--readings", type=int, default=DEFAULT_READINGS, show_default=True, help="For each element.")
@click.option("--restart", is_flag=True, help="Do not resume an interrupted run.")
@click.option("-o", "--output", type=shared.FILE, metavar="FILE.toml", help="Also save a copy here.")
@shared.report_options
@json_option
def command(**options: Any) -> None:
    """Measure a unit's channels, so that flash corrects for them."""
    results.check_outputs(options)
    copy: Path | None = options["output"]
    if copy is not None:
        check_new(copy)
    plan = Plan(
        options["procedure"],
        options["states"],
        options["source_angle"],
        options["readings"],
        options["restart"],
    )
    with progress_bars() as progress, shared.open_device(options, inputs.optional_board(options)) as device:
        board = inputs.connected_board(options, device)
        run = run_calibration(device, board, plan, options["bench"], progress)
        calibration, document = run.calibration, device_document(device)
    if copy is not None:
        calibration.save(copy)
    document |= calibration.model_dump(exclude={"format_version"}) | {
        "id": f"{calibration.id:#010x}",
        "file": str(run.path),
        "copy": copy and str(copy),
        "resumed_readings": run.resumed,
        "bench": run.bench,
        "passed": True,
    }
    plot = partial(lab.calibration_plot, board, calibration)
    results.write_outputs(options, plot, partial(lab.calibration_page, board, calibration, document))
    if options["as_json"]:
        print_json(document)
        return
    for line in (*lab.calibration_heading(document), ""):
        say(line)
    show(lab.calibration_grid(calibration))
    for line in lab.calibration_notes(document):
        say(line)
    say(f"Saved as {run.path}" + (f", and as {copy}" if copy else ""))
    say_verdict(lab.calibration_verdict(document), True)
