"""A driver that sends only changes, beside one that sends every register, on models of the chips."""

import copy
import itertools
import random
from types import SimpleNamespace

import numpy as np
import pytest

import hwbeam
from hwbeam.base.operating import OperatingPoint
from hwbeam.hardware.drivers import bus_driver, has_fast_updates
from tests.emulators.adar1000 import Adar1000
from tests.emulators.chips import Wire, transceiver_wire, wire_of
from tests.emulators.linked import BYTE, LinkedCore, steer_request
from tests.firmware.random_faults import BOARDS
from tests.firmware.test_drivers import as_events
from tests.steering.units import KU64, UNITS

FULL = ("-DHWB_FAST_UPDATES=0",)
BLOCKS = ("-DHWB_BLOCK_WRITES=1",)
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
@pytest.mark.parametrize(
    ("name", "flags"), [("pins", ()), ("external", ()), ("no-amplifiers", ()), ("external", BLOCKS)]
)
def test_the_chips_always_hold_what_a_full_update_gives(linked, monkeypatch, name, flags):
    monkeypatch.setattr(Adar1000, "takes_blocks", flags == BLOCKS)
    rng = random.Random(1)
    board, fast = linked("adar16-tr", *BOARDS[name], **({"flags": flags} if flags else {}))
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


@pytest.mark.parametrize(
    "calls",
    [[("hwb_select", 0)], [("hwb_bus_start", 1), ("hwb_bus_apply", bytes(32), 0, 0xFF)]],
    ids=["the same beam again", "the driver's own start-up"],
)
def test_a_program_that_writes_the_chips_itself_gets_its_beam_back(receiver, calls):
    if calls[0][0] == "hwb_select":
        receiver.call("hwb_select", 0)
    right = copy.deepcopy([chip.loaded for chip in receiver.wire.parts])
    for chip in receiver.wire.parts:
        chip.registers |= dict.fromkeys(range(0x010, 0x01C), 0x55)
    for call in calls:
        receiver.call(*call)
    assert [chip.loaded for chip in receiver.wire.parts] == right


def test_a_chip_whose_start_up_is_only_a_reset_gets_whole_beams():
    """It is as good as started after a loss of power, so the next beam puts it right."""
    chip = hwbeam.load_board("adar16").chip
    assert has_fast_updates(SimpleNamespace(chip=chip))
    assert not has_fast_updates(SimpleNamespace(chip=chip.model_copy(update={"startup": chip.startup[:1]})))


def test_damaged_registers_are_written_again_within_one_beam_for_each_register(receiver):
    right = [dict(chip.registers) for chip in receiver.wire.parts]
    for chip in receiver.wire.parts:
        chip.registers |= dict.fromkeys([*range(0x010, 0x01C), 0x02E], 0x55)
    for _ in range(16 * 3 + 4):
        receiver.bytes_of_a_beam()
    assert [chip.registers for chip in receiver.wire.parts] == right


def ku64_wire():
    chips = [Adar1000(pin, address) for pin in range(4) for address in range(4)]
    for chip in chips:
        chip.takes_blocks = True
    return Wire(chips, None)


def bytes_of_small_steps(board, library, table, count):
    """For steps of 0.25 degrees within 60 degrees: half at random, and half along an axis of the array.

    Whole rows change together along an axis, unless a calibration parts them.
    """
    core = started(library, ku64_wire())
    core.connect(board).flash(table)
    core.wire = None  # only the bytes count from here on

    def steer(theta_deg, phi_deg):
        request = steer_request(
            round(board.frequency_hz), round(1000 * theta_deg), round(1000 * phi_deg), 0, 0
        )
        assert core.call("hwb_steer", request) == 0

    steps = np.random.default_rng(0).uniform([3, -180, 0], [59, 180, 2 * np.pi], (count, 3))
    steps[count // 2 :, 1:] = 0
    sent = []
    for theta_deg, phi_deg, heading in steps:
        steer(theta_deg, phi_deg)
        theta_deg += 0.25 * np.cos(heading)
        phi_deg += 0.25 * np.sin(heading) / np.sin(np.radians(theta_deg))
        sent.append(core.bytes_sent_by(lambda: steer(theta_deg, phi_deg)))  # noqa: B023
    return sent


def test_a_quarter_of_a_degree_on_64_channels_takes_under_200_bytes_on_average(linked):
    board, library = linked(KU64.read_text(), steers=("rx",))
    assert np.mean(bytes_of_small_steps(board, library, UNITS["ku64 at one point"].table, 20)) <= 200


def test_with_block_writes_no_change_of_64_phases_takes_over_200_bytes(linked):
    """Every choice of a chip's four channels is tried."""
    board, library = linked(KU64.read_text(), flags=BLOCKS)
    core = started(library, ku64_wire())
    rng = np.random.default_rng(0)
    codes = rng.integers(0, [128, OFF], (64, 2), np.uint8)
    core.call("hwb_apply_codes", codes.tobytes(), 0)
    for changes in itertools.product((0, 1), repeat=4):
        for chip in board.bus.chips:
            codes[list(chip.elements), 0] ^= rng.integers(1, 128, 4, np.uint8) * np.uint8(changes)
        assert core.bytes_sent_by(lambda: core.call("hwb_apply_codes", codes.tobytes(), 0)) <= 166
        for place, chip in zip(board.bus.chips, core.wire.parts, strict=True):
            assert [chip.gain(n) for n in (1, 2, 3, 4)] == pytest.approx(
                board.gains(codes.astype(int))[list(place.elements)], rel=0.01
            )


def test_no_block_write_can_reach_a_gate_or_the_direction(linked):
    """Neither with one flipped bit of its address, nor in a chip whose addresses ascend."""
    core = started(linked("adar16-tr", *BOARDS["external"], flags=BLOCKS)[1], None)
    rng = random.Random(3)
    codes = np.zeros((16, 2), np.int64)
    for _ in range(300):
        codes[:, 0] = [rng.choice((phase, rng.randrange(128))) for phase in codes[:, 0]]
        core.call("hwb_bus_apply", codes.astype(np.uint8).tobytes(), rng.randrange(2), 0xFF)
    runs = itertools.groupby(core.events, lambda event: event[0] == BYTE)
    frames = [bytes(event[2] for event in run) for is_data, run in runs if is_data]
    blocks = {(int.from_bytes(frame[:2]) & 0x1FFF, len(frame) - 2) for frame in frames if len(frame) > 3}
    assert len(blocks) == 10  # every run of neighbouring channels
    reached = set()
    for start, length in blocks:
        reached |= {start + count for count in range(length)}
        reached |= {(start ^ 1 << bit) - count for bit in range(11) for count in range(length)}
    assert not reached & {0x000, *range(0x028, 0x032), *range(0x046, 0x04B)}
