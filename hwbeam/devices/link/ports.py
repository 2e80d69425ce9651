"""Opening a serial port, with errors that say how to fix the problem."""

import errno
import os

import serial

from hwbeam.base.errors import InputError, LinkError, require_range
from hwbeam.hardware.board import Board

DEFAULT_PORT = "sim://"
_RFC2217 = "rfc2217://"  # pyserial refuses any write timeout there
_POLL_S = 0.005
_WRITE_TIMEOUT_S = 2.0


def default_port() -> str:
    return os.environ.get("HWBEAM_PORT") or DEFAULT_PORT


def open_port(url: str, baud: int, board: Board | None) -> serial.Serial:
    require_range("the baud rate", baud, 300, 20_000_000)
    try:
        port = serial.serial_for_url(
            url,
            baudrate=baud,
            timeout=_POLL_S,
            write_timeout=None if url.lower().startswith(_RFC2217) else _WRITE_TIMEOUT_S,
            exclusive=True,
            do_not_open=True,
        )
        if hasattr(port, "board_to_simulate"):  # a simulated board is built from the same board file
            port.board_to_simulate = board
        port.open()
    except InputError:
        raise
    except OSError as error:
        raise LinkError(_explain(url, error)) from error
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{url!r} is not a usable port or URL ({error}); see `hwbeam ports`") from error
    return port


def _explain(url: str, error: OSError) -> str:
    text = str(error)
    # Windows reports a port in use as "Access is denied".
    if error.errno in (errno.EBUSY, errno.EAGAIN) or "Access is denied" in text:
        return (
            f"{url} is busy; close the other program that has it open (a serial monitor, or another hwbeam)"
        )
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"permission denied for {url}; join the group that owns it (often dialout), then log in again"
    if error.errno == errno.ENOENT or "FileNotFoundError" in text:
        return f"there is no port {url}; check the cable, and see `hwbeam ports`"
    return f"cannot open {url} ({text}); see `hwbeam ports`"
