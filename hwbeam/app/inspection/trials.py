"""Trying the real readers on a file, and following the overrule with which each refusal ends."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from hwbeam.base.errors import InputError, ignoring_warnings, recording_warnings
from hwbeam.base.reading import recording_readings_apart
from hwbeam.base.shell import quoted
from hwbeam.base.tables.overrule import advised_path, plain_file

_MOST_REFUSALS = 5  # a worksheet, a block, the roles, a sweep and a symmetry

Found = TypeVar("Found")


@dataclass(frozen=True)
class Use:
    """A command that reads the file, around its path. A positional argument has no `flag`."""

    before: str
    flag: str = ""
    after: str = ""


@dataclass(frozen=True)
class Trial:
    kind: str
    read: Callable[[Path], Use]
    is_guess: bool = False  # no header names this kind
    fits_values: bool = (
        False  # the numbers look like this kind, so it goes first even if it needs an overrule
    )


@dataclass(frozen=True)
class Reading:
    """One way in which a reader takes the file."""

    kind: str
    path: str  # with any overrule that it needs
    option: str
    command: str
    how: str
    doubts: list[str]  # the refusals that the overrule answers, with the likeliest choice
    warnings: list[str]
    is_guess: bool  # of the kind, or of how it is read


def following_advice(path: Path, read: Callable[[Path], Found]) -> tuple[Found, Path, list[str]]:
    """What was read, the path that read it, and the refusals on the way there.

    If the advice leads nowhere, the error is the first, which is the one that the user would get.
    """
    errors: list[InputError] = []
    tried = [path]
    while True:
        try:
            return read(tried[-1]), tried[-1], [advised_path(str(error))[0] for error in errors]
        except InputError as error:
            errors.append(error)
        _, advised = advised_path(str(errors[-1]))
        if advised is None or advised in tried or len(errors) > _MOST_REFUSALS:
            raise errors[0]
        tried.append(advised)


def readings_of(path: Path, trials: Iterable[Trial]) -> tuple[list[Reading], dict[str, str]]:
    """The best reading of each kind, with the likeliest kind first; and why each other kind is refused."""
    best: dict[str, Reading] = {}
    refused: dict[str, str] = {}
    fitting = set()
    for trial in trials:
        if trial.fits_values:
            fitting.add(trial.kind)
        known = best.get(trial.kind)
        if known and _cost(known) == (False, 0):
            continue
        try:
            reading = _reading(path, trial)
        except InputError as error:
            refused.setdefault(trial.kind, str(error))
            continue
        best[trial.kind] = min(known or reading, reading, key=_cost)
    readings = sorted(best.values(), key=lambda one: (one.kind not in fitting, bool(one.doubts)))
    if readings and readings[0].kind != next(iter(best)):  # a likelier kind only needs an overrule
        readings[0] = replace(readings[0], is_guess=True)
    return readings, {kind: problem for kind, problem in refused.items() if kind not in best}


def _cost(reading: Reading) -> tuple[bool, int]:
    return bool(reading.doubts), len(reading.warnings)


def _reading(path: Path, trial: Trial) -> Reading:
    def read(given: Path) -> tuple[Use, list[str], list[str]]:
        warnings: list[str] = []
        notes: list[str] = []
        with ignoring_warnings(), recording_warnings(warnings), recording_readings_apart(notes):
            return trial.read(given), notes, warnings

    (use, notes, warnings), path, doubts = following_advice(path, read)
    # A name that begins with a dash would be taken for a flag.
    text = f"{os.curdir}{os.sep}{path}" if str(path).startswith("-") else str(path)
    option = _joined([use.flag, quoted(text)])
    command = _joined(["hwbeam", use.before, option, use.after]) if use.before else ""
    how = notes[-1].removeprefix("Read ").removeprefix(f"{path}: ") if notes else ""
    # A warning of another reading ends with its overrule.
    offers_another = any(f"{plain_file(path).name}#" in one.removeprefix(str(path)) for one in warnings)
    is_guess = trial.is_guess or bool(doubts) or offers_another
    return Reading(trial.kind, text, option if command else "", command, how, doubts, warnings, is_guess)


def _joined(words: Sequence[str]) -> str:
    return " ".join(filter(None, words))
