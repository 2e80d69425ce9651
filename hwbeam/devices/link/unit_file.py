"""What this computer keeps for a board that has no storage: one small JSON file for each unit."""

import hashlib
import re
from typing import Any

import filelock
import platformdirs
from pydantic import Field

from hwbeam.base.errors import InputError, LinkError
from hwbeam.base.paths import user_path
from hwbeam.base.reading import read_state
from hwbeam.base.shell import from_environment
from hwbeam.base.tomlfile import Section
from hwbeam.base.writing import replace_atomically
from hwbeam.targets.table.image import Table

UNIT_FORMAT_VERSION = 1


class UnitRecord(Section):
    format_version: int = Field(default=UNIT_FORMAT_VERSION, ge=1, le=UNIT_FORMAT_VERSION)
    serial: str | None = None
    table: str = Field(default="", pattern="^[0-9a-f]*$")  # the image, in hex
    beam: int | None = Field(default=None, ge=0)  # the one last selected
    board: str | None = None  # on spidev, the name or the file of the board that was flashed
    boot_id: str | None = None  # and the boot of this computer in which the beam was applied
    source_hz: float | None = Field(default=None, gt=0, le=1e12)  # where a Phaser last found its source
    receiver_serial: str | None = None  # of the Pluto that it last measured with
    live_pattern: str | None = Field(default=None, pattern="^[0-9A-F]{64}$")  # as sent to an OpenSourceRIS


class UnitFile:
    """It is locked until it is closed, so that two commands never drive one board at once."""

    def __init__(self, key: str, port: str, needs_record: bool = True) -> None:
        """`key` tells the unit from every other. `port` is for messages.

        Without `needs_record`, a file that cannot be read counts as empty, and is left as it is.
        """
        folder = from_environment("HWBEAM_UNITS") or platformdirs.user_state_path("hwbeam") / "units"
        stem = re.sub(r"[^A-Za-z0-9.]+", "-", key)[:60].strip("-")
        self.path = user_path(folder) / f"{stem}-{hashlib.sha256(key.encode()).hexdigest()[:6]}.json"
        self._lock = filelock.FileLock(self.path.with_suffix(".lock"), thread_local=False)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except filelock.Timeout as error:
            raise LinkError(f"{port} is busy; another hwbeam has it open") from error
        except OSError as error:
            raise self._unwritable(error) from error
        try:
            self.record, self.table = self._read()
        except BaseException as error:
            if isinstance(error, LinkError) and not needs_record:
                self.record = UnitRecord()
                self.table = None
                return
            self.close()
            raise

    def close(self) -> None:
        self._lock.release()

    def update(self, **changes: Any) -> None:
        record = self.record.model_copy(update=changes)
        if record != self.record:
            try:
                replace_atomically(self.path, record.model_dump_json(exclude_none=True).encode())
            except OSError as error:
                raise self._unwritable(error) from error
            self.record = record

    def store(self, table: Table, beam: int) -> None:
        self.update(table=table.image.hex(), beam=beam)
        self.table = Table.from_image(table.image)

    def _read(self) -> tuple[UnitRecord, Table | None]:
        try:
            record = UnitRecord.model_validate_json(read_state(self.path))
            return record, Table.from_image(bytes.fromhex(record.table)) if record.table else None
        except FileNotFoundError:
            return UnitRecord(), None
        except OSError as error:
            raise LinkError(f"cannot read {self.path}: {error.strerror}") from error
        except (ValueError, InputError) as error:
            raise LinkError(f"{self.path} is damaged or from a newer hwbeam; move it away") from error

    def _unwritable(self, error: OSError) -> LinkError:
        return LinkError(f"cannot write {self.path}: {error.strerror}; set HWBEAM_UNITS to another folder")
