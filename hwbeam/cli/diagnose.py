from dataclasses import asdict
from typing import Any

import click

from hwbeam.cli import inputs
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand
from hwbeam.cli.output import json_option, print_json
from hwbeam.lab.diagnosis import diagnose
from hwbeam.report.lab import diagnosis_lines, diagnosis_verdict
from hwbeam.report.terminal import progress_bars, say, say_verdict
from hwbeam.workflow.outcome import device_document


@click.command("diagnose", cls=LongCommand)
@shared.array_options
@shared.hardware_options
@shared.port_options
@shared.bench_option
@click.option(
    "--source-angle",
    multiple=True,
    metavar="ANGLE",
    help="Give two to check the wiring.  [default: chosen, with a positioner]",
)
@json_option
def command(**options: Any) -> int:
    """Name a unit's faults.

    It finds dead channels, stuck bits, swapped channels and a mirrored sign.
    Exits 1 if it finds any.
    """
    with progress_bars() as progress, shared.open_device(options, inputs.optional_board(options)) as device:
        board = inputs.connected_board(options, device)
        found = diagnose(device, options["source_angle"], bench=options["bench"], progress=progress)
        document = device_document(device) | {
            "board": board.name,
            "faults": [
                {key: value for key, value in asdict(one).items() if value is not None}
                for one in found.faults
            ],
            "readings": found.readings,
            "sources_deg": [source.angles_deg(board.array.planar) for source in found.sources],
            "wiring_checked": found.wiring_checked,
            "untested_bits": [{"element": element, "bit": bit} for element, bit in found.untested_bits],
            "passed": not found.faults,
        }
    if options["as_json"]:
        print_json(document)
    else:
        for line in diagnosis_lines(document):
            say(line)
        say_verdict(diagnosis_verdict(document), not found.faults)
    return int(bool(found.faults))
