"""The compiled images in simavr and QEMU, with models of the parts on their wires."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.emulators.chips import UNO_PINS, Pe44820, Wire, wire_of
from tests.emulators.machines import UNO_HZ, Microbit, Uno, wait_for
from tests.firmware.random_faults import table_of
from tests.support import ROOT, db, need_tool, plain_sum, rounded_table, weights_of

MICROBIT_PINS = [16, 18, 20, 1, 2, 4, 5, 6, 10]
OPTIBOOT = "/usr/share/arduino/hardware/arduino/avr/bootloaders/optiboot/optiboot_atmega328.hex"
LINE_BEAM = "--method taylor --sidelobe 28 --steer 23 --null -37"
BEAMS = {
    "ura6x2": "--method hamming --steer 31,25 --null 50,200",
    "ura16x16": "--method taylor --steer 27,40 --null 45,250 --quantizer round",
}
BOARDS = ["ula6", "ula8", "ura6x2", "ura16x16", "pe8", "adar8", "adar16", "adar16-tr"]


@pytest.fixture
def uno(uno_harness, compiled, tmp_path):
    def machine(board="ula8", target="uno", program=None, **options):
        hex_file = program or compiled(target, board).with_suffix(".hex")
        return Uno(uno_harness, hex_file, tmp_path, **({"wire": wire_of(board, UNO_PINS)} | options))

    return machine


def edited(board, old, new):
    text = (ROOT / "boards" / f"{board}.toml").read_text()
    assert old in text
    Path("board.toml").write_text(text.replace(old, new))
    return "board.toml"


def assert_radiates(gains, document):
    """The decoded states' pattern is the predicted one, and that is neither centred nor symmetric."""
    (x, y), beam = np.array(document["positions_wl"]).T, document["beams"][0]
    u, v = np.meshgrid(*[np.linspace(-1, 1, 81)] * 2) if y.any() else (np.linspace(-1, 1, 721), 0.0)
    found, predicted = (np.abs(plain_sum(x, w, u, y, v)) for w in (gains, weights_of(beam["quantized"])))
    assert db(np.abs(found - predicted).max() / predicted.max()) < -60
    assert db(np.abs(found - np.flip(predicted)).max() / predicted.max()) > -3
    ideal = np.abs(plain_sum(x, weights_of(beam["ideal"]), u, y, v))
    assert np.abs(found / found.max() - ideal / ideal.max()).max() < 0.15


def test_every_shipped_board_is_in_these_tests(cli):
    boards = cli("boards --json").json["boards"]
    with_their_own_firmware = {"phaser", "ris256"}
    assert {board["name"] for board in boards if board["lines"]} - with_their_own_firmware == set(BOARDS)


@pytest.mark.parametrize(
    ("board", "target"), [*((board, "uno") for board in BOARDS), ("adar8", "arduino"), ("pe8", "arduino")]
)
def test_the_unos_wires_carry_the_predicted_beam(cli, uno, board, target):
    options, program = f"--board {board} {BEAMS.get(board, LINE_BEAM)} --json", None
    if board == "ura16x16":  # larger than the EEPROM, so it is built in
        with uno(board) as machine:
            assert "hwbeam build" in cli(f"flash {options} --port", machine.port, status=3).err
        program = Path(cli(f"build --target uno {options}").json["program"]).with_suffix(".hex")
    with uno(board, target, program) as machine:
        document = cli(f"flash {options} --port", machine.port).json
        assert (document["simulated"], document["verified"], document["written"]) == (
            False,
            "readback",
            not program,
        )
        assert bool(document["registers"]) == board.startswith("adar")
        assert_radiates(machine.wire.gains(), document)
        machine.power_down()  # first, or the new chips could see half of a check of the amplifiers
        machine.wire = wire_of(board, UNO_PINS)
        machine.power_up()  # with no host from here on
        wait_for(lambda: getattr(machine.wire.parts[0], "loads", 1) and machine.is_quiet())
        assert_radiates(machine.wire.gains(), document)


