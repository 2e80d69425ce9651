"""The two forms of a command's help: the common options on one screen, and all of them by topic."""

import inspect
import re

import click

import hwbeam
from hwbeam.app.cli.flags import Flag, as_flag

_FIRST_SECTIONS = ("Options", "Array", "Beams")
_FEW_OPTIONS = 8  # a command with no more than these shows them all
_LONGEST_SHORT_METAVAR = 14


def write_all_options(context: click.Context, formatter: click.HelpFormatter) -> None:
    flags = sorted(_flags(context), key=lambda flag: not flag.keyword.option.common)
    headings = dict.fromkeys([*_FIRST_SECTIONS, *(flag.keyword.option.section for flag in flags)])
    last = [heading for heading in headings if heading == "Output"]
    for heading in [*(heading for heading in headings if heading not in last), *last]:
        rows = [
            (_usage(context, flag), _full_text(context, flag))
            for flag in flags
            if flag.keyword.option.section == heading
        ]
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)


def write_common_options(context: click.Context, formatter: click.HelpFormatter) -> None:
    flags = _flags(context)
    common = [flag for flag in flags if flag.keyword.option.common or len(flags) <= _FEW_OPTIONS]
    rows = [(_short_usage(context, flag), _first_sentence(context, flag)) for flag in common]
    more = len(flags) - len(common)
    rows.append(("--help", f"Show {more} more options, and the details." if more else "Show the details."))
    with formatter.section("Common options" if more else "Options"):
        formatter.write_dl(rows)


def _flags(context: click.Context) -> list[Flag]:
    return [one for one in context.command.params if isinstance(one, Flag)]


def _usage(context: click.Context, flag: Flag) -> str:
    spellings = " / ".join([", ".join(flag.opts), *flag.secondary_opts])
    return spellings if flag.is_flag else f"{spellings} {flag.make_metavar(context)}"


def _short_usage(context: click.Context, flag: Flag) -> str:
    if flag.is_flag:
        return flag.opts[0]
    metavar = flag.make_metavar(context)
    if len(metavar) > _LONGEST_SHORT_METAVAR:
        metavar = "NAME" if flag.keyword.option.choices else metavar.partition("[")[0]
    return f"{flag.opts[0]} {metavar}"


def _text(context: click.Context, flag: Flag) -> str:
    """With each keyword that it names spelt as a flag."""
    names = {one.name for one in _flags(context)}

    def spelt(match: re.Match[str]) -> str:
        return as_flag(match[1], None) if match[1] in names else match[0]

    return re.sub(r"`(\w+)`", spelt, flag.keyword.option.help)


def _first_sentence(context: click.Context, flag: Flag) -> str:
    return re.split(r"(?<=\.) (?=[^.])", _text(context, flag), maxsplit=1)[0]


def _full_text(context: click.Context, flag: Flag) -> str:
    option = flag.keyword.option
    parts = [_text(context, flag)]
    if option.completes in ("target", "format", "fir_format", "fir_method"):
        parts.append(f"Choose from {', '.join(hwbeam.choices(option.completes))}.")
    if option.repeats:
        parts.append("Repeatable.")
    if flag.required:
        parts.append(" [required]")
    elif default := option.implied or _default_text(flag):
        parts.append(f" [default: {default}]")
    return " ".join(parts)


def _default_text(flag: Flag) -> str | None:
    default = flag.keyword.default
    is_shown = default not in (None, (), inspect.Parameter.empty) and flag.keyword.option.default is None
    return str(default) if is_shown and not flag.is_flag else None
