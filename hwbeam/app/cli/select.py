from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.invoke import invoke


@click.command("select")
@click.argument("number", type=int, metavar="[N]", required=False)
@click.option("--frequency", "frequency_hz", metavar="HZ", help="In place of N: the beam for this frequency,")
@click.option("--steer", "--angle", "steer_deg", metavar="ANGLE", help="and toward ANGLE or THETA,PHI,")
@click.option(
    "--mode", type=click.Choice(["rx", "tx"], case_sensitive=False), help="and in this mode.  [default: rx]"
)
@click.option(
    "--every",
    "every_ms",
    type=int,
    metavar="MS",
    help="Then step through the beams, one every MS milliseconds.",
)
@click.option("--on-trigger", is_flag=True, help="Then step to the next beam on each trigger.")
@click.option("--built-in", is_flag=True, help="First go back to the firmware's built-in table, permanently.")
@click.option("--restart", is_flag=True, help="First repeat the start-up of the board's chips.")
@click.option("--hold", is_flag=True, help="Stop stepping.")
@click.option("--persist", is_flag=True, help="Also after a reset, which opening the port can cause.")
@shared.board_option
@shared.port_options
@shared.json_option
def command(**options: Any) -> int:
    """Switch a board to beam N of its table, counting from 0, or find it by frequency and angle."""
    return invoke(hwbeam.select, options, options.pop("number"))
