"""A board's bus on a Linux computer: bytes through spidev, and its other lines through gpiod."""

import errno
import importlib
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from hwbeam.base.errors import InputError, LinkError
from hwbeam.base.shell import extra_advice
from hwbeam.devices.link.gpio_chips import chip_to_use
from hwbeam.devices.link.transport import Trace
from hwbeam.hardware.board import Board
from hwbeam.hardware.linux import GpioLine, LinuxPins
from hwbeam.hardware.steps import CheckGateSupply, Latch, SetControl, Step, Transfer

_MAX_TRANSFER_BYTES = 4096  # the default of the kernel's spidev.bufsiz


class ReadBackError(Exception):
    """A register did not hold the value that its step expects."""


class GateSupplyError(ReadBackError):
    """The power-good input says that the gates' supply is not good."""


class LinuxBus:
    """Carries out a driver's steps. Every line is at rest from the moment that it is requested."""

    def __init__(self, board: Board, bus: int, device: int, pins: LinuxPins, trace: Trace | None) -> None:
        self._name = f"spidev://{bus}.{device}"
        self._trace = trace
        self._line_pins, self._control_pins = _check_pins(board, pins)
        rest = dict.fromkeys(self._line_pins, int(board.bus.lines_are_selects))
        rest |= {self._control_pins[line]: level for line, level in board.bus.control_lines.items()}
        lines: dict[GpioLine, int | None] = dict(rest)
        if pins.power_good_pin is not None:
            lines[pins.power_good_pin] = None
        numbers = range(device, device + (1 if self._line_pins else board.bus.lines))
        with ExitStack() as stack:
            self._spi = [stack.enter_context(_spi_device(board, bus, number)) for number in numbers]
            if lines:
                self._gpio, self._levels = stack.enter_context(_gpio_lines(pins.gpio_chip, lines))
            self._stack = stack.pop_all()
        # The clock takes its resting level only with a transfer, and no select may be low when it does.
        self._clock_rests_high = bool(self._line_pins) and board.bus_spec.spi_mode >= 2

    def close(self) -> None:
        self._stack.close()

    def run(self, steps: Iterable[Step]) -> bytes:
        """Returns the registers that the steps read."""
        values = bytearray()
        try:
            for step in steps:
                self._log(step)
                if isinstance(step, Transfer):
                    last = self._transfer(step)
                    if step.reads:
                        values.append(last)
                    if step.expect not in (None, last):
                        raise ReadBackError
                elif isinstance(step, Latch):
                    with self._held([self._line_pins[step.line]], 1):
                        pass  # two system calls take far longer than any part's shortest pulse
                elif isinstance(step, SetControl):
                    self._gpio.set_values({self._control_pins[step.line]: self._levels[step.level]})
                elif isinstance(step, CheckGateSupply):
                    if self._gpio.get_value(self._control_pins["power_good"]) != self._levels[step.level]:
                        raise GateSupplyError
                else:
                    time.sleep(step.milliseconds / 1000)
        except OSError as error:
            raise LinkError(f"the bus of {self._name} failed: {error.strerror or error}") from error
        return bytes(values)

    def _transfer(self, step: Transfer) -> int:
        if not self._line_pins:  # the controller lowers one select at a time
            return [_exchange(self._spi[line], step.data) for line in step.selects or (0,)][-1]
        if self._clock_rests_high:
            self._clock_rests_high = False
            _exchange(self._spi[0], b"\0")
        with self._held([self._line_pins[line] for line in step.selects], 0):
            return _exchange(self._spi[0], step.data)

    @contextmanager
    def _held(self, pins: list[GpioLine], level: int) -> Iterator[None]:
        try:
            if pins:
                self._gpio.set_values(dict.fromkeys(pins, self._levels[level]))
            yield
        finally:
            if pins:
                self._gpio.set_values(dict.fromkeys(pins, self._levels[1 - level]))

    def _log(self, step: Step) -> None:
        if self._trace is not None and isinstance(step, Transfer):
            self._trace("> " + "".join(f"select:{line} " for line in step.selects) + step.data.hex(" "))
        elif self._trace is not None:
            self._trace(f"> {step}")


