"""The readings of a lab run. Each goes to a file as it arrives, so that an interrupted run resumes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Ints
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.parallel import Progress
from hwbeam.base.reading import patiently, read_bytes
from hwbeam.base.writing import MARK, free_name, replace_atomically
from hwbeam.devices.instruments.bench import Bench
from hwbeam.devices.link.device import Device

_HEADING = f"# {MARK}: readings, format_version "
# The first column numbers the runs. Version 1 is still written where all readings have the same conditions.
_COLUMNS = {1: "sitting,re,im,codes", 2: "run,re,im,codes,mode,frequency_hz,theta_deg,phi_deg"}
_CODE = re.compile(r"-?[0-9]{1,10}")
_REFERENCE_INTERVAL = 24  # the fewest patterns between reference readings, and the most such readings

Row = tuple[int, complex, str]  # the run, the value, and the rest of its line


@dataclass(frozen=True, eq=False)
class Readings:
    codes: Ints  # reading, element, field
    values: Complexes  # amplitudes, with a phase only if `coherent`
    runs: Ints  # each resumption starts another run, whose drift is fitted by itself
    coherent: bool

    def __len__(self) -> int:
        return len(self.values)

    def only(self, numbers: Ints) -> "Readings":
        return Readings(self.codes[numbers], self.values[numbers], self.runs[numbers], self.coherent)


class Journal:
    """A CSV file that is only ever appended to. With no path, nothing is kept."""

    def __init__(self, path: Path | None, restart: bool = False, has_conditions: bool = False) -> None:
        self.path = path
        self.has_conditions = has_conditions
        self._rows: list[Row] = []
        if restart:
            self.set_aside()
        if path is not None and path.exists():
            self._rows = read_journal(path)
        self._run = self._rows[-1][0] + 1 if self._rows else 0
        self._used = 0
        self._is_open = False
        self.readings = 0
        self.resumed = 0

    @property
    def unused_rows(self) -> list[Row]:
        """Those of an interrupted run that have not been replayed."""
        return self._rows[self._used :]

    def next_keys(self, count: int) -> list[str]:
        """The codes and conditions of the next rows, as far as an interrupted run took them."""
        return [row[2] for row in self._rows[self._used : self._used + count]]

    def replay(self, keys: Sequence[str]) -> list[Row] | None:
        """The rows of the next reading, if an interrupted run took it."""
        rows = self._rows[self._used : self._used + len(keys)]
        found = [row[2] for row in rows]
        if found == list(keys):
            self._used = self._used + len(keys)
            self.readings = self.readings + 1
            self.resumed = self.resumed + 1
            return rows
        if found != list(keys[: len(found)]):
            warn(
                f"the interrupted run set other codes after {self.readings} readings, "
                "so the rest are taken again"
            )
            self.set_aside()
        del self._rows[self._used :]
        return None

    def add(self, values: Sequence[complex], keys: Sequence[str]) -> list[Row]:
        """One reading: a value for each frequency of its sweep."""
        rows = [(self._run, complex(value), key) for value, key in zip(values, keys, strict=True)]
        self._rows += rows
        self._used = len(self._rows)
        self.readings = self.readings + 1
        if self.path is None:
            return rows
        try:
            if self._is_open:
                path = self.path
                with patiently(path, lambda: path.open("ab")) as file:
                    file.write(_lines(rows).encode())
            else:  # written whole once, which also drops a line that was cut short
                version = 2 if self.has_conditions else 1
                heading = f"{_HEADING}{version}\n{_COLUMNS[version]}\n"
                replace_atomically(self.path, (heading + _lines(self._rows)).encode())
                self._is_open = True
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}; run it again to resume") from error
        return rows

    def set_aside(self, target: Path | None = None) -> Path | None:
        """Moves the file to where no run resumes from it. Readings are never deleted."""
        if self.path is None or not self.path.exists():
            return None
        target = target or free_name(self.path.parent, self.path.stem, ".old.csv")
        try:
            patiently(self.path, partial(self.path.replace, target))
        except OSError as error:
            raise InputError(f"cannot move {self.path}: {error.strerror}") from error
        self._is_open = False
        return target


class Meter:
    """Sets codes and reads the detector, or gives the reading that an interrupted run took.

    With several points, which share their mode, each reading is one sweep.
    Methods give its middle frequency unless asked.
    """

    def __init__(
        self,
        device: Device,
        bench: Bench,
        journal: Journal,
        progress: Progress,
        points: Sequence[OperatingPoint],
    ) -> None:
        self._device = device
        self._bench = bench
        self._journal = journal
        self._progress = progress
        self._mode = points[0].mode
        self._frequencies_hz = [point.frequency_hz or 0.0 for point in points]
        self._codes: list[Ints] = []
        self._rows: list[list[Row]] = []
        self._angles_deg: tuple[float, float] | None = None
        self.aims_deg: list[tuple[float, float] | None] = []  # of each reading; None before the first `aim`
        self._home_deg: tuple[float, float] | None = None
        self._stage: tuple[str, int] | None = None

    def report_as(self, stage: str, total: int) -> None:
        """Report every reading from now on as part of one stage."""
        self._stage = stage, total

    @property
    def count(self) -> int:
        return len(self._codes)

    @property
    def coherent(self) -> bool:
        return self._bench.coherent

    def aim(self, theta_deg: float, phi_deg: float) -> None:
        """The positioner moves only when a reading is really taken, so a resumed run repeats no move."""
        self._angles_deg = theta_deg, phi_deg

    def start_at(self, theta_deg: float, phi_deg: float) -> None:
        """As `aim`. A later angle that the positioner refuses is halved, or else replaced by this one."""
        self.aim(theta_deg, phi_deg)
        self._home_deg = theta_deg, phi_deg

    def _reachable(self, codes: Ints) -> tuple[float, float] | None:
        """Where the next reading is taken, or where an interrupted run took it."""
        if self._home_deg is None or self._angles_deg is None or self._angles_deg == self._home_deg:
            return self._angles_deg
        theta_deg, phi_deg = self._angles_deg
        choices = [self._angles_deg, (theta_deg / 2, phi_deg)]
        for angles_deg in (*choices, self._home_deg):
            if self._journal.next_keys(1) == self._keys(codes, angles_deg)[:1]:
                return angles_deg
        return next((one for one in choices if self._bench.try_move(*one)), self._home_deg)

    def read(self, codes: Ints) -> complex:
        self._angles_deg = self._reachable(codes)
        keys = self._keys(codes, self._angles_deg)
        rows = self._journal.replay(keys)
        if rows is None:
            if self._angles_deg is not None:
                self._bench.move(*self._angles_deg)
            if len(keys) == 1:
                self._bench.tune(self._frequencies_hz[0] or None)
            self._device.set_codes(codes, self._mode)
            values = self._bench.read_sweep(self._frequencies_hz) if len(keys) > 1 else [self._bench.read()]
            self._device.check_chips()
            rows = self._journal.add(list(values), keys)
        self._codes.append(codes.copy())
        self._rows.append(rows)
        self.aims_deg.append(self._angles_deg)
        if self._stage is not None:
            self._progress(self._stage[0], self._journal.readings, self._stage[1])
        return rows[len(rows) // 2][1]

    def _keys(self, codes: Ints, angles_deg: tuple[float, float] | None) -> list[str]:
        text = " ".join(map(str, codes.ravel().tolist()))
        if not self._journal.has_conditions:
            return [text]
        angles = ",".join(map(repr, angles_deg)) if angles_deg else ","
        return [f"{text},{self._mode},{hertz:.0f},{angles}" for hertz in self._frequencies_hz]

    def read_all(
        self,
        patterns: Ints,
        reference: Ints | None = None,
        stage: str = "Measuring",
        aims_deg: Sequence[tuple[float, float]] = (),
    ) -> Complexes:
        """With a `reference`, that is read before, between and after them, to follow the drift.

        `aims_deg` has the positioner's angles for each pattern, if they change.
        """
        every = reference_interval(len(patterns))
        values = []
        for index, codes in enumerate(patterns):
            if aims_deg:
                self.aim(*aims_deg[index])
            if reference is not None and index % every == 0:
                self.read(reference)
            values.append(self.read(codes))
            if self._stage is None:
                self._progress(stage, index + 1, len(patterns))
        if reference is not None:
            self.read(reference)
        return np.array(values)

    def read_chosen(self, candidates: Ints, chosen: Ints) -> None:
        """Where an interrupted run chose other candidates, as another release may, its choice stands."""
        sweep = len(self._frequencies_hz)
        chosen = chosen.copy()
        if taken := self._journal.next_keys(sweep * len(chosen))[::sweep]:
            numbers = {self._keys(one, self._angles_deg)[0]: number for number, one in enumerate(candidates)}
            for place, key in enumerate(taken):
                chosen[place] = numbers.get(key, chosen[place])
        self.read_all(candidates[chosen])

    def interrupted_patterns(self, patterns: Ints) -> Ints:
        """What an interrupted run set in the place of these, when it read them with a reference."""
        sweep = len(self._frequencies_hz)
        numbers = np.arange(len(patterns))
        places = numbers + numbers // reference_interval(len(patterns)) + 1
        keys = self._journal.next_keys(sweep * (int(places[-1]) + 1))[::sweep]
        found = []
        for place in places[places < len(keys)].tolist():
            if (codes := _codes_in(keys[place], patterns[0])) is None:
                break
            found.append(codes)
        return np.array(found, int).reshape(-1, *patterns.shape[1:])

    def interrupted_codes(self, planned: Ints) -> Ints:
        """What an interrupted run set for the next reading, or else `planned`."""
        keys = self._journal.next_keys(1)
        codes = _codes_in(keys[0], planned) if keys else None
        return planned if codes is None else codes

    def interrupted_readings(self, like: Ints) -> Readings:
        """All that an interrupted run at one frequency has yet to give, with codes in the shape of `like`."""
        parsed = [(row, _codes_in(row[2], like)) for row in self._journal.unused_rows]
        rows = [row for row, codes in parsed if codes is not None]
        every = np.array([codes for _, codes in parsed if codes is not None])
        values = np.array([row[1] for row in rows])
        return Readings(every, values, np.array([row[0] for row in rows]), self.coherent)

    def since(self, start: int = 0, frequency_index: int | None = None) -> Readings:
        index = len(self._frequencies_hz) // 2 if frequency_index is None else frequency_index
        rows = [sweep[index] for sweep in self._rows[start:]]
        runs = np.array([row[0] for row in rows])
        values = np.array([row[1] for row in rows])
        return Readings(np.array(self._codes[start:]), values, runs, self.coherent)


def _codes_in(key: str, like: Ints) -> Ints | None:
    words = key.partition(",")[0].split()
    if len(words) != like.size or not all(map(_CODE.fullmatch, words)):
        return None
    return np.array(list(map(int, words))).reshape(like.shape)


def reference_interval(patterns: int) -> int:
    return max(_REFERENCE_INTERVAL, patterns // _REFERENCE_INTERVAL)


def read_journal(path: Path) -> list[Row]:
    heading, *lines = read_bytes(path).decode("ascii", errors="replace").split("\n")
    if heading.strip() not in [f"{_HEADING}{version}" for version in _COLUMNS]:
        raise InputError(
            f"{path} is damaged or from a newer hwbeam; {argument('restart', True)} sets it aside"
        )
    try:
        cells = [line.strip().split(",", 3) for line in lines[1:-1]]  # a last line with no end was cut short
        rows = [(int(run), complex(float(real), float(imag)), rest) for run, real, imag, rest in cells]
        if not np.isfinite([row[1] for row in rows]).all():
            raise ValueError("a reading is not a number")
    except ValueError as error:
        raise InputError(f"{path} is damaged; {argument('restart', True)} sets it aside") from error
    return rows


def _lines(rows: Sequence[Row]) -> str:
    return "".join(f"{run},{value.real!r},{value.imag!r},{rest}\n" for run, value, rest in rows)
