"""The user's word on how a file is read, which follows its name: FILE#key=value,key=value.

A reader wraps its work in `overruled`, or is decorated with `takes_overrule`::

    with overruled(path) as file:      # the plain file, so that file.suffix and file.is_dir() work
        sheet = read_table(file)       # applies sheet, variable, block, where, row, column, skip and roles
        radix = overrule_of(file).integer("radix")     # any other key; asking for it counts as using it
        ...
        raise refusal(file, f"{file}: 'pan' has no unit", "angle=pan:deg")

On leaving, a key that nothing asked for is refused. Within, `overrule_of` and `refusal` take the plain file,
the user's path, a sheet's `source`, or a file in the folder that was named. A column that was given a role
is renamed for it, as `angle_deg`, and `Sheet.chosen` lists it. A released option joins in through
`Overrule.add`.
"""

import os
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from hwbeam.base.errors import InputError, suggest
from hwbeam.base.shell import quoted, unquoted
from hwbeam.base.tables.cells import column_name
from hwbeam.base.tables.vocabulary import ROLES, UNITS

# Each key but the roles, with its values where they are few.
KEYS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("sheet", "variable", "block", "row", "column", "skip", "where"), ()),
    **dict.fromkeys(("lines", "across", "values"), ()),
    **dict.fromkeys(("beams", "quantities"), ("rows", "columns")),
    **dict.fromkeys(("beam_axis", "input", "output", "velocity_factor", "sample_rate"), ()),
    "numbers": ("codes", "words"),
    "radix": ("2", "8", "10", "16"),
    "width": (),
    "type": (),
    "boresight": (),
    "up": ("y", "z"),
    "symmetry": ("quadrant", "half", "rotational", "none"),
}
_REPEATABLE = ("where", "skip", "column", "row", "block", "lines", "variable", *ROLES)
_ADDING_UP = ("where", "skip")  # advice adds to the user's own, and replaces any other key
_PART_KEYS = {".xlsx": "sheet", ".xlsm": "sheet", ".mat": "variable", ".npz": "variable"}
_NAMES_BYTES = 2**20  # of a workbook's list of its worksheets
_ADVICE = "; to read it, give "

Source = Path | str
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


@dataclass(frozen=True)
class Assignment:
    """ROLE=COLUMN:UNIT. `column` is a name or a number from 1, and `unit` a key of `vocabulary.UNITS`."""

    role: str
    column: str
    unit: str | None


