"""spidev://, with the kernel's side replaced, against the host firmware's bus log and chip models."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hwbeam
from hwbeam.array.directions import Direction
from hwbeam.devices.link import linux_bus
from tests.emulators.chips import transceiver_wire, wire_of
from tests.emulators.machines import HERE, wait_for
from tests.firmware.test_emulated import BOARDS
from tests.firmware.test_transmit import OPERATING_V, PINCH_OFF_V, assert_applied, random_table
from tests.steering.units import steerable_table
from tests.support import FIXTURES, HWBEAM, ROOT, STRICT, need_tool, rounded_table, serving

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="spidev and gpiod are for Linux")
PORT = "spidev://0.0"
SELECTS, DRAIN, GOOD = [25, 24, 23, 22], 27, 17


class Kernel:
    """Takes the place of /dev/spidev0.N and the GPIO chip. `log` is in the host firmware's format."""

    def __init__(self, monkeypatch, board, wire):
        import gpiod
        import spidev

        self.wire, self.log, self.levels, self.fails_after = wire, [], {}, None
        self._lines, self._selects = board.firmware.linux.line_pins, board.bus.lines_are_selects
        self.header, self.is_good, self.released = "/dev/gpiochip0", True, {}
        self.labels = {self.header: "pinctrl-bcm2711"}
        kernel = self

        class SpiDev:
            lsbfirst = False

            def open(self, bus, device):
                self.select = None if kernel._lines else device

            def xfer2(self, data):
                assert (self.mode, self.max_speed_hz, self.bits_per_word) == (0, 1_000_000, 8)
                return kernel._transfer(self.select, data)

            def close(self):
                pass

        monkeypatch.setattr(spidev, "SpiDev", SpiDev)
        monkeypatch.setattr(gpiod, "Chip", self._chip)
        monkeypatch.setattr(gpiod, "request_lines", self._request)
        monkeypatch.setattr(linux_bus, "time", SimpleNamespace(sleep=self._sleep))

    def _chip(self, path):
        if path not in self.labels:
            raise FileNotFoundError(path)
        return nullcontext(SimpleNamespace(get_info=lambda: SimpleNamespace(label=self.labels[path])))

    def get_value(self, pin):
        import gpiod

        assert pin == GOOD
        return gpiod.line.Value(int(self.is_good))

    def _request(self, path, consumer, config):
        assert path == self.header
        for pin, settings in config.items():
            assert settings.direction.name == (
                "INPUT" if pin == GOOD and pin not in (self._lines or ()) else "OUTPUT"
            )
            if settings.direction.name == "INPUT":
                continue
            self.levels[pin] = settings.output_value.value
            self.wire.pin(pin, self.levels[pin])
        return self

    def set_values(self, values):
        for pin, value in values.items():
            assert pin in self.levels
            self.levels[pin] = value.value
            self._line(self._lines.index(pin) if pin in self._lines else None, pin, value.value)

    def release(self):
        self.released = dict(self.levels)
        self.levels.clear()

    def _line(self, number, pin, level):
        self.wire.pin(pin, level)
        if number is None:
            self.log.append(f"drain:{level}")
        elif self._selects:
            self.log.append(f"{'release' if level else 'select'}:{number}")
        elif level:
            self.log.append("latch" if len(self._lines) == 1 else f"latch:{number}")

    def _transfer(self, select, data):
        if self.fails_after is not None and len(self.log) > self.fails_after[0]:
            error, self.fails_after = self.fails_after[1], None
            raise error
        if select is not None:
            self._line(select, select, 0)
        self.log += [f"{byte:02x}" for byte in data]
        received = [self.wire.byte(byte) for byte in data]
        if select is not None:
            self._line(select, select, 1)
        return received

    def _sleep(self, seconds):
        self.log.append(f"wait:{round(1000 * seconds)}")
        self.wire.wait(1000 * seconds)


def edited(name, *edits):
    text = (ROOT / "boards" / f"{name}.toml").read_text()
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    Path("board.toml").write_text(text)
    return hwbeam.load_board("board.toml")


