from typing import Any

import click

from hwbeam.cli import inputs
from hwbeam.cli import options as shared
from hwbeam.cli.output import json_option, print_json
from hwbeam.report.terminal import progress_bars, say
from hwbeam.table.firmware import TARGETS, build_firmware, check_target
from hwbeam.table.quantize import broadside_table
from hwbeam.workflow.outcome import table_document


@click.command("build")
@click.option("--target", required=True, metavar="|".join(TARGETS), help="The port to build.")
@click.option(
    "-o",
    "--output",
    type=shared.FILE,
    default="build",
    show_default=True,
    metavar="DIR",
    help="The project's folder.",
)
@click.option("--sanitize", is_flag=True, help="Build with AddressSanitizer and UBSan.")
@shared.table_options
@shared.saved_table_option
@json_option
def command(**options: Any) -> None:
    """Write a firmware project, and compile it if there is a compiler.

    The beams given become its built-in table; with none, that is one uniform broadside beam.
    """
    check_target(options["target"])
    if inputs.has_beams(options):
        with progress_bars() as progress:
            board, table = inputs.board_and_table(options, progress)
    else:
        board = inputs.project_from(options).require_board()
        table = broadside_table(board)
    project = build_firmware(board, table, options["target"], options["output"], options["sanitize"])
    if options["as_json"]:
        program = project.program and str(project.program)
        print_json(
            {"files": list(map(str, project.sources)), "program": program, "table": table_document(table)}
        )
    else:
        say(f"Wrote {len(project.sources)} files to {options['output']} (table CRC-32 {table.crc32:#010x})")
        say(f"Compiled {project.program}" if project.program else "Not compiled")
