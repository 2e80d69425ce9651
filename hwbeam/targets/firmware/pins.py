"""A board file's pins and clocks, checked against a controller and turned into its C definitions."""

from collections.abc import Collection, Mapping, Sequence
from typing import get_args

from hwbeam.base.errors import InputError, warn
from hwbeam.hardware.board import Board
from hwbeam.hardware.controller import ArduinoPins, Pin, Pins, UnoPins
from hwbeam.hardware.steps import ControlLine
from hwbeam.targets.protocol import Capability

Defines = dict[str, str | int]

_UNO_HZ = 16_000_000
_UNO_FIXED = {0: "the serial port", 1: "the serial port", 11: "SPI", 12: "SPI", 13: "SPI"}
_UNO_LINES: tuple[Pin, ...] = (10, 9, 8, 7, 6, 5, 4, 3, "A1", "A2", "A3", "A4", "A5", "A0", 2)
# For each divider of the CPU clock: the SPR bits of SPCR, and SPI2X.
_UNO_SPI = {2: (0, 1), 4: (0, 0), 8: (1, 1), 16: (1, 0), 32: (2, 1), 64: (2, 0), 128: (3, 0)}
_MICROBIT_LINES = (16, 18, 20, 1, 2, 4, 5, 6, 10, 11, 12, 3)
_MICROBIT_BAUDS = (*(base * 2**step for base in (1200, 14400) for step in range(7)), 250000, 1000000)
_UNO_PINS = 20
_UNO_A0 = 14
_UNO_MAX_BAUD_DIVIDER = 4096
_UNO_ADC_BITS = 10
_UNO_EEPROM_BYTES = 1024
_MICROBIT_PINS = 31
_ESP_FLASH_PINS = range(6, 12)
_SLOWEST_SPI_HZ = 125_000
_MAX_BAUD_ERROR = 0.025  # the Uno is 2.1% off at 115200 baud, and that works
_CONTROL_KEYS = {
    "drain": "bus.amplifiers.drain_enable",
    "tr": 'bus.tr_control = "pin"',
    "rx_load": 'bus.load = "pins"',
    "tx_load": 'bus.load = "pins" on a board that transmits',
    "ldac": "bus.ldac = true",
}


