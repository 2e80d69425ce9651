"""What every command does: make its public call with the flags that were given, and print the result."""

import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

import hwbeam
from hwbeam.app.cli.flags import FILE_FLAGS, Flag
from hwbeam.app.options.calls import keywords_of
from hwbeam.app.report.outputs import Signature, check_outputs, is_repeated
from hwbeam.app.report.terminal import print_blocks, progress_bars
from hwbeam.base.errors import InputError
from hwbeam.base.shell import command_line, from_environment
from hwbeam.base.text import key_values, printable

Call = Callable[..., Any]
Flags = dict[str, Any]  # by the name of the call's keyword


def invoke(call: Call, flags: Flags) -> int:
    """Returns the exit status."""
    result = _run_call(call, flags)
    if getattr(result, "resumed", 0):
        click.echo(f"Resumed: {result.resumed} pieces of work were already done.", err=True)
    _print_result(result, flags["as_json"])
    return 0 if getattr(result, "passed", True) else 1


def _invoke_boards(new_board: Call, flags: Flags) -> int:
    name = flags.pop("name")
    paths = [path for key in ("file", "path") if (path := flags.pop(key))]
    if len(paths) > 1:
        raise InputError("give the new file's name once, as FILE or as --output")
    if name == "new":
        return invoke(new_board, flags | {"path": next(iter(paths), None)})
    if paths or any(value not in (None, ()) for key, value in flags.items() if key != "as_json"):
        raise InputError("a second name and the options other than --json belong to `hwbeam boards new`")
    return invoke(hwbeam.boards, {"name": name, "as_json": flags["as_json"]})


def _invoke_sim(simulate: Call, flags: Flags) -> int:
    with _run_call(simulate, flags) as simulation, suppress(KeyboardInterrupt):
        _print_result(simulation, flags["as_json"])
        board = printable(simulation.to_dict()["board"])
        click.echo(f"Serving a SIMULATED {board}; Ctrl-C stops it.", err=True)
        simulation.serve()
    return 0


def _invoke_serve(serve: Call, flags: Flags) -> int:
    with _run_call(serve, flags) as page, suppress(KeyboardInterrupt, SystemExit):
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)  # from here on, the page shows them
        _print_result(page, flags["as_json"])
        facts = page.to_dict()
        board = f"{facts['board']} on {facts['port']}"
        if facts["simulated"]:
            board = f"a SIMULATED {board}"
        click.echo(f"Serving {printable(board)}. Open the URL in a browser; Ctrl-C stops it.", err=True)
        page.wait()
    return 0


RUNNERS = {"boards": _invoke_boards, "sim": _invoke_sim, "serve": _invoke_serve}


def _run_call(call: Call, flags: Flags) -> Any:
    files = {kind: path for kind, one in FILE_FLAGS.items() if (path := flags.get(one.name))}
    recording = {"record": flags["record"]} if flags.get("record") else {}
    check_outputs(files | recording)
    if flags.get("plot_kind") and not files.keys() & {"plot", "report"}:
        raise InputError("--plot-kind needs --plot FILE")
    signature = {name: flags.get(name) for name in ("date", "operator")}
    Signature.of(**signature, has_report="report" in files)  # a mistake is refused before the work
    keywords = _keywords(call, flags)
    with progress_bars() as progress, _tracing(flags.get("trace", False)):
        if "progress" in keywords_of(call):
            keywords["progress"] = progress
        result = call(**keywords)
        with result.finishing():
            if files:
                result.write(command=_command_line(), **signature, **files)
            result.prepare()  # some results do their work on first use, under the progress bars
            if flags.get("as_json"):
                result.to_dict()
    return result


def _print_result(result: "hwbeam.Result", as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(result.to_dict(), allow_nan=False))
    else:
        print_blocks([*result.files_read, *result.summary()])


def _keywords(call: Call, flags: Flags) -> dict[str, Any]:
    """A flag that was not given leaves the call's default, except that commands use all cores."""
    keywords: dict[str, Any] = {}
    for name, keyword in keywords_of(call).items():
        value = flags.get(name)
        if value in (None, ()) and name != "workers":
            continue
        if keyword.is_mapping:
            value = key_values(value or ())
        elif keyword.is_switch and keyword.default is True:  # its flag begins with --no-
            value = not value
        keywords[name] = value
    if flags.get("no_calibration"):
        if "calibration" in keywords:
            raise InputError("give --calibration or --no-calibration, not both")
        keywords["calibration"] = False
    return keywords


@contextmanager
def _tracing(is_traced: bool) -> Iterator[None]:
    logger = logging.getLogger("hwbeam")
    handler = logging.StreamHandler()
    level = logger.level
    if is_traced:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _words_to_repeat(context: click.Context) -> list[str]:
    with_value = [one for one in context.command.params if isinstance(one, Flag) and not one.is_flag]
    dropped = {one.keyword.name for one in with_value if not is_repeated(one.keyword.name, one.keyword)}
    if not context.params.get("plot"):  # without a file to draw in, it would be refused
        dropped.add("plot_kind")
    names = {spelling: one.keyword.name for one in with_value for spelling in one.opts}
    kept = []
    words = iter(context.obj)
    for word in words:
        flag = word.partition("=")[0] if word.startswith("--") else word[:2]
        group = [word, next(words, "")] if word in names else [word]
        if names.get(flag) not in dropped:
            kept += group
    return kept


def _command_line() -> str:
    """As typed, with what the environment gave written out, and without what belongs to this run alone."""
    context = click.get_current_context()
    words = _words_to_repeat(context)
    for name in ("port", "bench"):
        if context.params.get(name, "") is None and (value := from_environment(f"HWBEAM_{name.upper()}")):
            words += [f"--{name}", value]
    return command_line(["hwbeam", *words])
