"""Leaving hardware in order when the program is told to end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_blocks: set[object] = set()  # those that are open. Two devices may be closed in either order


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """`kill` or a dropped SSH session raises SystemExit, so that every `finally` runs.

    A signal that the program handles or ignores itself, as under nohup, is left alone.
    """
    if not _is_main_thread():
        yield
        return
    block = object()
    _blocks.add(block)
    _replace_handlers(signal.SIG_DFL, _leave)
    try:
        yield
    finally:
        _blocks.remove(block)
        if not _blocks and _is_main_thread():
            _replace_handlers(_leave, signal.SIG_DFL)


def _leave(number: int, frame: object) -> None:
    raise SystemExit(128 + number)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _replace_handlers(old: Any, new: Any) -> None:
    for number in _ENDING_SIGNALS:
        if signal.getsignal(number) == old:
            signal.signal(number, new)