def uno_defines(board: Board) -> Defines:
    pins = board.firmware.uno
    firmware = board.firmware
    roles = _roles(board, pins, "uno", _UNO_LINES)
    numbers = {role: _uno_number(pin) for role, pin in roles.items()}
    _check_free(numbers, "uno", range(_UNO_PINS), _UNO_FIXED)
    if numbers.get("trigger_pin", 2) not in (2, 3) or int(numbers.get("detector_pin", _UNO_A0)) < _UNO_A0:
        raise InputError('on the Uno, trigger_pin is 2 or 3, and detector_pin is "A0" to "A5"')
    divider = max(1, round(_UNO_HZ / 8 / firmware.baud))
    if abs(_UNO_HZ / 8 / divider / firmware.baud - 1) > _MAX_BAUD_ERROR or divider > _UNO_MAX_BAUD_DIVIDER:
        raise InputError(f"the Uno's clock cannot make {firmware.baud} baud; use 57600, 115200 or 250000")
    rate_bits, doubled = _UNO_SPI[_UNO_HZ // _spi_hz(board, [_UNO_HZ // ratio for ratio in _UNO_SPI])]
    clocks: Defines = {"BAUD_DIVIDER": divider - 1, "SPI_RATE_BITS": rate_bits, "SPI_DOUBLED": doubled}
    return _pin_defines(board, numbers) | clocks | _detector(board, pins)


def _uno_number(pin: Pin) -> Pin:
    if isinstance(pin, str) and pin[0] in "AD":
        return int(pin[1:]) + _UNO_A0 * (pin[0] == "A")
    return pin


def arduino_defines(board: Board) -> Defines:
    """The sketch is for many boards, so most of its pins can be checked only when the IDE compiles it."""
    stated = board.firmware.arduino
    pins = stated or ArduinoPins(**dict(board.firmware.uno))
    if stated is None and pins.line_pins is not None:
        warn(
            "the board file has no [firmware.arduino], "
            "so the sketch has the Uno's pins and is for AVR boards only"
        )
    if pins.core not in (None, "avr") and pins.line_pins is None:
        raise InputError(
            f"firmware.arduino.line_pins is needed, since the {pins.core} core has no default pins"
        )
    roles = _roles(board, pins, "arduino", _UNO_LINES)
    # Later ESP32 chips have their flash elsewhere, so for those the sketch decides.
    reserved = dict.fromkeys(_ESP_FLASH_PINS, "the flash") if pins.core == "esp8266" else {}
    _check_free(roles, "arduino", roles.values(), reserved)
    facts: Defines = {
        "EEPROM_BYTES": f"{pins.eeprom_bytes}UL",
        "ADC_BITS": pins.adc_bits,
        "ADC_REFERENCE_MV": pins.adc_reference_mv,
        "ARDUINO_SPI_MODE": f"SPI_MODE{board.bus_spec.spi_mode}",
        "PINS_ARE_STATED": int(stated is not None and stated.line_pins is not None),
        "ALL_PINS(each)": " ".join(f"each({pin})" for pin in roles.values()),
    }
    return _pin_defines(board, roles) | facts | _detector(board, pins)


def arduino_obstacle(board: Board) -> str | None:
    """Why the sketch cannot be compiled here, where the only Arduino board is the Uno."""
    pins = board.firmware.arduino
    if pins is None:
        return None
    used = [
        *(pins.line_pins or ()),
        *(pin for name, pin in pins if name.endswith("_pin") and pin is not None),
    ]
    if (
        pins.core in (None, "avr")
        and pins.adc_bits == _UNO_ADC_BITS
        and pins.eeprom_bytes <= _UNO_EEPROM_BYTES
        and all(_uno_number(pin) in range(_UNO_PINS) and not str(pin).startswith("D") for pin in used)
    ):
        return None
    return (
        "[firmware.arduino] is not for an Uno, so the sketch is not compiled here; open it in the Arduino IDE"
    )


def microbit_defines(board: Board) -> Defines:
    pins = board.firmware.microbit
    baud = board.firmware.baud
    roles = {name: pin for name, pin in pins if name.endswith("_pin") and pin is not None}
    roles |= _roles(board, pins, "microbit", [pin for pin in _MICROBIT_LINES if pin not in roles.values()])
    _check_free(roles, "microbit", range(_MICROBIT_PINS), {})
    if baud not in _MICROBIT_BAUDS:
        raise InputError(f"the nRF51 has no {baud} baud; use 57600, 115200, 230400 or 1000000")
    spi_hz = _spi_hz(board, [_SLOWEST_SPI_HZ * 2**step for step in range(7)])
    return _pin_defines(board, roles) | {
        "BAUD_BITS": f"0x{round(baud * 2**20 / 16e6) << 12:08X}UL",
        "SPI_FREQUENCY_BITS": f"0x{spi_hz // _SLOWEST_SPI_HZ << 25:08X}UL",
    }


def _roles(board: Board, pins: Pins, target: str, defaults: Sequence[Pin]) -> dict[str, Pin]:
    roles: dict[str, Pin] = {
        name: pin for name, pin in pins if name in ("trigger_pin", "detector_pin") and pin is not None
    }
    for line in get_args(ControlLine):
        pin = getattr(pins, f"{line}_pin")
        if line in board.bus.control_lines and pin is None:
            raise InputError(
                f"the bus has the line {line}, so firmware.{target}.{line}_pin is needed; it has no default"
            )
        if line not in board.bus.control_lines and pin is not None:
            raise InputError(
                f"firmware.{target}.{line}_pin would never be driven; remove it, or set {_CONTROL_KEYS[line]}"
            )
        roles |= {} if pin is None else {f"{line}_pin": pin}
    needed = board.bus.lines
    lines = pins.line_pins
    if lines is None:
        lines = [pin for pin in defaults if pin not in roles.values()][:needed]
        if len(lines) == needed:
            warn(f"the board file has no firmware.{target}.line_pins; using {', '.join(map(str, lines))}")
    if len(lines) != needed:
        raise InputError(
            f"the bus has {needed} latch or select lines, "
            f"so firmware.{target}.line_pins needs {needed} pins, not {len(lines)}"
        )
    return {f"line_pins[{index}]": pin for index, pin in enumerate(lines)} | roles


def _check_free(
    roles: Mapping[str, Pin], target: str, known: Collection[Pin], fixed: Mapping[int, str]
) -> None:
    taken: dict[Pin, str] = dict(fixed.items())
    for role, pin in roles.items():
        if pin not in known:
            raise InputError(f"firmware.{target}.{role}: this controller has no such pin")
        if taken.setdefault(pin, role) != role:
            raise InputError(f"firmware.{target}.{role}: pin {pin} is taken by {taken[pin]}")


def _spi_hz(board: Board, possible: Sequence[int]) -> int:
    """The fastest clock that does not exceed the board file's."""
    if board.firmware.spi_clock_hz < _SLOWEST_SPI_HZ:
        raise InputError(f"this controller's SPI cannot go under {_SLOWEST_SPI_HZ} Hz; raise spi_clock_hz")
    return max(hertz for hertz in possible if hertz <= board.firmware.spi_clock_hz)


def _pin_defines(board: Board, roles: Mapping[str, Pin]) -> Defines:
    capabilities = Capability.TIMER | Capability.CHIPS
    capabilities |= Capability.TRIGGER * ("trigger_pin" in roles)
    capabilities |= Capability.DETECTOR * ("detector_pin" in roles)
    lines = " ".join(f"each({pin})" for role, pin in roles.items() if role.startswith("line_pins"))
    controls = " ".join(
        f"each(HWB_{line.upper()}, {roles[f'{line}_pin']}, {level})"
        for line, level in board.bus.control_lines.items()
    )
    others = {role.upper(): pin for role, pin in roles.items() if not role.startswith("line_pins")}
    return {
        "CAPABILITIES": f"0x{capabilities:02X}UL",
        "LINE_PINS(each)": lines,
        "CONTROL_PINS(each)": controls,
        **others,
    }


def _detector(board: Board, pins: UnoPins) -> Defines:
    """The log law as the ADC sees it: the power at 0 V, and its change up to full scale."""
    if pins.detector_pin is None:
        return {}
    if abs(board.detector.slope_mv_per_db) < 1:
        raise InputError("detector.slope_mv_per_db is in millivolts for each dB, such as -25")
    return {
        "DETECTOR_ZERO_MILLIDB": f"({round(1000 * board.detector.intercept_dbm)}L)",
        "DETECTOR_SPAN_MILLIDB": f"({round(1000 * pins.adc_reference_mv / board.detector.slope_mv_per_db)}L)",
    }
