"""JSON and warnings, the same for every command."""

import json
import math
import os
import shlex
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import click

from hwbeam.base.errors import HwbeamWarning
from hwbeam.base.text import printable

_MAX_PRINTED_WARNINGS = 8


@dataclass
class _Run:
    arguments: Sequence[str] = ()
    caught: list[warnings.WarningMessage] = field(default_factory=list)


_run = _Run()

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)


def start(arguments: Sequence[str], caught: list[warnings.WarningMessage]) -> None:
    """Warnings wait until the command has succeeded, so that an error stands alone."""
    warnings.simplefilter("always", HwbeamWarning)
    _run.arguments, _run.caught = arguments, caught


def command_line(options: dict[str, Any]) -> str:
    """As typed, with what the environment gave written out, and without the report's own name."""
    words = [
        word
        for before, word in pairwise(["", *_run.arguments])
        if "--report" not in (before, word.partition("=")[0])
    ]
    for name in ("port", "bench"):
        if options.get(name, "") is None and (value := os.environ.get(f"HWBEAM_{name.upper()}")):
            words += [f"--{name}", value]
    return shlex.join(["hwbeam", *words])


def warning_texts() -> list[str]:
    return list(dict.fromkeys(str(one.message) for one in _run.caught if one.category is HwbeamWarning))


def print_warnings() -> None:
    texts = warning_texts()
    for text in texts[:_MAX_PRINTED_WARNINGS]:
        click.echo(f"warning: {printable(text)}", err=True)
    if len(texts) > _MAX_PRINTED_WARNINGS:
        click.echo(f"warning: and {len(texts) - _MAX_PRINTED_WARNINGS} more; --json lists them all", err=True)


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(_strict(document | {"warnings": warning_texts()}), allow_nan=False))


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
