"""What the declaration of an option holds, and how a value that is given for it is read.

An option is declared as `Annotated[type, Option(...)]`: on a parameter of its call, or in a TypedDict where
several calls share it.
"""

import inspect
import os
import re
import typing
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Self, SupportsFloat

import numpy as np

from hwbeam.app.options.types import PathLike
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.paths import with_home
from hwbeam.base.units import Units, parse_quantity

BITS: Units = dict.fromkeys(("bits", "bit", "b", "-bits", "-bit", "-b"), 1)
_UNIT_SUFFIX = re.compile(r"_(db|deg|hz|wl|m|ms|m_s|c)$")
_TWO_LEVELS = re.compile(r"(-?[1-9]\d),([1-9]\d)(?i: ?db)?")  # as 25,30: more likely a list than decimals
_WORDS_FOR_NO = ("false", "no", "off", "0")  # which Python would take as True
# What a value of each plain type must be at least. An option with any other type is checked where it is used.
_KINDS: dict[object, tuple[type, str]] = {
    int: (SupportsFloat, "a number"),
    float: (SupportsFloat, "a number"),
    str: (str, "text"),
    os.PathLike: (os.PathLike, "a path"),
    Sequence: (Iterable, "a list"),
    Iterable: (Iterable, "a list"),
    Mapping: (Mapping, "a mapping of names to values"),
}


@dataclass(frozen=True)
class Option:
    help: str  # for both the flag and the keyword; `name` in backquotes is another option
    metavar: str | None = None  # FILE... and DIR mark a path
    units: Units | None = None  # that a number may be typed with
    choices: str | tuple[str, ...] = ()  # the values, or their name for `hwbeam.choices`
    completes: str | None = None  # the name of values that the shell offers, where others are allowed too
    implied: str | None = None  # what holds if it is not given
    note: str = ""  # what only the Python call takes
    flags: tuple[str, ...] | None = None  # by default, the keyword without its unit; () for none
    repeats: bool = False  # the flag may be given several times
    positional: bool = False  # on the command line
    required: bool = False
    must_be_new: bool = False  # it names a file that is never replaced, so a report's command leaves it out
    common: bool = False  # `-h` shows it
    section: str = "Options"  # of `--help`
    key: str | None = None  # in a design file: "array." is the key of the same name in [array]
    default: object = None  # in a TypedDict, which has no place for one


