"""The command line: a command for each public call, and one place that turns errors into exit statuses."""

import contextlib
import errno
import gc
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from hwbeam.app.cli.command import CallCommand
from hwbeam.app.cli.commands import COMMANDS, IMPORT_SUMMARY
from hwbeam.app.cli.completion import completion
from hwbeam.base.arguments import Value, naming_arguments
from hwbeam.base.errors import HwbeamError, HwbeamWarning, UrgentWarning, suggest
from hwbeam.base.text import printable
from hwbeam.base.version import VERSION

NAMES = (*dict.fromkeys(name.split()[0] for name in COMMANDS), "completion")
_COMMON_COMMANDS = ("flash", "design", "generate", "build", "study", "calibrate", "verify", "boards", "serve")
_MAX_PRINTED_WARNINGS = 8
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(NAMES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name == "completion":
            return completion
        if cmd_name == "import":
            return _import_group()
        if cmd_name in NAMES:
            return CallCommand(cmd_name)
        if ctx.resilient_parsing:  # the shell is completing
            return None
        raise click.UsageError(f"unknown command {cmd_name!r}; {suggest(cmd_name, NAMES)}")

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            raise click.Abort from None
        except OSError as error:
            if not _is_closed_pipe(error):
                raise
            return _PIPE_CLOSED  # click would exit 1, which here means a failed check


def _is_closed_pipe(error: OSError) -> bool:
    """As after `| head`. Windows reports it as an invalid argument."""
    if sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None:
        return not sys.stdout.isatty()
    return isinstance(error, BrokenPipeError)


def _import_group() -> click.Group:
    commands = [CallCommand(name) for name in COMMANDS if name.startswith("import ")]
    example = "\b\nExample:\n  hwbeam import states shifter.csv -o shifter.toml"
    return click.Group("import", commands, help=IMPORT_SUMMARY, epilog=example, no_args_is_help=False)


def _show_common(context: click.Context, parameter: click.Parameter, is_asked: bool) -> None:
    if not is_asked or context.resilient_parsing:
        return
    formatter = context.make_formatter()
    context.command.format_usage(context, formatter)
    formatter.write_text(context.command.get_short_help_str(formatter.width))
    with formatter.section("Common commands"):
        formatter.write_dl([(name, COMMANDS[name].summary) for name in _COMMON_COMMANDS])
    formatter.write_paragraph()
    formatter.write_text(f"Others: {', '.join(name for name in NAMES if name not in _COMMON_COMMANDS)}.")
    formatter.write_text(
        "`hwbeam --help` describes them all, and `hwbeam COMMAND -h` shows a command's options."
    )
    formatter.write(f"\nExample:\n  hwbeam flash {COMMANDS['flash'].example}")
    click.echo(formatter.getvalue().rstrip())
    context.exit()


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.option(
    "-h",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_common,
    help="Show the common commands.",
)
@click.version_option(VERSION, prog_name="hwbeam")
def group() -> None:
    """From a wanted antenna beam to a verified board.

    Example: hwbeam flash --board ula8 --method kaiser

    Exit status: 0 done; 1 a check or requirement failed; 2 bad input; 3 link, board or toolchain error.
    """


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    waiting: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if category is UrgentWarning:
            _print_warnings([str(message)])
        elif category is HwbeamWarning:
            waiting.append(str(message))

    with warnings.catch_warnings(), naming_arguments(_as_flag):
        warnings.showwarning = show
        warnings.simplefilter("always", HwbeamWarning)
        try:
            status = group.main(list(arguments) or ["--help"], "hwbeam", standalone_mode=False, obj=arguments)
        except HwbeamError as error:
            return _fail(str(error), error.exit_status, arguments)
        except click.ClickException as error:
            return _fail(" ".join(error.format_message().split()), 2, arguments)
        except click.Abort:
            return _fail("interrupted", _INTERRUPTED, arguments)
        except MemoryError:
            return _fail("out of memory; use a smaller array or fewer beams", 3, arguments)
        except OSError as error:  # files and links name their own; this is the terminal's, or a folder's
            place = f" {error.filename}" if error.filename else " the output"
            return _fail(f"cannot use{place}: {error.strerror or error}", 2, arguments)
        except Exception as error:
            if os.environ.get("HWBEAM_DEBUG"):
                raise
            advice = "to see where, set the environment variable HWBEAM_DEBUG to 1"
            return _fail(f"unexpected {type(error).__name__}: {error}; {advice}", 3, arguments)
        # Warnings wait until the command has succeeded, so that an error stands alone.
        _print_warnings(waiting)
    return status if isinstance(status, int) else 0


def _as_flag(name: str, value: Value) -> str:
    from hwbeam.app.cli.flags import as_flag  # with NumPy, which has to wait for `main` to set its threads

    return as_flag(name, value)


def _print_warnings(every: Sequence[str]) -> None:
    texts = list(dict.fromkeys(every))
    for text in texts[:_MAX_PRINTED_WARNINGS]:
        click.echo(f"warning: {printable(text)}", err=True)
    if len(texts) > _MAX_PRINTED_WARNINGS:
        click.echo(f"warning: and {len(texts) - _MAX_PRINTED_WARNINGS} more; --json lists them all", err=True)


def _fail(message: str, status: int, arguments: Sequence[str]) -> int:
    with contextlib.suppress(OSError):  # the output itself may be what failed
        click.echo(f"error: {printable(message)}", err=True)
        if "--json" in arguments:
            click.echo(json.dumps({"error": message, "exit_status": status, "passed": False}))
    return status


def main() -> NoReturn:
    # hwbeam spreads its own work over the cores; BLAS's threads would only slow the start and compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would scan every installed package
    gc.set_threshold(250_000)  # well over the 100,000 objects that imports make, none of them garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = run(sys.argv[1:])
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:  # it was reported, and Python would report it again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # a last collection of everything would only delay the exit
    sys.exit(status)
