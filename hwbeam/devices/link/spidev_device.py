"""Parts on a Linux computer's own SPI bus. The host does here what the C driver does on a controller."""

import re
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, LinkError, warn
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import Mode
from hwbeam.base.parallel import Progress
from hwbeam.base.tomlfile import validate
from hwbeam.devices.link import notices
from hwbeam.devices.link.hosted_device import HostedDevice
from hwbeam.devices.link.linux_bus import GateSupplyError, LinuxBus, ReadBackError
from hwbeam.devices.link.status import State, fault_name, fault_text
from hwbeam.devices.link.transport import Trace
from hwbeam.devices.link.unit_file import UnitFile
from hwbeam.devices.link.urls import split_url
from hwbeam.hardware.board import Board, load_board, shipped_boards
from hwbeam.hardware.drivers import (
    ChipDriver,
    bus_driver,
    chip_check_ms,
    partner_beam,
    ram_overflow,
    ram_positions,
)
from hwbeam.hardware.linux import LinuxPins
from hwbeam.hardware.startup import STARTED_MARK, running_bias
from hwbeam.hardware.steps import Step
from hwbeam.targets.protocol import Capability, Fault
from hwbeam.targets.table.image import Table

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def open_spidev(
    url: str, board: Board | None, trace: Trace | None, only_to_stop: bool = False
) -> "SpidevDevice":
    name, numbers, options = _parse(url)
    board = board or last_flashed_board(url)
    if board is None:
        raise InputError(f"{name} cannot say which board it drives; give {argument('board')}")
    board.bus.require_drivable(board.name)
    if not board.bus.lines:
        raise InputError(f"{board.name} has no parts on an SPI bus, so {name} cannot drive it")
    with ExitStack() as stack:
        unit = stack.enter_context(closing(UnitFile(name, name, needs_record=not only_to_stop)))
        if only_to_stop:
            board = _board_to_stop(url, board, unit)
        bus = LinuxBus(board, *numbers, _with_options(board.firmware.linux, options), trace)
        stack.callback(bus.close)
        device = SpidevDevice(name, board, unit, bus)
        stack.pop_all()
    return device


def _board_to_stop(url: str, named: Board, unit: UnitFile) -> Board:
    """The parts cannot say what they are, and another board's commands would stop nothing."""
    table = unit.table
    if table is None or table.fingerprint == named.fingerprint or "tx" not in table.modes:
        return named
    flashed = _board_of_record(unit)
    if flashed is None:
        raise LinkError(f"{url} has transmit beams for another board than {named.name}; give that one's file")
    return flashed


def last_flashed_board(url: str) -> Board | None:
    name = _parse(url)[0]
    with closing(UnitFile(name, name)) as unit:
        return _board_of_record(unit)


def _board_of_record(unit: UnitFile) -> Board | None:
    """Only a board file says which pins to drive, so a board is never guessed from the table."""
    source = unit.record.board
    table = unit.table
    if table is None or source is None or not (source in shipped_boards() or Path(source).is_file()):
        return None
    board = load_board(source)
    return board if board.fingerprint == table.fingerprint else None


def _parse(url: str) -> tuple[str, tuple[int, int], dict[str, str]]:
    """The unit's name, its bus and device, and its options. Other pins reach other parts: another unit."""
    address, options = split_url(url, LinuxPins.model_fields)
    if not (numbers := re.fullmatch(r"([0-9]{1,5})\.([0-9]{1,3})", address)):
        raise InputError(f"write {url!r} as spidev://BUS.DEVICE, such as spidev://0.0 for /dev/spidev0.0")
    bus, device = map(int, numbers.groups())
    query = "&".join(f"{key}={value}" for key, value in sorted(options.items()))
    url = f"spidev://{bus}.{device}"
    if query:
        url += f"?{query}"
    return url, (bus, device), options


def _with_options(pins: LinuxPins, options: Mapping[str, str]) -> LinuxPins:
    values: dict[str, Any] = {}
    for key, text in options.items():
        items = [int(item) if re.fullmatch("[0-9]{1,9}", item) else item for item in text.split(",")]
        values[key] = items if key == "line_pins" else items[0] if len(items) == 1 else text
    return validate(LinuxPins, pins.model_dump() | values, "the spidev:// option ")


