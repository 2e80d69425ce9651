"""How often the verdict is wrong, over many simulated units."""

from collections.abc import Iterator

import hwbeam
from benchmarks.measure import Figure

FAULTS = ("fault=dead:3", "fault=dead:0", "fault=swap:1,2", "fault=mirror", "unit=raw")


def _passed_percent(board: hwbeam.Board, table: hwbeam.Table, options: str, units: int) -> float:
    passed = 0
    for seed in range(units):
        with hwbeam.connect(f"sim://?state=:memory:&seed={seed}&{options}", board) as device:
            device.flash(table)
            passed += hwbeam.verify(device).passed
    return 100 * passed / units


def run() -> Iterator[Figure]:
    board = hwbeam.load_board("ula8")
    for angle in (0, 20):
        table = hwbeam.quantize(board, hwbeam.design(board, "kaiser", steer_deg=angle))
        yield Figure(
            f"typical ula8 at {angle} degrees, 2000 units: pass (%)",
            _passed_percent(board, table, "", 2000),
            at_least=99,
        )
    for options in FAULTS:
        yield Figure(
            f"{options} at 20 degrees, 200 units: fail (%)",
            100 - _passed_percent(board, table, options, 200),
            at_least=99,
        )
