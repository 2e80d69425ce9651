"""Leaving hardware in order when the program is told to end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """`kill` or a dropped SSH session raises SystemExit, so that every `finally` runs.

    A signal that the program handles or ignores itself, as under nohup, is left alone.
    """

    def leave(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    def replace_handlers(old: Any, new: Any) -> None:
        for number in _ENDING_SIGNALS:
            if threading.current_thread() is threading.main_thread() and signal.getsignal(number) == old:
                signal.signal(number, new)

    replace_handlers(signal.SIG_DFL, leave)
    try:
        yield
    finally:
        replace_handlers(leave, signal.SIG_DFL)
