"""Checking the names of a job's output files before the work, so that none of it is lost to a bad name."""

from collections.abc import Mapping
from pathlib import Path

from hwbeam.app.report.figures import plot_format
from hwbeam.base.errors import InputError
from hwbeam.base.writing import check_writable


def check_outputs(paths: Mapping[str, Path]) -> None:
    """The keys say what each file is, as in `Result.write`."""
    for path in paths.values():
        check_writable(path)
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise InputError("two outputs have the same file name; give each its own")
    if "plot" in paths:
        plot_format(paths["plot"])
