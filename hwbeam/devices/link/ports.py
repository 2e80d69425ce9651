"""Opening a serial port, with errors that say how to fix the problem."""

import errno
import os
import re
import sys
import time
from collections.abc import Callable, Collection
from contextlib import suppress

import serial

from hwbeam.base.errors import InputError, LinkError, require_range
from hwbeam.base.shell import from_environment
from hwbeam.hardware.board import Board

DEFAULT_PORT = "sim://"
_RFC2217 = "rfc2217://"  # pyserial refuses any write timeout there
_POLL_S = 0.005
_WRITE_TIMEOUT_S = 2.0
_RETURN_S = 2.0  # for a USB board to be listed again after its reset
# Its name is missing at first, and then lacks its permissions for a moment.
_WHILE_RETURNING = {errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EIO, errno.EACCES, errno.EBUSY}
_RETRY_S = 0.1
_UNLOCK_S = 0.5  # for a pseudo-terminal to be unlocked, after the program that had it was killed
# pyserial gives Windows' errors only as text, in the user's language, but their numbers are in it too.
_WINDOWS_ERROR = re.compile(r"\w+Error\(\d+, .*, (\d+)\)$")
_WINDOWS_ERRNO = {2: errno.ENOENT, 3: errno.ENOENT, 5: errno.EBUSY, 32: errno.EBUSY}  # 5: access is denied


def default_port() -> str:
    return from_environment("HWBEAM_PORT") or DEFAULT_PORT


def open_port(url: str, baud: int, board: Board | None) -> serial.Serial:
    require_range("the baud rate", baud, 300, 20_000_000)
    try:
        port = _closed_port(url, baud)
        if hasattr(port, "board_to_simulate"):  # a simulated board is built from the same board file
            port.board_to_simulate = board
        _open(port, {errno.EBUSY}, _UNLOCK_S)
    except InputError:
        raise
    except OSError as error:
        raise LinkError(_explain(url, error)) from error
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{url!r} is not a usable port or URL ({error}); see `hwbeam ports`") from error
    return port


def reopener(port: serial.Serial) -> Callable[[], None]:
    """What closes an open port and opens it again. A USB board may have another name by then."""
    url = port.port or ""
    usb_identity = _usb_identity(url)

    def follow() -> None:
        found = [name for name, identity in _usb_ports().items() if identity == usb_identity]
        if len(found) == 1:
            port.port = found[0]

    def reopen() -> None:
        with suppress(OSError):
            port.close()
        try:
            _open(port, _WHILE_RETURNING, _RETURN_S, follow if usb_identity else None)
        except OSError as error:
            raise LinkError(_explain(url, error)) from error

    return reopen


def usb_serial_number(url: str) -> str | None:
    """That of a port's USB converter, which stays when the port gets another name."""
    identity = _usb_identity(url)
    return str(identity[2]) if identity and identity[2] else None


def _closed_port(url: str, baud: int) -> serial.Serial:
    port = serial.serial_for_url(
        url,
        baudrate=baud,
        timeout=_POLL_S,
        write_timeout=None if url.lower().startswith(_RFC2217) else _WRITE_TIMEOUT_S,
        exclusive=True,
        do_not_open=True,
    )
    if sys.platform == "win32" or type(port) is not serial.Serial:
        return port
    from hwbeam.devices.link.exclusive import ExclusiveSerial

    exclusive = ExclusiveSerial(exclusive=True, **port.get_settings())
    exclusive.port = port.port
    return exclusive


def _open(
    port: serial.Serial, passing: Collection[int], wait_s: float, prepare: Callable[[], None] | None = None
) -> None:
    """Errors with the numbers in `passing` are waited out."""
    deadline = time.monotonic() + wait_s
    while True:
        if prepare is not None:
            prepare()
        try:
            port.open()
            return
        except OSError as error:
            if _errno_of(error) not in passing or time.monotonic() >= deadline:
                raise
        time.sleep(_RETRY_S)


def _usb_identity(url: str) -> tuple[object, ...] | None:
    if "://" in url or url.startswith("/dev/pts/"):
        return None
    ports = _usb_ports()
    return ports.get(url) or ports.get(os.path.realpath(url))


def _usb_ports() -> dict[str, tuple[object, ...]]:
    """By name: the kind of device, its serial number, and the socket that it is plugged into."""
    from serial.tools import list_ports

    return {
        one.device: (one.vid, one.pid, one.serial_number, one.location)
        for one in list_ports.comports()
        if one.vid is not None
    }


def _errno_of(error: OSError) -> int | None:
    if error.errno is None and (windows := _WINDOWS_ERROR.search(str(error))):
        return _WINDOWS_ERRNO.get(int(windows[1]))
    if error.errno is None and isinstance(error.__context__, OSError):  # as from socket://
        return error.__context__.errno
    return error.errno


def _explain(url: str, error: OSError) -> str:
    number = _errno_of(error)
    if number in (errno.EBUSY, errno.EAGAIN):
        return (
            f"{url} is busy; close the other program that has it open (a serial monitor, or another hwbeam)"
        )
    if number in (errno.EACCES, errno.EPERM):
        return f"permission denied for {url}; join the group that owns it (often dialout), then log in again"
    if number == errno.ENOENT:
        return f"there is no port {url}; check the cable, and see `hwbeam ports`"
    return f"cannot open {url} ({error}); see `hwbeam ports`"