@pytest.mark.parametrize("board", BOARDS[:-1])  # amplifiers need a chip that answers
def test_the_microbits_wires_carry_the_predicted_beam(cli, compiled, tmp_path, board):
    name = board
    if board.startswith("adar"):  # QEMU has no chip to answer
        name = edited(
            board,
            "[[bus.chips]]  # BEAM0" if board == "adar8" else "[bus]",
            "[bus]\nread_back = false\n" + "[[bus.chips]]" * (board == "adar8"),
        )
    with Microbit(compiled("microbit", board), tmp_path) as machine:
        document = cli(f"flash --board {name} {BEAMS.get(board, LINE_BEAM)} --json --port", machine.port).json
        machine.power_up()
        assert cli(f"read --board {name} --json --port", machine.port).json["table"] == document["table"]
    machine.replay(wire := wire_of(board, MICROBIT_PINS))  # the second start's log alone
    assert_radiates(wire.gains(), document)


def test_the_published_pe44820_word(uno):
    class Listener(Pe44820):
        def is_mine(self):
            return self.shifted[9:] == "1100"

    with uno("pe8", wire=Wire([part := Listener(10, 3)], None)) as machine:
        with hwbeam.connect(machine.port, hwbeam.load_board("pe8")) as device:
            device.set_codes(np.array([[0x8D, 0]] * 8))
        assert int(part.applied, 2) == 0x162C


def test_a_board_can_fix_the_opt_bit(cli, uno):
    board = edited("pe8", "# Neither", '[bus]\nsettings = { opt = "1" }\n# Neither')
    program = Path(cli("build --target uno --json --board", board).json["program"]).with_suffix(".hex")
    with uno("pe8", program=program) as machine, hwbeam.connect(machine.port):
        assert machine.wire.parts[5].applied == "00000000" + "1" + "1010"


@pytest.mark.parametrize("board", ["adar8", "adar16"])
def test_the_chips_load_together_and_switch_channels_off(uno, board):
    model = hwbeam.load_board(board)
    weights = np.r_[0, 0.05j, 0.02, np.ones(len(model.array) - 3)]
    with uno(board) as machine, hwbeam.connect(machine.port, model) as device:
        start, loads = len(machine.events), [chip.loads for chip in machine.wire.parts]
        device.set_codes(model.channel.nearest(weights))
        assert [chip.loads - 1 for chip in machine.wire.parts] == loads
        sent = [value for _, kind, _, value in machine.events[start:] if kind == "spi"]
        assert sent[1::3].count(0x28) == 1
        assert machine.wire.gains() == pytest.approx(weights, rel=0.03)


def test_a_chip_that_holds_something_else_fails_the_flash(cli, uno):
    with uno("adar16") as machine:
        machine.wire.parts[2].stuck = {0x012: 0x80}
        result = cli("flash --board adar16 --quantizer round --port", machine.port, status=1)
        assert "chip 2 has 0x7f in register 0x012, not 0xff" in result.out
    with uno("adar8", wire=None) as machine:
        assert "none answers" in cli("flash --board adar8 --port", machine.port, status=1).out


@pytest.mark.parametrize("board", ["ula8", "ura6x2", "adar8", "adar16", "pe8"])
def test_switching_beams_takes_little_longer_than_its_bits(uno, board):
    """In simulated cycles, from the trigger's edge to the last latch."""
    model = hwbeam.load_board(board)
    with uno(board) as machine, hwbeam.connect(machine.port, model) as device:
        device.flash(rounded_table(model, [10, 20]))
        total, clocking = machine.switching_cycles()
    print(f"{board}: {total} cycles, {total / clocking:.2f} times its bits")
    assert clocking % 128 == 0 and total <= 1.5 * clocking


