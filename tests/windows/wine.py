"""Runs the Windows CPython that `.ci/install-windows` installs. The tests themselves run on Linux."""

import os
import subprocess
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from tests.conftest import Result
from tests.support import ROOT

HOME = ROOT / "build" / "windows"
PREFIX = HOME / "prefix"
PYTHON = HOME / "python" / "python.exe"
# Only against a hang: a command takes a second or two.
TIMEOUT_S = 300
# The code page in which Python writes to a pipe on an English Windows.
PIPE_ENCODING = "cp1252"
WINE_SETTINGS = {
    "PATH": os.environ["PATH"],
    "HOME": str(HOME),
    "LANG": "C.UTF-8",
    "WINEPREFIX": str(PREFIX),
    "WINEDEBUG": "-all",
    "OPENBLAS_NUM_THREADS": "1",
    # No installers, menu entries or debugger. NumPy needs the C library that comes with CPython.
    # No drivers either: asking them about the drive of each file almost doubles a command's time.
    "WINEDLLOVERRIDES": "mscoree,mshtml,winemenubuilder.exe,winedbg.exe,winedevice.exe=d;ucrtbase=n,b",
}


def windows_path(path):
    """Drive C is a folder of the prefix, and drive Z is the root."""
    path = Path(path).absolute()
    drive, root = ("C:", PREFIX / "drive_c") if path.is_relative_to(PREFIX / "drive_c") else ("Z:", "/")
    return "\\".join([drive, *path.relative_to(root).parts])


@cache
def _wine():
    """Debian's Wine sometimes fails to start, when Linux puts its heap at an address that Windows needs."""
    fixed_addresses = ["setarch", "--addr-no-randomize"]
    is_allowed = subprocess.run([*fixed_addresses, "true"], capture_output=True).returncode == 0
    return [*fixed_addresses, "wine"] if is_allowed else ["wine"]  # some containers do not allow it


@contextmanager
def wine_running():
    """Keeps the prefix's server and services up, as starting them takes longer than most commands."""
    # Services inherit their streams, and would keep a pipe open.
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)

    def call(*command, check=True):
        subprocess.run(command, env=WINE_SETTINGS, timeout=TIMEOUT_S, check=check, **quiet)

    def stop():
        call("wineserver", "--kill", check=False)  # it fails if none runs
        call("wineserver", "--wait")

    PREFIX.mkdir(exist_ok=True)
    stop()
    try:
        call("wineserver", f"--persistent={TIMEOUT_S}")
        call(*_wine(), "winecfg", "-v", "win10")
        yield
    finally:
        stop()


class Windows:
    """One user's Windows, with `folder` for the stored state. Programs start in the current folder."""

    def __init__(self, folder):
        self.app_data = folder / "AppData"
        self.app_data.mkdir(parents=True)
        self._folder = folder
        (folder / "hwbeam.bat").write_text(f'@"{windows_path(PYTHON)}" -m hwbeam %*\n')
        self.environment = WINE_SETTINGS | {
            "WINEPATH": f"{windows_path(folder)};{windows_path(PYTHON.parent)}",
            "WIN_PD_OVERRIDE_LOCAL_APPDATA": windows_path(self.app_data),
            "MPLCONFIGDIR": windows_path(HOME / "matplotlib"),
            "HWBEAM_DEBUG": "1",
        }

    @contextmanager
    def start(self, *command, **variables):
        """A running program, which a test that fails does not wait for. Wine 8 gives Python only pipes."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(
            [*_wine(), *map(str, command)],
            env=self.environment | variables,
            encoding=PIPE_ENCODING,
            errors="replace",
            **pipes,
        ) as process:
            try:
                yield process
            except BaseException:
                process.kill()
                raise

    def run(self, *command, status=0, **variables):
        with self.start(*command, **variables) as process:
            out, err = process.communicate(timeout=TIMEOUT_S)
        assert process.returncode == status, err or out
        return Result(status, out, err)

    def hwbeam(self, line, *more, **options):
        """With no shell. The first argument is split at spaces, and the rest are not."""
        return self.run(PYTHON, "-m", "hwbeam", *line.split(), *more, **options)

    def python(self, program, *arguments, **options):
        return self.run(PYTHON, "-c", program, *arguments, **options)

    def cmd(self, line, **options):
        """A line as it is typed into cmd.exe, with `hwbeam` and `python` on the path."""
        script = self._folder / "typed.bat"
        script.write_text(f"@{line.replace('%', '%%')}\n", encoding="cp437", newline="\r\n")
        return self.run("cmd", "/c", windows_path(script), **options)
