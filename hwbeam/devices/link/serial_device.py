"""A board that runs hwbeam's firmware, at the far end of a serial link."""

import struct
from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import TYPE_CHECKING, Any

from hwbeam.base.errors import InputError, LinkError, RequirementError, UrgentWarning, warn
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import Mode
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.base.reading import MAX_FILE_BYTES
from hwbeam.devices.link import notices, replies
from hwbeam.devices.link.device import Device
from hwbeam.devices.link.recording import Replay
from hwbeam.devices.link.status import Identity, State, fault_name, fault_text
from hwbeam.devices.link.time_limit import TimeLimit
from hwbeam.devices.link.transport import Refusal, Transport
from hwbeam.hardware.board import Board
from hwbeam.hardware.controller import Stepping
from hwbeam.hardware.drivers import AMPLIFIER_CHECK_MS, chip_check_ms, ram_overflow
from hwbeam.hardware.startup import STARTED_MARK
from hwbeam.targets import protocol
from hwbeam.targets.protocol import Capability, Command, Fault, Latch, PartsState, Persist, Status
from hwbeam.targets.table.image import Table, beam_modes, pack_codes, unpack_codes

if TYPE_CHECKING:
    from hwbeam.targets.steering.model import Request

_ERASE_S_PER_BYTE = 3e-5  # a 20 ms erase of each 1 KiB page, with margin
_STEER_S_PER_ELEMENT = 2e-3  # an Uno's, with margin
_SETTINGS_BYTES = 32
_STARTUP_S = 2.0  # both waits for the drain supply, at their longest
_CHECK_MARGIN = 1.5  # for a controller's clock, and the time that its check of the chips takes
_PARTS_FAULTS: dict[int, str] = {
    PartsState.SILENT: "its beamformer chips do not answer; check their power and data output",
    PartsState.NOT_STARTED: "its beamformer chips do not read back their start-up values; check their wiring",
}


