from pathlib import Path

import click

from hwbeam.cli.output import json_option, print_json
from hwbeam.hardware.partfile import load_part, part_summary
from hwbeam.hardware.parts import shipped_parts
from hwbeam.report.grid import Grid
from hwbeam.report.terminal import say, show


@click.command("parts")
@click.argument("name", required=False, metavar="[NAME|FILE]")
@json_option
def command(name: str | None, as_json: bool) -> None:
    """List the shipped parts, or check and describe one."""
    parts = {one: load_part(one, Path()) for one in (shipped_parts() if name is None else [name])}
    if as_json:
        print_json({"parts": [part.model_dump(exclude_none=True) for part in parts.values()]})
    elif name is None:
        show(Grid("", ["part", "description"], [[one, part.description] for one, part in parts.items()], 2))
    else:
        part = parts[name]
        say(f"{part.name}: {part.description or part.kind}", "bold")
        say(f"File: {shipped_parts().get(name.lower(), name)}")
        say(part_summary(part))
        for label, lines in (("Source", part.sources), ("Unconfirmed", part.unconfirmed)):
            for line in lines:
                say(f"{label}: {line}")
