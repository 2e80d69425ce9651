from typing import Any

import click

from hwbeam.cli import inputs, results
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand
from hwbeam.cli.output import json_option
from hwbeam.report.terminal import progress_bars
from hwbeam.workflow.flashing import verify_device
from hwbeam.workflow.outcome import device_document


@click.command("verify", cls=LongCommand)
@shared.array_options
@shared.hardware_options
@shared.port_options
@shared.measure_options
@shared.calibration_options
@shared.report_options
@shared.plot_kind_option
@json_option
def command(**options: Any) -> int:
    """Measure and judge the table that a board holds.

    A shipped board is recognised by its fingerprint; name any other with --board.
    """
    demands, board = inputs.demands_from(options), inputs.optional_board(options)
    with progress_bars() as progress, shared.open_device(options, board) as device:
        board = inputs.connected_board(options, device)
        results.check_outputs(options, board.array)
        outcome = verify_device(device, board, demands, progress)
        document = device_document(device) | outcome.document(progress)
    return results.finish(options, outcome, document, "hwbeam verify")
