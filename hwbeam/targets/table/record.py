"""The record that is kept beside a table, since its image holds only codes. docs/formats.md has the keys."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import Field

from hwbeam.array.spec import ArraySpec
from hwbeam.base.errors import InputError, recording_warnings, warn
from hwbeam.base.reading import read_state
from hwbeam.base.tomlfile import Section
from hwbeam.base.writing import replace_atomically
from hwbeam.beams.synthesis.beam import Kind, Role
from hwbeam.hardware.array_record import ArrayRecord, Pair, Vector
from hwbeam.hardware.store import CalibrationStore
from hwbeam.targets.table.image import Table

RECORD_FORMAT_VERSION = 2
_KEPT_TABLES = 1024  # the newest; a record is a few hundred bytes a beam
_WHAT_IS_LOST = "what the table's beams were asked to be, and the feed and elements that they were made for"

Cosines = tuple[float, float]  # u and v


class BeamIntent(Section):
    kind: Kind
    steer: Cosines
    nulls: list[tuple[Cosines, Cosines | None]]  # a direction, or the two ends of a sector
    asked_steer: Cosines | None = None
    sidelobe_db: float | None = None
    coupled_gains: list[tuple[float, float]] | None = None  # what coupling adds, as trimming fitted it
    monopulse: Role | None = None
    bandwidth_hz: float | None = Field(default=None, gt=0)  # that it must hold over
    design_level_db: float | None = None  # only of a steerable table: that level, or the method's default


class TableRecord(Section):
    format_version: int = Field(default=RECORD_FORMAT_VERSION, le=RECORD_FORMAT_VERSION)
    beams: list[BeamIntent] = Field(default_factory=list)  # empty where the codes were given
    array: ArrayRecord | None = None  # version 1 lacks it
    element_keys: ArraySpec | None = None  # the options that gave the element model and the coupling
    # Only of a steerable table for subarrays, as `select` needs no board for it. At the array's frequency.
    channel_positions_wl: list[Pair] | list[Vector] | None = None


def read_record(store: CalibrationStore | None, table: Table) -> TableRecord | None:
    """None if this computer has none; and with a warning, if it cannot be used."""
    if store is None:
        return None
    path = _path(store, table)
    try:
        record = TableRecord.model_validate_json(read_state(path))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    except ValueError:
        problem = "is damaged, or from a newer hwbeam"
    else:
        if _fits(record, table):
            return record
        problem = "does not fit the table"
    warn(f"{path} {problem}. It held {_WHAT_IS_LOST}; flash the design again to renew it")
    return None


@contextmanager
def naming_lost_record(store: CalibrationStore | None, table: Table | None) -> Iterator[None]:
    """A command that fails prints no warnings, so a refusal that may follow from a lost record names it."""
    try:
        yield
    except InputError as error:
        problems: list[str] = []
        if table is not None:
            with recording_warnings(problems):
                read_record(store, table)
        if not problems:
            raise
        raise InputError(f"{error} (warning: {problems[0]})") from error


def write_record(store: CalibrationStore, table: Table, record: TableRecord) -> None:
    """A store that cannot be written does not stop a flash."""
    path = _path(store, table)
    stated = record.model_copy(update={"format_version": RECORD_FORMAT_VERSION})
    try:
        replace_atomically(path, stated.model_dump_json(exclude_unset=True).encode())
    except OSError as error:
        warn(
            f"cannot write {path} ({error.strerror}), so later commands will not know {_WHAT_IS_LOST}; "
            "set HWBEAM_CALIBRATIONS to a folder that can be written"
        )
        return
    with suppress(OSError):  # another command may be removing the same old records
        records = list(path.parent.glob("*.json"))
        if len(records) > _KEPT_TABLES:
            for old in sorted(records, key=lambda one: -one.stat().st_mtime)[_KEPT_TABLES:]:
                old.unlink()


def _fits(record: TableRecord, table: Table) -> bool:
    has_elements = record.array is None or record.array.has_size(table.codes.shape[1])
    has_positions = len(record.channel_positions_wl or ()) in (0, table.codes.shape[1])
    return has_elements and has_positions and len(record.beams) in (0, len(table.codes))


def _path(store: CalibrationStore, table: Table) -> Path:
    return store.folder / "tables" / f"{table.fingerprint:08x}-{table.crc32:08x}.json"
