"""A cache of what each stored calibration is for, so that a search reads only the file that it chooses.

The calibrations are the truth. An entry counts only while its file has the same size and time, and an index
that is missing, damaged or another release's is made again.
"""

import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pydantic import Field

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.operating import MAX_TEMPERATURE_C, MIN_TEMPERATURE_C
from hwbeam.base.reading import recording_inputs
from hwbeam.base.tomlfile import Section
from hwbeam.base.version import VERSION
from hwbeam.base.writing import replace_atomically
from hwbeam.hardware.calibration import Calibration, load_calibration, temperature_in
from hwbeam.hardware.scope import Scope

_INDEX_NAME = ".index"


class Entry(NamedTuple):
    size_bytes: int
    modified_ns: int
    id: int
    serial: str
    scope: int  # its place in the list of scopes, which many files share


class _IndexFile(Section):
    release: str = VERSION
    units: dict[str, dict[str, Entry]] = Field(default_factory=dict)  # by folder, then by file
    scopes: list[str] = Field(default_factory=list)  # each as JSON, which is parsed only if it is needed


class StoreIndex:
    """Use it in a `with` block, which saves what it has learned."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / _INDEX_NAME
        self._file = _read_index(self._path)
        self._has_changed = False
        self._scopes: dict[int, Scope] = {}
        self._last_read: tuple[Path, Calibration] | None = None

    def __enter__(self) -> "StoreIndex":
        return self

    def __exit__(self, *details: object) -> None:
        if not self._has_changed:
            return
        text = self._file.model_dump_json().encode()
        with suppress(OSError):  # a read-only store is only slower
            replace_atomically(self._path, b"%08x" % zlib.crc32(text) + b"\n" + text)

    def newest_first(self, folder: Path, skipped_stem: str | None = None) -> Iterator[tuple[str, Entry]]:
        """The name and the entry of each calibration in a unit's folder."""
        known = self._file.units.get(folder.name, {})
        for file in calibration_files(folder):
            if skipped_stem is not None and file.name.startswith(skipped_stem):
                continue
            entry = known.get(file.name)
            if entry is None or (entry.size_bytes, entry.modified_ns) != _size_and_time(file):
                path = folder / file.name
                entry = self.note(path, self.read(path))
            yield file.name, entry

    def units_with(self, calibration_id: int) -> list[str]:
        """The folders that held this calibration when they were last searched."""
        units = self._file.units
        return [name for name in units if any(self.made(one, calibration_id) for one in units[name].values())]

    def made(self, entry: Entry, table_id: int) -> bool:
        """As `Calibration.made`. The scope is parsed only if the ids are close enough."""
        if entry.id == table_id:
            return True
        if temperature_in(table_id, entry.id, (MIN_TEMPERATURE_C, MAX_TEMPERATURE_C)) is None:
            return False
        return temperature_in(table_id, entry.id, self.scope_of(entry).temperatures_c) is not None

    def scope_of(self, entry: Entry) -> Scope:
        if entry.scope not in self._scopes:
            self._scopes[entry.scope] = Scope.model_validate_json(self._file.scopes[entry.scope])
        return self._scopes[entry.scope]

    def read(self, path: Path) -> Calibration:
        if self._last_read is None or self._last_read[0] != path:
            self._last_read = path, read_stored(path)
        return self._last_read[1]

    def note(self, path: Path, calibration: Calibration) -> Entry:
        scopes = self._file.scopes
        text = calibration.scope.model_dump_json()
        if text not in scopes:
            scopes.append(text)
        entry = Entry(*_size_and_time(path), calibration.id, calibration.serial, scopes.index(text))
        self._file.units.setdefault(path.parent.name, {})[path.name] = entry
        self._has_changed = True
        return entry


def calibration_files(folder: Path) -> list[os.DirEntry[str]]:
    """The newest first."""
    try:
        with os.scandir(folder) as found:
            files = [one for one in found if one.name.endswith(".toml")]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(
            f"cannot read the calibrations in {folder}: {error.strerror}; "
            f"fix that, or give {argument('calibration', False)}"
        ) from error
    return sorted(files, key=lambda file: file_number(file.name), reverse=True)


def file_number(name: str) -> int:
    match = re.search(r"(\d{1,9})\.toml$", name)
    return int(match[1]) if match else 0


def read_stored(path: Path) -> Calibration:
    try:
        with recording_inputs(None):  # a report names a stored calibration by its id
            return load_calibration(path)
    except InputError as error:  # an older one must not silently take its place
        raise InputError(
            f"{error}. Fix or move that calibration, or give {argument('calibration', False)}"
        ) from error


def _size_and_time(file: Path | os.DirEntry[str]) -> tuple[int, int]:
    """Of a file that cannot be reached, values that match no entry: reading it then names the cause."""
    try:
        status = file.stat()
    except OSError:
        return -1, -1
    return status.st_size, status.st_mtime_ns


def _read_index(path: Path) -> _IndexFile:
    """The file is a line with a CRC-32, and then JSON."""
    with suppress(OSError, ValueError):
        checksum, _, text = path.read_bytes().partition(b"\n")
        if int(checksum, 16) == zlib.crc32(text):
            index = _IndexFile.model_validate_json(text)
            if index.release == VERSION:
                return index
    return _IndexFile()