class SerialDevice(Device):
    def __init__(self, transport: Transport, board: Board | None) -> None:
        super().__init__()
        self._transport = transport
        self._time_limit = TimeLimit(transport)
        self._has_warned_of_no_limit = False
        self._known_modes: tuple[int, Sequence[Mode]] | None = None  # with their table's CRC
        self.board = board
        try:
            self.identity = self._identify()
        except LinkError:
            if not transport.is_lost:
                raise
            transport.reopen()  # opening a USB board's port can reset it, and it is then listed anew
            self.identity = self._identify()
        if board is not None:
            self.check_fingerprint(board.fingerprint, board.name)
        self._parts_are_checked = not self.identity.has(Capability.START_PARTS)
        details = self._details()
        self._write_s_per_byte = details.write_us_per_byte / 1e6
        if details.missed_triggers:
            warn(
                f"{self.port} skipped {details.missed_triggers} beams, because triggers came faster than it "
                "could apply them; slow the triggers down, or raise firmware.spi_clock_hz"
            )
        if details.fell_back:
            other = "the one before it" if self.state().stored else "its built-in table"
            warn(
                f"{self.port} found its stored table damaged, "
                f"or made for other wiring, and fell back to {other}"
            )
        if details.fault:
            warn(notices.found_fault(self.port, self.state()), UrgentWarning)

    def _identify(self) -> Identity:
        return replies.identity_in(self._transport.request(Command.IDENTIFY), self.port)

    def _release(self) -> None:
        self._time_limit.end()
        self._transport.port.close()

    @property
    def _is_up(self) -> bool:
        return self._transport.is_up

    @property
    def _link(self) -> Transport:
        """A port that has failed is opened again for the next call, but never in the middle of a job."""
        is_in_job = self._is_borrowed or self._is_on_trial or self._transmission is not None
        if self._transport.is_lost and not (is_in_job or self._is_closed):
            self._reconnect()
        return self._transport

    def _reconnect(self) -> None:
        self._time_limit.end()
        self._transport.reopen()
        found = self._identify()
        known = self.identity
        if found.fingerprint != known.fingerprint or not (known.volatile or found.serial == known.serial):
            self._transport.port.close()
            raise LinkError(f"another board is now on {self.port}; connect to it anew")
        self.identity = found
        self._parts_are_checked = not found.has(Capability.START_PARTS)

    @property
    def can_transmit(self) -> bool:
        """The recording of an earlier host is replayed with that host's requests. It has no board."""
        port = self._transport.port
        return super().can_transmit and (not isinstance(port, Replay) or port.follows_safe_state_rule)

    @property
    def replays_direct_moves(self) -> bool:
        """Whether this is the recording of a host that did not remove a turntable's backlash."""
        port = self._transport.port
        return isinstance(port, Replay) and not port.approaches_from_one_side

    @property
    def port(self) -> str:
        return self._transport.name

    def state(self) -> State:
        size, crc, beams, active, boot, stored = self._unpack(
            protocol.STATE, self._link.request(Command.STATUS)
        )
        details = self._details()
        return State(
            size,
            crc,
            beams,
            None if active == protocol.LIVE_CODES else active,
            boot,
            bool(stored),
            fell_back=bool(details.fell_back),
            stepping=protocol.decode_stepping(details.stepping),
            boot_stepping=protocol.decode_stepping(details.boot_stepping),
            mode="tx" if details.transmits else "rx",
            missed_triggers=details.missed_triggers,
            parts_ready=details.parts_state == PartsState.READY,
            fault=fault_name(details.fault),
        )

    def check_room(self, size_bytes: int, steers: bool = False) -> None:
        """A table of just the size in use is accepted for now, since it may be the built-in table."""
        if steers:
            self.require_steering()
        if size_bytes > self.identity.capacity_bytes and size_bytes != self.state().table_bytes:
            raise self._too_large(size_bytes, steers)

    def _flash(self, table: Table, progress: Progress) -> bool:
        if isinstance(self._transport.port, Replay):
            self._transport.port.expect_table(table.image)
        state = self.state()
        fits = len(table.image) <= self.identity.capacity_bytes
        is_held = state.table_crc32 == table.crc32 and not state.fell_back and (state.stored or not fits)
        is_held = is_held and self._read_table(progress) == table.image
        if not (is_held or fits):
            raise self._too_large(len(table.image), table.steering is not None)
        self._check_parts(tolerates_silence=True)
        if self.board is not None and (overflow := ram_overflow(self.board, table.modes)):
            warn(overflow)
        with self._holding():
            if is_held:
                self._apply_beam(0, persist=not self.identity.volatile)
            else:
                self.write(table, progress)
            if self._transmission is not None:
                self._select(0, persist=False, is_limited=True)  # storing it has applied it with no limit
            if not is_held and self._read_table(progress) != table.image:
                raise RequirementError(
                    f"the table read back from {self.port} differs from the one sent; flash again"
                )
            if self._read_codes() != pack_codes(table.codes[0], table.fields):
                raise RequirementError(f"{self.port} stored the table but did not apply its first beam")
        return not is_held

    def write(self, table: Table, progress: Progress = no_progress) -> None:
        """The transfer alone, with none of `flash`'s checks."""
        image = table.image
        erase_s = len(table.image) * _ERASE_S_PER_BYTE
        chunk = (self.identity.max_payload - protocol.WORD.size) // 4 * 4  # whole words, for flash memories
        offsets = range(0, len(image), chunk)
        payloads = [protocol.WORD.pack(offset) + image[offset : offset + chunk] for offset in offsets]
        try:
            self._link.request(
                Command.BEGIN, protocol.BEGIN.pack(len(image), table.crc32, table.fingerprint), erase_s
            )
            answers = self._link.stream(
                Command.WRITE, payloads, self._window, chunk * self._write_s_per_byte, 8
            )
            for offset, _ in zip(offsets, answers, strict=True):
                progress("Writing", min(offset + chunk, len(image)), len(image))
        except LinkError as error:
            raise LinkError(f"{error}. The board keeps its old table") from error
        self._link.request(Command.COMMIT, protocol.WORD.pack(table.crc32), erase_s + self._saving_s)

    def read(self, progress: Progress = no_progress) -> Table:
        """The table in use: the stored one, or else the firmware's built-in one."""
        try:
            return Table.from_image(self._read_table(progress))
        except InputError as error:
            raise LinkError(f"{self.port} holds an unreadable table: {error}") from error

    def _select(self, beam: int, persist: bool, is_limited: bool) -> None:
        self._check_parts()
        if self._under_limit(is_limited and not persist):
            self._request_beam(Command.SELECT, protocol.SELECT.pack(beam, Persist.UNDER_LIMIT))
        else:
            self._request_beam(Command.SELECT, protocol.SELECT.pack(beam, persist), persist * self._saving_s)

    def _steer(self, request: "Request", expected: Ints, is_limited: bool) -> Ints:
        self._check_parts()
        payload = protocol.STEER.pack(*astuple(request), self._under_limit(is_limited))
        self._request_beam(Command.STEER, payload, len(expected) * _STEER_S_PER_ELEMENT)
        return unpack_codes(self._read_codes(), self.read_steering().fields)

    def _under_limit(self, is_wanted: bool) -> bool:
        """Whether the next beam goes under the time limit, which is renewed from now on if so."""
        if is_wanted and self.identity.has(Capability.FAIL_SAFE | Capability.TIMER):
            if (self._is_borrowed or self._is_on_trial) and self._time_limit.has_run_out():
                raise LinkError(notices.not_transmitting(self.port, self.state()))
            self._time_limit.start(self.identity.max_payload)
            return True
        self._time_limit.end()
        if is_wanted and not self._has_warned_of_no_limit:
            self._has_warned_of_no_limit = True
            lacks = (
                notices.lacks_timer if self.identity.has(Capability.FAIL_SAFE) else notices.lacks_fail_safe
            )
            warn(lacks(self.port), UrgentWarning)
        return False

    def _request_beam(self, command: Command, payload: bytes, busy_s: float = 0.0) -> None:
        try:
            self._link.request(command, payload, busy_s)
            self._time_limit.forget_lapse()
        except Refusal as refusal:
            is_shut_down = refusal.status == Status.PARTS_NOT_READY and self.can_transmit
            if is_shut_down and (fault := self.state().fault):
                raise LinkError(notices.refuses_beams(self.port, fault)) from refusal
            raise

    def _switch_to_receive(self) -> None:
        self._time_limit.end()
        if self.identity.has(Capability.FAIL_SAFE):
            self._link.request(Command.STOP)
            return
        # Earlier firmware has no STOP. Latching no new bytes applies its present codes in receive.
        if self._can_step:
            self._set_stepping("hold")
        if self._details().transmits:
            self._link.request(Command.SET_CODES, protocol.SET_CODES.pack(0, Latch.RECEIVE))

    def _beam_modes(self, state: State) -> Sequence[Mode]:
        """A table that this host cannot read may transmit on any beam."""
        if self._known_modes is None or self._known_modes[0] != state.table_crc32:
            try:
                modes = beam_modes(
                    lambda size: self._read(Command.READ, size, no_progress), state.table_bytes
                )
            except InputError:
                modes = tuple("tx" for _ in range(state.beams))
            self._known_modes = state.table_crc32, modes
        return self._known_modes[1]

    @property
    def _check_interval_s(self) -> float:
        period_ms = AMPLIFIER_CHECK_MS if self.board is None else chip_check_ms(self.board)
        return _CHECK_MARGIN * period_ms / 1000

    def _shows_failure(self, state: State) -> bool:
        return state.fault is not None or not (state.parts_ready or self._is_unwired)

    @property
    def _is_unwired(self) -> bool:
        """Chips with no data output seem silent."""
        return self.board is not None and not self.board.bus_spec.read_back

    def _state_of_chips(self) -> State:
        """A reset clears a chip's mark. Firmware looks only now and then, and 0.2.0's reports nothing."""
        board = self.board
        address = board.chip.scratch_pad if board and board.chip else None
        if board is None or address is None or self._is_unwired or not self.identity.has(Capability.CHIPS):
            return self.state()
        marks = {self.chip_registers(chip, [address])[0] for chip in range(len(board.bus.chips))}
        state = self.state()
        if state.fault is None and marks != {STARTED_MARK}:
            return replace(state, fault=fault_name(Fault.CHIP_RESET))
        return state

    def _use_built_in(self) -> None:
        self._link.request(Command.USE_BUILT_IN, b"", self._saving_s)

    def _restart(self) -> None:
        self._start_parts(always=True, tolerates_silence=False)

    def _check_parts(self, tolerates_silence: bool = False) -> None:
        """Before a connection's first beam, start any chips that got their power late or lost it."""
        if not self._parts_are_checked:
            self._start_parts(always=False, tolerates_silence=tolerates_silence)

    def _start_parts(self, always: bool, tolerates_silence: bool) -> None:
        """A job that reads the chips back reports their silence itself, with its verdict."""
        (state,) = self._unpack(
            protocol.FLAG, self._link.request(Command.START_PARTS, bytes([always]), _STARTUP_S)
        )
        if state != PartsState.READY and not self._is_unwired:
            fault = f"{self.port}: {_PARTS_FAULTS.get(state, f'its parts report fault {state}')}"
            if self.can_transmit and (latched := self.state().fault):
                fault = f"{self.port} did not start: {fault_text(latched)}"
            if self.identity.has(Capability.TRANSMIT):
                raise LinkError(f"{fault}. Any amplifiers stay shut down")
            fault += ", or set bus.read_back = false and build the firmware again"
            if not tolerates_silence:
                raise LinkError(fault)
            warn(fault)
        self._parts_are_checked = True

    def _prepare_to_measure(self) -> None:
        self._check_parts(tolerates_silence=True)

    def _known_codes(self) -> Ints:
        return self.codes()

    def chip_registers(self, chip: int, addresses: Sequence[int]) -> bytes:
        """Registers as one of the board's beamformer chips reports them."""
        values = b""
        most = (self.identity.max_payload - 1) // 2
        for start in range(0, len(addresses), most):
            some = addresses[start : start + most]
            request = struct.pack(f"<B{len(some)}H", chip, *some)
            values += self._sized(self._link.request(Command.READ_CHIP, request), len(some))
        return values

    def _label(self, serial: str) -> None:
        self._link.request(
            Command.SET_SERIAL, serial.encode().ljust(protocol.SERIAL_BYTES, b"\0"), self._saving_s
        )

    def _set_codes(self, codes: Ints, mode: Mode) -> None:
        self._check_parts()
        data = pack_codes(codes, self.require_board().channel.fields)
        latch = Latch.TRANSMIT if mode == "tx" else Latch.RECEIVE
        if self._under_limit(mode == "tx" and self.can_transmit):
            latch = Latch.TRANSMIT_UNDER_LIMIT
        chunk = self.identity.max_payload - protocol.SET_CODES.size
        for offset in range(0, len(data), chunk):
            head = protocol.SET_CODES.pack(
                offset, latch if offset + chunk >= len(data) else Latch.MORE_TO_COME
            )
            self._request_beam(Command.SET_CODES, head + data[offset : offset + chunk])

    def codes(self) -> Ints:
        """The codes now applied, one row for each element."""
        return unpack_codes(self._read_codes(), self.require_board().channel.fields)

    def _detector_db(self) -> float:
        """One power reading, on the detector's own reference."""
        return float(self._unpack(protocol.READING, self._link.request(Command.DETECT))[0] / 1000)

    def field(self) -> complex:
        """One complex reading from the simulated bench's network analyzer."""
        return complex(*self._unpack(protocol.FIELD, self._link.request(Command.FIELD)))

    def tune(self, frequency_hz: float) -> None:
        """Set the simulated bench's source; 0 is the board file's frequency."""
        if self.identity.has(Capability.TURNTABLE | Capability.SIMULATED):
            self._link.request(Command.TUNE, protocol.TUNE.pack(round(frequency_hz)))

    def _turn(self, theta_deg: float, phi_deg: float) -> None:
        self._link.request(Command.TURN, protocol.TURN.pack(round(1000 * theta_deg), round(1000 * phi_deg)))

    def _read_codes(self) -> bytes:
        return self._read(
            Command.GET_CODES, self.identity.elements * self.identity.element_bytes, no_progress
        )

    def _read_table(self, progress: Progress) -> bytes:
        return self._read(Command.READ, self.state().table_bytes, progress)

    def _read(self, command: Command, size: int, progress: Progress) -> bytes:
        if size > MAX_FILE_BYTES:
            raise LinkError(f"{self.port} reports {size} bytes to read, which no table has")
        data = bytearray()
        chunk = self.identity.max_payload
        spans = [(offset, min(chunk, size - offset)) for offset in range(0, size, chunk)]
        payloads = [protocol.SPAN.pack(*span) for span in spans]
        answers = self._link.stream(command, payloads, self._window, 0, min(chunk, size))
        for (_, count), reply in zip(spans, answers, strict=True):
            data += self._sized(reply, count)
            progress("Reading", len(data), size)
        return bytes(data)

    def _sized(self, reply: bytes, count: int) -> bytes:
        if len(reply) != count:
            raise LinkError(f"{self.port} sent {len(reply)} bytes where {count} were asked for")
        return reply

    def _details(self) -> replies.Details:
        try:
            reply = self._link.request(Command.DETAILS)
        except Refusal as refusal:
            if refusal.status != Status.UNKNOWN_COMMAND:
                raise
            return replies.Details()  # a device that has none of these things may leave the command out
        return replies.details_in(reply, self.port)

    def _set_stepping(self, stepping: Stepping, persist: bool = False) -> None:
        request = protocol.SELECT.pack(protocol.encode_stepping(stepping), persist)
        self._link.request(Command.STEP, request, persist * self._saving_s)

    @property
    def _window(self) -> int:
        """A renewal of the time limit must not have to queue behind other requests."""
        return 1 if self._time_limit.is_running else max(1, self.identity.window)

    @property
    def _saving_s(self) -> float:
        return float(_SETTINGS_BYTES * self._write_s_per_byte)

    def _too_large(self, size_bytes: int, steers: bool) -> LinkError:
        fewer = "beams, frequencies or temperatures" if steers else "beams"
        advice = f"use fewer {fewer}"
        if self.identity.volatile:
            advice += ", or make an FPGA core that holds it with `hwbeam build`"
        elif self.board is None or self.board.bus.is_drivable:
            advice += ", or put it into the firmware with `hwbeam build`"
        return LinkError(
            f"the table is too large: it takes {size_bytes} bytes, "
            f"and {self.port} has a capacity of {self.identity.capacity_bytes}; {advice}. Nothing was written"
        )

    def _unpack(self, layout: struct.Struct, reply: bytes) -> tuple[Any, ...]:
        return replies.unpack(layout, reply, self.port)
