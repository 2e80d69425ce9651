"""How a message names an argument: as a Python keyword, unless the caller has another spelling for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Value = str | float | bool | None
Spelling = Callable[[str, Value], str]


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
