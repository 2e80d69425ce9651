"""The OpenSourceRIS reflecting surface, on ris://PORT. It holds one pattern, so the host keeps its table."""

import re
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, LinkError, RequirementError, warn
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import Mode
from hwbeam.devices.link import notices
from hwbeam.devices.link.hosted_device import HostedDevice
from hwbeam.devices.link.ports import open_port, usb_serial_number
from hwbeam.devices.link.ris_lines import (
    READ_PATTERN,
    READ_SERIAL,
    READ_SUPPLY,
    SET_PATTERN,
    TRIES,
    RisLines,
)
from hwbeam.devices.link.status import State
from hwbeam.devices.link.transport import Trace
from hwbeam.devices.link.unit_file import UnitFile
from hwbeam.hardware.board import Board, load_board
from hwbeam.targets.protocol import Capability
from hwbeam.targets.table.image import Table

# The protocol has no other way to say "simulated". A real surface's converter reads at most 26.4 V.
SIMULATED_SUPPLY_V = "99.99"


def open_ris(url: str, board: Board | None, baud: int | None, trace: Trace | None) -> "RisDevice":
    address = _address_in(url)
    name = f"ris://{address}"
    surface = load_board("ris256")
    if board is not None and board.fingerprint != surface.fingerprint:
        raise InputError(
            f"{name} is for an OpenSourceRIS, and {board.name} has other parts or wiring; "
            f"give {argument('board', 'ris256')}. Nothing was written"
        )
    board = board or surface
    port = open_port(address, board.firmware.baud if baud is None else baud, None)
    with ExitStack() as stack:
        lines = stack.enter_context(closing(RisLines(port, name, trace)))
        number = int(lines.ask_until_repeated(READ_SERIAL))
        is_simulated = _is_simulated(lines)
        # The published firmware has the number 0, so the number alone does not tell surfaces apart.
        place = usb_serial_number(address) or address
        key = f"ris {place} {number}{' simulated' if is_simulated else ''}"
        unit = stack.enter_context(closing(UnitFile(key, name)))
        device = RisDevice(lines, board, unit, str(number) if number else None, is_simulated)
        stack.pop_all()
    return device


def _is_simulated(lines: RisLines) -> bool:
    """Two replies must agree, as one damaged digit turns either kind of surface into the other.

    A real supply's last digit changes from reading to reading, so the values themselves need not.
    """
    first = lines.ask(READ_SUPPLY) == SIMULATED_SUPPLY_V
    second = lines.ask(READ_SUPPLY) == SIMULATED_SUPPLY_V
    return first if first == second else lines.ask(READ_SUPPLY) == SIMULATED_SUPPLY_V


def _address_in(url: str) -> str:
    """The serial port, or the pyserial URL, after the scheme."""
    match = re.fullmatch(r"ris://(.+)", url, re.IGNORECASE)
    if match is None or re.match(r"dev/|/COM[0-9]", match[1], re.IGNORECASE):
        raise InputError(
            f"write {url!r} as ris:// and the port's name, as in ris:///dev/ttyUSB0 or ris://COM3"
        )
    if match[1].lower().startswith("sim:"):
        raise InputError("`hwbeam sim --board ris256` serves a simulated surface, and prints its port")
    return match[1]


