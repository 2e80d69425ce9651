"""The one place where users' files become bytes and text."""

import codecs
import errno
import os
import re
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from hwbeam.base.errors import InputError, UrgentWarning, warn
from hwbeam.base.resources import is_shipped
from hwbeam.base.tables.overrule import as_given, overrule_of, part_key, plain_file, refuse_unheeded
from hwbeam.base.text import printable

MAX_FILE_BYTES = 64 * 2**20
# Another command or a virus scanner keeps a file for milliseconds. A spreadsheet keeps it until it is closed.
_PATIENCE_S = 2.0
_RETRY_S = 0.01
_SHARING_VIOLATION = 32  # Windows' ERROR_SHARING_VIOLATION
BACKSLASH_ADVICE = 'TOML reads a backslash in double quotes as an escape, so write a path as "C:/lab/a.csv"'

Outcome = TypeVar("Outcome")

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_readings: ContextVar[tuple[list[str], ...]] = ContextVar("readings", default=())
_checksums: ContextVar[list[int] | None] = ContextVar("checksums", default=None)
_inputs: ContextVar[tuple[dict[Path, str], ...]] = ContextVar("inputs", default=())


def note_reading(source: str | Path, how: str) -> None:
    """The one line that says how a file was read. The result of the running call prints it."""
    for lines in _readings.get():
        if (line := printable(f"Read {as_given(source)}: {how}")) not in lines:
            lines.append(line)


@contextmanager
def recording_readings(lines: list[str]) -> Iterator[None]:
    token = _readings.set((*_readings.get(), lines))
    try:
        yield
    finally:
        _readings.reset(token)


@contextmanager
def recording_readings_apart(lines: list[str]) -> Iterator[None]:
    """For trial readings, which the running call's result must not print."""
    token = _readings.set((lines,))
    try:
        yield
    finally:
        _readings.reset(token)


@contextmanager
def recording_checksums(checksums: list[int]) -> Iterator[None]:
    """Note the CRC-32 of each file that is read, without regard to its line ends."""
    token = _checksums.set(checksums)
    try:
        yield
    finally:
        _checksums.reset(token)


def patiently(path: Path, action: Callable[[], Outcome]) -> Outcome:
    """Do something to a file, and wait briefly while another program has it open.

    Windows lets nobody replace or delete an open file, or open one that is being replaced. Its shared folders
    refuse other systems too. The OSError of a file that stays open has the number EBUSY, and says so.
    """
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        is_last_try = time.monotonic() >= deadline
        try:
            return action()
        except OSError as error:
            is_denied = sys.platform == "win32" and isinstance(error, PermissionError)
            if not is_denied and error.errno != errno.EBUSY:
                raise
            if is_denied and path.is_dir():  # Windows gives the same error for that
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path)) from error
            if is_last_try and is_denied and not is_open_elsewhere(path):
                raise
            if is_last_try:
                cause = "it is open in another program; close it there"
                raise OSError(errno.EBUSY, cause, str(path)) from error
        time.sleep(_RETRY_S)


def is_open_elsewhere(path: Path) -> bool:
    """Only Windows can tell: it refuses to rename an open file, even to the name that it has."""
    if sys.platform == "win32":
        try:
            path.rename(path)
        except OSError as error:
            return error.winerror == _SHARING_VIOLATION
    return False


def read_state(path: Path) -> bytes:
    """A file of hwbeam's own, which another command may be replacing. Raises OSError."""
    return patiently(path, path.read_bytes)


@contextmanager
def recording_inputs(digests: dict[Path, str] | None) -> Iterator[None]:
    """Note the SHA-256 of each of the user's files that is read. None is for files that hwbeam keeps."""
    token = _inputs.set(() if digests is None else (*_inputs.get(), digests))
    try:
        yield
    finally:
        _inputs.reset(token)


def _note_input(path: Path, data: bytes) -> None:
    if not _inputs.get() or is_shipped(path):
        return
    import hashlib  # a run on a shipped board reads no other file

    digest = hashlib.sha256(data).hexdigest()
    for digests in _inputs.get():
        digests.setdefault(path, digest)


