"""A board file's pins and clocks, checked against a controller and turned into its C definitions."""

from collections.abc import Collection, Mapping, Sequence
from typing import get_args

from hwbeam.base.errors import InputError, warn
from hwbeam.hardware.board import Board
from hwbeam.hardware.controller import ArduinoPins, Pin, Pins, UnoPins
from hwbeam.hardware.steps import ControlLine
from hwbeam.targets.firmware.pinouts import MEGA, UNO, USUAL_BOARDS, Pinout
from hwbeam.targets.protocol import Capability

Defines = dict[str, str | int]

_UNO_HZ = 16_000_000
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
_LEONARDO_PINS = 31  # the most of any AVR board but a Mega
_INPUTS = ("trigger_pin", "detector_pin", "power_good_pin")
_ANY_BOARD = Pinout("this controller")
_ESP8266_CHIP = Pinout("an ESP8266", flash=USUAL_BOARDS["esp8266"].flash)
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
    numbers = {role: UNO.resolve(pin) for role, pin in roles.items()}
    _check_pins(roles, "uno", UNO, range(_UNO_PINS))
    if numbers.get("trigger_pin", 2) not in (2, 3) or int(numbers.get("detector_pin", _UNO_A0)) < _UNO_A0:
        raise InputError('on the Uno, trigger_pin is 2 or 3, and detector_pin is "A0" to "A5"')
    divider = max(1, round(_UNO_HZ / 8 / firmware.baud))
    if abs(_UNO_HZ / 8 / divider / firmware.baud - 1) > _MAX_BAUD_ERROR or divider > _UNO_MAX_BAUD_DIVIDER:
        raise InputError(f"the Uno's clock cannot make {firmware.baud} baud; use 57600, 115200 or 250000")
    rate_bits, doubled = _UNO_SPI[_UNO_HZ // _spi_hz(board, [_UNO_HZ // ratio for ratio in _UNO_SPI])]
    clocks: Defines = {"BAUD_DIVIDER": divider - 1, "SPI_RATE_BITS": rate_bits, "SPI_DOUBLED": doubled}
    return _pin_defines(board, numbers) | clocks | _detector(board, pins)


def arduino_defines(board: Board) -> Defines:
    """The sketch is for many boards, so it checks its pins again when the IDE compiles it."""
    stated = board.firmware.arduino
    pins = _arduino_pins(board)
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
    _check_arduino_pins(pins, roles)
    facts: Defines = {
        "EEPROM_BYTES": f"{pins.eeprom_bytes}UL",
        "ADC_BITS": pins.adc_bits,
        "ADC_REFERENCE_MV": pins.adc_reference_mv,
        "ARDUINO_SPI_MODE": f"SPI_MODE{board.bus_spec.spi_mode}",
        "PINS_ARE_STATED": int(stated is not None and stated.line_pins is not None),
        "ALL_PINS(each)": " ".join(f"each({pin})" for pin in _without_adc_channel(pins, roles).values()),
    }
    return _pin_defines(board, roles) | facts | _detector(board, pins)


def _arduino_pins(board: Board) -> ArduinoPins:
    return board.firmware.arduino or ArduinoPins(**dict(board.firmware.uno))


def _without_adc_channel(pins: ArduinoPins, roles: Mapping[str, Pin]) -> dict[str, Pin]:
    """To analogRead, a low number is a channel of the ADC and not a pin, except on an ESP32 or an RP2040."""
    detector = pins.detector_pin
    is_channel = isinstance(detector, int) and detector < _UNO_A0 and pins.core not in ("esp32", "rp2040")
    return {role: pin for role, pin in roles.items() if not (is_channel and role == "detector_pin")}


def _check_arduino_pins(pins: ArduinoPins, roles: Mapping[str, Pin]) -> None:
    """A core's boards differ, so a clash on the usual one is refused only if it is certain or does damage."""
    _check_pins(roles, "arduino", _ESP8266_CHIP if pins.core == "esp8266" else _ANY_BOARD)
    roles = _without_adc_channel(pins, roles)
    pinout = _arduino_pinout(pins, roles)
    for role in ("drain_pin", "tr_pin"):
        if role in roles and pinout.resolve(roles[role]) in pinout.high_at_boot:
            warn(
                f"firmware.arduino.{role}: on {pinout.board}, pin {roles[role]} goes high before the "
                "firmware runs; choose another"
            )
    clashes = _clashes(roles, "arduino", pinout)
    for role, clash in clashes.items():
        if "drain_pin" in roles and pinout.resolve(roles[role]) == pinout.resolve(roles["drain_pin"]):
            raise InputError(
                f"{clash} on {pinout.board}, which can switch the drain on. For another board, "
                "leave out firmware.arduino.core and give its own adc_bits or eeprom_bytes"
            )
    for clash in clashes.values():
        warn(f"{clash} on {pinout.board}; the sketch compiles only for a board on which it is free")


def _arduino_pinout(pins: ArduinoPins, roles: Mapping[str, Pin]) -> Pinout:
    if _is_like_an_uno(pins):
        return UNO
    if pins.core == "avr":
        has_high_pins = any(isinstance(pin, int) and pin >= _LEONARDO_PINS for pin in roles.values())
        is_mega = has_high_pins or pins.eeprom_bytes > _UNO_EEPROM_BYTES
        return MEGA if is_mega else Pinout("an AVR board", serial=UNO.serial)
    return USUAL_BOARDS.get(pins.core or "", _ANY_BOARD)


def _stated_roles(pins: ArduinoPins) -> dict[str, Pin]:
    lines = {f"line_pins[{index}]": pin for index, pin in enumerate(pins.line_pins or ())}
    return lines | {name: pin for name, pin in pins if name.endswith("_pin") and pin is not None}


def _is_like_an_uno(pins: ArduinoPins) -> bool:
    used = _stated_roles(pins).values()
    return (
        pins.core in (None, "avr")
        and pins.adc_bits == _UNO_ADC_BITS
        and pins.eeprom_bytes <= _UNO_EEPROM_BYTES
        and all(UNO.resolve(pin) in range(_UNO_PINS) and not str(pin).startswith("D") for pin in used)
    )


def arduino_obstacle(board: Board) -> str | None:
    """Why the sketch cannot be compiled here, where the only Arduino board is the Uno."""
    pins = _arduino_pins(board)
    roles = _without_adc_channel(pins, _stated_roles(pins))
    if _is_like_an_uno(pins) and not _clashes(roles, "arduino", UNO):
        return None
    return (
        "[firmware.arduino] is not for an Uno, so the sketch is not compiled here; open it in the Arduino IDE"
    )


def microbit_defines(board: Board) -> Defines:
    pins = board.firmware.microbit
    baud = board.firmware.baud
    roles = {name: pin for name, pin in pins if name.endswith("_pin") and pin is not None}
    roles |= _roles(board, pins, "microbit", [pin for pin in _MICROBIT_LINES if pin not in roles.values()])
    _check_pins(roles, "microbit", _ANY_BOARD, range(_MICROBIT_PINS))
    if baud not in _MICROBIT_BAUDS:
        raise InputError(f"the nRF51 has no {baud} baud; use 57600, 115200, 230400 or 1000000")
    spi_hz = _spi_hz(board, [_SLOWEST_SPI_HZ * 2**step for step in range(7)])
    return _pin_defines(board, roles) | {
        "BAUD_BITS": f"0x{round(baud * 2**20 / 16e6) << 12:08X}UL",
        "SPI_FREQUENCY_BITS": f"0x{spi_hz // _SLOWEST_SPI_HZ << 25:08X}UL",
    }


def _roles(board: Board, pins: Pins, target: str, defaults: Sequence[Pin]) -> dict[str, Pin]:
    roles: dict[str, Pin] = {name: pin for name, pin in pins if name in _INPUTS and pin is not None}
    if board.bus.power_good_level is not None and pins.power_good_pin is None:
        raise InputError(
            f"bus.amplifiers has power_good, so firmware.{target}.power_good_pin is needed; it has no default"
        )
    if board.bus.power_good_level is None and pins.power_good_pin is not None:
        raise InputError(
            f"firmware.{target}.power_good_pin would never be read; remove it, "
            "or set bus.amplifiers.power_good"
        )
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
        taken = {UNO.resolve(pin) for pin in roles.values()}
        lines = [pin for pin in defaults if UNO.resolve(pin) not in taken][:needed]
        if len(lines) == needed:
            warn(f"the board file has no firmware.{target}.line_pins; using {', '.join(map(str, lines))}")
    if len(lines) != needed:
        raise InputError(
            f"the bus has {needed} latch or select lines, "
            f"so firmware.{target}.line_pins needs {needed} pins, not {len(lines)}"
        )
    return {f"line_pins[{index}]": pin for index, pin in enumerate(lines)} | roles


def _check_pins(
    roles: Mapping[str, Pin], target: str, pinout: Pinout, known: Collection[Pin] | None = None
) -> None:
    for role, pin in roles.items():
        if known is not None and pinout.resolve(pin) not in known:
            raise InputError(f"firmware.{target}.{role}: this controller has no such pin")
    if clashes := _clashes(roles, target, pinout):
        raise InputError(next(iter(clashes.values())))


def _clashes(roles: Mapping[str, Pin], target: str, pinout: Pinout) -> dict[str, str]:
    """A message for each role that its pin cannot have."""
    taken = pinout.fixed
    clashes = {}
    for role, name in roles.items():
        pin = pinout.resolve(name)
        key = f"firmware.{target}.{role}"
        if taken.setdefault(pin, role) != role:
            clashes[role] = f"{key}: pin {name} is taken by {taken[pin]}"
        elif pin in pinout.inputs_only and role not in _INPUTS:
            clashes[role] = f"{key}: pin {name} is only an input"
        elif pin in pinout.outputs_only and role in _INPUTS:
            clashes[role] = f"{key}: SPI keeps pin {name} an output"
    return clashes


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
