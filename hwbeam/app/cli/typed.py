"""What a POSIX shell would have done to a command's words, which cmd.exe and PowerShell leave undone."""

import os
from collections.abc import Sequence

import click

from hwbeam.app.cli.flags import Flag
from hwbeam.base import shell
from hwbeam.base.errors import InputError
from hwbeam.base.paths import exists, has_wildcard, matching_files, with_home

_NO_SINGLE_QUOTES = "cmd.exe does not take single quotes"


def as_meant(command: click.Command, typed: Sequence[str]) -> list[str]:
    """The words without single quotes around them, and with ~ and wildcards in files' names written out."""
    flags = [one for one in command.params if isinstance(one, Flag) and not one.is_flag]
    by_spelling = {spelling: flag for flag in flags for spelling in flag.opts}
    argument = next((one for one in command.params if isinstance(one, click.Argument)), None)
    words: list[str] = []
    waiting = list(typed)
    takes_flags = True
    while waiting:
        word = waiting.pop(0)
        spelling, equals, attached = word.partition("=")
        if not (takes_flags and word.startswith("-")):
            if shell.IS_WINDOWS or argument is None:
                _refuse_comment(word, waiting)
            words += _values(argument, word, waiting) if argument else [word]
        elif word in by_spelling and waiting:
            words += [word, *_values(by_spelling[word], waiting.pop(0), waiting)]
        elif equals and spelling in by_spelling:
            first, *others = _values(by_spelling[spelling], attached, waiting)
            words += [f"{spelling}={first}", *others]
        else:
            takes_flags = word != "--"
            words.append(word)
    return words


def _refuse_comment(word: str, later: Sequence[str]) -> None:
    if word == "#" and later and not exists(word):
        raise InputError(f"cmd.exe has no comments; leave out # {' '.join(later)}")


def _values(parameter: click.Parameter, value: str, later: Sequence[str]) -> list[str]:
    if shell.IS_WINDOWS or not _may_hold_quotes(parameter):
        value = _without_single_quotes(value, later)
    if "://" in value or not _names_file(parameter):
        return [value]
    if shell.IS_WINDOWS and '"' in value.partition("#")[0]:
        folder = value.partition('"')[0]
        raise InputError(f'Windows takes \\" for a quote within a word; write "{folder}", with no last \\')
    value = with_home(value)
    # A flag may name a file to be written. There brackets are text, and so is all that a POSIX shell left.
    is_input = isinstance(parameter, click.Argument) and parameter.required
    if not (is_input or (shell.IS_WINDOWS and has_wildcard(value))):
        return [value]
    found = matching_files(value, takes_ranges=is_input)
    if not found and has_wildcard(value):
        raise InputError(f"no file matches {value}")
    if len(found) > 1 and parameter.nargs == 1:
        raise InputError(f"{value} matches {len(found)} files, such as {found[0]} and {found[1]}; give one")
    return [_not_like_flag(name) for name in found] or [value]


def _may_hold_quotes(parameter: click.Parameter) -> bool:
    """Quotes that a POSIX shell has left in a file's name, a serial or other free text are meant."""
    if parameter.name == "port":
        return False
    if _names_file(parameter) or not isinstance(parameter, Flag):
        return True
    return parameter.keyword.types == (str,) and not parameter.keyword.option.choices


def _names_file(parameter: click.Parameter) -> bool:
    return isinstance(parameter.type, click.Path) or "FILE" in (parameter.metavar or "")


def _not_like_flag(name: str) -> str:
    return f"{os.curdir}{os.sep}{name}" if name.startswith("-") else name


def _without_single_quotes(value: str, later: Sequence[str]) -> str:
    """cmd.exe passes them on, and still parts the words at a space and ends the command at an &."""
    if not value.startswith("'") or exists(value):
        return value
    if len(value) > 1 and value.endswith("'"):
        return value[1:-1]
    if " " in value:  # so it was in double quotes
        return value
    for count, word in enumerate(later, start=1):
        if word.endswith("'"):
            meant = " ".join([value, *later[:count]])[1:-1]
            raise InputError(f"{_NO_SINGLE_QUOTES}; write {shell.quoted(meant)}")
    if not later and (shell.IS_WINDOWS or "://" in value):
        raise InputError(
            f"the quote in {value} is not closed. {_NO_SINGLE_QUOTES}, and ends a command at an &; "
            "put the value in double quotes"
        )
    return value
