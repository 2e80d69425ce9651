from typing import Any

import click

from hwbeam.array.layouts import coarray
from hwbeam.array.zeros import pattern_zeros
from hwbeam.base.numeric import pairs
from hwbeam.cli import inputs, results
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand
from hwbeam.cli.output import json_option
from hwbeam.report.terminal import progress_bars
from hwbeam.workflow.flashing import check_flashable


@click.command("design", cls=LongCommand)
@shared.table_options
@click.option("--zeros", is_flag=True, help="List the zeros of each ideal beam.")
@click.option("--coarray", "list_coarray", is_flag=True, help="List the array's co-array.")
@click.option("--save-design", type=shared.FILE, metavar="FILE.toml", help="Save a file for --design.")
@shared.save_table_option
@shared.report_options
@shared.plot_kind_option
@json_option
def command(**options: Any) -> int:
    """Synthesize beams, and quantize them if there is hardware.

    Several --method options are compared in one table and one plot.
    """
    project = inputs.project_from(options)
    array = check_flashable(project).array if options["save_table"] else project.array
    results.check_outputs(options, array)
    lags = coarray(array) if options["list_coarray"] else None
    zeros = (
        [pairs(pattern_zeros(array, beam.weights)) for beam in project.design.beams]
        if options["zeros"]
        else []
    )
    with progress_bars() as progress:
        outcome = project.outcome(inputs.workers_from(options), progress)
        document = outcome.document(progress)
    for beam, found in zip(document["beams"], zeros, strict=False):
        beam["ideal"]["zeros"] = found
    if lags is not None:
        document["coarray"] = {"lags_wl": lags[0].tolist(), "pairs": lags[1].tolist()}
    return results.finish(
        options,
        outcome,
        document,
        project.file.name or "hwbeam design",
        save_design=lambda: project.as_toml(options["save_design"]),
    )
