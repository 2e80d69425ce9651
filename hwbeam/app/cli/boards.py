from typing import Any

import click

import hwbeam
from hwbeam.app.cli import options as shared
from hwbeam.app.cli.invoke import invoke
from hwbeam.base.errors import InputError


@click.command("boards")
@click.argument("name", required=False, metavar="[NAME|FILE|new]")
@click.argument("file", required=False, type=shared.FILE)
@click.option("-o", "--output", type=shared.FILE, metavar="FILE", help="With new: the same as FILE.")
@click.option("--elements", metavar="N|NxM", help="With new: a line or a rectangle.  [default: 8]")
@click.option(
    "--frequency", "frequency_hz", metavar="HZ", help="With new: as 2.45e9 or 2.45GHz.  [default: 2.45GHz]"
)
@click.option(
    "--spacing", "spacing_wl", metavar="D", help="With new: in wavelengths, or as 61mm.  [default: 0.5]"
)
@click.option("--wave-speed", "wave_speed_m_s", metavar="M_S|air|water", help="With new: for sound.")
@click.option(
    "--part",
    "parts",
    multiple=True,
    metavar="NAME|FILE",
    help="With new: a part behind each element. Repeatable.",
)
@shared.json_option
def command(**options: Any) -> int:
    """List the shipped boards, or check and describe one.

    `hwbeam boards new [FILE]` writes a commented board file to start from.
    """
    name, paths = options.pop("name"), [path for key in ("file", "output") if (path := options.pop(key))]
    if len(paths) > 1:
        raise InputError("give the new file's name once, as FILE or as --output")
    if name == "new":
        return invoke(hwbeam.new_board, options, *paths)
    if paths or any(value not in (None, ()) for key, value in options.items() if key != "as_json"):
        raise InputError("a second name and the options other than --json belong to `hwbeam boards new`")
    return invoke(hwbeam.boards, options, name)
