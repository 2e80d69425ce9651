"""Every fault, fallback and stop of the compiled firmware ends in receive."""

import subprocess
from pathlib import Path

import pytest

import hwbeam
from hwbeam.targets.firmware.project import c_sources
from hwbeam.targets.protocol import Capability, Fault, Status
from tests.emulators.failing import (
    BEGIN,
    COMMIT,
    HOLD,
    OK,
    ON_TRIGGER,
    PARTS_NOT_READY,
    READ,
    SELECT,
    SET_CODES,
    SET_SERIAL,
    START_PARTS,
    STEP,
    STOP,
    TICK_MS,
    TIME_LIMIT,
    WRITE,
    FailingBoard,
    crc_of,
)
from tests.emulators.linked import BYTE, CONTROL, WAIT
from tests.emulators.machines import HERE, Program, wait_for
from tests.firmware.random_faults import (
    BOARDS,
    BOTH,
    BOUND_MS,
    EEPROM,
    FLAGS,
    MODES_OFFSET,
    POWER_GOOD,
    Life,
    table_of,
)
from tests.support import STRICT

PINCHED = pytest.approx([-1.75] * 16, abs=0.01)
OPERATING = pytest.approx([-1.1] * 16, abs=0.01)
each_board = pytest.mark.parametrize("name", BOARDS)


@pytest.fixture
def unit(linked):
    def power_up(letters=None, edits=BOARDS["spi"], boot=True):
        flags = next((FLAGS[name] for name in FLAGS if BOARDS[name] == edits), ())
        unit = FailingBoard(*linked("adar16-tr", *edits, flags=flags), boot=boot)
        if letters:
            unit.flash(table_of(unit.board, letters))
        for chip in unit.wire.parts if unit.board.bus_spec.tr_control == "external" else ():
            chip.tr_pin = 1
        return unit

    return power_up


def stays_in_receive(unit):
    since_ms = unit.wire.now_ms
    unit.core.call("hwb_trigger")
    unit.run_for(300)
    return unit.wire.transmitted_at_ms <= since_ms and unit.details().mode == 0


@each_board
def test_a_random_life_never_risks_an_amplifier_or_transmits_unasked(linked, name):
    lives = []
    for seed, steers in enumerate([(), BOTH, BOTH]):
        board, library = linked("adar16-tr", *BOARDS[name], flags=FLAGS.get(name, ()), steers=steers)
        lives.append(Life(board, library, seed, steers=bool(steers)).live(200))
    assert sum(life.seen["steered"] for life in lives) > 5
    assert sum(life.seen["transmitting"] for life in lives) > 40
    assert len({key for life in lives for key in life.seen if key.startswith("fault")}) >= 3


@each_board
def test_stop_ends_a_table_that_only_transmits_and_writes_no_storage(unit, name):
    unit = unit("tt", BOARDS[name])
    unit.ask(STEP, "HB", 20, 0)
    stored = bytes(unit.storage)
    assert unit.wire.transmits and unit.ask(STOP) == (OK, b"")
    assert stays_in_receive(unit) and bytes(unit.storage) == stored
    unit.ask(START_PARTS, "B", 1)
    assert stays_in_receive(unit)
    assert unit.core.call("hwb_select", 1) and unit.wire.transmits
    unit.core.call("hwb_stop")
    assert stays_in_receive(unit)


@each_board
def test_the_time_limit_ends_a_transmission_that_is_not_renewed(unit, name):
    unit = unit("r", BOARDS[name])
    unit.ask(TIME_LIMIT, "H", 200)
    unit.ask(SET_CODES, "IB", 0, 3)
    for _ in range(2):
        unit.run_for(180)
        assert unit.ask(TIME_LIMIT, "H", 200) == (OK, b"\1\0")
    unit.run_for(200 + TICK_MS)
    assert not unit.wire.transmits and unit.ask(TIME_LIMIT, "H", 200) == (OK, bytes([0, Fault.TIME_LIMIT]))
    assert stays_in_receive(unit)