@pytest.fixture
def attach(monkeypatch):
    def make(board):
        pins = [*(board.firmware.linux.line_pins or range(2)), DRAIN]
        return Kernel(monkeypatch, board, wire_of(board.name, pins))

    return make


FAST_WATCH = ("[firmware]\n", "[firmware]\nchip_check_ms = 10\n")
NO_WATCH = ("[firmware]\n", "[firmware]\nchip_check_ms = 0\n")


@pytest.mark.parametrize("name", BOARDS)
def test_the_bytes_equal_the_host_firmwares_bus_log(attach, compiled, name):
    board = hwbeam.load_board(name)
    first = rounded_table(board, "20,30" if board.array.planar else [-20, 35], "hann")
    table = random_table(board, ["rx", "tx", "rx"]) if board.bus.can_transmit else first

    def drive(device):
        device.flash(table)
        if board.bus.needs_startup:
            device.restart()
        device.select(len(table) - 1)
        device.select(len(table) // 2)
        device.set_codes(first.codes[0])

    with (
        serving(compiled("host", name), "--bus-log", "bus.log") as (port, _),
        hwbeam.connect(port, board) as one,
    ):
        one.flash(table)
        before = len(Path("bus.log").read_text().split())
        drive(one)
    expected = Path("bus.log").read_text().split()[before:]

    # The host firmware has no chips to read, so it does not check that they are running.
    edits = [NO_WATCH] + [
        ("[[bus.chips]]  # BEAM0", "[firmware.linux]\nline_pins = [8, 7]\n[[bus.chips]]")
    ] * (name == "adar8")
    kernel = attach(board := edited(name, *edits))
    with pytest.MonkeyPatch.context() as patch, hwbeam.connect(PORT, board) as device:
        patch.setattr(device, "_chips_are_running", lambda: True)
        patch.setattr(device, "_check", lambda: True)
        device.flash(table)
        kernel.log.clear()
        drive(device)
        sent = list(kernel.log)
        assert_applied(kernel.wire, board, first.codes[0])
    assert sent == expected and len(sent) > 20


@pytest.mark.parametrize("name", ["ula8", "adar8"])
def test_commands_share_the_table_and_never_reset_unknown_amplifiers(cli, attach, name):
    kernel = attach(board := hwbeam.load_board(name))
    assert "give --board" in cli("select 0 --port", PORT, status=2).err
    flashed = cli(f"flash --board {name} --steer -20:20:40 --quantizer round --json --port", PORT).json
    assert flashed["verified"] == ("readback" if board.chip else "none")
    assert Path(flashed["table_location"]).is_file()
    assert (
        cli("select 1 --json --port", PORT, *["--restart"] * bool(board.chip)).json["device"]["active_beam"]
        == 1
    )
    assert cli("verify --json --port", PORT).json["passed"]
    assert_applied(kernel.wire, board, hwbeam.read(PORT).table.codes[1])
    assert not any(getattr(part, "resets", 0) for part in kernel.wire.parts)
    assert "give --board" in cli("read --port", f"{PORT}?line_pins=5", status=2).err


def test_chips_with_no_power_are_an_error(attach):
    kernel = attach(hwbeam.load_board("adar8"))
    kernel.wire.parts[1].power(False)
    with pytest.raises(hwbeam.LinkError, match="do not answer"):
        hwbeam.flash("adar8", "hann", quantizer="round", port=PORT)


def test_amplifiers_are_powered_only_while_the_port_is_open(attach):
    kernel = attach(board := hwbeam.load_board("adar16-tr"))
    amplifiers, table = kernel.wire.amplifiers, random_table(board, ["rx", "tx"])
    for _ in range(2):  # the second start-up begins with the drain still charged
        with pytest.warns(match="stops transmitting"), hwbeam.connect(PORT, board) as device:
            device.flash(table)
            assert amplifiers.is_enabled and amplifiers.gates == PINCH_OFF_V
            device.select(1)
            assert amplifiers.gates == OPERATING_V
            assert_applied(kernel.wire, board, table.codes[1])
        assert not amplifiers.is_enabled and amplifiers.gates == PINCH_OFF_V
    assert hwbeam.read(PORT).to_dict()["device"]["active_beam"] is None
    assert amplifiers.faults == []


def test_a_failure_or_ctrl_c_at_any_point_leaves_the_amplifiers_safe(attach):
    kernel = attach(board := edited("adar16-tr", NO_WATCH))
    amplifiers, codes = kernel.wire.amplifiers, np.zeros((16, 2), int)
    with hwbeam.connect(PORT, board) as device:
        device.set_codes(codes, "tx")
        kernel.log.clear()
        device.restart()
        for number, point in enumerate(range(0, len(kernel.log) - 10, 131)):
            device.set_codes(codes, "tx")
            kernel.log.clear()
            kernel.fails_after = point, [KeyboardInterrupt(), OSError(errno.EIO, "I/O error")][number % 2]
            with pytest.raises((KeyboardInterrupt, hwbeam.LinkError)):
                device.restart()
            assert not amplifiers.is_enabled
        device.set_codes(codes, "tx")
        assert number > 10 and amplifiers.gates == OPERATING_V
    assert amplifiers.faults == []


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_that_ends_the_program_shuts_the_amplifiers_down(attach, request, name):
    kernel, number = attach(board := hwbeam.load_board("adar16-tr")), getattr(signal, name)
    request.addfinalizer(partial(signal.signal, number, signal.signal(number, signal.SIG_DFL)))
    with pytest.raises(SystemExit), hwbeam.connect(PORT, board) as device:
        device.set_codes(np.zeros((16, 2), int), "tx")
        signal.getsignal(number)(number, None)
    assert not kernel.wire.amplifiers.is_enabled and signal.getsignal(number) == signal.SIG_DFL


def test_a_gate_that_does_not_read_back_keeps_the_drain_off(attach):
    kernel = attach(board := hwbeam.load_board("adar16-tr"))
    kernel.wire.parts[2].stuck = {0x02A: 0x40}
    with pytest.raises(hwbeam.LinkError, match="stay shut down"):
        hwbeam.flash(board, "hann", quantizer="round", port=PORT)
    assert "drain:1" not in kernel.log and kernel.wire.amplifiers.faults == []


POWER_GOOD = ("drain_settle_ms = 50", 'drain_settle_ms = 50\npower_good = "active-high"')


@pytest.mark.parametrize("fault", ["chip-silent", "chip-reset", "wrong-register", "gate-supply"])
def test_a_fault_takes_the_drain_down_and_latches_until_a_restart(attach, fault):
    pin = ("drain_pin = 27", f"drain_pin = 27\npower_good_pin = {GOOD}")
    kernel = attach(board := edited("adar16-tr", FAST_WATCH, POWER_GOOD, pin))
    amplifiers, chip, codes = kernel.wire.amplifiers, kernel.wire.parts[2], np.zeros((16, 2), int)
    with hwbeam.connect(PORT, board) as device:
        device.set_codes(codes, "tx")
        with device._lock:
            kernel.is_good = fault != "gate-supply"
            if fault.startswith("chip"):
                chip.power(fault == "chip-reset")  # either way it loses its registers
            if fault == "wrong-register":
                chip.registers[0x029] = 0x02  # the load strobe's value, sent to an address one bit away
        wait_for(lambda: not amplifiers.is_enabled)
        state = device.state()
        assert (state.mode, state.parts_ready, state.fault) == ("rx", False, fault)
        with device._lock:
            kernel.is_good = True
            chip.power(True)
        with pytest.raises(hwbeam.LinkError, match="refuses beams"):
            device.set_codes(codes, "tx")
        assert not amplifiers.is_enabled
        device.restart()
        assert amplifiers.is_enabled and amplifiers.gates == PINCH_OFF_V and device.state().fault is None


def test_the_drain_waits_for_the_gates_supply(attach):
    pin = ("drain_pin = 27", f"drain_pin = 27\npower_good_pin = {GOOD}")
    kernel = attach(board := edited("adar16-tr", POWER_GOOD, pin))
    kernel.is_good = False
    with pytest.raises(hwbeam.LinkError, match="gates is not good"):
        hwbeam.flash(board, quantizer="round", port=PORT)
    assert "drain:1" not in kernel.log


def without_amplifiers(monkeypatch, tr_control):
    text = (ROOT / "boards" / "adar16-tr.toml").read_text()
    table = text[text.index("[bus.amplifiers]") : text.index("[tolerances]")]
    pin = "tr_pin = 27" if tr_control == "pin" else ""
    edits = [
        ('"spi"', f'"{tr_control}"'),
        (table, '[bus.amplifiers]\nkind = "none"\n'),
        ("drain_pin = 27", pin),
    ]
    board = edited("adar16-tr", *edits, ("drain_pin = 6", ""), ("drain_pin = 2", ""))
    return board, Kernel(monkeypatch, board, transceiver_wire(SELECTS, None))


@pytest.mark.parametrize("error", [None, KeyboardInterrupt])
def test_the_tr_line_is_low_before_it_is_released(monkeypatch, error):
    """A Raspberry Pi keeps the level of a released output."""
    board, kernel = without_amplifiers(monkeypatch, "pin")
    with suppress(KeyboardInterrupt), hwbeam.connect(PORT, board) as device:
        device.flash(random_table(board, ["rx", "tx"]))
        device.select(1)
        assert kernel.levels[27] == 1
        if error:
            raise error
    assert kernel.released[27] == 0


def test_off_stops_chips_that_an_earlier_command_left_transmitting(cli, monkeypatch):
    _, kernel = without_amplifiers(monkeypatch, "spi")
    for is_damaged in (False, True):
        flashed = cli("flash --board board.toml --mode tx --quantizer round --json --port", PORT)
        assert "hwbeam off" in flashed.err
        assert all(chip.registers[0x031] & 0x02 for chip in kernel.wire.parts)
        if is_damaged:
            Path(flashed.json["table_location"]).write_text("{")
        cli("off --port", PORT, *["--board", "board.toml"] * is_damaged)
        assert not any(chip.registers[0x031] & 0x02 for chip in kernel.wire.parts)


def test_off_with_another_boards_file_stops_the_one_that_was_flashed_or_fails(cli, monkeypatch):
    _, kernel = without_amplifiers(monkeypatch, "spi")
    flash = f"flash --board board.toml --mode tx --quantizer round --port {PORT}"
    cli(flash)
    assert "is not ula8" in cli("off --board ula8 --port", PORT).err
    assert not any(chip.registers[0x031] & 0x02 for chip in kernel.wire.parts)
    cli(flash)
    Path("board.toml").unlink()
    assert "may be transmitting" in cli("off --board ula8 --port", PORT, status=3).err


def test_a_restart_does_not_apply_the_transmit_beam_of_a_killed_program(monkeypatch):
    board, kernel = without_amplifiers(monkeypatch, "pin")
    killed = hwbeam.connect(PORT, board)
    killed.flash(random_table(board, ["tx"]))
    killed.release()
    with hwbeam.connect(PORT, board) as device:
        device.restart()
        assert kernel.levels[27] == 0


def test_a_measurement_takes_the_control_away_from_an_external_tr_signal(cli, monkeypatch):
    _, kernel = without_amplifiers(monkeypatch, "external")
    cli("flash --board board.toml --mode both --quantizer round --port", PORT)
    assert all(chip.registers[0x031] & 0x04 for chip in kernel.wire.parts)
    cli("verify --port", PORT)
    assert not any(chip.registers[0x031] & 0x06 for chip in kernel.wire.parts)


@pytest.mark.parametrize("header", ["/dev/gpiochip4", None])
def test_the_header_of_a_pi_5_is_found_behind_its_internal_chips(cli, attach, header):
    kernel = attach(hwbeam.load_board("ula8"))
    kernel.labels = {"/dev/gpiochip0": "gpio-brcmstb@107d508500", header: "pinctrl-rp1"}
    kernel.header = header
    result = cli("flash --board ula8 --quantizer round --port", PORT, status=0 if header else 3)
    assert ("latch" in kernel.log) == bool(header) != ("internal chip" in result.err)


def test_without_a_drain_line_there_is_never_a_reset(monkeypatch):
    board = edited("adar16-tr", ('drain_enable = "active-high"', ""), ("drain_pin = 27", ""))
    kernel = Kernel(monkeypatch, board, transceiver_wire(SELECTS, None))
    with hwbeam.connect(PORT, board) as device:
        device.set_codes(np.zeros((16, 2), int), "tx")
        kernel.wire.amplifiers.always_on = True
        device.restart()
    assert [chip.resets for chip in kernel.wire.parts] == [0] * 4
    assert kernel.wire.amplifiers.gates == PINCH_OFF_V and kernel.wire.amplifiers.faults == []


@pytest.mark.parametrize(
    ("board", "port", "message"),
    [
        ("ula8", "spidev://0", "as spidev://BUS.DEVICE"),
        ("ula8", f"{PORT}?line_pin=3", "did you mean 'line_pins'"),
        ("ula8", f"{PORT}?line_pins=3,4", "has 1 latch or select lines, and 2"),
        ("ula8", f"{PORT}?line_pins=-1", "line_pins"),
        ("ula8", f"{PORT}?drain_pin=4", "would never be driven"),
        ("adar16-tr", f"{PORT}?drain_pin=24", "24 is given twice"),
        ("fpga16", PORT, "no parts on an SPI bus"),
    ],
)
def test_pins_that_cannot_work_are_refused(cli, attach, board, port, message):
    kernel = attach(hwbeam.load_board("ula8"))
    assert message in cli(f"read --board {board} --port", port, status=2).err
    assert not kernel.levels


def test_the_real_spidev_package_sends_the_beam():
    """Its system calls go to a shim, which keeps the bytes in a file."""
    need_tool("gcc")
    subprocess.run(["gcc", *STRICT, "-shared", "-fPIC", HERE / "spidev_shim.c", "-o", "shim.so"], check=True)
    board = edited("adar16", ("[bus]", "[bus]\nread_back = false"))
    flash = [
        *HWBEAM,
        "flash",
        "--board",
        "board.toml",
        "--steer",
        "17",
        "--quantizer",
        "round",
        "--port",
        PORT,
    ]
    subprocess.run(flash, check=True, capture_output=True, env=os.environ | {"LD_PRELOAD": "./shim.so"})
    wire = wire_of("adar16", [0])
    for frame in Path("spi.log").read_text().splitlines():
        wire.pin(0, 0)
        for byte in bytes.fromhex(frame):
            wire.byte(byte)
        wire.pin(0, 1)
    assert_applied(wire, board, hwbeam.quantize(board, hwbeam.design(board, steer_deg=17), "round").codes[0])


def test_the_sample_of_a_units_file_opens(attach, monkeypatch):
    monkeypatch.setenv("HWBEAM_UNITS", str(shutil.copytree(FIXTURES / "v3" / "units", "units")))
    attach(hwbeam.load_board("ula8"))
    with hwbeam.connect(PORT) as device:
        assert (device.identity.serial, device.read().crc32) == ("SN-7", 0xD9C4D337)
        assert device.state().active_beam is None  # this computer has been restarted since
    (path,) = Path("units").glob("*.json")
    path.write_text(path.read_text().replace('"format_version":1', '"format_version":2'))
    with pytest.raises(hwbeam.LinkError, match="from a newer hwbeam"):
        hwbeam.connect(PORT)


def test_steering_sends_only_what_changes(attach):
    board = hwbeam.load_board("adar16")
    kernel = attach(board)
    with hwbeam.connect(PORT, board) as device:
        device.flash(steerable_table(board))
        whole = len(kernel.log)
        device.steer(Direction.from_angles(-37), board.point)
        far = len(kernel.log)
        codes = device.steer(Direction.from_angles(-37.05), board.point)
        assert_applied(kernel.wire, board, codes)
        assert len(kernel.log) - far < (far - whole) / 2 and device.state().active_beam is None
