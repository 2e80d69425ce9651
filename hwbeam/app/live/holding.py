"""What a board holds, as the board itself last reported it."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from hwbeam.app.job.evaluation import steering_document
from hwbeam.base.errors import LinkError
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import OperatingPoint
from hwbeam.devices.link.device import Device
from hwbeam.devices.link.status import Identity, State
from hwbeam.targets.table.image import Table

Document = dict[str, Any]
_MOST_BEAMS_READ = 1024  # a longer table takes too long on a serial line, and is never a steerable one


@dataclass(frozen=True, eq=False)
class Holding:
    identity: Identity
    state: State
    table: Table | None  # None if there is none, or if it was not read
    codes: Ints | None  # those now applied; None if the board cannot tell

    @classmethod
    def read(cls, device: Device, earlier: "Holding | None") -> Self:
        """The table is read only when it has changed."""
        state = device.state()
        if earlier is not None and earlier.state.table_crc32 == state.table_crc32:
            table = earlier.table
        else:
            table = _table_of(device, state)
        return cls(device.identity, state, table, _codes_of(device))

    @property
    def crc32(self) -> str | None:
        return f"{self.state.table_crc32:#010x}" if self.state.beams else None

    @property
    def unit_and_table(self) -> tuple[str | None, str | None]:
        return self.identity.serial, self.crc32

    @property
    def is_steerable(self) -> bool:
        return self.table is not None and self.table.steering is not None

    @property
    def is_worth_keeping(self) -> bool:
        """Every firmware comes with a table of one beam, and goes back to it on request."""
        return self.state.stored or self.state.beams > 1 or self.is_steerable

    @property
    def point(self) -> OperatingPoint:
        """Of the codes now applied. Live codes have no frequency of their own."""
        beam = self.state.active_beam
        if self.table is None or beam is None or beam >= len(self.table):
            return OperatingPoint(None, self.state.mode)
        return self.table.points[beam]

    def table_document(self) -> Document | None:
        if not self.state.beams:
            return None
        return {
            "crc32": self.crc32,
            "beams": self.state.beams,
            "built_in": not self.state.stored,
            "steering": None if self.table is None else steering_document(self.table).get("steering"),
        }


def _table_of(device: Device, state: State) -> Table | None:
    """One from a later hwbeam is still counted and named. A lost link fails the next request too."""
    if 0 < state.beams <= _MOST_BEAMS_READ:
        with suppress(LinkError):
            return device.read()
    return None


def _codes_of(device: Device) -> Ints | None:
    try:
        return device.codes()
    except Exception:  # a user's backend may raise anything
        if device.identity.protocol_version or device.reads_codes_back:
            raise
        return None  # a board without firmware, which cannot read back what another program has set
