from typing import Any

import click

from hwbeam.cli import inputs
from hwbeam.cli import options as shared
from hwbeam.cli.output import json_option, print_json
from hwbeam.link.status import check_serial
from hwbeam.report.summary import port_line
from hwbeam.report.terminal import say
from hwbeam.workflow.outcome import device_document


@click.command("label")
@click.argument("serial", required=False)
@shared.board_option
@shared.port_options
@json_option
def command(serial: str | None, **options: Any) -> None:
    """Set a unit's serial (up to 16 ASCII characters), or show it."""
    if serial is not None:
        check_serial(serial)
    with shared.open_device(options, inputs.optional_board(options)) as device:
        if serial is not None:
            device.label(serial)
        document = device_document(device)
    if options["as_json"]:
        print_json(document)
    else:
        say(port_line(document))