@dataclass
class Overrule:
    """The keys that follow a file's name. It notes which of them a reader has asked for."""

    file: Path
    text: str = ""  # what follows the '#'
    entries: list[tuple[str, str]] = field(default_factory=list)
    needs_every_row: bool = False  # set by a reader that no advice to leave out a damaged row can serve
    has_long_columns: bool = False  # set by a reader whose tables have more rows than quantities
    _options: list[tuple[str, str]] = field(default_factory=list)
    _asked: set[str] = field(default_factory=set)

    @property
    def path(self) -> Path:
        """As the user gave it."""
        return Path(f"{self.file}#{self.text}") if self.text else self.file

    def add(self, key: str, value: str) -> None:
        """For a released option. The path's own key goes before it, and it is never refused as unused."""
        self._options.append((key, value))

    def has(self, *keys: str) -> bool:
        """Whether one of them is given. This does not count as using it."""
        return any(key in keys for key, _ in self.entries + self._options)

    def all(self, key: str) -> list[str]:
        """Each value of a key that may be repeated."""
        self._asked.add(key)
        own = [value for name, value in self.entries if name == key]
        added = [value for name, value in self._options if name == key]
        return own + added if key in _ADDING_UP else own or added

    def get(self, key: str) -> str | None:
        values = self.all(key)
        if len(values) > 1:
            raise InputError(f"{self.path}: {key}= is given {len(values)} times, and this file takes one")
        return values[0] if values else None

    def integer(self, key: str, low: int = 1, high: int = 2**31) -> int | None:
        if (value := self.get(key)) is None:
            return None
        if not (re.fullmatch(r"[0-9]{1,10}", value) and low <= int(value) <= high):
            raise InputError(f"{self.path}: {key}= is a whole number from {low} to {high}, not {value!r}")
        return int(value)

    def roles(self, titles: Collection[str] = ()) -> list[Assignment]:
        """The columns that are given a role. A colon in one of the `titles` does not start a unit."""
        self._asked.update(ROLES)
        given = dict.fromkeys(key for key, _ in self.entries + self._options if key in ROLES)
        return [
            Assignment(role, value, None) if value in titles else self._assignment(role, value)
            for role in given
            for value in self.all(role)
        ]

    def role_count(self) -> int:
        """How many columns are given a role, for a reader that has not yet seen the header."""
        return sum(len(self.all(role)) for role in ROLES)

    def values(self) -> tuple[str, str | None] | None:
        """What the cells of a matrix or a list are: a role and its unit, or ("re-im", None)."""
        if (pairing := (self.get("values") or "").lower()) in ("re-im", "re-then-im", "mag-deg", "mag-rad"):
            return pairing, None
        return self.role_and_unit("values")

    def role_and_unit(self, key: str) -> tuple[str, str | None] | None:
        """From KEY=ROLE or KEY=ROLE:UNIT."""
        if (value := self.get(key)) is None:
            return None
        role, _, unit = value.lower().partition(":")
        if role not in ROLES:
            raise InputError(f"{self.path}: {key}= is a role, not {role!r}; {suggest(role, ROLES)}")
        return role, self._unit(role, unit) if unit else None

    def check_used(self) -> None:
        for key, value in self.entries:
            if key not in self._asked:
                apply = [name for name in KEYS if name in self._asked]
                apply += ["a column's role, as in level=3:db"] if self._asked >= ROLES.keys() else []
                others = f"the keys that apply are {', '.join(apply)}" if apply else "it takes no overrule"
                raise InputError(f"{self.path}: {key}={value} does not apply to this file here; {others}")

    def _assignment(self, role: str, value: str) -> Assignment:
        column, colon, unit = value.rpartition(":")
        return Assignment(role, column, self._unit(role, unit)) if colon else Assignment(role, value, None)

    def _unit(self, role: str, written: str) -> str:
        choices = [word for word, unit in UNITS.items() if unit.kind in ROLES[role]]
        if (unit := column_name(written.replace("%", "percent"))) not in choices:
            advice = suggest(unit, choices) if choices else "it has none"
            raise InputError(f"{self.path}: {written!r} is not a unit of {role}; {advice}")
        return unit


_active: ContextVar[tuple[Overrule, ...]] = ContextVar("overrules", default=())


@contextmanager
def overruled(path: Path, is_whole_reading: bool = True) -> Iterator[Path]:
    """Gives the plain file, and afterwards refuses any key that was not used. It may be nested.

    A first look at a file, such as for its text, is not the whole reading, and refuses no key.
    """
    if _active_for(path) is not None:
        yield plain_file(path)
        return
    overrule = _parse(path)
    token = _active.set((overrule, *_active.get()))
    try:
        yield overrule.file
    finally:
        _active.reset(token)
    if is_whole_reading:
        overrule.check_used()


def refuse_unheeded(path: Path) -> None:
    """For a file whose reader takes no overrule, other than the name of a worksheet or a variable."""
    if _active_for(path) is None:
        overrule = _parse(path)
        if key := part_key(overrule.file):
            overrule.all(key)
        overrule.check_used()


