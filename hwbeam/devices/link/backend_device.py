"""A board without hwbeam's firmware. The host does what the firmware would do, through a `Backend`."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, LinkError, RequirementError
from hwbeam.base.interfaces import Backend
from hwbeam.base.numeric import Ints, to_db
from hwbeam.base.operating import Mode
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.base.reading import MAX_FILE_BYTES
from hwbeam.devices.link.device import Device
from hwbeam.devices.link.status import Identity, State
from hwbeam.hardware.board import Board
from hwbeam.hardware.controller import Stepping
from hwbeam.targets.protocol import Capability
from hwbeam.targets.table.image import Table


@dataclass
class _HostMemory:
    """What firmware would remember."""

    board: Board | None = None
    serial: str | None = None
    table: Table | None = None
    beam: int | None = None
    codes: Ints | None = None
    mode: Mode = "rx"


_MEMORIES: dict[int, _HostMemory] = {}
_KEPT_ALIVE: list[Backend] = []


def _memory_of(backend: Backend) -> _HostMemory:
    """It lasts as long as the backend, so that one call can verify what an earlier one flashed."""
    if id(backend) not in _MEMORIES:
        try:
            weakref.finalize(backend, _MEMORIES.pop, id(backend), None)
        except TypeError:
            # A class with __slots__ cannot report its end. It is kept, so that no later backend gets its id.
            _KEPT_ALIVE.append(backend)
    return _MEMORIES.setdefault(id(backend), _HostMemory())


def identity_of(board: Board, capabilities: int, serial: str | None) -> Identity:
    return Identity(
        protocol_version=0,
        window=0,
        max_payload=0,
        capabilities=capabilities | Capability.STEER,  # the host computes the codes
        fingerprint=board.fingerprint,
        capacity_bytes=MAX_FILE_BYTES,
        elements=len(board.array),
        element_bytes=sum(field.size_bytes for field in board.channel.fields),
        serial=serial,
    )


class DeviceWithoutFirmware(Device):
    """Refuses what only firmware can do."""

    def check_room(self, size_bytes: int, steers: bool = False) -> None:
        """A backend that stores tables refuses one that is too large when it is given it."""

    def _use_built_in(self) -> None:
        raise LinkError(f"{self.port} runs no hwbeam firmware, so it has no built-in table")

    def tune(self, frequency_hz: float) -> None:
        """The user tunes the instruments of a backend."""

    def _refuse_to_persist(self, persist: bool) -> None:
        if persist:
            raise LinkError(f"{self.port} runs no hwbeam firmware, so it has no beam to restore at reset")

    def _set_stepping(self, stepping: Stepping, persist: bool = False) -> None:
        raise LinkError(f"{self.port} runs no hwbeam firmware, so it cannot step through beams")

    def _detector_db(self) -> float:
        if self.detector is None:
            raise LinkError(f"{self.port} has no detector")
        return float(to_db(self.detector.read()))

    def _turn(self, theta_deg: float, phi_deg: float) -> None:
        if self.positioner is None:
            raise LinkError(f"{self.port} has no positioner")
        self.positioner.move(theta_deg, phi_deg)


class BackendDevice(DeviceWithoutFirmware):
    def __init__(self, backend: Backend, board: Board | None) -> None:
        super().__init__()
        self._backend: Any = backend
        self._memory = memory = _memory_of(backend)
        self.board = memory.board = board or getattr(backend, "board", None) or memory.board
        if self.board is None:
            raise InputError(f"a backend cannot say which board it drives; give {argument('board')}")
        self.detector, self.positioner = (getattr(backend, name, None) for name in ("detector", "positioner"))
        self._stores = hasattr(backend, "store_table") and hasattr(backend, "load_table")
        self.table_location = None if self._stores else "this program's memory"
        capabilities = Capability.SIMULATED * bool(getattr(backend, "simulated", False))
        capabilities |= Capability.CHIPS * hasattr(backend, "chip_registers")
        capabilities |= Capability.TRANSMIT * hasattr(backend, "set_transmit_codes")
        self.identity = identity_of(
            self.board, capabilities, getattr(backend, "serial", None) or memory.serial
        )
        if self._stores:
            memory.table = self._stored_table()

    @property
    def port(self) -> str:
        return str(getattr(self._backend, "name", type(self._backend).__name__))

    @property
    def off_command(self) -> str:
        return "`hwbeam.off(backend)`"

    def _release(self) -> None:
        """The backend belongs to whoever made it."""

    def state(self) -> State:
        table = self._memory.table
        if table is None:
            return State(0, 0, 0, None, 0, stored=False, mode=self._memory.mode)
        return State(
            len(table.image), table.crc32, len(table), self._memory.beam, 0, True, mode=self._memory.mode
        )

    def read(self, progress: Progress = no_progress) -> Table:
        if self._memory.table is None:
            raise InputError(f"{self.port} has no table; flash one first")
        return Table.from_image(self._memory.table.image)

    def codes(self) -> Ints:
        codes = self._known_codes()
        if codes is None:
            raise LinkError(f"{self.port} cannot read its codes back, and none have been set")
        return codes

    def chip_registers(self, chip: int, addresses: Sequence[int]) -> bytes:
        return bytes(self._backend.chip_registers(chip, list(addresses)))

    def _flash(self, table: Table, progress: Progress) -> bool:
        written = self._memory.table != table
        if self._stores and written:
            self._backend.store_table(table.image)
            if self._stored_table() != table:
                raise RequirementError(f"the table read back from {self.port} differs from the one sent")
        self._memory.table = Table.from_image(table.image)
        self._select(0, persist=False, is_limited=False)
        if not np.array_equal(self.codes(), table.codes[0]):
            raise RequirementError(f"{self.port} did not apply the first beam: it reads back other codes")
        return written

    def _select(self, beam: int, persist: bool, is_limited: bool) -> None:
        self._refuse_to_persist(persist)
        assert self._memory.table is not None
        self._set_codes(self._memory.table.codes[beam], self._memory.table.modes[beam])
        self._memory.beam = beam

    def _label(self, serial: str) -> None:
        if getattr(self._backend, "serial", None) not in (None, serial):
            raise InputError(
                f"{self.port} reports the serial {self._backend.serial}, which cannot be changed"
            )
        self._memory.serial = serial

    def _switch_to_receive(self) -> None:
        """A backend switches only together with codes. Its own read-back may be what has failed."""
        if self._memory.codes is not None:
            codes = self._memory.codes
        else:
            codes = np.zeros((self.identity.elements, len(self.require_board().channel.fields)), np.int64)
        beam = self._memory.beam if self._memory.mode == "rx" else None
        self._set_codes(codes, "rx")
        self._memory.beam = beam

    def _set_codes(self, codes: Ints, mode: Mode) -> None:
        self._memory.beam = None
        if mode == "tx":
            self._memory.mode = mode  # even if the call fails half way
            self._backend.set_transmit_codes(codes.copy())
        else:
            self._backend.set_codes(codes.copy())
        self._memory.codes = codes.copy()
        self._memory.mode = mode

    def _known_codes(self) -> Ints | None:
        read_back = getattr(self._backend, "codes", None)  # a user's class may keep plain data by this name
        return np.array(read_back(), np.int64) if callable(read_back) else self._memory.codes

    def _beam_modes(self, state: State) -> Sequence[Mode]:
        return () if self._memory.table is None else self._memory.table.modes

    def _stored_table(self) -> Table | None:
        image = self._backend.load_table()
        try:
            return Table.from_image(bytes(image)) if image else None
        except InputError as error:
            raise LinkError(f"{self.port} holds an unreadable table: {error}") from error
