"""Keeping other programs off a serial port. On POSIX, pyserial's lock stops only those that ask for it."""

import fcntl
import os
import subprocess
import sys
import termios
from contextlib import suppress

import serial

# A real port forgets TIOCEXCL when its last user has gone. A pseudo-terminal keeps it for as long as its
# other end is open, so a killed hwbeam would lock `hwbeam off` out. This undoes it when its input ends.
_UNLOCKER = "import fcntl, os, sys; os.read(0, 1); fcntl.ioctl(int(sys.argv[1]), int(sys.argv[2]))"


class ExclusiveSerial(serial.Serial):
    """While it is open, the system refuses the port to every other program, except the superuser's."""

    _unlocker: "subprocess.Popen[bytes] | None" = None

    def open(self) -> None:
        super().open()
        with suppress(OSError):  # not every driver has it, and pyserial's own lock still holds
            if is_pseudo_terminal(self.port or ""):
                self._unlocker = _start_unlocker(self.port or "")
            fcntl.ioctl(self.fileno(), termios.TIOCEXCL)

    def close(self) -> None:
        if self.is_open:
            with suppress(OSError):  # it has been unplugged
                fcntl.ioctl(self.fileno(), termios.TIOCNXCL)
        if self._unlocker is not None:
            self._unlocker.kill()  # or it might unlock the port's next user
            self._unlocker.communicate()
            self._unlocker = None
        super().close()


def is_pseudo_terminal(path: str) -> bool:
    """By its name on Linux or on macOS."""
    return os.path.realpath(path).startswith(("/dev/pts/", "/dev/ttys"))


def _start_unlocker(path: str) -> "subprocess.Popen[bytes]":
    """It opens the port for itself, so that it does not share pyserial's lock."""
    descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        return subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _UNLOCKER, str(descriptor), str(termios.TIOCNXCL)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[descriptor],
            start_new_session=True,
        )
    finally:
        os.close(descriptor)
