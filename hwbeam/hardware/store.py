"""The folder where calibrations are kept, so that `flash` finds the one for the connected unit."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.writing import free_name, locked
from hwbeam.hardware.board import Board, load_board
from hwbeam.hardware.calibration import Calibration, load_calibration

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

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        named = folder or os.environ.get("HWBEAM_CALIBRATIONS")
        if not named:
            import platformdirs

            named = platformdirs.user_data_path("hwbeam") / "calibrations"
        self.folder = Path(named)

    def __repr__(self) -> str:
        return f"CalibrationStore({str(self.folder)!r})"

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
        folder = self.unit_folder(int(calibration.fingerprint, 16), calibration.serial)
        try:
            with locked(folder):
                newest = max(map(_number, folder.glob("*.toml")), default=0)
                path = free_name(folder, "calibration", ".toml", newest + 1)
                calibration.save(path)
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from error
        return path

    def find(self, board: Board | str | os.PathLike[str], serial: str) -> Calibration | None:
        """Look up the calibration that `flash` would use for a unit.

        Parameters
        ----------
        board : Board, str or path
        serial : str

        Returns
        -------
        Calibration or None
            The newest one for this board's geometry, frequency and mode.

        Examples
        --------
        >>> hwbeam.CalibrationStore("calibrations").find("ula8", "SN-9") is None
        True
        """
        found = self.find_for_unit(board if isinstance(board, Board) else load_board(board), serial)
        return found[0] if found else None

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
        return [found for folder in sorted(self.folder.glob("*-*")) for found, _ in _newest_first(folder)]

    def find_for_unit(
        self, board: Board, serial: str | None, points: Sequence[OperatingPoint] = ()
    ) -> Stored | None:
        """As `find`, with the file, for all of the points (by default the board's).

        A table records one calibration. So where the newest ones of its points are in different files, as
        after calibrating each mode by itself, they are joined into a new file.
        """
        wanted = list(dict.fromkeys(points or [board.point]))
        newest: dict[OperatingPoint, Stored] = {}
        passed_over = []
        for calibration, path in _newest_first(self.unit_folder(board.fingerprint, serial)) if serial else ():
            if calibration.serial != serial:
                continue
            passed_over.append(calibration)
            if board.mismatch_with(calibration) is None:
                newest = {
                    point: (calibration, path) for point in wanted if calibration.covers(point)
                } | newest
            if len(newest) == len(wanted):
                return self._joined([(point, *newest[point]) for point in wanted])
        if newest:
            missing = next(point for point in wanted if point not in newest)
            raise InputError(
                f"unit {serial} is calibrated for {next(iter(newest))}, but not for {missing}; "
                f"calibrate it there too, or give {argument('calibration', False)}"
            )
        if usable := [one.coverage for one in passed_over if board.mismatch_with(one) is None]:
            coverage = "; ".join(dict.fromkeys(usable))
            warn(f"unit {serial} is calibrated only at {coverage}, so no calibration is used")
        elif passed_over:
            reason = board.mismatch_with(passed_over[0])
            warn(f"no calibration is used: the newest one of unit {serial} {reason}")
        return None

    def _joined(self, found: Sequence[tuple[OperatingPoint, Calibration, Path]]) -> Stored:
        _, first, path = found[0]
        sources = {place: calibration for _, calibration, place in found}
        if len(sources) == 1:
            return first, path
        joined = first.with_points(
            [calibration.errors_at(point) for point, calibration, _ in found],
            interpolate=False,
            method=" and ".join(dict.fromkeys(one.method for one in sources.values())),
            readings=sum(one.readings for one in sources.values()),
            simulated=any(one.simulated for one in sources.values()),
            dead_elements=sorted({element for one in sources.values() for element in one.dead_elements}),
        )
        return joined, self.add(joined)

    def find_by_id(self, fingerprint: int, calibration_id: int, serial: str | None) -> Stored | None:
        """The calibration that made a table. The unit's own folder is searched first."""
        folders = [self.unit_folder(fingerprint, serial)] if serial else []
        for folder in dict.fromkeys([*folders, *sorted(self.folder.glob(f"{fingerprint:08x}-*"))]):
            for found in _newest_first(folder):
                if found[0].id == calibration_id:
                    return found
        return None

    def journal_path(self, board: Board, serial: str, *settings: object) -> Path:
        """The readings file of a run. A run resumes only if it is asked for with the same settings."""
        name = f"run-{_digest([board.frequency_hz, *settings])[:12]}.csv"
        return self.unit_folder(board.fingerprint, serial) / name

    def unit_folder(self, fingerprint: int, serial: str) -> Path:
        """The hash tells apart serials that differ only in case, or in what a file name cannot hold."""
        return (
            self.folder / f"{fingerprint:08x}-{re.sub(r'[^A-Za-z0-9-]', '_', serial)}-{_digest(serial)[:6]}"
        )


StoreLike = CalibrationStore | str | os.PathLike[str] | bool | None


def as_store(store: StoreLike) -> CalibrationStore | None:
    """True is the default store, and False or None is no store at all."""
    if store is None or isinstance(store, bool):
        return CalibrationStore() if store else None
    return store if isinstance(store, CalibrationStore) else CalibrationStore(store)


def _newest_first(folder: Path) -> Iterator[Stored]:
    for path in sorted(folder.glob("*.toml"), key=_number, reverse=True):
        try:
            yield load_calibration(path), path
        except InputError as error:  # an older one must not silently take its place
            raise InputError(
                f"{error}. Fix or move that calibration, or give {argument('calibration', False)}"
            ) from error


def _number(path: Path) -> int:
    return int(match[1]) if (match := re.search(r"(\d{1,9})$", path.stem)) else 0


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()
