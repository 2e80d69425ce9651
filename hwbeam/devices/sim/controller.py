"""The simulated board's firmware: the protocol's commands, decoded independently of the host."""

import struct
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hwbeam.base.operating import Mode
from hwbeam.devices.sim.chips import registers_after
from hwbeam.devices.sim.images import Image, ImageReader, Transfer
from hwbeam.devices.sim.memory import Memory, StateFolder
from hwbeam.devices.sim.options import Options
from hwbeam.devices.sim.refusal import Refusal, require
from hwbeam.devices.sim.rf import RadioUnit
from hwbeam.hardware.board import Board
from hwbeam.hardware.controller import MAX_STEP_MS
from hwbeam.targets import protocol
from hwbeam.targets.protocol import Capability, Command, Fault, Latch, PartsState, Persist, Status
from hwbeam.targets.table.image import pack_codes
from hwbeam.targets.table.quantize import broadside_table

MAX_PAYLOAD = 240
WINDOW = 4
_CAPABILITIES = {
    Command.DETECT: Capability.DETECTOR | Capability.TURNTABLE,
    Command.READ_CHIP: Capability.CHIPS,
    Command.START_PARTS: Capability.START_PARTS,
    Command.STOP: Capability.TRANSMIT | Capability.FAIL_SAFE,
    Command.STEER: Capability.STEER,
}
_RAM_FIELDS = ("live_codes", "stepping", "fault", "limit_ms", "limit_ends_at")