@dataclass(frozen=True)
class Keyword:
    """An option with its name, type and default."""

    name: str
    types: tuple[Any, ...]  # the members of its union, without None
    option: Option
    default: object
    takes_none: bool = False

    @classmethod
    def of(cls, name: str, annotation: Any, default: object = ...) -> Self:
        declared, option = typing.get_args(annotation)
        is_union = typing.get_origin(declared) in (typing.Union, UnionType)
        members = typing.get_args(declared) if is_union else (declared,)
        types = tuple(member for member in members if member is not NoneType)
        if default is ...:
            default = False if declared is bool and option.default is None else option.default
        return cls(name, types, option, default, NoneType in members)

    @cached_property
    def flags(self) -> tuple[str, ...]:
        if self.option.flags is not None:
            return self.option.flags
        return (usual_flag(self.name),)

    @property
    def design_file_key(self) -> list[str] | None:
        """The table, if it is in one, and the key."""
        if self.option.key is None:
            return None
        *table, key = self.option.key.split(".")
        return [*table, key or self.name]

    @property
    def is_switch(self) -> bool:
        return self.types == (bool,)

    @property
    def is_mapping(self) -> bool:
        return len(self.types) == 1 and typing.get_origin(self.types[0]) is Mapping

    def is_default(self, value: object) -> bool:
        return value is self.default or (type(value) is type(self.default) and value == self.default)

    def read(self, value: Any) -> Any:
        """Text becomes the number that it stands for, and what cannot be of the declared type is refused."""
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if self.is_switch:
            return self._switch(value)
        if self._is_unset(value):
            has_default = not self.takes_none and self.default is not inspect.Parameter.empty
            return self.default if has_default else None
        if os.PathLike in self._origins:
            value = _with_home(value)
        if self.types == (int,):
            return self._whole_number(value)
        if self.types == (float,) or self.option.units is not None:
            return self._number(value)
        if self.types == (Sequence[int],):
            return [self._whole_number(item) for item in _items(value)]
        if self._origins == {Sequence}:
            return list(_items(value))
        if isinstance(value, Iterator) and not self._origins.isdisjoint((Sequence, Iterable)):
            return deque(value)  # it is read more than once; in a list, two angles would be one direction
        self._check_kind(value)
        return value

    @cached_property
    def _origins(self) -> set[Any]:
        return {typing.get_origin(member) or member for member in self.types}

    def _is_unset(self, value: Any) -> bool:
        """A script may pass on False or an empty value for a file, a mapping or a function that it lacks."""
        if value is None:
            return True
        may_be_empty = self.is_mapping or self._origins == {Callable}
        if may_be_empty and not isinstance(value, np.ndarray):
            return not value
        return value is False and self.types == typing.get_args(PathLike)

    def _check_kind(self, value: Any) -> None:
        if self._origins == {Callable} and not callable(value):
            raise InputError(f"{argument(self.name)} is a function, not {value!r}")
        is_in_file_model = self.option.key is not None and not self._origins <= {str, os.PathLike}
        if is_in_file_model or not self._origins <= _KINDS.keys():
            return
        kinds = dict(kind for origin, kind in _KINDS.items() if origin in self._origins)
        if isinstance(value, complex) or not isinstance(value, tuple(kinds)):
            raise InputError(f"{argument(self.name)} is {' or '.join(kinds.values())}, not {value!r}")

    def _switch(self, value: Any) -> bool | None:
        if value is None and self.takes_none:
            return None
        says_no = isinstance(value, str) and value.strip().lower() in _WORDS_FOR_NO
        if says_no or (isinstance(value, np.ndarray) and value.size != 1):
            raise InputError(f"{argument(self.name)} is True or False, not {value!r}")
        return bool(value)

    def _number(self, value: Any) -> float:
        if isinstance(value, str):
            if self.name.endswith("_db") and (levels := _TWO_LEVELS.fullmatch(value)):
                warn(
                    f"{argument(self.name, value)} is read as the one level {levels[1]}.{levels[2]} dB; "
                    "write decimals with a point. Only `hwbeam study` sweeps a level, as START:STOP:STEP"
                )
            return parse_quantity(value, argument(self.name), self.option.units or {})
        if isinstance(value, bool | complex) or not hasattr(value, "__float__") or np.size(value) != 1:
            raise InputError(f"{argument(self.name)} is one number, not {value!r}")
        return float(np.asarray(value).item())

    def _whole_number(self, value: Any) -> int:
        if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d{1,100}\s*", value):
            return int(value)  # exactly, which a float would not be for a long seed
        if isinstance(value, int | np.integer) and not isinstance(value, bool):
            return int(value)
        if isinstance(value, str) and re.search(r"\d[:,]\d", value):
            raise InputError(f"{argument(self.name)} is one whole number, not {value!r}{self._list_advice()}")
        number = self._number(value)
        if not number.is_integer():
            raise InputError(f"{argument(self.name)} is a whole number, not {value!r}")
        return int(number)

    def _list_advice(self) -> str:
        if self.option.repeats:
            return "; give it once for each"
        if self.option.key == "hardware." and not self.name.startswith("delay_"):  # a study has one delay
            return "; `hwbeam study` compares several"
        return ""


def usual_flag(name: str) -> str:
    return "--" + _UNIT_SUFFIX.sub("", name).replace("_", "-")


def is_declared(annotation: Any) -> bool:
    return isinstance(getattr(annotation, "__metadata__", (None,))[0], Option)


@cache
def keywords_in(group: type) -> dict[str, Keyword]:
    """The options of a TypedDict."""
    return {name: Keyword.of(name, one) for name, one in group.__annotations__.items() if is_declared(one)}


def _with_home(value: Any) -> Any:
    """For an option that takes a path, or a list of them, among other things."""
    if type(value) in (list, tuple) and any(isinstance(item, str | os.PathLike) for item in value):
        return type(value)(map(_with_home, value))
    if isinstance(value, str):
        return with_home(value)
    if isinstance(value, os.PathLike) and os.fsdecode(value).startswith("~"):
        return Path(with_home(os.fsdecode(value)))
    return value


def _items(value: Any) -> Iterable[Any]:
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
