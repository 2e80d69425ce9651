"""Checking, writing and printing what a command found."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.writing import check_writable, write_files
from hwbeam.cli.options import Options
from hwbeam.cli.output import command_line, print_json, warning_texts
from hwbeam.report.figures import plot_format
from hwbeam.workflow.outcome import Document, Outcome

if TYPE_CHECKING:
    from hwbeam.report.page import Page

_FILE_OPTIONS = ("plot", "report", "save_table", "save_design", "csv", "record")


def check_outputs(options: Options, array: Array | None = None) -> None:
    """Before the work, so that none of it is lost to a bad file name."""
    paths = [options[name] for name in _FILE_OPTIONS if options.get(name) is not None]
    for path in paths:
        check_writable(path)
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("two outputs have the same file name; give each its own")
    if options.get("plot") is not None:
        plot_format(options["plot"])
    if options.get("plot_kind") is not None and array is not None:
        from hwbeam.report.plots import check_kind

        if options["plot"] is None and options["report"] is None:
            raise InputError("--plot-kind needs --plot FILE")
        check_kind(array, options["plot_kind"])


def write_outputs(
    options: Options,
    plot: Callable[[str], bytes],
    page: Callable[[], "Page"],
    **others: Callable[[], str | bytes],
) -> None:
    """Makes each file that an option asks for, and writes all of them or none."""
    makers: dict[str, Callable[[], str | bytes]] = {
        "plot": lambda: plot(plot_format(options["plot"])),
        "report": lambda: page().html(command_line(options), warning_texts()),
        **others,
    }
    write_files({options[name]: make() for name, make in makers.items() if options.get(name) is not None})


def finish(
    options: Options, outcome: Outcome, document: Document, title: str, **others: Callable[[], str | bytes]
) -> int:
    """Write the files, print the result, and return the exit status."""

    def plot(format: str) -> bytes:
        from hwbeam.report.plots import plot

        return plot(outcome, options["plot_kind"], format)

    def page() -> "Page":
        from hwbeam.report.record import outcome_page

        return outcome_page(title, outcome, document, options["plot_kind"])

    write_outputs(
        options, plot, page, save_table=lambda: outcome.table.image if outcome.table else b"", **others
    )
    if options["as_json"]:
        print_json(document)
    else:
        from hwbeam.report.summary import print_outcome

        print_outcome(outcome, document, list_weights="passed" not in document)
    return 0 if document.get("passed", True) else 1