class Controller:
    def __init__(self, board: Board, options: Options, folder: StateFolder) -> None:
        self._board = board
        self._folder = folder
        self.radio = RadioUnit(board, options)
        self._capacity = board.storage.slot_bytes if options.capacity is None else options.capacity
        self._is_volatile = not board.bus.lines  # such a board is an FPGA
        can_steer = bool(options.steer) and not self._is_volatile
        self._reader = ImageReader(board, can_steer)
        self._codes_are_partial = False
        # Each seed is a different unit with a separate serial, so that calibrations are not mixed up.
        self._unit = (
            "" if (options.unit, options.seed) == ("typical", 0) else f"{options.unit}-{options.seed}"
        )
        self._can_measure = bool(options.detector)
        self._transfer: Transfer | None = None
        self._codes = b""
        self._registers: list[dict[int, int]] | None = None
        self._memory = Memory() if self._is_volatile and options.reset else folder.load(board.fingerprint)
        try:
            self._image = self._reader.read(bytes.fromhex(self._memory.table))
            self._stored = True
        except Refusal:
            self._image = self._built_in()
            self._stored = False
        if options.reset:
            cleared = {name: Memory.model_fields[name].default for name in _RAM_FIELDS}
            self._memory = self._memory.model_copy(update={"active_beam": self._memory.boot_beam, **cleared})
        if self._fell_back and board.bus.can_transmit and not self._memory.fault:
            self._memory = self._memory.model_copy(update={"fault": Fault.DAMAGED_STORAGE})
        self._stepped_at = time.monotonic()
        self.radio.tune(self._image.frequency_hz)
        self._apply()
        # Each command's fixed fields, and its handler. One that takes further bytes gives their minimum.
        self._commands: dict[int, tuple[struct.Struct, int | None, Callable[..., bytes | None]]] = {
            Command.IDENTIFY: (struct.Struct(""), None, self._identify),
            Command.STATUS: (struct.Struct(""), None, self._status),
            Command.SET_SERIAL: (struct.Struct("16s"), None, self._set_serial),
            Command.DETAILS: (struct.Struct(""), None, self._details),
            Command.STEP: (protocol.SELECT, None, self._set_stepping),
            Command.BEGIN: (protocol.BEGIN, None, self._begin),
            Command.WRITE: (protocol.WORD, 1, self._write),
            Command.COMMIT: (protocol.WORD, None, self._commit),
            Command.READ: (protocol.SPAN, None, lambda *span: _span(self._image.data, *span)),
            Command.USE_BUILT_IN: (struct.Struct(""), None, self._use_built_in),
            Command.SELECT: (protocol.SELECT, None, self._select),
            Command.SET_CODES: (protocol.SET_CODES, 0, self._set_codes),
            Command.GET_CODES: (protocol.SPAN, None, lambda *span: _span(self._codes, *span)),
        }
        if board.chip is not None and board.chip.read_back is not None:
            self._commands[Command.READ_CHIP] = (struct.Struct("B"), 2, self._read_chip)
        if board.bus.needs_startup:
            self._commands[Command.START_PARTS] = (protocol.FLAG, None, self._start_parts)
        if board.bus.can_transmit:
            self._commands[Command.STOP] = (struct.Struct(""), None, self._stop)
            self._commands[Command.TIME_LIMIT] = (protocol.TIME_LIMIT, None, self._set_time_limit)
        if can_steer:
            self._commands[Command.STEER] = (protocol.STEER, None, self._steer)
        if self._can_measure:
            self._commands[Command.DETECT] = (struct.Struct(""), None, self._detect)
            self._commands[Command.TURN] = (protocol.TURN, None, self._turn)
            self._commands[Command.TUNE] = (protocol.TUNE, None, self.radio.tune)
            self._commands[Command.FIELD] = (struct.Struct(""), None, self._field)

    def answer(self, request: bytes) -> bytes | None:
        """The reply to one frame's body; None where firmware would stay silent."""
        payload = request[protocol.HEAD.size :]
        if (
            len(request) < protocol.HEAD.size
            or request[0] & protocol.REPLY_FLAG
            or len(payload) > MAX_PAYLOAD
        ):
            return None
        head = bytes([request[0] | protocol.REPLY_FLAG]) + request[1 : protocol.HEAD.size]
        try:
            self._follow_timer()
            self._follow_time_limit()
            require(request[0] in self._commands, Status.UNKNOWN_COMMAND)
            layout, fewest_more, handler = self._commands[request[0]]
            more = len(payload) - layout.size
            require(more == 0 if fewest_more is None else more >= fewest_more, Status.BAD_LENGTH)
            data = () if fewest_more is None else (payload[layout.size :],)
            return head + bytes([Status.OK]) + (handler(*layout.unpack_from(payload), *data) or b"")
        except Refusal as refusal:
            return head + bytes([refusal.status])

    def fail(self, fault: Fault) -> None:
        """Do what firmware does when it finds this fault. The simulated chips have none of their own."""
        self._make_safe(fault=fault)

    def _identify(self) -> bytes:
        capabilities = Capability.SIMULATED | Capability.TIMER
        for command, capability in _CAPABILITIES.items():
            if command in self._commands:
                capabilities |= capability
        if self._is_volatile:
            capabilities |= Capability.VOLATILE
        return protocol.IDENTITY.pack(
            protocol.PROTOCOL_VERSION,
            WINDOW,
            MAX_PAYLOAD,
            capabilities,
            self._board.fingerprint,
            self._capacity,
            len(self._board.array),
            self._reader.element_bytes,
            bytes.fromhex(
                self._memory.other_serials.get(self._unit, "") if self._unit else self._memory.serial
            ),
        )

    def _status(self) -> bytes:
        active = protocol.LIVE_CODES if self._is_live else self._valid(self._memory.active_beam)
        boot = self._valid(self._memory.boot_beam)
        return protocol.STATE.pack(
            len(self._image.data), self._image.crc, self._image.beams, active, boot, self._stored
        )

    def _set_serial(self, serial: bytes) -> None:
        if self._unit:
            self._save(other_serials={self._unit: serial.hex()})
        else:
            self._save(serial=serial.hex())

    def _follow_other_commands(self) -> None:
        """Unlike a real port, this one is shared, so `hwbeam off` must stop every copy of the board."""
        if self._mode == "tx":
            stored = self._folder.load(self._board.fingerprint)
            if stored.live_codes and stored.live_mode == "rx":
                self._stop()

    def _details(self) -> bytes:
        self._follow_other_commands()
        reply = protocol.DETAILS.pack(self._fell_back, *self._steppings, 0)
        reply += protocol.MORE_DETAILS.pack(0, self._mode == "tx", self._parts_state)
        if self._board.bus.can_transmit:
            reply += protocol.FAULT.pack(self._memory.fault)
        return reply

    @property
    def _fell_back(self) -> bool:
        return bool(self._memory.table) and not self._stored

    @property
    def _parts_state(self) -> PartsState:
        if self._board.bus.amplifiers is None or not Fault(self._memory.fault).latches:
            return PartsState.READY
        return PartsState.SILENT if self._memory.fault == Fault.CHIP_SILENT else PartsState.NOT_STARTED

    def _start_parts(self, always: int) -> bytes:
        require(always <= 1, Status.OUT_OF_RANGE)
        is_latched = self._parts_state != PartsState.READY
        if is_latched:
            self._make_safe(fault=Fault.NONE)
        if always or is_latched:
            if self._is_live:  # with any codes that have arrived since
                self._save(live_codes=self._codes.hex())
            self._apply()
        return protocol.FLAG.pack(PartsState.READY)

    def _stop(self, **changes: Any) -> None:
        self._make_safe(stepping=0, **changes)

    def _make_safe(self, **changes: Any) -> None:
        """A transmit beam's codes stay, as live codes that receive. A table with such beams holds."""
        transmits = self._mode == "tx"
        if transmits:
            changes |= {"live_codes": self._codes.hex(), "live_mode": "rx"}
        if self._image.mode_bits:
            changes["stepping"] = 0
        self._save(limit_ends_at=None, **changes)
        if transmits:
            self._apply()

    def _set_time_limit(self, limit_ms: int) -> bytes:
        require(1 <= limit_ms <= protocol.MAX_LIMIT_MS, Status.OUT_OF_RANGE)
        is_counting = self._memory.limit_ends_at is not None
        self._save(limit_ms=limit_ms, limit_ends_at=time.time() + limit_ms / 1000 if is_counting else None)
        return protocol.TIME_LIMIT_REPLY.pack(self._mode == "tx", self._memory.fault)

    def _follow_time_limit(self) -> None:
        ends_at = self._memory.limit_ends_at
        if ends_at is not None and time.time() >= ends_at:
            self._stop(fault=Fault.TIME_LIMIT)

    def _apply_request(self, under_limit: bool, **changes: Any) -> None:
        """A beam from the host replaces the time limit's count, and any fault that has not latched."""
        ends_at = time.time() + self._memory.limit_ms / 1000 if under_limit else None
        if self._parts_state == PartsState.READY:
            changes["fault"] = Fault.NONE
        self._save(limit_ends_at=ends_at, **changes)
        self._apply()
        if self._parts_state != PartsState.READY:  # a new table's first beam is withheld
            self._make_safe()

    @property
    def _steppings(self) -> tuple[int, int]:
        """Now, and after a reset."""
        now = self._memory.stepping
        boot = self._memory.boot_stepping
        boot = protocol.encode_stepping(self._board.firmware.stepping) if boot is None else boot
        return boot if now is None else now, boot

    def _set_stepping(self, stepping: int, persist: int) -> None:
        require(
            (stepping <= MAX_STEP_MS or stepping == protocol.STEP_ON_TRIGGER) and persist <= 1,
            Status.OUT_OF_RANGE,
        )
        self._save(stepping=stepping, **({"boot_stepping": stepping} if persist else {}))
        self._stepped_at = time.monotonic()
        self._codes_are_partial = False

    def _follow_timer(self) -> None:
        """A beam can be observed only through a request, so the timer's steps are taken when one arrives."""
        period_s = self._steppings[0] / 1000
        can_step = not self._is_live and self._parts_state == PartsState.READY
        if 0 < self._steppings[0] <= MAX_STEP_MS and can_step:
            steps = int((time.monotonic() - self._stepped_at) / period_s)
            self._stepped_at += steps * period_s
            if steps and not self._codes_are_partial:
                self._save(active_beam=(self._valid(self._memory.active_beam) + steps) % self._image.beams)
                self._apply()

    def _read_chip(self, number: int, addresses: bytes) -> bytes:
        chip = self._board.chip
        places = self._board.bus.chips
        require(len(addresses) % 2 == 0, Status.BAD_LENGTH)
        wanted = struct.unpack(f"<{len(addresses) // 2}H", addresses)
        assert chip is not None
        require(number < len(places) and max(wanted) < 2**chip.address_shift, Status.OUT_OF_RANGE)
        if self._registers is None:
            codes = np.frombuffer(self._latched, np.uint8).reshape(-1, 2).astype(np.int64)
            codes %= [2**field.bits for field in self._board.channel.fields]
            self._registers = registers_after(self._board, codes, self._mode, self._ram_position())
        return bytes(self._registers[number].get(address, 0) for address in wanted)

    def _begin(self, length: int, crc: int, fingerprint: int) -> None:
        require(fingerprint == self._board.fingerprint, Status.WRONG_BOARD)
        require(length <= self._capacity, Status.TOO_LARGE)
        self._transfer = Transfer(length, crc)

    def _write(self, offset: int, data: bytes) -> None:
        if self._transfer is None:
            raise Refusal(Status.NO_TRANSFER)
        self._transfer.write(offset, data)

    def _commit(self, crc: int) -> None:
        transfer = self._transfer
        if transfer is None:
            require(self._stored and self._image.crc == crc, Status.NO_TRANSFER)
            return
        require(len(transfer.data) == transfer.length and transfer.crc == crc, Status.BAD_CHECKSUM)
        image = self._reader.read(bytes(transfer.data))
        require(image.crc == crc, Status.BAD_CHECKSUM)
        self._save(table=image.data.hex(), boot_beam=0)
        self._image = image
        self._stored = True
        self._transfer = None
        self.radio.tune(image.frequency_hz)
        self._apply_request(False, active_beam=0, live_codes="")

    def _use_built_in(self) -> None:
        if self._memory.table:
            self._save(table="", boot_beam=0)
        self._image = self._built_in()
        self._stored = False
        self._transfer = None
        self._apply_request(False, active_beam=0, live_codes="")

    def _built_in(self) -> Image:
        return self._reader.read(broadside_table(self._board).image)

    def _select(self, beam: int, persist: int) -> None:
        highest = Persist.UNDER_LIMIT if self._board.bus.can_transmit else Persist.YES
        require(beam < self._image.beams and persist <= highest, Status.OUT_OF_RANGE)
        require(self._parts_state == PartsState.READY, Status.PARTS_NOT_READY)
        stored = {"boot_beam": beam} if persist == Persist.YES else {}
        self._apply_request(persist == Persist.UNDER_LIMIT, active_beam=beam, live_codes="", **stored)

    def _set_codes(self, offset: int, latch: int, data: bytes) -> None:
        highest = Latch.TRANSMIT_UNDER_LIMIT if self._board.bus.can_transmit else Latch.RECEIVE
        require(offset + len(data) <= self._reader.beam_bytes and latch <= highest, Status.OUT_OF_RANGE)
        require(self._reader.codes_fit(data, offset), Status.OUT_OF_RANGE)
        require(self._parts_state == PartsState.READY, Status.PARTS_NOT_READY)
        self._codes_are_partial = latch == Latch.MORE_TO_COME
        self._codes = self._codes[:offset] + data + self._codes[offset + len(data) :]
        if latch:
            mode = "rx" if latch == Latch.RECEIVE else "tx"
            under_limit = latch == Latch.TRANSMIT_UNDER_LIMIT
            self._apply_request(under_limit, live_codes=self._codes.hex(), live_mode=mode)

    def _steer(self, *request: int) -> None:
        from hwbeam.targets.steering import model  # seldom needed

        *asked, under_limit = request
        require(under_limit <= self._board.bus.can_transmit, Status.OUT_OF_RANGE)
        require(self._parts_state == PartsState.READY, Status.PARTS_NOT_READY)
        if self._image.steering is None:
            raise Refusal(Status.NO_STEERING_DATA)
        wanted = model.Request(*asked)
        (status,), (codes,) = model.compute(self._image.steering, wanted)
        if status != model.Status.OK:
            raise Refusal(Status[model.Status(status).name])
        packed = pack_codes(codes, self._board.channel.fields)
        self._apply_request(
            bool(under_limit), live_codes=packed.hex(), live_mode="tx" if wanted.mode else "rx"
        )

    def _detect(self) -> bytes:
        return protocol.READING.pack(round(1000 * self.radio.detect_db()))

    def _field(self) -> bytes:
        field = self.radio.detect_field()
        return protocol.FIELD.pack(field.real, field.imag)

    def _turn(self, theta_millideg: int, phi_millideg: int) -> None:
        require(abs(theta_millideg) <= 90_000 and abs(phi_millideg) <= 360_000, Status.OUT_OF_RANGE)
        self.radio.turn(theta_millideg / 1000, phi_millideg / 1000)

    @property
    def _mode(self) -> Mode:
        return (
            self._memory.live_mode
            if self._is_live
            else self._image.mode_of(self._valid(self._memory.active_beam))
        )

    def _ram_position(self) -> int | None:
        ram = self._board.chip.beam_ram if self._board.chip and self._board.bus_spec.beam_ram else None
        if ram is None or self._is_live:
            return None
        modes = [self._image.mode_of(beam) for beam in range(self._image.beams)]
        fits = max(modes.count("rx"), modes.count("tx")) <= ram.positions
        return modes[: self._valid(self._memory.active_beam)].count(self._mode) if fits else None

    @property
    def _is_live(self) -> bool:
        return len(self._memory.live_codes) == 2 * self._reader.beam_bytes

    def _valid(self, beam: int) -> int:
        return beam if beam < self._image.beams else 0

    def _apply(self) -> None:
        if self._is_live:
            self._codes = bytes.fromhex(self._memory.live_codes)
        else:
            self._codes = self._image.codes_of(self._valid(self._memory.active_beam))
        self._latched = self._codes
        self._codes_are_partial = False
        self._registers = None
        self.radio.latch(self._codes, self._mode)

    def _save(self, **changes: Any) -> None:
        memory = self._memory.model_copy(update=changes)
        try:
            self._folder.save(self._board.fingerprint, memory, changes)
        except OSError:
            raise Refusal(Status.STORAGE_FAILED) from None
        self._memory = memory


def _span(data: bytes, offset: int, count: int) -> bytes:
    require(count <= MAX_PAYLOAD and offset + count <= len(data), Status.OUT_OF_RANGE)
    return data[offset : offset + count]
