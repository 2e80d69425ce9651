"""A driver that sends only changes, beside one that sends every register, on models of the chips."""

import random

import numpy as np
import pytest

import hwbeam
from hwbeam.base.operating import OperatingPoint
from hwbeam.hardware.drivers import bus_driver
from tests.emulators.adar1000 import Adar1000
from tests.emulators.chips import Wire, transceiver_wire, wire_of
from tests.emulators.linked import LinkedCore, steer_request
from tests.firmware.random_faults import BOARDS
from tests.firmware.test_drivers import as_events
from tests.steering.units import KU64, UNITS

FULL = ("-DHWB_FAST_UPDATES=0",)
WHOLE_BEAM_BYTES = 159  # of 16 channels
OFF = 216  # the attenuator's off state


def nudged(codes, rng):
    """A few codes move by a step, and a few channels go on or off."""
    codes = codes.copy()
    for element in rng.sample(range(len(codes)), rng.choice((0, 1, 5))):
        phase, atten = codes[element]
        codes[element] = rng.choice([((phase + 1) % 128, atten), (phase, OFF), (phase, rng.randrange(OFF))])
    return codes


def contents(wire):
    return [(chip.registers, chip.ram, chip.loaded) for chip in wire.parts]


def started(library, wire):
    core = LinkedCore(library, wire)
    core.call("hwb_init")
    return core


@pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
@pytest.mark.parametrize("name", ["pins", "external", "no-amplifiers"])
def test_the_chips_always_hold_what_a_full_update_gives(linked, name):
    rng = random.Random(1)
    board, fast = linked("adar16-tr", *BOARDS[name])
    libraries = fast, linked("adar16-tr", *BOARDS[name], flags=FULL)[1]
    cores = [started(library, transceiver_wire(range(4), "drain")) for library in libraries]
    codes = np.zeros((16, 2), np.int64)

    def flash(core):
        points = [OperatingPoint(board.frequency_hz, mode) for mode in ("rx", "rx", "tx")]
        with core.connect(board) as device:
            device.flash(hwbeam.Table.for_board(board, np.array([codes, codes[::-1], codes]), None, points))

    def brown_out(core):
        """Beams go on until a check finds it."""
        core.wire.parts[2].power(True)
        core.call("hwb_apply_codes", bytes(32), 0)
        core.run_for(110)
        core.call("hwb_restart", 0)

    actions = {
        lambda core: core.call("hwb_apply_codes", codes.astype(np.uint8).tobytes(), 0): 12,
        lambda core: core.call("hwb_apply_codes", codes.astype(np.uint8).tobytes(), 1): 8,
        lambda core: core.call("hwb_select", 0): 1,
        lambda core: core.call("hwb_trigger"): 2,
        lambda core: core.call("hwb_stop"): 1,
        lambda core: core.call("hwb_restart", 1): 0.5,
        flash: 0.5,
        brown_out: 0.5,
    }
    for action in [flash, *rng.choices(list(actions), actions.values(), k=120), brown_out]:
        codes = nudged(codes, rng)
        for core in cores:
            action(core)
        assert contents(cores[0].wire) == contents(cores[1].wire)
    assert len(cores[0].events) < 0.9 * len(cores[1].events)


def test_the_hosts_driver_sends_the_same_changes(linked):
    rng = random.Random(2)
    board, library = linked("adar16-tr")
    core = LinkedCore(library, transceiver_wire(range(4), "drain"))
    driver = bus_driver(board)
    core.call("hwb_bus_start", 1)
    driver.start()
    codes = np.zeros((16, 2), np.int64)
    for _ in range(150):
        codes = nudged(codes, rng)
        mode = rng.choice(("rx", "rx", "tx"))
        position = 0 if rng.random() < 0.03 else None
        if rng.random() < 0.02:
            core.call("hwb_bus_forget")
            driver.forget()
        core.events.clear()
        core.call(
            "hwb_bus_apply", codes.astype(np.uint8).tobytes(), mode == "tx", 0xFF if position is None else 0
        )
        assert core.events == as_events(driver.apply(codes, mode, position))


@pytest.fixture
def receiver(linked):
    board, library = linked("adar16")
    core = started(library, wire_of("adar16", [0]))
    core.board = board
    core.bytes_of_a_beam = lambda: core.bytes_sent_by(lambda: core.call("hwb_apply_codes", bytes(32), 0))
    core.bytes_of_a_beam()
    return core


def test_any_doubt_makes_the_next_beam_whole(receiver):
    device = receiver.connect(receiver.board)
    for doubt in (
        lambda: device.chip_registers(0, [0x10]),
        lambda: receiver.connect(receiver.board)._check_parts(),
    ):
        assert receiver.bytes_of_a_beam() == 6  # the load strobe, and one register in turn
        doubt()
        assert receiver.bytes_of_a_beam() == WHOLE_BEAM_BYTES
    assert receiver.bytes_sent_by(device.use_built_in) == WHOLE_BEAM_BYTES


def test_a_new_connection_makes_up_for_a_loss_of_power_that_nothing_noticed(receiver):
    gains = receiver.wire.gains()
    receiver.wire.parts[3].power(True)
    receiver.bytes_of_a_beam()
    receiver.connect(receiver.board).set_codes(np.zeros((16, 2), int))
    assert receiver.wire.gains() == pytest.approx(gains)


def test_damaged_registers_are_written_again_within_one_beam_for_each_register(receiver):
    right = [dict(chip.registers) for chip in receiver.wire.parts]
    for chip in receiver.wire.parts:
        chip.registers |= dict.fromkeys([*range(0x010, 0x01C), 0x02E], 0x55)
    for _ in range(16 * 3 + 4):
        receiver.bytes_of_a_beam()
    assert [chip.registers for chip in receiver.wire.parts] == right


def bytes_of_small_steps(board, library, table, count):
    """For steps of 0.25 degrees in random directions, from random places within 60 degrees."""
    core = started(library, Wire([Adar1000(pin, address) for pin in range(4) for address in range(4)], None))
    core.connect(board).flash(table)
    rng = np.random.default_rng(0)

    def steer(theta_deg, phi_deg):
        request = steer_request(
            round(board.frequency_hz), round(1000 * theta_deg), round(1000 * phi_deg), 0, 0
        )
        assert core.call("hwb_steer", request) == 0

    sent = []
    for theta_deg, phi_deg, heading in rng.uniform([3, -180, 0], [59, 180, 2 * np.pi], (count, 3)):
        steer(theta_deg, phi_deg)
        theta_deg += 0.25 * np.cos(heading)
        phi_deg += 0.25 * np.sin(heading) / np.sin(np.radians(theta_deg))
        sent.append(core.bytes_sent_by(lambda: steer(theta_deg, phi_deg)))  # noqa: B023
    return sent


def test_a_quarter_of_a_degree_on_64_channels_takes_under_200_bytes_on_average(linked):
    board, library = linked(KU64.read_text(), steers=("rx",))
    assert np.mean(bytes_of_small_steps(board, library, UNITS["ku64 at one point"].table, 10)) <= 200
