import contextlib
import warnings
from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.help import LongCommand
from hwbeam.app.cli.invoke import print_result, run_call
from hwbeam.base.text import printable


@click.command("serve", cls=LongCommand)
@click.option(
    "--listen", type=int, metavar="PORT", help="The page's TCP port, on loopback.  [default: 0, any free one]"
)
@shared.array_options
@shared.hardware_options
@shared.link_options
@shared.bench_option
@shared.calibration_options
@shared.json_option
def command(**options: Any) -> int:
    """Serve a live page that steers, sweeps, calibrates and flashes.

    The first line printed is the URL to open. Ctrl-C stops it.
    """
    as_json = options.pop("as_json")
    with run_call(hwbeam.serve, options) as page, contextlib.suppress(KeyboardInterrupt, SystemExit):
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)  # from here on, the page shows them
        print_result(page, as_json)
        facts = page.to_dict()
        board = "a SIMULATED " * facts["simulated"] + f"{facts['board']} on {facts['port']}"
        click.echo(f"Serving {printable(board)}. Open the URL in a browser; Ctrl-C stops it.", err=True)
        page.wait()
    return 0
