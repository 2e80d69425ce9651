"""The controllers that the C core runs on: the port, compiler and memory of each."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hwbeam.hardware.board import Board
from hwbeam.targets.firmware import pins
from hwbeam.targets.firmware.toolchain import Recipe

PROGRAM = "firmware.elf"
SKETCH = "hwbeam"  # the Arduino IDE wants a folder with the sketch's name
STRICT_FLAGS = ("-Wall", "-Wextra", "-Werror", "-pedantic")
SANITIZER_FLAGS = ("-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")

_C = ("-std=c99", *STRICT_FLAGS)
_SMALL = ("-ffunction-sections", "-fdata-sections")
_AVR = ("-mmcu=atmega328p", "-mrelax", *_SMALL)  # relaxing makes calls short, where they reach
_AVR_INSTALL = "avr-gcc with its C library (on Debian, gcc-avr and avr-libc)"
_UPLOAD = ("avrdude", "-pm328p", "-carduino", "-b115200", "-P", "$(PORT)", "-D", "-Uflash:w:firmware.hex:i")
_ARDUINO_CORE = ("wiring.c", "wiring_digital.c", "wiring_analog.c", "WInterrupts.c", "hooks.c")
_ARDUINO_CLASSES = ("main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp")


@dataclass(frozen=True)
class Memory:
    flash_bytes: int
    ram_bytes: int
    stack_bytes: int  # kept free; the tests measure the Uno's actual stack use
    steering_stack_bytes: int = 0  # more, in firmware that steers


@dataclass(frozen=True)
class Target:
    recipe: Callable[[Sequence[str]], Recipe]  # from the C files
    defines: Callable[[Board], pins.Defines] = lambda board: {}
    memory: Memory | None = None
    folder: str = ""  # where in the project the sources go
    obstacle: Callable[[Board], str | None] = lambda board: None  # why it is not compiled here


def sizes_printed(output: str) -> tuple[int, int]:
    """Flash and static RAM, from the table that `size` prints."""
    code, data, zeroed = map(int, re.findall(rf"^\s*(\d+)\s+(\d+)\s+(\d+)\s.*{PROGRAM}", output, re.M)[-1])
    return code + data, data + zeroed


def _finish(prefix: str) -> list[list[str]]:
    return [
        [f"{prefix}size", PROGRAM],
        [f"{prefix}objcopy", "-O", "ihex", "-j", ".text", "-j", ".data", PROGRAM, "firmware.hex"],
    ]


def host_recipe(units: Sequence[str], flags: Sequence[str] = ()) -> Recipe:
    return Recipe(
        [["$(CC)", *_C, "-O2", *flags, *units, "-o", PROGRAM]], (PROGRAM,), "gcc, or set CC", {"CC": "cc"}
    )


def _library(units: Sequence[str]) -> Recipe:
    objects = [unit.removesuffix(".c") + ".o" for unit in units]
    commands = [
        ["$(CC)", *_C, "-Os", "-ffreestanding", *_SMALL, "-c", *units],
        ["$(AR)", "rcs", "libhwbeam.a", *objects],
    ]
    return Recipe(commands, ("libhwbeam.a",), "gcc, or set CC", {"CC": "cc", "AR": "ar"})


def _uno(units: Sequence[str]) -> Recipe:
    # Link-time optimisation folds the port's bus functions into the driver's loop.
    flags = [*_C, *_AVR, "-Os", "-flto", "-fshort-enums"]
    if "hwb_steer.c" in units:  # its functions save many registers, and share the code that does so
        flags.append("-mcall-prologues")
    build = ["avr-gcc", *flags, "-Wl,--gc-sections", *units, "-o", PROGRAM]
    products = (PROGRAM, "firmware.hex")
    return Recipe([build, *_finish("avr-")], products, _AVR_INSTALL, {"PORT": "/dev/ttyACM0"}, upload=_UPLOAD)


def _microbit(units: Sequence[str]) -> Recipe:
    flags = ["-mcpu=cortex-m0", "-mthumb", "-Os", "-ffreestanding", "-nostdlib", *_SMALL]
    link = ["-T", "link.ld", "-Wl,--gc-sections", "-lgcc", "-o", PROGRAM]
    commands = [["arm-none-eabi-gcc", *_C, *flags, *units, *link], *_finish("arm-none-eabi-")]
    return Recipe(commands, (PROGRAM, "firmware.hex"), "gcc-arm-none-eabi")


def _arduino(units: Sequence[str]) -> Recipe:
    root = "$(ARDUINO_AVR)"
    core = f"{root}/cores/arduino"
    spi = f"{root}/libraries/SPI/src"
    folders = (core, f"{root}/variants/standard", f"{root}/libraries/EEPROM/src")
    flags = [*_AVR, "-Os", "-DF_CPU=16000000L", "-DARDUINO=10807", "-DARDUINO_AVR_UNO", "-DARDUINO_ARCH_AVR"]
    flags += [*(f"-I{folder}" for folder in folders), "-isystem", spi]  # its header is not pedantic C++
    plus = ["avr-g++", "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics", *flags]
    core_units = [f"{core}/{name}" for name in _ARDUINO_CORE]
    classes = [*(f"{core}/{name}" for name in _ARDUINO_CLASSES), f"{spi}/SPI.cpp"]
    objects = [re.sub(r".*/|\.\w+$", "", path) + ".o" for path in (*units, *core_units, *classes, SKETCH)]
    commands = [
        ["avr-gcc", *_C, *_AVR, "-Os", "-c", *units],
        ["avr-gcc", "-std=gnu11", *flags, "-w", "-c", *core_units],
        [*plus, "-w", "-c", *classes],
        [*plus, *STRICT_FLAGS, "-x", "c++", "-c", f"{SKETCH}/{SKETCH}.ino"],
        ["avr-gcc", *_AVR, "-Wl,--gc-sections", *objects, "-o", PROGRAM],
        *_finish("avr-"),
    ]
    return Recipe(
        commands,
        (PROGRAM, "firmware.hex"),
        f"arduino-core-avr, {_AVR_INSTALL}; or set ARDUINO_AVR; or open {SKETCH}.ino in the Arduino IDE",
        {"ARDUINO_AVR": "/usr/share/arduino/hardware/arduino/avr", "PORT": "/dev/ttyACM0"},
        [f"{core}/Arduino.h"],
        _UPLOAD,
    )


# The flash is less the bootloader.
_UNO_MEMORY = Memory(flash_bytes=32256, ram_bytes=2048, stack_bytes=256, steering_stack_bytes=192)
TARGETS = {
    "uno": Target(_uno, pins.uno_defines, _UNO_MEMORY),
    "microbit": Target(_microbit, pins.microbit_defines, Memory(126 * 1024, 16384, 1024)),
    "arduino": Target(_arduino, pins.arduino_defines, _UNO_MEMORY, f"{SKETCH}/", pins.arduino_obstacle),
    "library": Target(_library),
    "host": Target(host_recipe),
}
