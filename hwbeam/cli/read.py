from typing import Any

import click

from hwbeam.base.numeric import pairs
from hwbeam.cli import inputs, results
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand
from hwbeam.cli.output import json_option, print_json
from hwbeam.lab.choice import Choice
from hwbeam.report.summary import beam_line, calibration_line, codes_grid, port_line, table_line
from hwbeam.report.terminal import progress_bars, say, show
from hwbeam.workflow.flashing import recognise
from hwbeam.workflow.outcome import (
    Document,
    calibration_document,
    code_objects,
    device_document,
    table_document,
)


@click.command("read", cls=LongCommand)
@shared.array_options
@shared.hardware_options
@shared.port_options
@shared.save_table_option
@json_option
def command(**options: Any) -> None:
    """Show the table that a board holds."""
    results.check_outputs(options)
    with progress_bars() as progress, shared.open_device(options, inputs.optional_board(options)) as device:
        table, board = device.read(progress), device.board or recognise(device.identity.fingerprint)
        board = board and board.at_frequency(table.frequency_hz or None)
        board, path = Choice().for_table(board, table, None, required=False) if board else (None, None)
        document: Document = device_document(device) | {
            "calibration": calibration_document(board.calibration, path) if board else None,
            "board": board and board.name,
            "table": table_document(table),
        }
    if options["save_table"] is not None:
        table.save(options["save_table"])
    beams: list[Document] = [{"codes": code_objects(table, codes)} for codes in table.codes]
    for beam, gains in zip(beams, table.gains(board) if board else (), strict=False):
        beam["weights"] = pairs(gains)
    if options["as_json"]:
        print_json(document | {"beams": [{"quantized": beam} for beam in beams]})
        return
    say(port_line(document))
    say(table_line(document) + (f", for {board.name}" if board else ""))
    if document["calibration"]:
        say(calibration_line(document["calibration"]))
    say(beam_line(document))
    say()
    if table.field_names[0] == "tap":
        say(f"Each element has {len(table.fields)} taps; --json lists them.")
    else:
        show(codes_grid(table, range(len(table))))
