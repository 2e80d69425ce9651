"""Printing. Users' text is never read as markup, and never reaches the terminal as control codes."""

import io
import os
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from hwbeam.app.report.grid import Block, Grid, Heading, VerdictLine
from hwbeam.base.parallel import Progress
from hwbeam.base.text import printable

_BAR_DELAY_S = 0.5  # quick work shows no bar
_PIPED_WIDTH = 200
_MANY_COLUMNS = 7


def _is_styled() -> bool:
    return bool(
        sys.stdout
        and sys.stdout.isatty()
        and not os.environ.get("NO_COLOR")
        and os.environ.get("TERM") != "dumb"
    )


def print_blocks(blocks: Iterable[Block]) -> None:
    is_terminal = bool(sys.stdout and sys.stdout.isatty())
    for line, style in _lines(blocks, is_terminal):
        click.echo(
            click.style(line, bold=True, fg=style or None) if style is not None and _is_styled() else line
        )


def as_text(blocks: Iterable[Block]) -> str:
    return "\n".join(line for line, _ in _lines(blocks, is_terminal=False)).rstrip()


def _lines(blocks: Iterable[Block], is_terminal: bool) -> Iterator[tuple[str, str | None]]:
    """Each with its style: None for plain text, "" for bold, or a colour."""
    for block in blocks:
        if isinstance(block, Grid):
            if block.title:
                yield printable(block.title), ""
            yield from ((line.rstrip(), None) for line in (*_table_lines(block, is_terminal), ""))
        elif isinstance(block, VerdictLine):
            yield printable(block.text), "green" if block.passed else "red"
        elif isinstance(block, Heading):
            yield printable(block.text), ""
        else:
            yield printable(block), None


def _table_lines(grid: Grid, is_terminal: bool) -> list[str]:
    header = [printable(label) for label in grid.header]
    if len(header) >= _MANY_COLUMNS:  # units go under the name, which keeps the table narrow
        numbers = slice(grid.text_columns, None)
        header[numbers] = ["\n".join(label.rsplit(" ", 1)) for label in header[numbers]]
    rows = [[*map(printable, row), *[""] * (len(header) - len(row))] for row in grid.rows]
    width = shutil.get_terminal_size().columns if is_terminal else _PIPED_WIDTH
    lines = _aligned(
        header, rows, grid.text_columns, "\N{BOX DRAWINGS LIGHT HORIZONTAL}" if is_terminal else "-"
    )
    is_ascii = all(cell.isascii() for row in (header, *rows) for cell in row)
    if is_ascii and len(lines[0]) <= width:
        return lines
    return _folded(header, rows, grid.text_columns, width, is_terminal)


def _aligned(header: list[str], rows: list[list[str]], text_columns: int, rule: str) -> list[str]:
    """For the usual table, which fits. Importing Rich for it would add a twentieth to the time of `flash`."""
    labels = [label.split("\n") for label in header]
    height = max(map(len, labels))
    padded = [[""] * (height - len(label)) + label for label in labels]
    all_rows = [*zip(*padded, strict=True), *rows]
    widths = [max(map(len, column)) for column in zip(*all_rows, strict=True)]
    lines = []
    for row in all_rows:
        cells = [
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append("  ".join(cells))
    lines.insert(height, rule * len(lines[0]))
    return lines


def _folded(
    header: list[str], rows: list[list[str]], text_columns: int, width: int, is_terminal: bool
) -> list[str]:
    """Rich folds cells to fit, and knows how wide each character is."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    ruled = box.SIMPLE_HEAD if is_terminal else box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
    table = Table(box=ruled, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, label in enumerate(header):
        table.add_column(label, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    text_only = io.StringIO()
    Console(
        file=text_only,
        width=width,
        force_jupyter=False,
        color_system=None,
        markup=False,
        highlight=False,
        emoji=False,
    ).print(table)
    return text_only.getvalue().splitlines()


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar on stderr for each stage that takes a while, if stderr is a terminal."""
    started = time.monotonic()
    interactive = bool(sys.stderr and sys.stderr.isatty())
    tasks: dict[str, Any] = {}
    bars: list[Any] = []

    with ExitStack() as stack:

        def report(stage: str, done: int, total: int) -> None:
            if not interactive or (not bars and time.monotonic() - started < _BAR_DELAY_S):
                return
            if not bars:
                from rich.console import Console
                from rich.progress import Progress as Bars

                bars.append(
                    stack.enter_context(
                        Bars(console=Console(stderr=True), transient=True, redirect_stdout=False)
                    )
                )
            if stage not in tasks:
                tasks[stage] = bars[0].add_task(stage)
            bars[0].update(tasks[stage], completed=done, total=total)

        yield report
