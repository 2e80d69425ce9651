"""What the user must hear when an instrument is released, however the run ends.

The command line shows an error alone, without warnings, so there these become part of the error.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from hwbeam.base.errors import HwbeamError, UrgentWarning, warn

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def warn_on_closing(message: str) -> None:
    if (held := _held.get()) is None:
        warn(message)
    else:
        held.append(message)


@contextmanager
def reporting_on_closing() -> Iterator[None]:
    """Put this around the opening, the use and the closing of instruments."""
    held: list[str] = []
    outer = _held.get()
    _held.set(held)
    try:
        yield
    except HwbeamError as error:
        if held:
            error.args = (". Also, ".join([str(error).rstrip("."), *held]),)
        raise
    except BaseException:
        for message in held:
            warn(message, UrgentWarning)
        raise
    else:
        for message in held:
            warn(message)
    finally:
        _held.set(outer)
