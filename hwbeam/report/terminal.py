"""Printing. Users' text is never read as markup, and never reaches the terminal as control codes."""

import io
import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import click

from hwbeam.base.parallel import Progress
from hwbeam.base.text import printable

if TYPE_CHECKING:
    from hwbeam.report.grid import Grid

_BAR_DELAY_S = 0.5  # quick work shows no bar
_PIPED_WIDTH = 200


def _is_styled() -> bool:
    return bool(
        sys.stdout
        and sys.stdout.isatty()
        and not os.environ.get("NO_COLOR")
        and os.environ.get("TERM") != "dumb"
    )


def say(text: str = "", style: str | None = None) -> None:
    """A style is "bold", or that and a colour."""
    line = printable(text)
    if style is not None and _is_styled():
        line = click.style(line, bold=True, fg=style.partition(" ")[2] or None)
    click.echo(line)


def say_verdict(text: str, passed: bool) -> None:
    say(text, "bold green" if passed else "bold red")


def show(grid: "Grid") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    is_terminal = bool(sys.stdout and sys.stdout.isatty())
    ruled = box.SIMPLE_HEAD if is_terminal else box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
    table = Table(box=ruled, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, label in enumerate(grid.header):
        text = index < grid.text_columns
        # Units go under the name, which keeps a table of many columns narrow.
        label = label if text or len(grid.header) < 7 else "\n".join(label.rsplit(" ", 1))
        table.add_column(
            printable(label) if text else label, justify="left" if text else "right", overflow="fold"
        )
    for row in grid.rows:
        table.add_row(*map(printable, row))
    if grid.title:
        say(grid.title, "bold")
    width = shutil.get_terminal_size().columns if is_terminal else _PIPED_WIDTH
    text_only = io.StringIO()
    Console(file=text_only, width=width, color_system=None, markup=False, highlight=False, emoji=False).print(
        table
    )
    for line in text_only.getvalue().splitlines():
        click.echo(line.rstrip())
    say()


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar on stderr for each stage that takes a while, if stderr is a terminal."""
    started, interactive = time.monotonic(), bool(sys.stderr and sys.stderr.isatty())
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
