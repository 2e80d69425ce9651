"""Saying how a file would be read."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np

from hwbeam.app.api.result import Document, Result, public_call
from hwbeam.app.inspection.contents import Contents, contents_of
from hwbeam.app.inspection.formats import trials_by_format
from hwbeam.app.inspection.tables import trials_for_table
from hwbeam.app.inspection.trials import Reading, readings_of
from hwbeam.app.inspection.uses import KINDS
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.types import PathLike
from hwbeam.app.report.grid import Block
from hwbeam.app.report.inspection import inspection_summary
from hwbeam.base.errors import InputError, ignoring_warnings, warn
from hwbeam.base.reading import recording_readings_apart
from hwbeam.base.tables.overrule import overrule_of
from hwbeam.files.sigmf import is_sigmf


class Inspection(Result):
    """What `inspect` found. `to_dict` also has the worksheets, variables, blocks and columns.

    Attributes
    ----------
    kind : str or None
        What the file seems to be, such as "weights", "cut" or "taps". None if no reader takes it.
    path : str or None
        The file's name with any overrule that it needs, for the argument of a call.
    is_guess : bool
        Whether the file leaves its kind, or how it is read, open. Check `path` before you use it.

    Examples
    --------
    >>> _ = open("taper.csv", "w").write("amplitude,phase\\n0.5,0\\n1,40\\n1,80\\n0.5,120\\n")
    >>> found = hwbeam.inspect("taper.csv")
    >>> hwbeam.design(elements=4, weights=found.path).weights.shape
    (1, 4)
    """

    _command = "inspect"

    def __init__(
        self, file: Path, contents: Contents, readings: list[Reading], refused: dict[str, str]
    ) -> None:
        self._file = file
        self._contents = contents
        self._readings = readings
        self._refused = refused
        self.kind = readings[0].kind if readings else None
        self.path = readings[0].path if readings else None
        self.is_guess = bool(readings) and readings[0].is_guess

    def summary(self) -> list[Block]:
        return inspection_summary(self._document)

    def _describe(self) -> Document:
        readings = [asdict(one) | {"description": KINDS[one.kind]} for one in self._readings]
        return {
            "file": str(self._file),
            **{key: readings[0][key] if readings else None for key in ("kind", "path", "option", "command")},
            "is_guess": self.is_guess,
            **asdict(self._contents),
            "readings": readings,
            "refusals": [
                {"kind": kind, "description": KINDS[kind], "problem": problem}
                for kind, problem in self._refused.items()
            ],
        }


@public_call
def inspect(
    file: Annotated[PathLike, Option("A file or a folder, with any overrule.", "FILE", positional=True)],
) -> Inspection:
    """Say what a file seems to be, what its columns hold and which option reads it, as `hwbeam inspect` does.

    The readers of the other calls are tried on it. Where one refuses it and ends with an overrule, that is
    tried too. Nothing is written.

    Returns
    -------
    Inspection

    Examples
    --------
    >>> _ = open("places.csv", "w").write("x,y\\n0,0\\n61,0\\n122,35\\n")
    >>> found = hwbeam.inspect("places.csv")
    >>> found.kind, found.path
    ('positions', 'places.csv#x=x:mm,y=y:mm')
    """
    path = Path(file)
    overrule = overrule_of(path)
    _check_can_be_read_again(overrule.file)
    with ignoring_warnings(), recording_readings_apart([]), np.errstate(all="ignore"):
        trials = trials_by_format(path)
        contents = contents_of(path, is_table=not trials)
        if not (trials or overrule.file.is_dir()):
            trials = trials_for_table(path, contents.variables)
        readings, refused = readings_of(path, trials)
    if not readings and (overrule.entries or contents == Contents()):
        raise InputError(_likeliest_problem(path, refused))
    for text in readings[0].warnings if readings else ():
        warn(text)
    return Inspection(path, contents, readings, refused)


def _check_can_be_read_again(file: Path) -> None:
    try:
        file.stat()
    except OSError as error:
        if not is_sigmf(file):  # the name that a recording's two files share
            raise InputError(f"cannot read {file}: {error.strerror}") from error
    else:
        if not (file.is_file() or file.is_dir()):
            raise InputError(
                f"{file} is a pipe or a device, and several readers must try it; save it as a file"
            )


def _likeliest_problem(path: Path, refused: dict[str, str]) -> str:
    """Of hwbeam's TOML files, each but the right kind finds a key unknown."""
    problems = sorted(refused.values(), key=lambda problem: "unknown key" in problem)
    return problems[0] if problems else f"{path} holds nothing that hwbeam reads"