def file_and_part(path: Path) -> tuple[Path, str | None]:
    """BOOK.xlsx#NAME is one worksheet, and FILE.mat#NAME one variable."""
    file = plain_file(path)
    key = part_key(file)
    return file, ",".join(overrule_of(path).all(key) if key else ()) or None


def read_start(path: Path, count: int) -> bytes:
    """Nothing from a pipe, which can be read only once."""
    path = plain_file(path)
    try:
        return _read(path, count) if path.is_file() else b""
    except OSError as error:
        raise _unreadable(path, error) from error


def read_bytes(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> bytes:
    refuse_unheeded(path)
    path = plain_file(path)
    try:
        is_too_large = path.stat().st_size > limit_bytes
        data = b"" if is_too_large else _read(path, limit_bytes + 1)
    except OSError as error:
        raise _unreadable(path, error) from error
    if is_too_large or len(data) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes // 2**20} MiB")
    if (checksums := _checksums.get()) is not None:
        checksums.append(zlib.crc32(data.replace(b"\r\n", b"\n")))
    _note_input(path, data)
    return data


def _unreadable(path: Path, error: OSError) -> InputError:
    advice = backslash_advice(str(path))
    if path.parts[:1] == ("examples",) and not Path("examples").exists():
        advice = "; `hwbeam examples` copies the manual's sample files to this folder"
    return InputError(f"cannot read {path}: {error.strerror}{advice}")


def backslash_advice(name: str) -> str:
    r"""For a file that was not found. "lab\new.csv" is valid TOML, and holds a line feed."""
    return f"; {BACKSLASH_ADVICE}" if re.search(r"[\b\f\n\r\t]", name) else ""


def _read(path: Path, count: int) -> bytes:
    with patiently(path, lambda: path.open("rb")) as file:
        return file.read(count)


def read_text(path: Path, holds_names: bool = False, limit_bytes: int = MAX_FILE_BYTES) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or else Windows-1252; or a workbook's table."""
    file, part = file_and_part(path)
    data = read_bytes(path, limit_bytes)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from hwbeam.base.tables.workbook import workbook_as_text

        return workbook_as_text(str(file), data, part)
    try:
        text = data.decode(_marked_encoding(data))
    except UnicodeDecodeError:
        # A wrong code page can change only names and comments: keys and numbers are ASCII.
        if holds_names:
            warn(f"{path} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8")
        text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def in_order_of_numbers(paths: Iterable[Path]) -> list[Path]:
    """By name, with numbers counted as numbers: state_2 comes before state_10."""

    def key(path: Path) -> list[str | float]:
        pieces = re.split(r"(\d+(?:\.\d+)?)", str(path.parent / path.stem).lower())
        return [float(piece) if index % 2 else piece for index, piece in enumerate(pieces)]

    return sorted(paths, key=key)


def is_sorted_as_text(paths: Sequence[Path]) -> bool:
    """Whether numbered files are out of order just as a shell's wildcard leaves them: beam10 before beam2."""
    files = [plain_file(path) for path in paths]
    names = [str(file) for file in files]
    # Outside the C locale, a shell sorts without regard to case or punctuation.
    by_letters = sorted(names, key=lambda name: re.sub(r"[\W_]", "", name.lower()))
    is_one_series = len({re.sub(r"\d+", "#", str(file.parent / file.stem)) for file in files}) == 1
    return is_one_series and names in (sorted(names), by_letters) and files != in_order_of_numbers(files)


def warn_if_sorted_as_text(paths: Sequence[Path]) -> None:
    """The order is kept, as a program may have put its codes or positions in the same one."""
    if not is_sorted_as_text(paths):
        return
    files = [plain_file(path) for path in paths]
    early, late = next(pair for pair in pairwise(files) if list(pair) != in_order_of_numbers(pair))
    warn(
        f"the files are taken as given, with {early} before {late}. For the order of their numbers, "
        "give their folder, or put the command's wildcard in double quotes",
        UrgentWarning,  # the order may be the cause of an error that follows
    )


def files_in_order(folder: Path) -> list[Path]:
    try:
        return in_order_of_numbers(
            path for path in folder.iterdir() if path.is_file() and path.name[0] != "."
        )
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from error


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKED_ENCODINGS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head[1::2].count(0) > len(head) // 3:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 3:
        return "utf-16-be"
    return "utf-8"
