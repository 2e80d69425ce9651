"""Writing and printing what design, flash and verify found."""

from pathlib import Path

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.writing import check_writable, write_files
from hwbeam.cli.options import Options
from hwbeam.cli.output import print_json, warning_texts
from hwbeam.report.figures import plot_format
from hwbeam.report.grid import Grid
from hwbeam.workflow.outcome import Document, Outcome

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


def write_outputs(options: Options, outcome: Outcome, document: Document, title: str) -> None:
    files: dict[Path, str | bytes] = {}
    if options.get("save_table") is not None and outcome.table is not None:
        files[options["save_table"]] = outcome.table.image
    if options["plot"] is not None:
        from hwbeam.report.plots import plot

        files[options["plot"]] = plot(outcome, options["plot_kind"], plot_format(options["plot"]))
    if options["report"] is not None:
        files[options["report"]] = _report(options, outcome, document, title)
    write_files(files)


def finish(options: Options, outcome: Outcome, document: Document, title: str) -> int:
    """Write the files, print the result, and return the exit status."""
    write_outputs(options, outcome, document, title)
    if options["as_json"]:
        print_json(document)
    else:
        from hwbeam.report.summary import print_outcome

        print_outcome(outcome, document, list_weights="passed" not in document)
    return 0 if document.get("passed", True) else 1


def page(
    title: str,
    heading: list[str],
    grids: list[Grid],
    closing: list[str],
    verdict: str | None,
    passed: bool,
    png: bytes,
) -> str:
    from hwbeam.report import page

    return page.page(
        title,
        heading,
        grids,
        closing + [f"Warning: {text}." for text in warning_texts()],
        verdict,
        passed,
        png,
    )


def _report(options: Options, outcome: Outcome, document: Document, title: str) -> str:
    from hwbeam.report import beam_tables, plots, summary

    beams = document["beams"]
    return page(
        title,
        summary.heading_lines(outcome, document),
        beam_tables.grids(beams) + [beam_tables.weights_grid(beams[0])] * (len(beams) == 1),
        summary.closing_lines(document),
        beam_tables.verdict_line(document) if "passed" in document else None,
        document.get("passed", True),
        plots.plot(outcome, options["plot_kind"], "png"),
    )
