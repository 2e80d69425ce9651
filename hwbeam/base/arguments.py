"""How a message names an argument, and clear errors for arguments that are not declared as options.

The name is a Python keyword, unless the caller has another spelling for it.
"""

import inspect
import os
import struct
import sys
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from types import NoneType, UnionType
from typing import Any, ParamSpec, SupportsFloat, SupportsIndex, TypeVar

from hwbeam.base.errors import InputError, suggest

Value = str | float | bool | None
Spelling = Callable[[str, Value], str]


Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# What a value of each plain type must be at least, and its name in a message.
_KINDS: dict[object, tuple[type, str]] = {
    int: (SupportsIndex, "a whole number"),
    float: (SupportsFloat, "a number"),
    bool: (SupportsFloat, "True or False"),
    str: (str, "text"),
    os.PathLike: (os.PathLike, "a path"),
    Callable: (Callable, "a function"),  # type: ignore[dict-item]
}
# The packages that a wrong argument can reach. Any other code in a traceback is the user's own.
_OWN_PACKAGES = {"hwbeam", "numpy", "pydantic", "serial", *sys.stdlib_module_names}


def as_keyword(name: str, value: Value) -> str:
    return f"`{name}`" if value is None else f"`{name}={value!r}`"


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=as_keyword)


def argument(name: str, value: Value = None) -> str:
    """The name of a public call's argument, and optionally a value for it, as the caller would type them.

    `argument("quantizer", "round")` is `quantizer='round'` in Python and `--quantizer round` on the command
    line. Call it when the message is made, never at import.
    """
    return _spelling.get()(name, value)


def current_spelling() -> Spelling:
    return _spelling.get()


@contextmanager
def naming_arguments(spelling: Spelling) -> Iterator[None]:
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


class ArgumentError(InputError, TypeError):
    """An argument that is unknown, missing or of a wrong type, for which Python itself raises a TypeError."""


def explaining_arguments(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Where Python's own error ends a call, name the argument that does not fit the signature, if one does.

    Nothing is checked beforehand, so a value of another type that works in a release goes on working.
    """

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        try:
            return function(*arguments, **keywords)
        except ArgumentError:
            raise
        except (TypeError, AttributeError, struct.error) as error:
            if not _is_from_users_code(error) and (mistake := _mistake(function, arguments, keywords)):
                raise ArgumentError(mistake) from error
            raise

    return call


def _is_from_users_code(error: Exception) -> bool:
    """Such as a callback or a backend. Its error must not be blamed on an unusual argument that works."""
    import traceback

    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    return any(module.partition(".")[0] not in _OWN_PACKAGES for module in modules)


def _mistake(function: Callable[..., Any], arguments: tuple[Any, ...], keywords: Mapping[str, Any]) -> str:
    signature = inspect.signature(function)
    parameters = signature.parameters
    names = [name for name in parameters if name not in ("self", "cls")]
    takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
    unknown = [name for name in keywords if name not in parameters]
    if unknown and not takes_any:
        return f"unknown argument {unknown[0]!r}; {suggest(unknown[0], names, 'give ' + ', '.join(names))}"
    try:
        given = signature.bind(*arguments, **keywords).arguments
    except TypeError as error:
        return f"{function.__qualname__}: {error}"
    for name, value in given.items():
        parameter = parameters[name]
        values = value if parameter.kind is parameter.VAR_KEYWORD else {name: value}
        for keyword, one in values.items():
            if wanted := _wanted_instead(one, parameter.annotation):
                return f"{as_keyword(keyword, None)} is {wanted}, not {_shown(one)}"
    return ""


def _wanted_instead(value: object, annotation: Any) -> str:
    """The annotated types in words, if the value is of none of them."""
    is_union = typing.get_origin(annotation) in (typing.Union, UnionType)
    words = []
    for member in typing.get_args(annotation) if is_union else (annotation,):
        origin = typing.get_origin(member) or member
        is_nameable = isinstance(origin, type) and not origin.__name__.startswith("_")
        if not is_nameable:  # as with no annotation, or NumPy's for anything like an array
            return ""
        kind, word = _KINDS.get(origin, (origin, f"a {origin.__name__}"))
        if isinstance(value, kind):
            return ""
        if origin is not NoneType:
            words.append(word)
    return " or ".join(words)


def _shown(value: object) -> str:
    is_short = value is None or isinstance(value, str | int | float)
    return repr(value) if is_short else f"of the type {type(value).__name__}"