def test_a_port_with_no_timer_refuses_a_limit_that_it_could_not_keep(unit):
    unit = unit("rt")
    unit.set_variable("lacked_capabilities", Capability.TIMER)
    assert unit.ask(TIME_LIMIT, "H", 200)[0] == Status.UNKNOWN_COMMAND
    assert unit.ask(SELECT, "HB", 1, 2)[0] == unit.ask(SET_CODES, "IB", 0, 3)[0] == Status.OUT_OF_RANGE
    assert not unit.wire.transmits


def test_a_receive_beam_after_limited_codes_leaves_an_external_tr_signal_ignored(unit):
    unit = unit("r", BOARDS["external"])
    unit.ask(SET_CODES, "IB", 0, 3)
    unit.ask(SET_CODES, "IB", 0, 1)
    assert stays_in_receive(unit)


@pytest.mark.parametrize("level", ["active-high", "active-low"])
def test_the_drain_waits_for_the_gate_supply_and_goes_off_with_it(unit, level):
    unit = unit(edits=[(POWER_GOOD[0], POWER_GOOD[1].replace("active-high", level))], boot=False)
    unit.wire.gate_supply_is_on = False
    unit.reset()
    unit.run_for(600)
    assert unit.wire.longest_risk_ms == 0 and unit.details().fault == Fault.GATE_SUPPLY
    unit.switch_gate_supply(True)
    unit.run_for(300)
    assert unit.wire.drain_is_on and unit.details().fault == Fault.NONE
    unit.flash(table_of(unit.board, "t"))
    unit.switch_gate_supply(False)
    unit.run_for(TICK_MS)
    unit.switch_gate_supply(True)
    assert stays_in_receive(unit) and not unit.wire.drain_is_on
    assert unit.details().fault == Fault.GATE_SUPPLY and unit.wire.longest_risk_ms <= TICK_MS + 0.1


def test_the_host_port_has_a_gate_supply(cli, linked):
    board, _ = linked("adar16-tr", POWER_GOOD, flags=EEPROM)
    cli("build --target host -o fw --board", board.source)
    with Program("fw/firmware.elf") as machine, hwbeam.connect(machine.port, board) as device:
        assert device.state().parts_ready
        machine.switch_gate_supply()
        wait_for(lambda: not device.state().parts_ready)


def test_a_brown_out_latches_until_the_parts_are_started_again(unit):
    unit = unit("tr")
    unit.wire.parts[2].power(True)
    unit.run_for(BOUND_MS)
    assert stays_in_receive(unit) and not unit.wire.drain_is_on
    assert (unit.details().fault, unit.details().stepping) == (Fault.CHIP_RESET, HOLD)
    assert unit.ask(SELECT, "HB", 0, 0)[0] == PARTS_NOT_READY and not unit.core.call("hwb_select", 0)
    unit.flash(table_of(unit.board, "tt"))
    unit.ask(STEP, "HB", ON_TRIGGER, 0)
    assert unit.ask(START_PARTS, "B", 0) == (OK, b"\0")
    assert stays_in_receive(unit) and unit.wire.drain_is_on and unit.details().fault == Fault.NONE
    assert unit.ask(SELECT, "HB", 0, 0)[0] == OK and unit.wire.gates == OPERATING


def test_a_restart_does_not_hide_a_brown_out_that_has_not_been_seen(unit):
    unit = unit("t")
    unit.wire.parts[0].power(True)
    assert unit.core.call("hwb_restart", 1) and stays_in_receive(unit)


def test_chips_that_reset_on_entering_transmit_do_so_once_and_the_request_fails(unit):
    unit = unit("rt")
    unit.wire.parts[1].resets_on_transmit = True
    assert unit.ask(SELECT, "HB", 1, 0)[0] == PARTS_NOT_READY
    assert stays_in_receive(unit) and unit.wire.longest_risk_ms < 3
    assert unit.details().fault == Fault.CHIP_RESET