def test_triggers_that_come_too_fast_are_counted_and_the_board_stays_in_step(uno):
    model = hwbeam.load_board("adar16")
    with uno("adar16", wire=None) as machine:
        with hwbeam.connect(machine.port, model) as device, pytest.warns(match="not answer"):
            device.flash(table_of(model, "r" * 7))  # every register changes, which takes over 1 ms
        machine.wire = wire_of("adar16", UNO_PINS)  # the chips get their power late
        chip = machine.wire.parts[0]
        wait_for(lambda: chip.loads and machine.is_quiet())
        loads = chip.loads
        machine.trigger_burst()
        wait_for(machine.is_quiet)
        with pytest.warns(hwbeam.HwbeamWarning, match="skipped"), hwbeam.connect(machine.port) as device:
            state = device.state()
    (last_edge,) = (cycle for cycle, kind, _, _ in machine.events if kind == "burst")
    last_byte = max(cycle for cycle, kind, _, _ in machine.events if kind == "spi")
    assert (state.active_beam, chip.loads - loads + state.missed_triggers) == (100 % 7, 100)
    assert state.missed_triggers > 10 and last_byte - last_edge < 0.004 * UNO_HZ


@pytest.mark.parametrize("target", ["uno", "arduino"])
def test_adar16_tr_transmits_safely_from_its_pins(cli, uno, target):
    with uno("adar16-tr", target) as machine:
        options = "--board adar16-tr --mode both --steer 20 --quantizer round --json --port"
        document = cli(f"flash {options}", machine.port).json
        assert document["registers"]["checked"] and not document["registers"]["wrong"]
        cli("select 1 --restart --port", machine.port)
        amplifiers = machine.wire.amplifiers
        assert amplifiers.gates == pytest.approx([-1.1] * 16, abs=0.01) and amplifiers.is_enabled
        assert machine.wire.gains() == pytest.approx(weights_of(document["beams"][1]["quantized"]), rel=0.01)
    assert amplifiers.faults == []


def test_the_watchdog_restarts_a_firmware_that_hangs(cli, uno):
    cli("build --target uno --board ula8 -o fw")
    port = Path("fw/port.c")
    port.write_text(port.read_text().replace("        wdt_reset();\n", "").replace("WDTO_8S", "WDTO_30MS"))
    subprocess.run(["make", "-s", "-C", "fw"], check=True, capture_output=True)
    with uno(program="fw/firmware.hex") as machine:
        wait_for(lambda: sum(event[1:] == ("pin", 10, 1) for event in machine.events) > 2)


def test_an_uno_that_hangs_while_it_transmits_restarts_within_300_ms(cli, uno):
    """Its own start-up and flash, each far longer than that, do not set the watchdog off."""
    board = edited("adar16-tr", "drain_settle_ms = 50", "drain_settle_ms = 400")
    cli("build --target uno -o fw --board", board)
    port = Path("fw/port.c")
    hang = "        while (triggers > 0) {\n        }\n        wdt_reset();\n"
    port.write_text(port.read_text().replace("        wdt_reset();\n", hang))
    subprocess.run(["make", "-s", "-C", "fw"], check=True, capture_output=True)
    with uno("adar16-tr", program="fw/firmware.hex") as machine:
        cli(
            "flash --mode both --steer -30:30:20 --quantizer round --no-measure --board",
            board,
            "--port",
            machine.port,
        )
        cli("select 5 --port", machine.port)
        assert machine.wire.parts[0].resets == 1 and machine.wire.parts[0].transmits
        start = len(machine.events)
        machine.trigger()
        wait_for(lambda: machine.wire.parts[0].resets == 2)
    events = machine.events[start:]
    off_at = next(cycle for cycle, *event in events if event == ["pin", UNO_PINS[4], 0])
    last_check_at = max(cycle for cycle, kind, _, _ in machine.events if kind == "spi" and cycle < off_at)
    assert off_at - last_check_at < (0.1 + 0.3) * UNO_HZ  # it hung within a check interval of that


def test_ula8_fits_a_quarter_of_the_uno(cli, uno, ula8):
    result = cli("build --target uno --board ula8 -o fw")
    sizes = subprocess.check_output(
        ["avr-size", "-C", "--mcu=atmega328p", "fw/firmware.elf"], text=True
    ).split()
    flash, ram = (int(sizes[sizes.index(name) + 1]) for name in ("Program:", "Data:"))
    assert f"Flash: {flash} of" in result.out and f"RAM: {ram} of" in result.out
    with uno(program="fw/firmware.hex") as machine, hwbeam.connect(machine.port, ula8) as device:
        device.flash(rounded_table(ula8, "-40:40:4"))
        device.step(1, persist=True)
        device.label("x")
        device.read()
    stack = machine.events[-1][3]
    print(f"flash {flash}, static RAM {ram}, stack {stack}")
    assert flash <= 8192 and ram + stack <= 768 and 30 < stack <= 256


