"""The `arduino` and `library` targets on 32-bit controllers, against mocks of their cores and their flash."""

import ctypes
import subprocess
from pathlib import Path

import pytest

import hwbeam
from tests.emulators.linked import InProcessPort, LinkedCore, load_fresh, write_sources
from tests.emulators.machines import HERE
from tests.firmware.test_pins import UNO, radar
from tests.support import FIXTURES, ROOT, STRICT, need_tool, rounded_table, serving

MOCKS = HERE / "arduino"
PINS = 'line_pins = [17]\ntrigger_pin = 4\ndetector_pin = "A0"\nadc_bits = 12\nadc_reference_mv = 3300\n'


def board_with(settings):
    table = "" if settings is None else f"\n[firmware.arduino]\n{settings}"
    Path("board.toml").write_text((ROOT / "boards" / "ula8.toml").read_text() + table)
    return hwbeam.load_board("board.toml")


def compiler(core):
    need_tool("g++")
    return ["gcc", *STRICT, f"-DARDUINO_ARCH_{core}", f"-I{MOCKS}", "-Isketch", "-fPIC"]


class Sketch(InProcessPort):
    def __init__(self, board, core, *flags, boot=True):
        super().__init__()
        command = [*compiler(core), *flags]
        units = write_sources(board, "arduino", Path("sketch"))
        sources = ["-x", "c++", MOCKS / "core.cpp", "-x", "c", *units, "-lstdc++"]
        subprocess.run([*command, "-shared", *sources, "-o", "sketch.so"], check=True)
        self.core = load_fresh(Path("sketch.so").resolve())
        self._send = ctypes.CFUNCTYPE(None, ctypes.c_int)(lambda byte: self.received.append(byte))
        ctypes.c_void_p.in_dll(self.core, "on_send").value = ctypes.cast(self._send, ctypes.c_void_p).value
        if boot:
            self.core.power_up()

    def variable(self, name):
        return ctypes.c_int.in_dll(self.core, name)

    def write(self, data):
        self.core.receive(data, len(data))


@pytest.mark.parametrize("core", ["ESP32", "ESP8266", "RP2040", "STM32"])
def test_the_sketch_erases_once_reports_failed_storage_and_scales_its_adc(core):
    board = board_with(PINS.replace("adc_bits = 12", "adc_bits = 10") if core == "ESP8266" else PINS)
    sketch, old, new = Sketch(board, core), rounded_table(board, "-48:48:4"), rounded_table(board, 9)
    device = sketch.connect(board)
    device.flash(old)
    assert (len(old), sketch.variable("erases").value) == (25, 1)

    sketch.variable("flash_fails").value = 1
    for change in (lambda: device.flash(new), lambda: device.label("SN-1")):
        with pytest.raises(hwbeam.LinkError, match="could not write to its storage"):
            change()
    assert (device.read(), sketch.connect().identity.serial) == (old, None)
    sketch.variable("flash_fails").value = 0
    device.flash(new)
    sketch.core.power_up()
    assert device.read() == new

    for millivolts in (700, 1900):
        sketch.variable("adc_millivolts").value = millivolts
        assert device.detector_db() == pytest.approx(20 - millivolts / 25, abs=0.15)


@pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
@pytest.mark.parametrize(
    ("core", "settings", "cause"),
    [
        ("RENESAS", PINS, "use the library target"),
        ("RP2040", None, "these are the Uno's pins"),
        ("ESP32", PINS.replace("17", "10"), "belong to this chip's flash"),
        ("STM32", PINS.replace("3300", "5000"), "does not reach 5 V"),
        ("RP2040", PINS + "eeprom_bytes = 8192", "over the 4096"),
    ],
    ids=["other-core", "uno-pins", "flash-pin", "adc-reference", "eeprom-size"],
)
def test_the_sketch_refuses_to_compile_where_it_would_be_wrong(core, settings, cause):
    write_sources(board_with(settings), "arduino", Path("sketch"))
    run = subprocess.run(
        [*compiler(core), "-fsyntax-only", MOCKS / "core.cpp"], capture_output=True, text=True
    )
    assert run.returncode and cause in run.stderr


@pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
@pytest.mark.parametrize(
    ("core", "version"), [("STM32", "STM32_CORE_VERSION"), ("RP2040", "ARDUINO_PICO_MAJOR")]
)
def test_the_watchdog_of_a_board_that_transmits_is_long_only_for_an_erase(core, version):
    board = radar(UNO, "drain_pin = 5\nadc_bits = 12")
    sketch = Sketch(board, core, f"-D{version}=2")
    assert sketch.variable("watchdog_ms").value == 250
    sketch.connect().label("SN-1")
    assert (sketch.variable("watchdog_ms_at_erase").value, sketch.variable("watchdog_ms").value) == (
        8000,
        250,
    )


def test_an_stm32_finds_two_numbers_of_one_pin_when_it_runs():
    board = radar(UNO, "drain_pin = 5\nadc_bits = 12", lines='[10, 9, 8, "A0"]')
    assert not Sketch(board, "STM32", "-DSTM32_CORE_VERSION=2", boot=False).core.has_distinct_pins()


def test_a_sketch_for_another_core_is_written_and_not_compiled_as_an_uno(cli):
    board_with('core = "stm32"\nline_pins = ["PA4"]')
    result = cli("build --target arduino --board board.toml -o fw --json")
    assert result.json["program"] is None and "Arduino IDE" in result.err
    assert "each(PA4)" in Path("fw/hwbeam/hwb_board.h").read_text()


@pytest.mark.parametrize("beams", [1, 2, 70, 95])
def test_the_library_writes_whole_aligned_flash_words(linked, beams):
    board, library = linked("ula8")
    core = LinkedCore(library)
    core.call("hwb_init")
    device = core.connect(board)
    for first in (0, 1, 2):
        device.flash(table := rounded_table(board, [first + beam / 2 for beam in range(beams)]))
    core.call("hwb_init")
    assert device.read() == table and ctypes.c_int.in_dll(core.core, "refused_writes").value == 0


def test_a_port_written_for_the_released_interface_still_works(cli):
    need_tool("gcc")
    cli("build --target library --board adar8 -o core")
    sources = [FIXTURES / "v1" / "port.c", "core/libhwbeam.a"]
    subprocess.run(["gcc", "-std=c99", *STRICT, "-Icore", *sources, "-o", "old-port"], check=True)
    with serving("./old-port") as (port, _):
        assert cli("flash --board adar8 --quantizer round --steer 0:40:1 --json --port", port).json["passed"]