def test_chips_that_reset_as_the_drain_rises_are_not_tried_again(unit):
    unit = unit(edits=BOARDS["pins"], boot=False)
    set_pin = unit.wire.pin

    def pin(number, level):
        if (number, level) == ("drain", 1):
            unit.wire.parts[3].power(True)
        set_pin(number, level)

    unit.wire.pin = pin
    unit.reset()
    risk_ms = unit.wire.longest_risk_ms
    unit.core.events.clear()
    unit.core.call("hwb_tick", 5000)
    assert (CONTROL, 0, 1) not in unit.core.events and 0 < risk_ms <= BOUND_MS
    assert unit.details().fault == Fault.CHIP_RESET


def test_without_amplifiers_a_brown_out_restarts_the_chips_in_receive(unit):
    unit = unit("tr", BOARDS["no-amplifiers"])
    unit.wire.parts[2].power(True)
    unit.run_for(BOUND_MS)
    assert stays_in_receive(unit) and (unit.details().parts, unit.details().fault) == (0, Fault.CHIP_RESET)
    assert unit.ask(SELECT, "HB", 0, 0)[0] == OK and unit.details().fault == Fault.NONE


def test_without_a_drain_line_a_chip_that_comes_back_is_pinched_off_again(unit):
    unit = unit("t", [("drain_enable = .*", "")])
    unit.wire.parts[0].power(False)
    unit.run_for(400)
    unit.wire.parts[0].power(True)
    unit.run_for(BOUND_MS)
    assert unit.wire.gates == PINCHED and stays_in_receive(unit)


@pytest.mark.parametrize("beam", [0, 1], ids=["to-receive", "to-transmit"])
def test_any_flipped_bit_in_the_load_strobe_or_the_tr_write_is_harmless_or_found(unit, beam):
    unit = unit("rt")
    faults = set()
    for at in range(4 * 8, 10 * 8):  # after the fetch from the beam RAM
        unit.ask(START_PARTS, "B", 0)
        unit.core.call("hwb_select", 1 - beam)
        unit.wire.flip(*divmod(at, 8))
        unit.core.call("hwb_select", beam)
        unit.run_for(BOUND_MS)
        fault = unit.core.call("hwb_fault")
        faults.add(fault)
        assert unit.wire.drain_is_on == (fault == Fault.NONE)
        assert unit.wire.gates == (OPERATING if beam and unit.wire.drain_is_on else PINCHED)
    assert {Fault.NONE, Fault.WRONG_REGISTER} <= faults and unit.wire.longest_risk_ms <= BOUND_MS


@pytest.mark.parametrize("address", [0x029, 0x02C, 0x046, 0x049, 0x030, 0x031, 0x038])
def test_each_register_that_sets_a_gate_is_read_back_while_running(unit, address):
    unit = unit("t")
    unit.wire.parts[3].registers[address] ^= 0x20
    unit.run_for(BOUND_MS)
    assert not unit.wire.drain_is_on and unit.details().fault == Fault.WRONG_REGISTER


def test_a_bit_flipped_in_a_reply_is_no_fault(unit):
    unit = unit("t")
    for at in range(5, 42, 3):
        unit.wire.flip(at, at % 8, in_reply=True)
        assert unit.details().fault == Fault.NONE
    assert unit.wire.gates == OPERATING


def test_an_operating_bias_that_does_not_read_back_takes_the_drain_off(unit):
    unit = unit(boot=False)
    unit.wire.parts[1].stuck = {0x02A: 0x20}  # pinch-off is 0x5D, and the operating bias 0x3A
    unit.reset()
    assert not unit.wire.drain_is_on and unit.details().fault == Fault.WRONG_REGISTER


def test_the_chips_are_checked_while_a_long_table_goes_into_the_beam_ram(unit):
    unit = unit("t")
    table = table_of(unit.board, "rt" * 121)
    unit.send_table(table)
    chip = unit.wire.parts[0]
    write = chip.write
    chip.write = lambda address, value: write(0x029, 0) if address == 0x1029 else write(address, value)
    unit.ask(COMMIT, "I", crc_of(table))
    assert 0 < unit.wire.longest_risk_ms <= BOUND_MS and not unit.wire.drain_is_on


