"""The command line: one thin module per command, and one place that turns errors into exit statuses."""

import contextlib
import gc
import json
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from keyword import iskeyword
from typing import NoReturn

import click

from hwbeam.app.cli.flags import as_flag
from hwbeam.app.cli.help import with_examples
from hwbeam.base.arguments import spelt_by
from hwbeam.base.errors import HwbeamError, HwbeamWarning, suggest
from hwbeam.base.text import printable
from hwbeam.base.version import VERSION

COMMANDS = (
    "flash",
    "design",
    "codebook",
    "generate",
    "build",
    "study",
    "fir",
    "read",
    "select",
    "verify",
    "calibrate",
    "plan",
    "fit",
    "diagnose",
    "compare",
    "import",
    "label",
    "boards",
    "parts",
    "methods",
    "ports",
    "examples",
    "sim",
    "serve",
    "completion",
)
_MAX_PRINTED_WARNINGS = 8
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class _Commands(click.Group):
    """Imports only the command that runs."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS and ctx.resilient_parsing:  # the shell is completing
            return None
        if cmd_name not in COMMANDS:
            raise click.UsageError(f"unknown command {cmd_name!r}; {suggest(cmd_name, COMMANDS)}")
        command: click.Command = import_module(
            f"hwbeam.app.cli.{cmd_name}{'_' * iskeyword(cmd_name)}"
        ).command
        return with_examples(command, cmd_name)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            raise click.Abort from None
        except BrokenPipeError:  # as after `| head`; click would exit 1, which here means a failed check
            return _PIPE_CLOSED


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(VERSION, prog_name="hwbeam")
def group() -> None:
    """From a wanted antenna beam to a verified board.

    Example: hwbeam flash --board ula8 --method kaiser

    Exit status: 0 done; 1 a check or requirement failed; 2 bad input; 3 link, board or toolchain error.
    """


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    with warnings.catch_warnings(record=True) as caught, spelt_by(as_flag):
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
            return _fail(
                f"unexpected {type(error).__name__}: {error}; set HWBEAM_DEBUG=1 to see where", 3, arguments
            )
        # Warnings wait until the command has succeeded, so that an error stands alone.
        _print_warnings([str(one.message) for one in caught if one.category is HwbeamWarning])
    return status if isinstance(status, int) else 0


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
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = run(sys.argv[1:])
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:  # it was reported, and Python would report it again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
