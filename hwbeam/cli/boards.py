from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from hwbeam.array.directions import parse_frequency
from hwbeam.base.errors import InputError
from hwbeam.cli.options import FILE
from hwbeam.cli.output import json_option, print_json
from hwbeam.hardware.board import Board, load_board, shipped_boards
from hwbeam.hardware.partfile import part_summary
from hwbeam.hardware.starter import write_starter
from hwbeam.report.grid import Grid, frequency_text
from hwbeam.report.terminal import say, show


@click.command("boards")
@click.argument("name", required=False, metavar="[NAME|FILE|new]")
@click.argument("file", required=False, type=FILE)
@click.option("-o", "--output", type=FILE, metavar="FILE", help="With new: the same as FILE.")
@click.option("--elements", type=int, metavar="N", help="With new: the number of elements.  [default: 8]")
@click.option("--frequency", metavar="HZ", help="With new: as 2.45e9 or 2.45GHz.  [default: 2.45GHz]")
@json_option
def command(name: str | None, as_json: bool, **new: Any) -> None:
    """List the shipped boards, or check and describe one.

    `hwbeam boards new [FILE]` writes a commented board file to start from.
    """
    if name == "new":
        _write_new(new, as_json)
        return
    if any(value is not None for value in new.values()):
        raise InputError("a second name, --output, --elements and --frequency belong to `hwbeam boards new`")
    boards = [load_board(name)] if name is not None else [load_board(shipped) for shipped in shipped_boards()]
    if as_json:
        print_json({"boards": [_describe(board) for board in boards]})
    elif name is None:
        rows = [[board.name, board.description, frequency_text(board.frequency_hz or 0)] for board in boards]
        show(Grid("", ["board", "description", "frequency"], rows, 3))
    else:
        _print(boards[0], shipped_boards().get(name.lower(), name))


def _write_new(options: dict[str, Any], as_json: bool) -> None:
    path = write_starter(
        options["file"] or options["output"] or Path("my-board.toml"),
        8 if options["elements"] is None else options["elements"],
        parse_frequency(options["frequency"] or "2.45GHz"),
    )
    if as_json:
        print_json({"file": str(path), "boards": [_describe(load_board(path))]})
    else:
        say(f"Wrote {path}. Edit it, then check it with: hwbeam boards {path}")


def _describe(board: Board) -> dict[str, Any]:
    return {
        "name": board.name,
        "description": board.description,
        "frequency_hz": board.frequency_hz,
        "fingerprint": f"{board.fingerprint:#010x}",
        "positions_wl": board.array.positions_wl.tolist(),
        "parts": [part.model_dump(exclude_none=True) for part in board.components],
        "wiring": board.bus.wiring,
        "lines": board.bus.lines,
        "dead_elements": board.dead_elements,
        "tolerances": board.tolerances.model_dump(),
    }


def _print(board: Board, path: object) -> None:
    tolerances = board.tolerances
    say(": ".join(filter(None, (board.name, board.description))), "bold")
    say(f"File: {path}")
    say(f"{len(board.array)} elements at {frequency_text(board.frequency_hz or 0)}")
    say(f"Fingerprint: {board.fingerprint:#010x}")
    if (band := board.array.band) is not None:
        say(
            f"Band: {frequency_text(band.low_hz)} to {frequency_text(band.high_hz)}, with {band.taps} taps "
            f"at {frequency_text(band.sample_rate_hz)}"
        )
    for group in board.bus.groups:
        last = group.first_line + group.lines - 1
        lines = f"lines {group.first_line} to {last}" if group.lines > 1 else f"line {last}"
        say(f"Bus, {lines}: {group.kind}, {group.word_bits} bits an element; wiring {_listed(group.wiring)}")
    for place in board.bus.chips:
        say(f"Bus, line {place.select}: chip address {place.address}; elements {_listed(place.elements)}")
    say(
        f"Tolerances (rms): {tolerances.gain_db:g} dB and {tolerances.phase_deg:g} deg a channel, "
        f"{tolerances.state_gain_db:g} dB and {tolerances.state_phase_deg:g} deg a state"
    )
    for part in board.components:
        say(f"{part.name}: {part_summary(part)}")
        for doubt in part.unconfirmed:
            say(f"  Unconfirmed: {doubt}")


def _listed(elements: Sequence[int]) -> str:
    return (
        "in order"
        if list(elements) == list(range(len(elements))) and len(elements) > 16
        else " ".join(map(str, elements))
    )