def long_commit(unit):
    table = table_of(unit.board, "t" * 200)  # too long for the beam RAM, and 0.2 s for its CRC
    unit.send_table(table)
    return COMMIT, "I", crc_of(table)


def short_write(unit):
    unit.ask(BEGIN, "III", 76, 0, unit.board.fingerprint)
    return WRITE, "I16s", 0, bytes(16)


def long_read(unit):
    unit.flash(table_of(unit.board, "t" * 16))
    return READ, "IH", 0, 512


SLOW_REQUESTS = {
    "crc": long_commit,
    "write": short_write,
    "reply": long_read,
    "settings": lambda unit: (SET_SERIAL, "16s", b"SN-1"),
    "erase": lambda unit: (BEGIN, "III", 76, 0, unit.board.fingerprint),
}


@pytest.mark.parametrize("name", ["spi", "external"], ids=["eeprom", "flash"])
@pytest.mark.parametrize("prepare", SLOW_REQUESTS.values(), ids=SLOW_REQUESTS)
def test_a_slow_request_does_not_put_off_the_check(unit, name, prepare):
    """The chip fails right after one check, and the request comes right before the next."""
    unit = unit("t", BOARDS[name])
    request = prepare(unit)
    unit.wire.wait(BOUND_MS)
    unit.run_for(TICK_MS)
    unit.wire.parts[0].power(True)
    unit.run_for(85)
    assert unit.wire.drain_is_on
    unit.ask(*request)
    unit.run_for(BOUND_MS)
    assert unit.wire.longest_risk_ms <= BOUND_MS
    assert not unit.wire.drain_is_on and unit.details().fault == Fault.CHIP_RESET


@pytest.mark.parametrize("name", ["pins", "external"])
def test_the_drain_comes_back_after_an_erase_with_the_gates_pinched_off(unit, name):
    unit = unit("t", BOARDS[name])
    gates_at_rise = []
    set_pin = unit.wire.pin

    def pin(number, level):
        if (number, level) == ("drain", 1):
            gates_at_rise.append(unit.wire.gates)
        set_pin(number, level)

    unit.wire.pin = pin
    unit.ask(SET_SERIAL, "16s", b"SN-1")
    assert gates_at_rise == [PINCHED] and unit.wire.drain_is_on and unit.wire.gates == OPERATING
    unit.ask(STOP)
    unit.ask(SET_SERIAL, "16s", b"SN-2")
    assert stays_in_receive(unit) and unit.wire.drain_is_on


def test_amplifiers_are_watched_on_a_port_that_does_not_offer_the_host_to_read_chips(unit):
    unit = unit("t")
    unit.set_variable("lacked_capabilities", Capability.CHIPS)
    unit.wire.parts[2].power(True)
    unit.run_for(BOUND_MS)
    assert not unit.wire.drain_is_on


@pytest.mark.parametrize("name", ["spi", "external"])
@pytest.mark.parametrize("old", ["t", "rt"])
@pytest.mark.parametrize("area", [0, 3], ids=["settings", "table"])
def test_a_fallback_starts_in_receive_and_holds_until_the_host_chooses_again(unit, name, old, area):
    unit = unit(old, BOARDS[name])
    unit.flash(table_of(unit.board, "r"))
    unit.ask(STOP)
    unit.storage[area][20] ^= 4
    for _ in range(2):
        since_ms = unit.wire.now_ms
        unit.reset()
        assert stays_in_receive(unit) and unit.wire.transmitted_at_ms <= since_ms
        assert unit.details().fault == Fault.DAMAGED_STORAGE
        unit.ask(SET_SERIAL, data=b"writes a record.")
    unit.ask(SELECT, "HB", len(old) - 1, 1)
    unit.reset()
    assert unit.wire.transmits and unit.details().fault == Fault.NONE


