from typing import Any

import click

from hwbeam.cli import inputs
from hwbeam.cli import options as shared
from hwbeam.cli.output import json_option, print_json
from hwbeam.report.summary import port_line
from hwbeam.report.terminal import say
from hwbeam.workflow.outcome import device_document


@click.command("select")
@click.argument("number", type=int, metavar="N")
@click.option("--persist", is_flag=True, help="Also after a reset, which opening the port can cause.")
@shared.board_option
@shared.port_options
@json_option
def command(number: int, **options: Any) -> None:
    """Switch a board to beam N of its table, counting from 0."""
    with shared.open_device(options, inputs.optional_board(options)) as device:
        device.select(number, options["persist"])
        document = device_document(device)
    if options["as_json"]:
        print_json(document)
    else:
        say(port_line(document))
        say(f"In use: beam {number}; after a reset: beam {document['device']['boot_beam']}")
