"""The Parameters sections of NumPy-style docstrings, from the declarations of the options."""

import inspect
import re
import typing
from collections.abc import Collection, Iterable
from types import NoneType, UnionType
from typing import Any

from numpy.typing import ArrayLike

from hwbeam.app.options.declaration import Keyword

_ARRAY_LIKE = (ArrayLike, *(one for one in typing.get_args(ArrayLike) if typing.get_origin(one)))
_PLAIN_NAMES = {"PathLike": "path", "DesignLike": "Design", "Progress": "callable", "Any": "any"}


def with_parameters(docstring: str | None, own: Collection[Keyword], shared: Collection[Keyword]) -> str:
    """The docstring, with the two sections put before its first."""
    text = inspect.cleandoc(docstring or "")
    first_section = re.search(r"^\w+\n-{3,}$", text, re.MULTILINE)
    place = first_section.start() if first_section else len(text)
    return text[:place] + _section("Parameters", own) + _section("Other Parameters", shared) + text[place:]


def _section(heading: str, keywords: Collection[Keyword]) -> str:
    if not keywords:
        return ""
    return "\n".join([heading, "-" * len(heading), *map(_entry, keywords), "\n"])


def _entry(keyword: Keyword) -> str:
    option = keyword.option
    kind = _one_of(_type_names(keyword.types))
    if keyword.default is not inspect.Parameter.empty and not option.required:
        kind += ", optional"
    lines = [option.help, option.note]
    if isinstance(option.choices, str):
        lines.append(f'One of `choices("{option.choices}")`.')
    elif option.choices:
        lines.append(_one_of(f'"{choice}"' for choice in option.choices) + ".")
    if option.implied:
        lines.append(f"Default: {option.implied}.")
    return "\n    ".join([f"{keyword.name} : {kind}", *filter(None, lines)])


def _type_names(types: Collection[Any]) -> list[str]:
    is_array_like = any(one in _ARRAY_LIKE for one in types)
    if not is_array_like:
        return [_type_name(one) for one in types]
    covered = (*_ARRAY_LIKE, *typing.get_args(ArrayLike))
    others = [_type_name(one) for one in types if one is str or one not in covered]
    return [*others, "array_like"]


def _type_name(annotation: Any) -> str:
    origin = typing.get_origin(annotation)
    if origin in (typing.Union, UnionType):
        return _one_of(_type_names([one for one in typing.get_args(annotation) if one is not NoneType]))
    if origin is typing.Literal:
        return "str"
    name: str = (origin or annotation).__name__
    return _PLAIN_NAMES.get(name, name.lower() if origin else name)


def _one_of(names: Iterable[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} or {last}" if others else last