@pytest.mark.parametrize("blank", [0x00, 0xFF])
@pytest.mark.parametrize("area", [0, 1])
def test_a_record_that_is_wiped_does_not_bring_an_older_table_back_in_transmit(unit, area, blank):
    unit = unit("t")
    unit.flash(table_of(unit.board, "r"))
    unit.storage[area][:32] = [blank] * 32
    unit.reset()
    assert stays_in_receive(unit)


def test_a_timer_that_only_the_older_record_has_does_not_step_the_next_table(unit):
    unit = unit("r")
    unit.ask(STEP, "HB", 20, 1)
    unit.ask(STEP, "HB", HOLD, 1)
    newer = max((0, 1), key=lambda area: unit.storage[area][4])
    unit.storage[newer][20] ^= 1
    unit.reset()
    unit.flash(table_of(unit.board, "rt"))
    assert stays_in_receive(unit)
    unit.reset()
    assert stays_in_receive(unit)


def test_storage_that_another_program_has_used_is_in_order_after_one_flash(unit):
    unit = unit(boot=False)
    for area in (0, 1):
        unit.storage[area][:32] = range(32)
    unit.reset()
    assert unit.details().fault == Fault.DAMAGED_STORAGE
    unit.flash(table_of(unit.board, "t"))
    unit.reset()
    assert unit.wire.transmits


def test_a_mode_that_is_damaged_while_the_board_runs_does_not_transmit(unit):
    unit = unit("rrt")
    unit.storage[2][MODES_OFFSET] ^= 2
    assert stays_in_receive(unit) and unit.details().fault == Fault.DAMAGED_STORAGE
    assert unit.ask(SELECT, "HB", 1, 0)[0] == Status.BAD_CHECKSUM and not unit.wire.transmits


def test_a_check_takes_42_bytes_for_each_chip(unit):
    unit = unit("t")
    unit.core.events.clear()
    unit.details()
    assert [kind for kind, _, _ in unit.core.events if kind in (BYTE, WAIT)] == [BYTE] * 4 * 42


def test_a_port_needs_the_power_good_function_only_if_the_board_states_the_input(linked):
    port = Path("port.c")
    port.write_text((HERE / "linked.c").read_text().replace("#ifdef HWB_POWER_GOOD_LEVEL", "#if 0"))
    for name, links in (("external", True), ("spi", False)):
        board, library = linked("adar16-tr", *BOARDS[name], flags=FLAGS.get(name, ()))
        units = [library.parent / name for name in c_sources(board, table_of(board, "r"), "library")]
        command = ["gcc", *STRICT, "-shared", "-fPIC", "-Wl,--no-undefined", f"-I{library.parent}", port]
        run = subprocess.run([*command, *(one for one in units if one.suffix == ".c")], capture_output=True)
        assert (run.returncode == 0) == links and (b"hwb_port_power_good" in run.stderr) != links


def test_a_damaged_switch_to_receive_does_not_last_through_an_erase(linked):
    unit = FailingBoard(*linked("adar16-tr"))
    unit.ask(SET_CODES, "IB", 0, 2)
    unit.wire.flip(after_bytes=2, bit=6)  # the direction's bit, in the next write
    began_ms = unit.wire.now_ms
    unit.send_table(table_of(unit.board, "r"))
    assert began_ms < unit.wire.flipped_at_ms <= unit.wire.transmitted_at_ms < began_ms + BOUND_MS


def test_a_latched_board_repeats_its_shutdown_during_a_slow_write(linked):
    unit = FailingBoard(*linked("adar16-tr", *BOARDS["spi"], flags=EEPROM, steers=()))
    unit.wire.parts[0].power(True)
    unit.run_for(BOUND_MS)
    unit.ask(BEGIN, "III", 400, 0, unit.board.fingerprint)
    unit.wire.parts[1].write(0x031, 0x40)  # as a damaged write of the shutdown can
    began_ms = unit.wire.now_ms
    unit.ask(WRITE, "I", 0, data=bytes(400))
    assert unit.wire.transmitted_at_ms < began_ms + BOUND_MS < unit.wire.now_ms
