"""The folder where calibrations are kept, so that `flash` finds the one for the connected unit."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from hwbeam.base.arguments import explaining_arguments
from hwbeam.base.errors import InputError
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.paths import user_path
from hwbeam.base.shell import from_environment
from hwbeam.base.writing import free_name, locked
from hwbeam.hardware.board import Board, load_board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.joining import joined, joined_over_temperature
from hwbeam.hardware.store_index import StoreIndex, calibration_files, file_number, read_stored
from hwbeam.hardware.store_search import JOINED_STEM, newest_runs

Stored = tuple[Calibration, Path]


class CalibrationStore:
    """A folder of calibrations, with one subfolder per unit. Nothing in it is ever replaced.

    Parameters
    ----------
    folder : str or path, optional
        The default is the environment variable HWBEAM_CALIBRATIONS, or else the user's data folder.

    Attributes
    ----------
    folder : Path

    Methods
    -------
    add, find, calibrations

    Examples
    --------
    >>> store = hwbeam.CalibrationStore("calibrations")
    >>> _ = hwbeam.label("SN-1", board="ula8")
    >>> calibration = hwbeam.calibrate(None, board="ula8", store=store)
    >>> store.find("ula8", "SN-1") == calibration
    True
    """

    folder: Path

    @explaining_arguments
    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        named = folder or from_environment("HWBEAM_CALIBRATIONS")
        if not named:
            import platformdirs

            named = platformdirs.user_data_path("hwbeam") / "calibrations"
        self.folder = user_path(named)

    def __repr__(self) -> str:
        return f"CalibrationStore({str(self.folder)!r})"

    @explaining_arguments
    def add(self, calibration: Calibration) -> Path:
        """Keep a calibration as its unit's newest.

        Parameters
        ----------
        calibration : Calibration

        Returns
        -------
        Path
            Its new file.

        Examples
        --------
        >>> calibration = hwbeam.calibrate(None, board="ula8", store=None)
        >>> hwbeam.CalibrationStore("calibrations").add(calibration).name
        'calibration-001.toml'
        """
        return self._add(calibration, "calibration")

    def _add(self, calibration: Calibration, stem: str) -> Path:
        folder = self.unit_folder(int(calibration.fingerprint, 16), calibration.serial)
        try:
            with locked(folder):
                newest = max((file_number(file.name) for file in calibration_files(folder)), default=0)
                path = free_name(folder, stem, ".toml", newest + 1)
                calibration.save(path)
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from error
        with StoreIndex(self.folder) as index:
            index.note(path, calibration)
        return path

    @explaining_arguments
    def find(self, board: Board | str | os.PathLike[str], serial: str) -> Calibration | None:
        """Look up the calibration that `flash` would use for a unit.

        Parameters
        ----------
        board : Board, str or path
        serial : str

        Returns
        -------
        Calibration or None
            The newest one for this board's array, frequency and mode, with all its temperatures.

        Examples
        --------
        >>> hwbeam.CalibrationStore("calibrations").find("ula8", "SN-9") is None
        True
        """
        found = self.find_for_unit(board if isinstance(board, Board) else load_board(board), serial)
        return found[0] if found else None

    @explaining_arguments
    def calibrations(self) -> list[Calibration]:
        """List everything in the store.

        Returns
        -------
        list of Calibration
            By unit, and the newest of each unit first.

        Examples
        --------
        >>> hwbeam.CalibrationStore("calibrations").calibrations()
        []
        """
        return [
            read_stored(folder / file.name)
            for folder in sorted(self.folder.glob("*-*"))
            for file in calibration_files(folder)
        ]

    def find_for_unit(
        self, board: Board, serial: str | None, points: Sequence[OperatingPoint] = ()
    ) -> Stored | None:
        """As `find`, with the file, for all of the points (by default the board's).

        A table records one calibration. So where the newest ones of its points are in different files, as
        after calibrating each mode by itself, they are joined into a new file. So are all the temperatures
        that were measured at those points.
        """
        if not serial:
            return None
        wanted = list(dict.fromkeys(points or [board.point]))
        folder = self.unit_folder(board.fingerprint, serial)
        with StoreIndex(self.folder) as index:
            names = newest_runs(index, folder, board, serial, wanted)
            calibrations = {name: index.read(folder / name) for name in dict.fromkeys(names.values())}
        if not calibrations:
            return None
        name, calibration = next(iter(calibrations.items()))
        if len(calibrations) == 1:
            return calibration, folder / name
        runs = {point: calibrations[name] for point, name in names.items()}
        if calibration.temperature_c is None:
            calibration = joined(runs)
            return calibration, self.add(calibration)
        calibration = joined_over_temperature(runs)
        return calibration, self._joined_file(folder, calibration)

    def _joined_file(self, folder: Path, calibration: Calibration) -> Path:
        """It is written once. It is no run, so it never stands in the way of a newer or an older one."""
        with StoreIndex(self.folder) as index:
            for name, entry in index.newest_first(folder):
                if entry.id == calibration.id and index.read(folder / name) == calibration:
                    return folder / name
        return self._add(calibration, JOINED_STEM)

    def find_by_id(self, fingerprint: int, calibration_id: int, serial: str | None) -> Stored | None:
        """The calibration that made a table. The unit's own folder is searched first."""
        with StoreIndex(self.folder) as index:
            for folder in self._folders_to_search(index, fingerprint, calibration_id, serial):
                for name, entry in index.newest_first(folder):
                    if index.made(entry, calibration_id):
                        return index.read(folder / name), folder / name
        return None

    def _folders_to_search(
        self, index: StoreIndex, fingerprint: int, calibration_id: int, serial: str | None
    ) -> Iterator[Path]:
        """The likeliest first, so that the store is seldom listed."""
        prefix = f"{fingerprint:08x}-"
        if serial:
            yield self.unit_folder(fingerprint, serial)
        for name in sorted(index.units_with(calibration_id)):
            if name.startswith(prefix):
                yield self.folder / name
        yield from sorted(self.folder.glob(f"{prefix}*"))

    def journal_path(self, board: Board, serial: str, *settings: object) -> Path:
        """The readings file of a run. A run resumes only if it is asked for with the same settings."""
        name = f"run-{_digest([board.frequency_hz, *settings])[:12]}.csv"
        return self.unit_folder(board.fingerprint, serial) / name

    def unit_folder(self, fingerprint: int, serial: str) -> Path:
        """The hash tells apart serials that differ only in case, or in what a file name cannot hold."""
        name = re.sub(r"[^A-Za-z0-9-]", "_", serial)
        return self.folder / f"{fingerprint:08x}-{name}-{_digest(serial)[:6]}"


StoreLike = CalibrationStore | str | os.PathLike[str] | bool | None


def as_store(store: StoreLike) -> CalibrationStore | None:
    """True is the default store, and False or None is no store at all."""
    if store is None or isinstance(store, bool):
        return CalibrationStore() if store else None
    if isinstance(store, CalibrationStore):
        return store
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"a store is a CalibrationStore or its folder, not {store!r}")
    return CalibrationStore(store)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()
