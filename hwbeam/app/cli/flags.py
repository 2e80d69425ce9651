"""The flags of a command, from the declarations of its call's options."""

import inspect
from functools import cached_property
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

import hwbeam
from hwbeam.app.cli.commands import Command
from hwbeam.app.options.calls import keywords_of
from hwbeam.app.options.declaration import Keyword, Option, usual_flag
from hwbeam.app.options.keywords import SHARED
from hwbeam.base.arguments import Value
from hwbeam.base.shell import quoted

# What only the command line has. The first are by the kind of file that `Result.write` knows.
FILE_FLAGS = {
    kind: Keyword(name, (Path,), Option(text, metavar, section="Output", common=is_common), None)
    for kind, name, metavar, text, is_common in (
        ("design", "save_design", "FILE.toml", "Save the beams as a file for --design.", True),
        ("table", "save_table", "FILE", "Save the table's image.", False),
        ("csv", "csv", "FILE", "Write one row per case or unit.", False),
        ("plot", "plot", "FILE", "Draw to .png, .svg or .pdf.", True),
        (
            "report",
            "report",
            "FILE.html",
            "Write a self-contained report, which a browser prints to PDF.",
            False,
        ),
    )
}
_REPORT_FLAGS = [
    Keyword(name, (str,), Option(text, metavar, section="Output"), None)
    for name, metavar, text in (
        ("date", "DATE", "The date for the report to show, or the word today."),
        ("operator", "NAME", "Who made the test, for the report to show."),
    )
]
_JSON = Option("Print one JSON document and nothing else.", flags=("--json",), section="Output")
_COMPANIONS = {
    "record": Keyword("trace", (bool,), Option("Print every frame on stderr.", section="Link"), False),
    "calibration": Keyword(
        "no_calibration", (bool,), Option("Use none, even if the unit has one.", section="Calibration"), False
    ),
}


class Flag(click.Option):
    """It passes its text on: the call reads numbers, so that Python and the command line agree."""

    def __init__(self, keyword: Keyword) -> None:
        option = keyword.option
        spellings = list(keyword.flags)
        if keyword.is_switch and keyword.default is None:
            spellings = [f"{spellings[0]}/--no-{spellings[0][2:]}"]
        has_no_default = keyword.default is inspect.Parameter.empty
        settings: dict[str, Any] = {"is_flag": True} if keyword.is_switch else {"type": _type(option)}
        if keyword.is_switch:
            settings["default"] = None
        super().__init__(
            [*spellings, keyword.name],
            metavar=option.metavar,
            multiple=option.repeats,
            required=option.required or has_no_default,
            **settings,
        )
        self.keyword = keyword

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        option = self.keyword.option
        if option.completes is None:
            return super().shell_complete(ctx, incomplete)
        found = [
            CompletionItem(one) for one in hwbeam.choices(option.completes) if one.startswith(incomplete)
        ]
        if not found and "FILE" in (option.metavar or ""):
            return [CompletionItem(incomplete, "file")]
        return found


class _Choice(click.Choice):  # type: ignore[type-arg]  # only newer releases of click make it generic
    """Its values are looked up when they are needed, as that may import much."""

    case_sensitive = False

    def __init__(self, values: str | tuple[str, ...]) -> None:
        self._values = values

    @cached_property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return hwbeam.choices(self._values) if isinstance(self._values, str) else self._values


def parameters_of(command: Command) -> list[click.Parameter]:
    keywords = []
    for keyword in keywords_of(getattr(hwbeam, command.call)).values():
        if keyword.flags and keyword.name not in command.without:
            keywords.append(keyword)
        if keyword.name in _COMPANIONS:
            keywords.append(_COMPANIONS[keyword.name])
    keywords += [FILE_FLAGS[kind] for kind in command.files]
    if "report" in command.files:
        keywords += _REPORT_FLAGS
    keywords.append(Keyword("as_json", (bool,), _JSON, False))
    return [_argument(one) if one.option.positional else Flag(one) for one in keywords]


def as_flag(name: str, value: Value) -> str:
    """For the library's messages: the flag of the command that runs, or else the shared one."""
    context = click.get_current_context(silent=True)
    own = (
        {one.name: one.keyword for one in context.command.params if isinstance(one, Flag)} if context else {}
    )
    keyword = own.get(name) or SHARED.get(name)
    flags = [flag for flag in keyword.flags if flag.startswith("--")] if keyword else []
    flag = (flags[0] if flags else usual_flag(name)).replace("--no-", "--" if value is False else "--no-")
    if value is False:
        return f"--no-{flag[2:]}"
    return flag if value is None or value is True else f"{flag} {quoted(value)}"


def _argument(keyword: Keyword) -> click.Argument:
    option = keyword.option
    is_required = keyword.default is inspect.Parameter.empty
    argument = click.Argument(
        option.flags or [keyword.name],
        type=_type(option),
        required=is_required,
        nargs=-1 if option.repeats else 1,
        metavar=None if is_required or option.metavar is None else f"[{option.metavar}]",
    )
    argument.name = keyword.name
    return argument


def _type(option: Option) -> "click.ParamType[Any]":
    if option.choices:
        return _Choice(option.choices)
    if (option.metavar or "").startswith(("FILE", "DIR")):
        return click.Path(path_type=Path)
    return click.STRING