class RisDevice(HostedDevice):
    """Every pattern is read back, since a damaged digit gives another pattern that the surface accepts."""

    reads_codes_back = True

    def __init__(
        self, lines: RisLines, board: Board, unit: UnitFile, serial: str | None, is_simulated: bool
    ) -> None:
        super().__init__(lines.name, board, Capability.SIMULATED if is_simulated else 0, unit, serial)
        self._lines = lines
        self._elements = list(reversed(board.bus.wiring))  # of a pattern's bits, from the highest
        self._applied: Ints | None = None  # by this connection
        self._has_warned_of_loss = False

    def _release(self) -> None:
        with closing(self._unit), closing(self._lines):
            # Noted only now, since a program may apply thousands of patterns.
            if self._applied is not None and self._unit.record.beam is None:
                self._unit.update(live_pattern=self._digits_of(self._applied))
            self._applied = None

    @property
    def _is_up(self) -> bool:
        return self._lines.is_up

    def codes(self) -> Ints:
        with self._lock:
            return self._codes_of(self._lines.ask(READ_PATTERN))

    def _digits_of(self, codes: Ints) -> str:
        return np.packbits(codes[self._elements, 0].astype(np.uint8)).tobytes().hex().upper()

    def _codes_of(self, digits: str) -> Ints:
        codes = np.zeros((len(self._elements), 1), np.int64)
        codes[self._elements, 0] = np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8))
        return codes

    def _known_codes(self) -> Ints:
        return self.codes()

    def chip_registers(self, chip: int, addresses: Sequence[int]) -> bytes:
        raise LinkError(f"{self.port} has no beamformer chips")

    def check_reading(self) -> None:
        """A reset turns every cell off, and a program on Bluetooth can set others at any time."""
        if self._applied is not None and (cause := self._change_from(self._applied)):
            raise LinkError(f"{self.port} lost its pattern, as {cause}. That reading was not used")

    def check_beam_is_held(self) -> None:
        if not (loss := self._loss()):
            return
        if self._unit.record.beam is None:
            raise RequirementError(f"{loss}; apply them again, or select a beam")
        command = notices.command_for(self.port, f"select {self._unit.record.beam}")
        raise RequirementError(f"{loss}; {command} applies it again")

    def state(self) -> State:
        state = super().state()
        if not (loss := self._loss()):
            return state
        if not self._has_warned_of_loss:
            self._has_warned_of_loss = True
            warn(loss)
        return replace(state, active_beam=None)

    def _loss(self) -> str | None:
        """Says so if the surface does not hold the beam or the live codes that were last applied."""
        table = self._table
        if table is not None and (beam := self._active_beam(table)) is not None:
            name = f"beam {beam}"
            wanted = table.codes[beam]
        elif (digits := self._unit.record.live_pattern) is not None:
            name = "its live codes"
            wanted = self._codes_of(digits)
        else:
            return None
        cause = self._change_from(wanted)
        return cause and f"{self.port} had lost {name}, as {cause}"

    def _change_from(self, wanted: Ints) -> str | None:
        """Why the surface holds other codes than these; None if it does not."""
        if np.array_equal(self.codes(), wanted):
            return None
        found = self.codes()  # the first reply may have had a damaged digit
        if np.array_equal(found, wanted):
            return None
        if not found.any():
            return "it was reset or lost its power, or another program turned all its cells off"
        return f"another program changed {np.count_nonzero(found != wanted)} of its cells"

    def _send_beam(self, table: Table, beam: int) -> None:
        self._apply(table.codes[beam])

    def _set_codes(self, codes: Ints, mode: Mode) -> None:
        self._note_beam(None)
        self._apply(codes)

    def _switch_to_receive(self) -> None:
        """The surface only reflects."""

    def _apply(self, codes: Ints) -> None:
        digits = self._digits_of(codes)
        with self._lock:
            self._applied = None
            self._unit.update(live_pattern=None)
            self._lines.has_restarted = False
            for attempt in range(TRIES):
                self._lines.ask(SET_PATTERN, digits)
                if wrong := np.count_nonzero(self.codes() != codes):
                    continue
                if self._lines.has_restarted and attempt:
                    self._lines.warn_of_repeat("it was reset")
                elif attempt:
                    self._lines.warn_of_repeat("it read back another pattern than the one sent")
                self._applied = np.array(codes)
                return
        cause = "check the cable, and close other programs that use it, also over Bluetooth"
        if self._lines.has_restarted:
            cause = "it resets itself, so check its power: all cells together take about 2 W"
        raise RequirementError(
            f"{self.port} reads back another pattern than the one sent: {wrong} of its {len(codes)} cells "
            f"differ, after {TRIES} tries; {cause}"
        )
