"""The table reader: a file ten times as long takes about ten times as long, whatever its shape."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.measure import Figure
from hwbeam.base.errors import ignoring_warnings
from hwbeam.base.tables.sheet import read_table

_ROWS = 20_000
_CUT = 100  # rows in a block
_REPEATS = 3
_HEADER = "angle_deg,level_db,phase_deg\n"


def _rows(count: int, label: str = "") -> str:
    return "".join(f"{label}{row / 8},{-row % 61 - 70.5},{row % 359}\n" for row in range(count))


def _across(count: int) -> str:
    header = ",".join(["el\\az", *(str(angle - _CUT // 2) for angle in range(_CUT))])
    return "\n".join([header, *(f"{row}" + ",-3.5" * _CUT for row in range(count // _CUT))])


_SHAPES: dict[str, Callable[[int], str]] = {
    "plain rows": lambda count: _HEADER + _rows(count),
    "named rows and a total": lambda count: f"name,{_HEADER}{_rows(count, 'CH,')}Sum,0,0,0\n",
    "double-spaced": lambda count: _HEADER + _rows(count).replace("\n", "\n\n"),
    "a block for each frequency": lambda count: "".join(
        f"Frequency = {900 + block} MHz\n{_HEADER}{_rows(_CUT)}\n" for block in range(count // _CUT)
    ),
    "angles across the header": _across,
}


def _seconds(path: Path) -> float:
    start = time.process_time()
    sheet = read_table(path).unfolded()
    sheet.numbers(sheet.columns[-1])
    return time.process_time() - start


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, ignoring_warnings():
        path = Path(folder) / "table.csv"
        for name, text_of in _SHAPES.items():
            times = []
            for count in (_ROWS, 10 * _ROWS):
                path.write_text(text_of(count), encoding="utf-8")
                times.append(min(_seconds(path) for _ in range(_REPEATS)))
            yield Figure(f"{name}, 200,000 values a column: CPU seconds", times[1])
            yield Figure("  against a tenth of them", times[1] / times[0], at_most=15)
