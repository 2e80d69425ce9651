"""Leaving hardware in order when the program is told to end."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_ENDING_NAMES = ("SIGTERM", "SIGHUP", "SIGBREAK")  # the last is Ctrl-Break, on Windows
_ENDING_SIGNALS = [getattr(signal, name) for name in _ENDING_NAMES if hasattr(signal, name)]
_CTRL_CLOSE_EVENT = 2  # Windows' number for closing the console's window
_CLOSE_GRACE_S = 5.0  # after which Windows ends the program in any case
_blocks: set[object] = set()  # those that are open. Two devices may be closed in either order


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """`kill`, Ctrl-Break, a closed window or a dropped SSH session raises SystemExit, so `finally` runs.

    A signal that the program handles or ignores itself, as under nohup, is left alone.
    """
    if not _is_main_thread():
        yield
        return
    block = object()
    _blocks.add(block)
    _replace_handlers(signal.SIG_DFL, _leave)
    if sys.platform == "win32":
        _console_handler()
    try:
        yield
    finally:
        _blocks.remove(block)
        if not _blocks and _is_main_thread():
            _replace_handlers(_leave, signal.SIG_DFL)


def _leave(number: int, frame: object) -> None:
    raise SystemExit(128 + number)


if sys.platform == "win32":

    @cache
    def _console_handler() -> Any:
        """Installs it, once. The cache keeps it alive."""
        import atexit
        import ctypes

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(_delay_closing)
        install = ctypes.windll.kernel32.SetConsoleCtrlHandler
        install(handler, True)
        atexit.register(install, handler, False)
        return handler

    def _delay_closing(event: int) -> bool:
        """Windows calls this in a new thread, and ends a program whose window was closed when it returns."""
        if event != _CTRL_CLOSE_EVENT or signal.getsignal(signal.SIGBREAK) != _leave:
            return False
        signal.raise_signal(signal.SIGBREAK)
        deadline = time.monotonic() + _CLOSE_GRACE_S
        while _blocks and time.monotonic() < deadline:
            time.sleep(0.01)
        return True


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _replace_handlers(old: Any, new: Any) -> None:
    for number in _ENDING_SIGNALS:
        if signal.getsignal(number) == old:
            signal.signal(number, new)
