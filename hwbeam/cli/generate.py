from typing import Any

import click

from hwbeam.cli import inputs
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand
from hwbeam.cli.output import json_option, print_json
from hwbeam.report.summary import calibration_line
from hwbeam.report.terminal import progress_bars, say
from hwbeam.table.render import DEFAULT_NAME, FORMATS
from hwbeam.workflow.outcome import calibration_document, table_document


@click.command("generate", cls=LongCommand)
@shared.output_options(FORMATS, DEFAULT_NAME, required=True)
@shared.table_options
@shared.saved_table_option
@json_option
def command(**options: Any) -> None:
    """Render a table as source files."""
    output = inputs.output_from(options)
    assert output is not None
    with progress_bars() as progress:
        board, table = inputs.board_and_table(options, progress)
    paths = output.write_table(board, table)
    calibration = calibration_document(board.calibration, options["calibration"])
    if options["as_json"]:
        print_json(
            {"files": list(map(str, paths)), "table": table_document(table), "calibration": calibration}
        )
    else:
        say(f"Wrote {', '.join(map(str, paths))} (table CRC-32 {table.crc32:#010x})")
        say(calibration_line(calibration) if calibration else "No calibration")
