"""JSON and warnings, the same for every command."""

import json
import math
import warnings
from typing import Any

import click

from hwbeam.base.errors import HwbeamWarning
from hwbeam.base.text import printable

_MAX_PRINTED_WARNINGS = 8
_caught: list[list[warnings.WarningMessage]] = [[]]

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document and nothing else."
)


def start(caught: list[warnings.WarningMessage]) -> None:
    """Warnings wait until the command has succeeded, so that an error stands alone."""
    warnings.simplefilter("always", HwbeamWarning)
    _caught[0] = caught


def warning_texts() -> list[str]:
    return list(dict.fromkeys(str(one.message) for one in _caught[0] if one.category is HwbeamWarning))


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