def takes_overrule(
    reader: Callable[Concatenate[Path, Arguments], Returned],
) -> Callable[Concatenate[Path, Arguments], Returned]:
    """Runs a reader, whose first argument is the path, within `overruled`."""

    @wraps(reader)
    def read(path: Path, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with overruled(path) as file:
            return reader(file, *arguments, **keywords)

    return read


def overrule_of(source: Source) -> Overrule:
    """An empty one if the user gave none."""
    return _active_for(Path(source)) or _parse(Path(source))


def plain_file(source: Source) -> Path:
    """Without its overrule."""
    return Path(_split(str(source))[0])


def as_given(source: Source) -> str:
    """With its overrule, for messages."""
    overrule = _active_for(Path(source))
    return str(overrule.path if overrule and overrule.file == Path(source) else source)


def with_overrule(source: Source, *words: str) -> str:
    """The user's path with `words`, such as "angle=1:deg", added to its overrule, and ready to paste."""
    overrule = overrule_of(source)
    replaced = {word.partition("=")[0] for word in words} - set(_ADDING_UP)
    if "lines" in replaced:
        replaced.add("block")  # lines count through the whole file
    # A column has one role, so advice on it replaces the one that it was given.
    advised = {_column_in(*word.partition("=")[::2]) for word in words} - {None}
    entries = [entry for entry in overrule.entries if _column_in(*entry) not in advised]
    kept = [f"{key}={value}" for key, value in entries if key not in replaced]
    return quoted(f"{overrule.file}#{','.join([*(word for word in kept if word not in words), *words])}")


def refusal(source: Source, problem: str, *words: str) -> InputError:
    """An error that ends with the words that would read the file. `problem` names the file itself."""
    return InputError(f"{problem}{_ADVICE}{with_overrule(source, *words)}")


def advised_path(message: str) -> tuple[str, Path | None]:
    """The problem that a `refusal` names, and the path with which it ends. None if it ends with none."""
    problem, advice, path = message.rpartition(_ADVICE)
    if not advice:
        return message, None
    try:
        return problem, Path(unquoted(path))
    except ValueError:  # the words were in a cell that the message quotes
        return message, None


def _column_in(key: str, value: str) -> str | None:
    return value.partition(":")[0] if key in ROLES or key == "skip" else None


def _active_for(path: Path) -> Overrule | None:
    for overrule in _active.get():
        if path in (overrule.file, overrule.path):
            return overrule
        if path.parent == overrule.file and not _split(str(path))[1]:
            return overrule
    return None


def _split(text: str) -> tuple[str, str]:
    """A file or a folder may have a '#' in its own name, so the longest name that exists is the file's."""
    if "#" not in text or os.path.lexists(text):
        return text, ""
    marks = [match.start() for match in re.finditer("#", text)]
    existing = [at for at in marks if os.path.lexists(text[:at]) and text[at - 1] not in "/\\"]
    likely = [at for at in marks if part_key(text[:at]) or re.match(r"\w+=", text[at + 1 :])]
    # Beside a file `run`, a missing `run#2.csv` is a missing file.
    at = next((at for at in existing[::-1] if at in likely or "." not in text[at:]), min(likely, default=0))
    return (text[:at], text[at + 1 :]) if at else (text, "")


def part_key(name: Source) -> str | None:
    """The key that a bare word stands for, in a file of this name."""
    return _PART_KEYS.get(Path(name).suffix.lower())


def _parse(path: Path) -> Overrule:
    name, text = _split(str(path))
    text = text.replace(os.sep, "/")  # on Windows, a path turns the slash of where=pol:H/V round
    overrule = Overrule(Path(name), text)
    bare = part_key(name)
    if bare and text and ("=" not in text or text in _part_names(overrule.file)):
        overrule.entries.append((bare, text))
        return overrule
    for piece in filter(str.strip, re.split(r",(?=\s*\w+\s*=|\s*$)", text)):
        key, equals, value = (part.strip() for part in piece.partition("="))
        if not equals and bare is None:
            raise InputError(f"{path}: an overrule is key=value, as in #column=2; not {piece!r}")
        key, value = (key.lower(), value) if equals or bare is None else (bare, key)
        overrule.entries.append((key, _checked(overrule, key, value)))
    return overrule


def _checked(overrule: Overrule, key: str, value: str) -> str:
    path = overrule.path
    if key not in KEYS and key not in ROLES:
        every = f"the keys are {', '.join(KEYS)}, and the roles {', '.join(ROLES)}"
        raise InputError(f"{path}: unknown key {key!r}; {suggest(key, (*KEYS, *ROLES), every)}")
    if not value:
        raise InputError(f"{path}: {key}= needs a value")
    if overrule.has(key) and key not in _REPEATABLE:
        raise InputError(f"{path}: {key}= is given twice")
    if not (choices := KEYS.get(key)):
        return value
    if value.lower() not in choices:
        raise InputError(f"{path}: {key}= is {' or '.join(choices)}, not {value!r}")
    return value.lower()


def _part_names(file: Path) -> list[str]:
    """A worksheet or a NumPy array may be called 'phi=0', which looks like a key."""
    import html  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(file) as archive:
            if file.suffix.lower() == ".npz":
                return [name.removesuffix(".npy") for name in archive.namelist()]
            listing = archive.open("xl/workbook.xml").read(_NAMES_BYTES).decode(errors="replace")
    except (OSError, KeyError, ValueError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error):
        return []  # its reader says what is wrong with it
    return [html.unescape(name) for name in re.findall(r'sheet\s[^<>]*?\bname="([^"]*)"', listing)]