def _exchange(spi: Any, data: bytes) -> int:
    """The last byte received."""
    starts = range(0, len(data), _MAX_TRANSFER_BYTES)
    return int([spi.xfer2(list(data[start : start + _MAX_TRANSFER_BYTES])) for start in starts][-1][-1])


def _check_pins(board: Board, pins: LinuxPins) -> tuple[list[GpioLine], dict[str, GpioLine]]:
    bus = board.bus
    lines = pins.line_pins or []
    if len(lines) != bus.lines and (pins.line_pins is not None or not bus.lines_are_selects):
        raise InputError(
            f"{board.name} has {bus.lines} latch or select lines, and {len(lines)} GPIO lines are given; "
            "list them as firmware.linux.line_pins in the board file, or in the port as ?line_pins=25,24"
        )
    controls = {
        name.removesuffix("_pin"): pin for name, pin in pins if name.endswith("_pin") and pin is not None
    }
    needed: set[str] = set(bus.control_lines)
    if bus.power_good_level is not None:
        needed.add("power_good")
    if unwired := needed - controls.keys():
        line = min(unwired)
        raise InputError(
            f"the bus has the line {line}, so firmware.linux.{line}_pin is needed; it has no default"
        )
    if idle := controls.keys() - needed:
        name = min(idle)
        use = "read" if name == "power_good" else "driven"
        raise InputError(f"firmware.linux.{name}_pin would never be {use}, since the bus has no such line")
    used = [*lines, *controls.values()]
    if repeated := [pin for pin in used if used.count(pin) > 1]:
        raise InputError(f"GPIO line {repeated[0]} is given twice")
    return lines, controls


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise LinkError(
            f"spidev:// needs Linux and the package {name}; install {extra_advice('spidev')}"
        ) from error


@contextmanager
def _spi_device(board: Board, bus: int, number: int) -> Iterator[Any]:
    path = f"/dev/spidev{bus}.{number}"
    spi = _library("spidev").SpiDev()
    try:
        try:
            spi.open(bus, number)
            spi.mode = board.bus_spec.spi_mode
            spi.bits_per_word = 8
            spi.max_speed_hz = int(board.firmware.spi_clock_hz)
            if spi.lsbfirst:  # another program has left it so; many controllers refuse to be told either way
                spi.lsbfirst = False
        except OSError as error:
            missing = "enable SPI (on a Raspberry Pi, with raspi-config)"
            if board.bus.lines > 1:
                missing += ", or give firmware.linux.line_pins for the selects"
            raise LinkError(_explain(path, error, missing, "spi")) from error
        yield spi
    finally:
        spi.close()


@contextmanager
def _gpio_lines(chip: str, rest: Mapping[GpioLine, int | None]) -> Iterator[tuple[Any, tuple[Any, Any]]]:
    """The request, and gpiod's values for low and high. A line with no level is an input."""
    gpiod = _library("gpiod")
    if not hasattr(gpiod, "request_lines"):
        raise LinkError("spidev:// needs version 2 of the package gpiod; install hwbeam[spidev]")
    chip = chip_to_use(gpiod, chip)
    levels = gpiod.line.Value.INACTIVE, gpiod.line.Value.ACTIVE
    config = {
        pin: gpiod.LineSettings(direction=gpiod.line.Direction.INPUT)
        if level is None
        else gpiod.LineSettings(direction=gpiod.line.Direction.OUTPUT, output_value=levels[level])
        for pin, level in rest.items()
    }
    what = f"GPIO lines {', '.join(map(str, rest))} of {chip}"
    try:
        request = gpiod.request_lines(chip, consumer="hwbeam", config=config)
    except OSError as error:
        raise LinkError(
            _explain(what, error, "see `gpioinfo`, and firmware.linux.gpio_chip", "gpio")
        ) from error
    except ValueError as error:
        raise LinkError(f"cannot open {what}: {error}; see `gpioinfo`") from error
    try:
        yield request, levels
    finally:
        request.release()


def _explain(what: str, error: OSError, if_missing: str, group: str) -> str:
    advice = {
        errno.ENOENT: if_missing,
        errno.EACCES: f"join the group that owns it (often {group}), then log in again",
        errno.EBUSY: "another program or a kernel driver has it",
    }.get(error.errno or 0, "check the board file")
    return f"cannot open {what}: {error.strerror or error}; {advice}"
