"""Where calibrations are kept, so that `flash` finds a unit's own."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration, load_calibration
from hwbeam.lab.readings import free_name


def store_folder() -> Path:
    import platformdirs

    named = os.environ.get("HWBEAM_CALIBRATIONS")
    return Path(named) if named else platformdirs.user_data_path("hwbeam") / "calibrations"


def unit_folder(fingerprint: int, serial: str) -> Path:
    """The hash tells apart serials that differ only in case, or in what a file name cannot hold."""
    return store_folder() / f"{fingerprint:08x}-{re.sub(r'[^A-Za-z0-9-]', '_', serial)}-{_digest(serial)[:6]}"


def journal_path(board: Board, serial: str, *facts: object) -> Path:
    """A run resumes only if it is asked for in just the same way."""
    return unit_folder(board.fingerprint, serial) / f"run-{_digest([board.frequency_hz, *facts])[:12]}.csv"


def keep(calibration: Calibration) -> Path:
    """Under a new name that sorts after all the unit's others."""
    folder = unit_folder(int(calibration.fingerprint, 16), calibration.serial)
    path = free_name(folder, "calibration", ".toml", max(map(_number, folder.glob("*.toml")), default=0) + 1)
    calibration.save(path)
    return path


def find_for_unit(board: Board, serial: str | None) -> tuple[Calibration, Path] | None:
    """The newest at the board's frequency. A unit with no serial has none."""
    others = set()
    for calibration, path in _newest_first(unit_folder(board.fingerprint, serial)) if serial else ():
        if calibration.serial == serial and calibration.is_for_frequency(board.frequency_hz):
            return calibration, path
        others.add(f"{calibration.frequency_hz:.9g}")
    if others:
        warn(f"unit {serial} is calibrated only at {', '.join(sorted(others))} Hz, so no calibration is used")
    return None


def find_by_id(board: Board, calibration_id: int, serial: str | None) -> tuple[Calibration, Path] | None:
    """The one that made a table. The unit's own are looked through first."""
    folders = [unit_folder(board.fingerprint, serial)] if serial else []
    for folder in dict.fromkeys([*folders, *sorted(store_folder().glob(f"{board.fingerprint:08x}-*"))]):
        for found in _newest_first(folder):
            if found[0].id == calibration_id:
                return found
    return None


def _newest_first(folder: Path) -> Iterator[tuple[Calibration, Path]]:
    for path in sorted(folder.glob("*.toml"), key=_number, reverse=True):
        try:
            yield load_calibration(path), path
        except InputError as error:  # an older one must not stand in for it unseen
            raise InputError(
                f"{error}. Mend or move that calibration, or give {argument('calibration', False)}"
            ) from error


def _number(path: Path) -> int:
    return int(match[1]) if (match := re.search(r"(\d{1,9})$", path.stem)) else 0


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()
