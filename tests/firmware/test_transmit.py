"""The generated ADAR1000 driver against a model of the chips, their amplifiers and the drain supply."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.base.operating import OperatingPoint
from hwbeam.lab.verification.registers import check_registers
from tests.emulators.chips import transceiver_wire, wire_of
from tests.emulators.linked import BYTE, LINE, LinkedCore
from tests.support import ROOT

BY_PINS = (('tr_control = "spi"', 'tr_control = "pin"\nload = "pins"'), ("beam_ram = true", ""))
EXTERNAL = (('tr_control = "spi"', 'tr_control = "external"'),)
NO_DRAIN_LINE = (("drain_enable = .*", ""),)
PINCH_OFF_V, OPERATING_V = pytest.approx([-1.75] * 16, abs=0.01), pytest.approx([-1.1] * 16, abs=0.01)


def random_table(board, modes, seed=0):
    codes = np.random.default_rng(seed).integers(0, [128, 217], (len(modes), len(board.array), 2))
    return hwbeam.Table.for_board(
        board, codes, None, [OperatingPoint(board.frequency_hz, one) for one in modes]
    )


def assert_applied(wire, board, codes):
    assert wire.gains() == pytest.approx(board.gains(codes), rel=0.002)


@pytest.fixture
def radar(linked):
    def power_up(*edits, boot=True, **options):
        board, library = linked("adar16-tr", *edits)
        core = LinkedCore(library, transceiver_wire(range(4), "drain", **options))
        if boot:
            core.call("hwb_init")
        return board, core, core.wire

    return power_up


@pytest.mark.parametrize("edits", [(), BY_PINS], ids=["spi", "pins"])
def test_the_gates_open_only_while_transmitting_the_chosen_beam(radar, edits):
    board, core, wire = radar(*edits)
    assert wire.amplifiers.is_enabled and wire.amplifiers.gates == PINCH_OFF_V
    table, device = (
        random_table(board, ["rx", "tx", "tx", "rx", "rx", "rx", "rx", "rx", "tx"]),
        core.connect(board),
    )
    device.flash(table)
    for beam in (1, 8, 0, 2, 7, 3):
        device.select(beam)
        assert_applied(wire, board, table.codes[beam])
        assert device.state().mode == table.modes[beam]
        assert wire.amplifiers.gates == (OPERATING_V if table.modes[beam] == "tx" else PINCH_OFF_V)
    for mode in ("tx", "rx"):
        device.set_codes(table.codes[5], mode)
        assert_applied(wire, board, table.codes[5])
        assert {chip.transmits for chip in wire.parts} == {mode == "tx"}
    for beams in ([0, 1, 8], [8, 0]):
        assert not check_registers(device, board, table, beams, lambda *progress: None).wrong
    assert wire.amplifiers.faults == []


def test_a_controller_reset_at_every_point_of_the_start_up_is_safe(radar):
    _, core, wire = radar()
    started = next(at for at, event in enumerate(core.events) if event == (BYTE, 0, 0x10))  # the beam RAM
    points = [
        at + 1
        for at, (kind, _, level) in enumerate(core.events[:started])
        if kind > LINE or (kind, level) == (LINE, 1)
    ]
    assert len(points) > 200
    for point in points:
        for events in (point, started):  # each start-up but the first begins with the drain still charged
            core.events, core.events_until_reset = [], events
            wire.controller_reset()
            core.call("hwb_init")
        assert wire.amplifiers.is_enabled
    assert wire.amplifiers.faults == []


def test_the_released_start_up_fails_the_same_model(linked):
    """A board that does not state its amplifiers still gets the start-up of version 0.1.0."""
    wire = transceiver_wire([0] * 4, None, always_on=True)
    for chip in wire.parts:
        chip.registers |= dict.fromkeys(range(0x029, 0x02D), 0x5D)  # as careful software had left them
    wire.amplifiers.check()
    assert wire.amplifiers.faults == []
    LinkedCore(linked("adar16")[1], wire).call("hwb_init")
    assert "the gate is at -0.00 V" in wire.amplifiers.faults[0]


def test_without_a_drain_line_there_is_never_a_reset(radar):
    board, core, wire = radar(*NO_DRAIN_LINE)
    wire.amplifiers.always_on = True  # the user switches it on once the firmware has started
    device = core.connect(board)
    device.set_codes(np.zeros((16, 2), int), "tx")
    device.restart()
    assert wire.amplifiers.gates == OPERATING_V
    core.call("hwb_init")
    assert ([chip.resets for chip in wire.parts], wire.amplifiers.faults) == ([0] * 4, [])
    device.off()


def test_a_restart_while_transmitting_waits_for_the_drain_to_discharge(radar):
    board, core, wire = radar()
    device, codes = core.connect(board), random_table(board, ["tx"]).codes[0]
    device.set_codes(codes, "tx")
    device.restart()
    assert_applied(wire, board, codes)
    assert (wire.parts[0].resets, wire.amplifiers.gates, wire.amplifiers.faults) == (2, OPERATING_V, [])
    device.off()


@pytest.mark.parametrize("late_chips", [range(4), [2]])
def test_the_drain_stays_off_until_late_chips_have_power(radar, late_chips):
    board, core, wire = radar(boot=False)
    for number in late_chips:
        wire.parts[number].power(False)
    core.call("hwb_init")
    core.run_for(1000)
    device = core.connect(board)
    with pytest.raises(hwbeam.LinkError, match=r"do not answer.*shut down"):
        device.select(0)
    assert not device.state().parts_ready and not wire.amplifiers.has_drain_voltage
    for number in late_chips:
        wire.parts[number].power(True)
    core.run_for(300)  # with no host
    assert_applied(wire, board, np.zeros((16, 2), int))
    assert wire.amplifiers.is_enabled and wire.amplifiers.faults == []


def test_power_that_arrives_during_the_start_up_is_safe(radar):
    _, core, wire = radar()
    pass_byte = wire.byte
    for arrival in range(1, 480, 9):
        wire.controller_reset()
        wire.wait(100)
        wire.parts[1].power(False)
        countdown = iter(range(arrival, -(10**6), -1))

        def byte(value, countdown=countdown):
            if next(countdown) == 0:
                wire.parts[1].power(True)
                wire.parts[1].frame = None
            return pass_byte(value)

        wire.byte = byte
        core.call("hwb_init")
        core.run_for(1500)
        assert wire.amplifiers.is_enabled and abs(wire.gains()).min() > 0.9
    assert wire.amplifiers.faults == []


@pytest.mark.parametrize("address", [0x029, 0x049, 0x030])
def test_a_gate_that_does_not_read_back_keeps_the_drain_off(radar, address):
    board, core, wire = radar(boot=False)
    wire.parts[3].stuck = {address: 0x40}
    core.call("hwb_init")
    core.run_for(600)
    with pytest.raises(hwbeam.LinkError, match="do not read back"):
        core.connect(board).flash(random_table(board, ["tx"]))
    assert not wire.amplifiers.has_drain_voltage and wire.amplifiers.faults == []


def test_a_chip_that_loses_power_takes_the_drain_down_within_a_tenth_of_a_second(radar):
    board, core, wire = radar()
    device = core.connect(board)
    device.flash(table := random_table(board, ["tx"]))
    wire.parts[1].power(False)
    core.run_for(100)
    assert not wire.amplifiers.is_enabled
    wire.parts[1].power(True)
    core.run_for(300)
    assert not wire.amplifiers.is_enabled
    assert core.call("hwb_restart", 0) and core.call("hwb_select", 0)
    assert_applied(wire, board, table.codes[0])  # its beam RAM has been filled again


def test_receive_only_chips_that_get_power_late_are_started(linked):
    board, library = linked("adar16")
    core = LinkedCore(library, wire := wire_of("adar16", [0]))
    core.call("hwb_init")
    core.connect(board).flash(table := random_table(board, ["rx", "rx"]))
    resets = [chip.resets for chip in wire.parts]
    for chip in wire.parts:
        chip.power(False)
    with pytest.raises(hwbeam.LinkError, match="do not answer"):
        core.connect().select(1)
    for chip in wire.parts:
        chip.power(True)
    core.connect().select(1)
    assert_applied(wire, board, table.codes[1])
    core.connect().restart()
    assert [chip.resets for chip in wire.parts] == resets, "other software may have set their bias"


def test_a_switch_from_the_beam_ram_takes_at_most_12_bytes(radar):
    board, core, wire = radar()
    table = random_table(board, ["rx"] * 121 + ["tx"] * 121)
    core.connect(board).flash(table)
    core.call("hwb_select", 121)  # the first beam of a direction also writes its enable registers
    for beam, count in [(241, 7), (120, 10), (7, 7), (200, 10)]:
        assert core.bytes_sent_by(lambda beam=beam: core.call("hwb_select", beam)) == count
        assert_applied(wire, board, table.codes[beam])


def test_off_channels_and_tables_too_long_for_the_beam_ram(radar):
    board, core, wire = radar()
    device, codes = core.connect(board), random_table(board, ["rx"] * 122).codes.copy()
    codes[1, 5, 1] = 217
    device.flash(hwbeam.Table.for_board(board, codes[:3]))
    for beam in (1, 2):
        device.select(beam)
        assert (wire.gains()[5] == 0) == (beam == 1)
    with pytest.warns(hwbeam.HwbeamWarning, match="holds 121 beams"):
        device.flash(hwbeam.Table.for_board(board, codes))
    device.select(121)
    assert_applied(wire, board, codes[121])


def test_with_an_external_tr_signal_both_directions_follow_each_trigger(radar):
    board, core, wire = radar(*EXTERNAL)
    core.connect(board).flash(table := random_table(board, ["rx"] * 3 + ["tx"] * 3))
    for step in range(1, 8):
        core.call("hwb_trigger")
        for level in (1, 0):
            wire.pin("tr", level)
            assert_applied(wire, board, table.codes[step % 3 + 3 * level])
    assert wire.amplifiers.faults == []


def edited(old, new, name="adar16-tr"):
    text = (ROOT / "boards" / f"{name}.toml").read_text()
    assert old in text
    Path("board.toml").write_text(text.replace(old, new, 1))
    return "board.toml"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("pinch_off_v = -1.75", "", "pinch_off_v is missing"),
        ("gate_limit_v = -2.0", "", "gate_limit_v is missing"),
        ("pinch_off_v = -1.75", "pinch_off_v = -2.5", "past gate_limit_v"),
        ("pinch_off_v = -1.75", "pinch_off_v = 1.75", "are negative"),
        ("operating_v = -1.1", "operating_v = 0", "fully on"),
        ("operating_v = -1.1", "operating_v = -0.2", "past gate_upper_limit_v"),
        ("gate_upper_limit_v = -0.25\noperating_v = -1.1", "operating_v = -0.005", "rounds to 0 V"),
        ("gate_upper_limit_v = -0.25", "gate_upper_limit_v = 0.25", "least negative gate voltage"),
        ("drain_pin = 6", "drain_pin = 6\npower_good_pin = 5", "would never be read"),
        ("operating_v = -1.1", "operating_v = -1.9", "less negative than pinch_off_v"),
        ("operating_v = -1.1", "operating_v = [-1.1, -1.2]", "each of the 16 elements"),
        ("operating_v = -1.1", "operating_v = -1.1\nlna_on_v = 0\nlna_off_v = -3", "lna_off_v is -3 V"),
        ("-1.75\ngate_limit_v = -2.0", "-5\ngate_limit_v = -8", "reach only -4.80 V"),
        ("[bus.amplifiers]", '[bus.amplifiers]\nkind = "none"', "remove pinch_off_v"),
        ("beam_ram = true", "read_back = false", "needs bus.read_back"),
        ("drain_pin = 6", "", "drain_pin is needed"),
        ("drain_pin = 6", "drain_pin = 9", "taken by line_pins"),
        ("drain_pin = 6", "drain_pin = 6\ntr_pin = 5", "would never be driven"),
    ],
)
def test_unsafe_board_files_are_refused(cli, old, new, cause):
    assert cause in cli("build --target uno -o fw --board", edited(old, new), status=2).err


def test_firmware_that_would_transmit_from_power_up_draws_a_warning(cli):
    assert "conduct from power-up" in cli("build --target library -o fw --board adar16-tr --mode tx").err


def test_rounding_never_takes_a_gate_past_its_limit():
    board = hwbeam.load_board(edited("-1.75\ngate_limit_v = -2.0", "-2.01\ngate_limit_v = -2.01"))
    assert board.bus.amplifiers.dac_code(-2.01, -0.018824) == 106  # -1.995 V; the nearer 107 is -2.014 V
    assert board.fingerprint != hwbeam.load_board("adar16-tr").fingerprint


def test_rounding_never_takes_a_gate_past_its_upper_limit(linked):
    board, library = linked("adar16-tr", ("operating_v = -1.1", "operating_v = -0.25"))
    core = LinkedCore(library, wire := transceiver_wire(range(4), "drain"))
    core.call("hwb_init")
    core.connect(board).flash(random_table(board, ["tx"]))
    assert all(-0.27 < volts <= -0.25 for volts in wire.amplifiers.gates)  # the nearer code gives -0.245 V


def test_transmit_is_refused_until_the_file_states_its_amplifiers(cli):
    flash = "flash --mode tx --quantizer round --no-measure --json --board"
    assert "PA bias pins" in cli(flash, "adar16", status=2).err
    assert "no T/R switch" in cli(flash, "ula8", status=2).err
    assert "can destroy a powered amplifier" in cli("build --target library -o old --board adar16").err
    stated = edited("[tolerances]", '[bus.amplifiers]\nkind = "none"\n[tolerances]', "adar16")
    assert hwbeam.load_board(stated).fingerprint == hwbeam.load_board("adar16").fingerprint
    document = cli(flash, stated).json
    assert document["beams"][0]["mode"] == "tx" and not document["registers"]["wrong"]


def test_firmware_built_without_amplifiers_refuses_to_transmit(linked):
    core = LinkedCore(linked("adar16")[1], wire_of("adar16", [0]))
    core.call("hwb_init")
    board = hwbeam.load_board(
        edited("[tolerances]", '[bus.amplifiers]\nkind = "none"\n[tolerances]', "adar16")
    )
    device, table = core.connect(board), random_table(board, ["tx"])
    for attempt in (lambda: device.flash(table), lambda: device.set_codes(table.codes[0], "tx")):
        with pytest.raises(hwbeam.LinkError, match="cannot transmit"):
            attempt()
    with pytest.raises(hwbeam.LinkError, match="cannot read this table"):
        device.write(table)  # past the host's check
