"""Boards whose parts the host drives itself. Their table and serial are kept in a file on the host."""

from abc import abstractmethod
from collections.abc import Sequence

from hwbeam.base.errors import InputError
from hwbeam.base.operating import Mode
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.devices.link.backend_device import DeviceWithoutFirmware, identity_of
from hwbeam.devices.link.status import State
from hwbeam.devices.link.unit_file import UnitFile
from hwbeam.hardware.board import Board
from hwbeam.targets.table.image import Table


class HostedDevice(DeviceWithoutFirmware):
    def __init__(
        self, port: str, board: Board, capabilities: int, unit: UnitFile, serial: str | None = None
    ) -> None:
        """`serial` is the one that the board reports, which a label replaces."""
        super().__init__()
        self._port = port
        self._unit = unit
        self.board = board
        self._wiring = board  # a job may replace `board` by one with the same fingerprint
        self._measured_beam: int | None = None
        self.table_location = str(unit.path)
        self.identity = identity_of(board, capabilities, unit.record.serial or serial)

    @property
    def port(self) -> str:
        return self._port

    def state(self) -> State:
        table = self._table
        if table is None:
            return State(0, 0, 0, None, 0, stored=False)
        beam = self._active_beam(table)
        mode = "rx" if beam is None else table.modes[beam]
        return State(len(table.image), table.crc32, len(table), beam, 0, True, mode=mode)

    def read(self, progress: Progress = no_progress) -> Table:
        if self._table is None:
            raise InputError(f"this computer has no table for {self.port}; flash one first")
        return Table.from_image(self._table.image)

    @property
    def _table(self) -> Table | None:
        """One that was flashed for another board at this address does not count."""
        table = self._unit.table
        return table if table is not None and table.fingerprint == self.identity.fingerprint else None

    def _count_beams(self) -> int:
        return len(self._table or ())

    def _beam_modes(self, state: State) -> Sequence[Mode]:
        return () if self._table is None else self._table.modes

    def _active_beam(self, table: Table) -> int | None:
        beam = self._measured_beam if self._is_borrowed else self._unit.record.beam
        return beam if beam is not None and beam < len(table) else None

    def _flash(self, table: Table, progress: Progress) -> bool:
        """The earlier table is kept unless the board takes the first beam of this one."""
        written = self._table != table
        self._unit.update(beam=None)
        self._send_beam(table, 0)
        self._unit.store(table, beam=0)
        return written

    def _select(self, beam: int, persist: bool, is_limited: bool) -> None:
        self._refuse_to_persist(persist)
        assert self._table is not None
        self._note_beam(None)
        self._send_beam(self._table, beam)
        self._note_beam(beam)

    def _note_beam(self, beam: int | None) -> None:
        """A measurement changes beams thousands of times, and then puts the first one back."""
        self._measured_beam = beam
        if not self._is_borrowed:
            self._unit.update(beam=beam)

    def _label(self, serial: str) -> None:
        self._unit.update(serial=serial)

    @abstractmethod
    def _send_beam(self, table: Table, beam: int) -> None: ...
