from typing import Any

import click

from hwbeam.base.errors import InputError
from hwbeam.cli import inputs
from hwbeam.cli import options as shared
from hwbeam.cli.output import json_option, print_json
from hwbeam.hardware.controller import Stepping
from hwbeam.link.status import check_beam, check_stepping
from hwbeam.report.summary import beam_line, port_line
from hwbeam.report.terminal import say
from hwbeam.workflow.outcome import device_document


@click.command("select")
@click.argument("number", type=int, metavar="N")
@click.option(
    "--every", type=int, metavar="MS", help="Then step through the beams, one every MS milliseconds."
)
@click.option("--on-trigger", is_flag=True, help="Then step to the next beam on each trigger.")
@click.option("--built-in", is_flag=True, help="First go back to the firmware's own table, for good.")
@click.option("--hold", is_flag=True, help="Stop stepping.")
@click.option("--persist", is_flag=True, help="Also after a reset, which opening the port can cause.")
@shared.board_option
@shared.port_options
@json_option
def command(number: int, **options: Any) -> None:
    """Switch a board to beam N of its table, counting from 0."""
    asked: dict[Stepping, bool] = {"trigger": options["on_trigger"], "hold": options["hold"]}
    steppings = [one for one in asked if asked[one]] + [options["every"]] * (options["every"] is not None)
    if len(steppings) > 1:
        raise InputError("give one of --every, --on-trigger and --hold")
    for stepping in steppings:
        check_stepping(stepping)
    with shared.open_device(options, inputs.optional_board(options)) as device:
        if options["built_in"]:
            device.use_built_in()
        check_beam(number, device.state().beams)
        for stepping in steppings:
            device.step(stepping, options["persist"])
        device.select(number, options["persist"])
        document = device_document(device)
    if options["as_json"]:
        print_json(document)
    else:
        say(port_line(document))
        say(beam_line(document))