class SpidevDevice(HostedDevice):
    """Amplifiers are powered only while this is open, since nothing else would watch their gates."""

    def __init__(self, port: str, board: Board, unit: UnitFile, bus: LinuxBus) -> None:
        self._bus = bus
        self._driver = bus_driver(board)
        self._can_read = bool(board.chip and board.chip.read_back and board.bus_spec.read_back)
        capabilities = Capability.CHIPS * self._can_read | Capability.TRANSMIT * board.bus.can_transmit
        super().__init__(port, board, capabilities | Capability.START_PARTS * board.bus.needs_startup, unit)
        self._is_started = False
        self._has_failed = False
        self._fault = Fault.NONE  # what the running check has found; it latches
        self._in_ram: Table | None = None
        self._applied: tuple[Ints, Mode] | None = None
        self._closing = threading.Event()
        self._watcher: threading.Thread | None = None
        boot_id = _BOOT_ID.read_text(encoding="ascii").strip() if _BOOT_ID.exists() else None
        if unit.record.beam is not None and unit.record.boot_id != boot_id:
            unit.update(beam=None)  # the parts have most likely lost their power too
        self._boot_id = boot_id
        if board.bus.amplifiers is not None:
            self._close_at_exit()

    def _release(self) -> None:
        self._closing.set()
        with closing(self._unit), closing(self._bus), self._lock:
            if self._is_started and self._wiring.bus.amplifiers is not None:
                self._bus.run(self._driver.shutdown())

    @property
    def _transmits_when_closed(self) -> bool:
        """Its lines are then released. Some kernels leave them at their last level, and others do not."""
        return self._wiring.bus.amplifiers is None and "tr" not in self._wiring.bus.control_lines

    def _state_of_chips(self) -> State:
        with self._driving():
            if self._is_started:
                self._check()
        return self.state()

    def state(self) -> State:
        with self._lock:
            state = super().state()
            mode = state.mode if self._applied is None else self._applied[1]
            return replace(state, mode=mode, parts_ready=not self._has_failed, fault=fault_name(self._fault))

    def _known_codes(self) -> Ints | None:
        return None if self._applied is None else self._applied[0].copy()

    def codes(self) -> Ints:
        if self._applied is not None:
            return self._applied[0].copy()
        if self._table is None or (beam := self._active_beam(self._table)) is None:
            raise LinkError(f"{self.port} cannot read its codes back, and none have been set")
        return np.array(self._table.codes[beam])

    def chip_registers(self, chip: int, addresses: Sequence[int]) -> bytes:
        assert isinstance(self._driver, ChipDriver)
        with self._driving():
            self._driver.forget()  # a caller that finds a wrong register applies the beam again
            return self._bus.run(self._driver.read(chip, addresses))

    def _flash(self, table: Table, progress: Progress) -> bool:
        if overflow := ram_overflow(self._wiring, table.modes):
            warn(overflow)
        written = super()._flash(table, progress)
        source = self.require_board().source
        is_file = source is not None and source not in shipped_boards()
        self._unit.update(board=str(Path(source).resolve()) if source and is_file else source)
        return written

    def _send_beam(self, table: Table, beam: int) -> None:
        positions = ram_positions(self._wiring, table.modes)
        partner = partner_beam(self._wiring, table.modes, beam)
        self._refuse_if_latched()
        with self._driving():
            self._ensure_started()
            if positions is not None and self._in_ram != table:
                assert isinstance(self._driver, ChipDriver)
                self._in_ram = None
                for codes, mode, position in zip(table.codes, table.modes, positions, strict=True):
                    self._bus.run(self._driver.store(codes, mode, position))
                self._in_ram = table
            for one in [beam] if partner is None else [partner, beam]:
                self._apply(table.codes[one], table.modes[one], positions[one] if positions else None)
        self._unit.update(boot_id=self._boot_id)

    def _set_codes(self, codes: Ints, mode: Mode) -> None:
        self._refuse_if_latched()
        self._note_beam(None)
        with self._driving():
            self._ensure_started()
            self._apply(codes, mode, None)

    def _apply(self, codes: Ints, mode: Mode, position: int | None) -> None:
        """Chips are likeliest to fail as the amplifiers start to draw current, so that is checked at once."""
        direction = "rx" if self._applied is None else self._applied[1]
        self._bus.run(self._driver.apply(codes, mode, position))
        self._applied = codes.copy(), mode
        if mode != direction and not self._check():
            raise LinkError(notices.not_transmitting(self.port, self.state()))

    def _switch_to_receive(self) -> None:
        """It starts nothing, so it also serves for chips that a killed program has left transmitting."""
        with self._driving():
            if self._is_started:
                self._receive([])
                self._check()
            else:
                self._shut_down()

    def _shut_down(self) -> None:
        self._is_started = False
        self._receive(self._driver.shutdown())

    def _receive(self, first_steps: list[Step]) -> None:
        was_transmitting = self.state().mode == "tx"
        self._bus.run(first_steps + self._driver.stop())
        if self._applied is not None:
            self._applied = self._applied[0], "rx"
        if was_transmitting:
            self._note_beam(None)

    def _restart(self) -> None:
        state = self.state()
        is_left_over = state.mode == "tx" and self._transmission is None and not self._transmits_when_closed
        if is_left_over:  # by a program that was killed
            self._note_beam(None)
        beam = None if is_left_over else state.active_beam
        with self._driving():
            self._start(with_reset=self._wiring.bus.can_transmit)  # it has stated its amplifiers
            if self._table is not None and beam is not None:
                self._send_beam(self._table, beam)
            elif self._applied is not None:
                self._set_codes(*self._applied)

    def _way_back(self, state: State) -> Callable[[], None]:
        """Chips that have failed are not started again for this."""
        put_back = super()._way_back(state)
        return lambda: None if self._has_failed else put_back()

    def _refuse_if_latched(self) -> None:
        if self._wiring.bus.amplifiers is not None and (fault := fault_name(self._fault)):
            raise LinkError(notices.refuses_beams(self.port, fault))

    def _ensure_started(self) -> None:
        """The soft reset is sent only behind a drain line, which is then off."""
        if not self._is_started:
            self._start(with_reset="drain" in self._wiring.bus.control_lines)

    def _start(self, with_reset: bool) -> None:
        self._in_ram = None
        try:
            self._bus.run(self._driver.start(with_reset))
        except ReadBackError as error:
            self._shut_down()
            self._end_reading()
            if isinstance(error, GateSupplyError):
                self._fault = Fault.GATE_SUPPLY
                cause = fault_text(str(fault_name(self._fault)))
                raise LinkError(
                    f"{self.port} did not start: {cause}. The amplifiers stay shut down"
                ) from None
            raise self._start_error("do not read back their start-up values") from None
        if not self._chips_are_running():
            raise self._start_error("do not answer")
        self._is_started = True
        self._has_failed = False
        self._fault = Fault.NONE
        if self._can_read and chip_check_ms(self._wiring) and self._watcher is None:
            self._watcher = threading.Thread(target=self._watch, name="hwbeam chip check", daemon=True)
            self._watcher.start()

    def _start_error(self, what: str) -> LinkError:
        advice = ", or set bus.read_back = false"
        if self._wiring.bus.amplifiers is not None:
            advice = ". The amplifiers stay shut down"
        return LinkError(
            f"{self.port}: its beamformer chips {what}; check their power and data output{advice}"
        )

    def _chips_are_running(self) -> bool:
        """The start-up leaves a mark in each chip's scratch pad, which a loss of power clears."""
        chip = self._wiring.chip
        if not self._can_read or chip is None or chip.scratch_pad is None:
            return True
        numbers = range(len(self._wiring.bus.chips))
        return all(self.chip_registers(number, [chip.scratch_pad])[0] == STARTED_MARK for number in numbers)

    def _end_reading(self) -> None:
        """A read-back that stops half way leaves a chip's data output on."""
        for number in range(len(self._wiring.bus.chips)):
            self.chip_registers(number, [])

    def _check(self) -> bool:
        """Whether the running chips are in order. If not, they are shut down before the cause is sought."""
        if not (self._can_read and isinstance(self._driver, ChipDriver)):
            return True
        try:
            self._bus.run(self._driver.check())
            return True
        except ReadBackError as error:
            self._has_failed = True
            self._fault = Fault.GATE_SUPPLY if isinstance(error, GateSupplyError) else Fault.WRONG_REGISTER
        self._shut_down()
        self._end_reading()
        if not self._chips_are_running():
            self._fault = Fault.CHIP_RESET if self._chips_answer() else Fault.CHIP_SILENT
        return False

    def _chips_answer(self) -> bool:
        """The shutdown has just written each chip's pinch-off value, if there are amplifiers."""
        chip = self._wiring.chip
        bus = self._wiring.bus
        if chip is None or chip.bias is None or bus.amplifiers is None:
            return True
        address = chip.bias.pa_off
        return all(
            self.chip_registers(number, [address])[0] == running_bias(chip, bus, number)[address]
            for number in range(len(bus.chips))
        )

    def _watch(self) -> None:
        """A chip that loses its power comes back with its gates at 0 V. So the shutdown is repeated."""
        while not self._closing.wait(chip_check_ms(self._wiring) / 1000):
            with suppress(LinkError), self._driving():
                if self._is_started:
                    self._check()
                elif self._has_failed:
                    self._shut_down()

    @contextmanager
    def _driving(self) -> Iterator[None]:
        """Whatever interrupts a sequence, Ctrl-C included, the amplifiers are shut down."""
        with self._lock:
            if self._closing.is_set():
                raise LinkError(f"{self.port} is closed")
            try:
                yield
            except BaseException as error:
                self._has_failed = isinstance(error, LinkError) or self._fault != Fault.NONE
                with suppress(LinkError):
                    self._shut_down()
                raise