@pytest.mark.parametrize("target", ["uno", "arduino"])
def test_the_detector_follows_its_log_law(uno, target):
    for millivolts in (700, 1900):
        with uno(target=target, adc_mv=millivolts) as machine, hwbeam.connect(machine.port) as device:
            assert device.detector_db() == pytest.approx(20 - millivolts / 25, abs=0.3)


def test_the_timer_keeps_its_period_from_power_on(cli, uno):
    board = edited("ula8", 'stepping = "trigger"', "stepping = 20")
    cli("build --target uno -o fw --steer -20:20:20 --quantizer round --board", board)
    with uno(program="fw/firmware.hex") as machine:
        latches = wait_for(
            lambda: (
                len(found := [at for at, *rest in machine.events if rest == ["pin", 10, 1]]) > 12 and found
            )
        )
        assert np.diff(latches[1:]) == pytest.approx(20 * 16000, rel=0.01)
        assert (
            cli("flash --board ula8 --steer 0:30:10 --json --port", machine.port).json["device"]["stepping"]
            == 20
        )


def test_an_upload_through_avrdude_and_optiboot(cli, uno):
    need_tool("avrdude")
    with uno(program=OPTIBOOT) as machine:
        document = cli("build --target uno --board ula8 --steer 12 --upload --json --port", machine.port).json
        assert document["uploaded"]
        assert cli("read --json --port", machine.port).json["table"] == document["table"]
        assert cli("flash --board ula8 --steer -5 --json --port", machine.port).json["written"]


def test_an_uploader_that_hangs_is_stopped(cli, monkeypatch):
    need_tool("avr-gcc")
    Path("avrdude").write_text("#!/bin/sh\nexec sleep 60\n")
    Path("avrdude").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=":")
    monkeypatch.setattr("hwbeam.devices.upload._TIMEOUT_S", 0.2)
    assert "did not finish" in cli("build --target uno --board ula8 --upload --port ./none", status=3).err


@pytest.mark.parametrize("target", ["uno", "microbit", "arduino", "library"])
def test_make_gives_the_same_program(cli, compiled, target):
    program = compiled(target)
    for _ in range(2):
        cli("build --board ula8 -o fw --target", target)
    made = Path("fw", program.with_suffix(".hex").name if program.suffix == ".elf" else program.name)
    made.unlink()
    subprocess.run(["make", "-s", "-C", "fw"], check=True, capture_output=True)
    assert made.read_bytes() == program.with_name(made.name).read_bytes()


@pytest.mark.parametrize(
    ("target", "old", "new", "cause"),
    [
        ("uno", "line_pins = [10]", "line_pins = [13]", "taken by SPI"),
        ("uno", "line_pins = [10]", "line_pins = [10, 9]", "needs 1 pins"),
        ("uno", "line_pins = [10]", 'line_pins = ["A7"]', "no such pin"),
        ("uno", "trigger_pin = 2", "trigger_pin = 5", "2 or 3"),
        ("uno", "115200", "230400", "cannot make 230400 baud"),
        ("uno", "1e6", "1e4", "raise spi_clock_hz"),
        ("microbit", "line_pins = [16]", "line_pins = [23]", "taken by clock_pin"),
        ("microbit", "115200", "100000", "no 100000 baud"),
    ],
)
def test_pins_and_clocks_that_cannot_work_are_refused(cli, target, old, new, cause):
    assert cause in cli(f"build -o fw --target {target} --board", edited("ula8", old, new), status=2).err
    assert not Path("fw").exists()


def test_what_does_not_fit_or_cannot_be_uploaded_is_refused(cli):
    assert (
        "fewer beams"
        in cli("build --target uno --board ura16x16 --quantizer round --steer 0:70:1", status=2).err
    )
    assert "serial port" in cli("build --target uno --board ula8 --upload", status=2).err
    assert "--target uno" in cli("build --target microbit --board ula8 --upload --port x", status=2).err
