"""What a table's beams were designed for. The table does not record it, so `flash` keeps it for `verify`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pydantic import Field

from hwbeam.array.directions import Direction
from hwbeam.base.numeric import Complexes
from hwbeam.base.tomlfile import Section
from hwbeam.base.writing import replace_atomically
from hwbeam.beams.synthesis.beam import Beam, Kind
from hwbeam.beams.synthesis.nulls import Null
from hwbeam.hardware.store import CalibrationStore
from hwbeam.targets.table.image import Table

INTENT_FORMAT_VERSION = 1
_KEPT_TABLES = 256  # the newest; a record is a few hundred bytes a beam

Cosines = tuple[float, float]  # u and v


class BeamIntent(Section):
    kind: Kind
    steer: Cosines
    nulls: list[tuple[Cosines, Cosines | None]]  # a direction, or the two ends of a sector


class TableIntent(Section):
    format_version: int = Field(default=INTENT_FORMAT_VERSION, le=INTENT_FORMAT_VERSION)
    beams: list[BeamIntent]


def remember_intent(store: CalibrationStore, table: Table, beams: Sequence[Beam]) -> None:
    """A store that cannot be written does not stop a flash: `verify` then asks for the design."""
    intents = [
        BeamIntent(
            kind=beam.kind,
            steer=_cosines(beam.steer),
            nulls=[(_cosines(null.start), _cosines(null.end) if null.end else None) for null in beam.nulls],
        )
        for beam in beams
    ]
    path = _path(store, table)
    with suppress(OSError):
        replace_atomically(path, TableIntent(beams=intents).model_dump_json().encode())
        for old in sorted(path.parent.glob("*.json"), key=lambda one: -one.stat().st_mtime)[_KEPT_TABLES:]:
            old.unlink()


def recalled_beams(store: CalibrationStore, table: Table, gains: Complexes) -> list[Beam] | None:
    """None if the table was not flashed from this computer."""
    try:
        intents = TableIntent.model_validate_json(_path(store, table).read_bytes()).beams
    except (OSError, ValueError):
        return None
    if len(intents) != len(gains):
        return None
    return [
        Beam(
            weights,
            one.kind,
            Direction(*one.steer),
            nulls=tuple(
                Null(Direction(*start), Direction(*end) if end else None) for start, end in one.nulls
            ),
        )
        for one, weights in zip(intents, gains, strict=True)
    ]


def _cosines(direction: Direction) -> Cosines:
    return float(direction.u), float(direction.v)


def _path(store: CalibrationStore, table: Table) -> Path:
    return store.folder / "tables" / f"{table.fingerprint:08x}-{table.crc32:08x}.json"
