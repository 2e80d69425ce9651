"""No target gives one pin two jobs, under any of its names."""

import subprocess
from pathlib import Path

import pytest

import hwbeam
from hwbeam.targets.firmware.targets import TARGETS
from tests.emulators.linked import write_sources
from tests.emulators.machines import HERE
from tests.support import ROOT, need_tool

AVR_CORE = "/usr/share/arduino/hardware/arduino/avr"
MEGA = 'core = "avr"\neeprom_bytes = 4096\n'
FREE_LINES = {
    "": "[10, 9, 8, 7]",
    MEGA: "[22, 23, 24, 54]",
    'core = "esp32"\n': "[16, 17, 21, 32]",
    'core = "esp8266"\n': '["D1", "D2", "D3", "D4"]',
    'core = "rp2040"\n': "[10, 11, 12, 26]",
    'core = "stm32"\n': '["PB6", "PC7", "PA9", "PA0"]',
}
UNO, _, ESP32, ESP8266, PICO, STM32 = FREE_LINES


def radar(core, pins, *edits, lines=None):
    text = (ROOT / "boards" / "adar16-tr.toml").read_text()
    for old, new in edits:
        text = text.replace(old, new, 1)
    Path("board.toml").write_text(
        f"{text}\n[firmware.arduino]\n{core}line_pins = {lines or FREE_LINES[core]}\n{pins}\n"
    )
    return hwbeam.load_board("board.toml")


@pytest.mark.parametrize(
    ("core", "pin", "cause"),
    [
        (UNO, "13", "SPI on an Uno"),
        (UNO, "1", "the serial port"),
        (UNO, '14\ndetector_pin = "A0"', "taken by detector_pin"),
        (MEGA, "52", "SPI on a Mega"),
        (MEGA, '"A0"', r"taken by line_pins\[3\]"),
        (ESP32, "1", "the serial port"),
        (ESP32, "23", "SPI"),
        (ESP32, '"A4"', r"taken by line_pins\[3\]"),
        (ESP32, "34", "only an input"),
        (ESP8266, '"D5"', "SPI"),
        (ESP8266, "5", r"taken by line_pins\[0\]"),
        (ESP8266, "9", "the flash"),
        (PICO, "18", "SPI"),
        (PICO, '"A0"', r"taken by line_pins\[3\]"),
        (STM32, '"D13"', "SPI"),
        (STM32, '"PA2"', "the serial port"),
        (STM32, "10", r"taken by line_pins\[0\]"),
    ],
)
def test_a_drain_pin_with_another_job_is_refused_on_every_arduino_core(core, pin, cause):
    with pytest.raises(hwbeam.InputError, match=f"drain_pin.*{cause}"):
        TARGETS["arduino"].defines(radar(core, f"drain_pin = {pin}"))


@pytest.mark.parametrize(
    ("core", "pin"), [(UNO, '"A1"'), (MEGA, 11), (ESP32, 4), (ESP8266, '"D8"'), (PICO, 1), (STM32, '"PB5"')]
)
def test_a_free_drain_pin_is_taken(core, pin):
    assert (
        str(pin).strip('"') in TARGETS["arduino"].defines(radar(core, f"drain_pin = {pin}"))["ALL_PINS(each)"]
    )


@pytest.mark.parametrize(
    ("core", "lines", "usual"),
    [
        (UNO, "[10, 11, 12, 13]", "an Uno"),
        (UNO, '[10, 9, 14, "A0"]', "an Uno"),
        (ESP32, "[7, 8, 9, 10]", "an ESP32 DevKit"),
        (STM32, '["PA2", "PA3", "PB0", "PB1"]', "a Nucleo-64"),
    ],
    ids=["mega", "mega-alias", "esp32-s3", "blue-pill"],
)
def test_selects_that_are_free_on_another_board_of_the_core_still_build(cli, core, lines, usual):
    radar(core, "drain_pin = 4", lines=lines)
    result = cli("build --target arduino --board board.toml -o fw --json")
    assert result.json["program"] is None and f"on {usual}; the sketch compiles only" in result.err


def test_the_sketch_for_a_mega_compiles_for_it_and_not_for_an_uno():
    need_tool("avr-g++")
    with pytest.warns(hwbeam.HwbeamWarning, match="on an Uno"):
        write_sources(radar(UNO, "drain_pin = 4", lines="[10, 11, 12, 13]"), "arduino", Path("sketch"))
    for chip, variant, is_free in (("atmega2560", "mega", True), ("atmega328p", "standard", False)):
        folders = ("cores/arduino", f"variants/{variant}", "libraries/SPI/src", "libraries/EEPROM/src")
        command = ["avr-g++", "-std=gnu++11", f"-mmcu={chip}", "-DF_CPU=16000000L", "-DARDUINO_ARCH_AVR"]
        command += [f"-I{AVR_CORE}/{folder}" for folder in folders]
        run = subprocess.run([*command, "-fsyntax-only", "-xc++", "sketch/hwbeam.ino"], capture_output=True)
        assert (run.returncode == 0) == is_free and (b"this board's SPI" in run.stderr) != is_free


def test_a_low_detector_pin_is_a_channel_of_the_adc():
    """So 0 is A0, and not the serial port's pin."""
    board = radar(UNO, "drain_pin = 4\ndetector_pin = 0")
    assert "each(0)" not in TARGETS["arduino"].defines(board)["ALL_PINS(each)"]
    assert TARGETS["arduino"].obstacle(board) is None


def test_a_drain_pin_that_goes_high_at_boot_draws_a_warning():
    with pytest.warns(hwbeam.HwbeamWarning, match="goes high before the firmware runs"):
        TARGETS["arduino"].defines(radar(MEGA, "drain_pin = 13"))


@pytest.mark.parametrize(
    ("target", "line", "cause"),
    [
        ("uno", "", "power_good_pin is needed"),
        ("uno", "power_good_pin = 14", "taken by"),
        ("uno", "power_good_pin = 12", "taken by SPI"),
        ("microbit", "power_good_pin = 22", "taken by"),
    ],
)
def test_the_power_good_pin_is_checked_too(target, line, cause):
    stated = ("drain_settle_ms = 50", 'power_good = "active-low"')
    board = radar(UNO, "", stated, (f"[firmware.{target}]", f"[firmware.{target}]\n{line}"))
    with pytest.raises(hwbeam.InputError, match=cause):
        TARGETS[target].defines(board)


@pytest.mark.parametrize(
    ("pin", "cause"), [("26", "twice, under two names"), ("19", "belongs to this board's SPI"), ("2", None)]
)
def test_the_sketch_checks_the_pins_of_a_board_that_only_the_ide_knows(pin, cause):
    need_tool("g++")
    board = radar(UNO, f"drain_pin = {pin}\nadc_bits = 12", lines='[10, 9, 8, "A0"]')
    write_sources(board, "arduino", Path("sketch"))
    variant = ["-DARDUINO_ARCH_RP2040", "-DPIN_SPI0_MOSI=19", "-DPIN_SPI0_MISO=16", "-DPIN_SPI0_SCK=18"]
    mocks = HERE / "arduino"
    command = ["gcc", *variant, f"-I{mocks}", "-Isketch", "-fsyntax-only", mocks / "core.cpp"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0 if cause is None else cause in run.stderr
