"""What every command does: make its public call with the flags that were given, and print the result."""

import inspect
import json
import logging
import os
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import click

from hwbeam.app.report.outputs import check_outputs
from hwbeam.app.report.terminal import print_blocks, progress_bars
from hwbeam.base.errors import InputError

if TYPE_CHECKING:
    from hwbeam import Result

# The flags that name a result's files, and the kinds of file that `Result.write` knows them as.
_FILE_FLAGS = {
    "plot": "plot",
    "report": "report",
    "save_table": "table",
    "save_design": "design",
    "csv": "csv",
}


def invoke(call: Callable[..., "Result"], options: dict[str, Any], *arguments: Any) -> int:
    """Each option has the name of the call's keyword. Returns the exit status."""
    as_json = options.pop("as_json")
    result = run_call(call, options, *arguments)
    print_result(result, as_json)
    return 0 if getattr(result, "passed", True) else 1


def run_call(call: Callable[..., Any], options: dict[str, Any], *arguments: Any) -> Any:
    files = {kind: path for flag, kind in _FILE_FLAGS.items() if (path := options.pop(flag, None))}
    check_outputs(files | {name: options[name] for name in ("record",) if options.get(name)})
    if options.get("plot_kind") and not files.keys() & {"plot", "report"}:
        raise InputError("--plot-kind needs --plot FILE")
    is_traced, keywords = options.pop("trace", False), _keywords(options)
    with progress_bars() as progress, _tracing(is_traced):
        if "progress" in inspect.signature(call).parameters:
            keywords["progress"] = progress
        result = call(*arguments, **keywords)
        if files:
            result.write(command=_command_line(), **files)
        result.prepare()  # some results do their work on first use, and it needs the progress bars
    return result


def print_result(result: "Result", as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(result.to_dict(), allow_nan=False))
    else:
        print_blocks([*result.files_read, *result.summary()])


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    """A flag that was not given leaves the call's default, except that commands use all cores."""
    if options.pop("no_calibration", False):
        if options["calibration"] is not None:
            raise InputError("give --calibration or --no-calibration, not both")
        options["calibration"] = False
    return {name: value for name, value in options.items() if value not in (None, ()) or name == "workers"}


@contextmanager
def _tracing(is_traced: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("hwbeam"), logging.StreamHandler()
    level = logger.level
    if is_traced:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _command_line() -> str:
    """As typed, with what the environment gave written out, and without the report's own name."""
    context = click.get_current_context()
    words = [
        word
        for before, word in pairwise(["", *context.obj])
        if "--report" not in (before, word.partition("=")[0])
    ]
    for name in ("port", "bench"):
        if context.params.get(name, "") is None and (value := os.environ.get(f"HWBEAM_{name.upper()}")):
            words += [f"--{name}", value]
    return shlex.join(["hwbeam", *words])
