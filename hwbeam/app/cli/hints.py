"""Advice for the usual slips on a command line."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import click

import hwbeam
from hwbeam.app.cli.flags import Flag
from hwbeam.base.errors import warn
from hwbeam.base.shell import quoted

_FORMS_FOR_SEVERAL = {"frequency_hz": "START:STOP:STEP", "mode": "both"}
_FORMS_IN_A_STUDY = dict.fromkeys(
    ("elements", "sidelobe_db", "gain_error_db", "phase_error_deg", "position_error_wl", "failure_rate"),
    "START:STOP:STEP",
)

_NUMBER = re.compile(r"[-+]?\.?\d\S*")
_ONE_VALUE_WITH_COMMAS = ("focus_m", "feed_m", "incident_deg", "gaps")


def advice_for_unknown_flag(command: click.Command, spelling: str) -> str | None:
    """For a keyword's name, or a method's parameter, that is written as a flag."""
    flags = _flags_of(command)
    name = spelling.lstrip("-").replace("-", "_")
    for flag in flags.values():
        if flag.name == name:
            return f"there is no option {spelling}; write {flag.opts[-1]}"
    if "--param" in flags and any(name in one["params"] for one in hwbeam.methods().to_dict()["methods"]):
        return f"{name} is a parameter of a method; write --param {name}=VALUE"
    return None


def advice_for_extra_words(command: click.Command, words: Sequence[str]) -> str | None:
    flags = _flags_of(command)
    sweeps = _FORMS_IN_A_STUDY if command.name == "study" else {}
    return _advice_for_bare_name(flags, words) or _advice_for_several_values(flags, words, sweeps)


def _flags_of(command: click.Command) -> dict[str, Flag]:
    return {spelling: one for one in command.params if isinstance(one, Flag) for spelling in one.opts}


def _advice_for_bare_name(flags: Mapping[str, Flag], words: Sequence[str]) -> str | None:
    """For a board or a method without its flag, as in `flash ula8`."""
    unused = [flags[spelling] for spelling in flags if spelling not in words]
    for before, word in pairwise(["", *words]):
        if before in flags and not flags[before].is_flag:
            continue
        for flag in unused:
            if (kind := flag.keyword.option.completes) and word in hwbeam.choices(kind):
                return f"{word} needs its option; write {flag.opts[-1]} {word}"
    return None


def _advice_for_several_values(
    flags: Mapping[str, Flag], words: Sequence[str], sweeps: dict[str, str]
) -> str | None:
    """For a flag that is followed by several values, as in `--steer 10 20`."""
    for place, word in enumerate(words):
        spelling, equals, attached = word.partition("=")
        if spelling not in flags or flags[spelling].is_flag:
            continue
        values = [attached] if equals else []
        for later in words[place + 1 :]:
            if later.startswith("-") and not _NUMBER.fullmatch(later):
                break
            values.append(later)
        if len(values) > 1:
            advice = _rewritten(flags[spelling], spelling, values)
            if form := sweeps.get(flags[spelling].keyword.name):
                advice += f". For a sweep, write {spelling} {form}"
            return f"{spelling} takes one value; {advice}"
    return None


def _rewritten(flag: Flag, spelling: str, values: Sequence[str]) -> str:
    option = flag.keyword.option
    are_numbers = all(map(_NUMBER.fullmatch, values))
    if are_numbers and (option.metavar or "").startswith("FROM:TO"):
        return f"write {spelling}={':'.join(values)}"
    if are_numbers and (option.metavar == "LIST" or flag.name in _ONE_VALUE_WITH_COMMAS):
        return f"write {spelling}={','.join(values)}"
    if are_numbers and "x" in (option.metavar or ""):
        return f"write {spelling} {'x'.join(values)}"
    if len(values) == 2 and _NUMBER.fullmatch(values[0]) and values[1].isalpha():
        return f"write a number and its unit as one word: {spelling} {''.join(values)}"
    if not option.repeats:
        return "put a value that has spaces in double quotes"
    repeated = " ".join(f"{spelling} {quoted(value)}" for value in values)
    if option.metavar == "ANGLE" and len(values) == 2:
        return f"write {repeated}, or {spelling} {','.join(values)} for one THETA,PHI"
    return f"write {repeated}"


def warn_of_repeats(command: click.Command, words: Sequence[str]) -> None:
    """The last value of a flag holds, but whoever repeats one of these probably means them all."""
    given = [word.partition("=")[0] for word in words]
    forms = _FORMS_FOR_SEVERAL | (_FORMS_IN_A_STUDY if command.name == "study" else {})
    for flag in command.params:
        form = forms.get(flag.name or "")
        if form and not flag.multiple and given.count(flag.opts[0]) > 1:
            name = flag.opts[0]
            warn(f"only the last {name} is used; for several, write {name} {form}")
