from typing import Any

import click

from hwbeam.cli.output import json_option, print_json
from hwbeam.hardware.board import Board, load_board, shipped_boards
from hwbeam.report.grid import Grid, frequency_text
from hwbeam.report.terminal import say, show


@click.command("boards")
@click.argument("name", required=False, metavar="[NAME|FILE]")
@json_option
def command(name: str | None, as_json: bool) -> None:
    """List the shipped boards, or check and describe one."""
    boards = [load_board(name)] if name is not None else [load_board(shipped) for shipped in shipped_boards()]
    if as_json:
        print_json({"boards": [_describe(board) for board in boards]})
    elif name is None:
        rows = [[board.name, board.description, frequency_text(board.frequency_hz or 0)] for board in boards]
        show(Grid("", ["board", "description", "frequency"], rows, 3))
    else:
        _print(boards[0], shipped_boards().get(name.lower(), name))


def _describe(board: Board) -> dict[str, Any]:
    return {
        "name": board.name,
        "description": board.description,
        "frequency_hz": board.frequency_hz,
        "fingerprint": f"{board.fingerprint:#010x}",
        "positions_wl": board.array.positions_wl.tolist(),
        "parts": [part.model_dump(exclude_none=True) for part in board.parts],
        "wiring": board.bus.wiring,
        "dead_elements": board.dead_elements,
        "tolerances": board.tolerances.model_dump(),
    }


def _print(board: Board, path: object) -> None:
    tolerances = board.tolerances
    say(f"{board.name}: {board.description}", "bold")
    say(f"File: {path}")
    say(f"{len(board.array)} elements at {frequency_text(board.frequency_hz or 0)}")
    say(f"Fingerprint: {board.fingerprint:#010x}")
    say(f"Wiring, nearest the controller first: {' '.join(map(str, board.bus.wiring))}")
    say(
        f"Tolerances (rms): {tolerances.gain_db:g} dB and {tolerances.phase_deg:g} deg a channel, "
        f"{tolerances.state_gain_db:g} dB and {tolerances.state_phase_deg:g} deg a state"
    )
    for part in board.parts:
        step = (
            f", {part.step_deg:g} deg a code"
            if part.step_deg
            else f", {part.step_db:g} dB a code"
            if part.step_db
            else ""
        )
        say(f"{part.name}: {part.kind}, {part.bits} bits{step}")
        for doubt in part.unconfirmed:
            say(f"  Unconfirmed: {doubt}")
