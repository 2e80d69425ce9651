"""The readings of a lab run. Each goes to a file as it arrives, so that an interrupted run resumes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Ints
from hwbeam.base.parallel import Progress
from hwbeam.base.reading import read_bytes
from hwbeam.base.writing import MARK, free_name, replace_atomically
from hwbeam.instruments.bench import Bench
from hwbeam.link.device import Device

READINGS_FORMAT_VERSION = 1
_HEADING = f"# {MARK}: readings, format_version "
_COLUMNS = "sitting,re,im,codes"


@dataclass(frozen=True, eq=False)
class Readings:
    codes: Ints  # reading, element, field
    values: Complexes  # amplitudes, with a phase only if `coherent`
    sittings: Ints  # a resumed run is another sitting, whose drift starts anew
    coherent: bool

    def __len__(self) -> int:
        return len(self.values)


class Journal:
    """A CSV file that is only ever appended to. With no path, nothing is kept."""

    def __init__(self, path: Path | None, restart: bool = False) -> None:
        self.path = path
        self.rows: list[tuple[int, complex, str]] = []
        if restart:
            self.set_aside()
        if path is not None and path.exists():
            self.rows = read_journal(path)
        self.sitting = self.rows[-1][0] + 1 if self.rows else 0
        self._is_open = False

    def keep_only(self, count: int) -> None:
        self.set_aside()
        del self.rows[count:]

    def add(self, value: complex, codes: str) -> None:
        self.rows.append((self.sitting, value, codes))
        if self.path is None:
            return
        try:
            if self._is_open:
                with self.path.open("a", encoding="ascii") as file:
                    file.write(_line(*self.rows[-1]))
            else:  # written whole once, which also drops a line that was cut short
                heading = f"{_HEADING}{READINGS_FORMAT_VERSION}\n{_COLUMNS}\n"
                replace_atomically(self.path, (heading + "".join(_line(*row) for row in self.rows)).encode())
                self._is_open = True
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}; run it again to resume") from error

    def set_aside(self, target: Path | None = None) -> Path | None:
        """Moves the file to where no run resumes from it. Readings are never deleted."""
        if self.path is None or not self.path.exists():
            return None
        target = target or free_name(self.path.parent, self.path.stem, ".old.csv")
        try:
            self.path.rename(target)
        except OSError as error:
            raise InputError(f"cannot move {self.path}: {error.strerror}") from error
        self._is_open = False
        return target


class Meter:
    """Sets codes and reads the detector; or gives the reading that an earlier sitting took."""

    def __init__(self, device: Device, bench: Bench, journal: Journal, progress: Progress) -> None:
        self._device, self._bench, self._journal, self._progress = device, bench, journal, progress
        self._codes: list[Ints] = []
        self.resumed = 0

    @property
    def count(self) -> int:
        return len(self._codes)

    def read(self, codes: Ints) -> complex:
        text, rows = " ".join(map(str, codes.ravel().tolist())), self._journal.rows
        if self.count < len(rows) and rows[self.count][2] != text:
            warn(
                f"the interrupted run went another way after {self.count} readings, "
                "so the rest are taken anew"
            )
            self._journal.keep_only(self.count)
        if self.count < len(rows):
            self.resumed += 1
        else:
            self._device.set_codes(codes)
            self._journal.add(self._bench.read(), text)
        self._codes.append(codes.copy())
        return rows[self.count - 1][1]

    def read_all(self, patterns: Ints, reference: Ints | None = None, stage: str = "Measuring") -> Complexes:
        """With a `reference`, that is read before, between and after them, to follow the drift."""
        every, values = reference_interval(len(patterns)), []
        for index, codes in enumerate(patterns):
            if reference is not None and index % every == 0:
                self.read(reference)
            values.append(self.read(codes))
            self._progress(stage, index + 1, len(patterns))
        if reference is not None:
            self.read(reference)
        return np.array(values)

    def since(self, start: int = 0) -> Readings:
        rows = self._journal.rows[start : self.count]
        sittings, values = np.array([row[0] for row in rows]), np.array([row[1] for row in rows])
        return Readings(np.array(self._codes[start:]), values, sittings, self._bench.coherent)


def reference_interval(patterns: int) -> int:
    return max(24, patterns // 24)


def read_journal(path: Path) -> list[tuple[int, complex, str]]:
    heading, *lines = read_bytes(path).decode("ascii", errors="replace").split("\n")
    if heading.strip() != f"{_HEADING}{READINGS_FORMAT_VERSION}":
        raise InputError(
            f"{path} is damaged or from a newer hwbeam; {argument('restart', True)} sets it aside"
        )
    try:
        cells = [line.strip().split(",") for line in lines[1:-1]]  # a last line with no end was cut short
        rows = [(int(sitting), complex(float(re), float(im)), codes) for sitting, re, im, codes in cells]
    except ValueError as error:
        raise InputError(f"{path} is damaged; {argument('restart', True)} sets it aside") from error
    return rows


def _line(sitting: int, value: complex, codes: str) -> str:
    return f"{sitting},{value.real!r},{value.imag!r},{codes}\n"
