from typing import Any

import click

from hwbeam.cli import inputs, results
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand
from hwbeam.cli.output import json_option
from hwbeam.report.terminal import progress_bars
from hwbeam.workflow.flashing import check_flashable, flash_project, flash_table
from hwbeam.workflow.outcome import device_document


@click.command("flash", cls=LongCommand)
@shared.table_options
@shared.saved_table_option
@shared.port_options
@shared.measure_options
@shared.save_table_option
@shared.report_options
@shared.plot_kind_option
@json_option
def command(**options: Any) -> int:
    """Design, quantize, push, read back, measure and judge."""
    demands, workers = inputs.demands_from(options), inputs.workers_from(options)
    if options["table"] is None:
        project = inputs.project_from(options)
        board, table = check_flashable(project), None
    else:
        board, table = inputs.saved_table(options)
    results.check_outputs(options, board.array)
    with progress_bars() as progress, shared.open_device(options, board) as device:
        if table is None:
            outcome = flash_project(project, device, demands, workers, progress)
        else:
            outcome = flash_table(table, board, device, demands, progress)
        document = device_document(device) | outcome.document(progress)
    return results.finish(options, outcome, document, "hwbeam flash")
