"""The generated C drivers: their bytes equal the host's, and unusual words decode to the beam."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.hardware.drivers import bus_driver
from hwbeam.hardware.steps import Latch, SetControl, Transfer
from tests.emulators.chips import transceiver_wire
from tests.emulators.linked import BYTE, CONTROL, CONTROL_LINES, LINE, WAIT, LinkedCore
from tests.firmware.test_transmit import BY_PINS
from tests.support import FIXTURES

HEAD = 'format_version = 3\nname = "test"\nfrequency_hz = 2e9\n'
HITTITE = f"""{HEAD}
array = {{ elements = 3 }}
channel = {{ parts = ["hmc647", "hmc792"] }}
bus = {{ behind = "shift-register", word = ["phase", "atten"] }}
"""
MODULATORS = f"""{HEAD}
array = {{ elements = 10 }}
channel = {{ parts = ["ad8341"] }}
[bus]
ldac = true
groups = [
    {{ behind = "ad5360", wiring = [0, 1, 2, 3, 4, 5, 6, 7], startup = ["0x022000"] }},
    {{ behind = "ad5360", wiring = [9, 8], addresses = [15, 14, 3, 2] }},
]
"""
# Two chips of eight elements, with 60-bit words: a register number above 48 bits of data.
PACKED = f"""{HEAD}
array = {{ elements = 16 }}
channel = {{ parts = ["maps-010164", "pe4312"] }}
[[bus.groups]]
kind = "separate-latches"
word = ["phase"]
elements_per_word = 8
head = "0x002"
startup = ["0x00A000000000001"]
[[bus.groups]]
kind = "separate-latches"
line = 0
word = ["atten"]
elements_per_word = 8
head = "0x001"
"""
PACKED_CHAIN = f"""{HEAD}
array = {{ elements = 6 }}
channel = {{ parts = ["maps-010164"] }}
[bus]
word = ["phase", "1"]
elements_per_word = 2
head = "101"
tail = "0x3C"
wiring = [5, 3, 1, 0, 2, 4]
"""
DELAY_CHIPS = f"""{HEAD}
array = {{ elements = 6 }}
channel = {{ parts = ["adar4000"] }}
[bus]
read_back = false
chips = [
    {{ select = 0, address = 9, elements = [5, 4, -1, -1] }},
    {{ select = 0, address = 2, elements = [0, 1, 2, 3] }},
]
"""


def random_codes(board, seed=0):
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.choice(field.values, len(board.array)) for field in board.channel.fields])


def as_events(steps):
    events = []
    for step in steps:
        if isinstance(step, Transfer):
            events += [(LINE, line, 0) for line in step.selects] + [(BYTE, 0, byte) for byte in step.data]
            events += [(LINE, line, 1) for line in step.selects]
        elif isinstance(step, Latch):
            events += [(LINE, step.line, 1), (LINE, step.line, 0)]
        elif isinstance(step, SetControl):
            events.append((CONTROL, CONTROL_LINES.index(step.line), step.level))
        else:
            events.append((WAIT, 0, step.milliseconds))
    return events


def applied(linked, text):
    """The board, some codes, and the frames that carry them, as (line, the frame's bits as a number)."""
    board, library = linked(text)
    core, codes = LinkedCore(library), random_codes(board)
    core.call("hwb_init")
    device = core.connect(board)
    device.select(0)
    core.events.clear()
    device.set_codes(codes)
    frames, data = [], b""
    for kind, number, value in core.events:
        if kind == BYTE:
            data += bytes([value])
        elif (kind, value) == (LINE, 1):
            frames.append((number, int.from_bytes(data)))
            data = b""
    return board, codes, frames, core.events


@pytest.mark.parametrize(
    "source",
    [("ula8",), ("pe8",), ("adar16",), ("adar16-tr",), ("adar16-tr", *BY_PINS)]
    + [(text,) for text in (HITTITE, MODULATORS, PACKED, PACKED_CHAIN)],
    ids=["ula8", "pe8", "adar16", "adar16-tr", "pins", "hittite", "modulators", "packed", "packed-chain"],
)
def test_the_c_driver_and_the_host_send_the_same(linked, source):
    board, library = linked(*source)
    core = LinkedCore(library, transceiver_wire(range(4), "drain") if board.bus.amplifiers else None)
    driver = bus_driver(board)
    core.call("hwb_bus_start", 1)
    assert core.events[board.bus.lines :] == as_events(driver.start())  # after putting the lines at rest
    cases = [("rx", None)] * 3 + [("tx", None), ("rx", None)] * board.bus.can_transmit
    cases += [("tx", 3), ("tx", 120), ("rx", 0), ("rx", None)] * board.bus_spec.beam_ram
    for seed, (mode, position) in enumerate(cases):
        codes, steps = random_codes(board, seed), []
        data = codes.astype(f"<i{board.channel.fields[0].size_bytes}").tobytes()
        core.events.clear()
        if position is not None:
            core.call("hwb_bus_store", data, mode == "tx", position)
            steps = driver.store(codes, mode, position)
        core.call("hwb_bus_apply", data, mode == "tx", 0xFF if position is None else position)
        assert core.events == as_events(steps + driver.apply(codes, mode, position))


def test_the_hmc792_is_active_low(linked):
    board, codes, [(_, chain)], _ = applied(linked, HITTITE)
    words = np.array([chain >> 12 * element & 0xFFF for element in range(3)])
    gains = 10 ** (-0.25 * (63 - words % 64) / 20) * np.exp(1j * np.radians(5.625 * (words // 64)))
    assert gains == pytest.approx(board.gains(codes))


def test_vector_modulators_get_offset_binary_on_their_dac_channels_and_one_ldac_pulse(linked):
    board, codes, frames, events = applied(linked, MODULATORS)
    assert {word >> 22 for _, word in frames} == {3} and board.bus_spec.spi_mode == 1
    volts = {(line, (word >> 16 & 0x3F) - 8): (word & 0xFFFF) / 32768 - 1 for line, word in frames}
    channels = [((0, 2 * n), (0, 2 * n + 1)) for n in range(8)] + [((1, 3), (1, 2)), ((1, 15), (1, 14))]
    assert [complex(volts[i], volts[q]) for i, q in channels] == pytest.approx(board.gains(codes))
    assert (
        [event for event in events if event[0] == CONTROL]
        == events[-2:]
        == [(CONTROL, 4, 0), (CONTROL, 4, 1)]
    )


def test_varactor_phase_shifters_get_their_measured_dac_values(linked, tmp_path):
    words, phases_deg = [0, 9000, 21000, 65535], [0, -95, -178, -265]
    (tmp_path / "varactor.toml").write_text(
        'format_version = 2\nname = "varactor"\nkind = "phase-shifter"\ninterface = "analog"\nbits = 2\n'
        f"step_deg = -90\nword_bits = 16\nwords = {words}\nphase_deg = {phases_deg}\n"
    )
    parts = f"channel = {{ parts = ['{tmp_path / 'varactor.toml'}'] }}"
    board, codes, frames, _ = applied(linked, f'{HEAD}array.elements = 12\n{parts}\nbus.behind = "ad5370"\n')
    values = {(word >> 16 & 0x3F) - 8: word & 0xFFFF for _, word in frames}
    found = np.exp(1j * np.radians([phases_deg[words.index(values[n])] for n in range(12)]))
    assert found == pytest.approx(board.gains(codes))


def test_packed_words_hold_eight_elements_under_their_register_number(linked):
    _, codes, frames, _ = applied(linked, PACKED)
    registers = {(line, word >> 48): word for line, word in frames}
    found = [[registers[n // 8, register] >> 6 * (n % 8) & 63 for register in (2, 1)] for n in range(16)]
    assert len(frames) == 4 and found == codes.tolist()


def test_a_chain_of_packed_words_has_a_head_and_a_tail_for_each_chip(linked):
    _, codes, [(_, chain)], _ = applied(linked, PACKED_CHAIN)
    words = [
        f"101{codes[far, 0]:06b}1{codes[near, 0]:06b}100111100" for near, far in [(2, 4), (1, 0), (5, 3)]
    ]
    assert chain == int("".join(words), 2)


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (HITTITE, 'behind = "shift-register"', 'kind = "separate-latches"', "only parallel inputs"),
        (HITTITE, '"shift-register"', '"ad5360"', "a DAC drives analog parts"),
        (HITTITE, "word =", "beam_ram = true, word =", "only for boards with beamformer chips"),
        (MODULATORS, "6, 7]", "6, 7, 8]", "needs 18 DAC channels"),
        (MODULATORS, "3, 2]", "3, 16]", "different DAC channels from 0 to 15"),
        (MODULATORS, "addresses =", 'head = "1", addresses =', "has no head"),
        (PACKED, "elements_per_word = 8", "elements_per_word = 5", "must divide"),
        (PACKED, "line = 0", "line = 1", "lines that earlier groups use"),
    ],
    ids=range(8),
)
def test_wiring_that_cannot_work_is_refused(text, old, new, cause):
    Path("board.toml").write_text(text.replace(old, new, 1))
    with pytest.raises(hwbeam.InputError, match=cause):
        hwbeam.load_board("board.toml")


@pytest.mark.parametrize("text", [HITTITE, MODULATORS, PACKED], ids=["hittite", "modulators", "packed"])
def test_boards_with_these_parts_pass_on_the_simulator(cli, text):
    Path("board.toml").write_text(text)
    assert cli("flash --board board.toml --steer 17 --quantizer round --json").json["verified"] == "pattern"
    assert cli("select 0 --json").json["device"]["active_beam"] == 0  # from the simulator's saved board


def test_the_adar4000_gets_each_delay_in_the_register_that_its_driver_names(linked):
    _, codes, frames, _ = applied(linked, DELAY_CHIPS)
    held = {(word >> 18 & 0xF, word >> 8 & 0x3FF): word & 0xFF for _, word in frames}
    places = [(2, 0), (2, 1), (2, 2), (2, 3), (9, 1), (9, 0)]
    assert [[held[chip, first + 2 * n] for first in (0x100, 0x101)] for chip, n in places] == codes.tolist()


def test_the_firmware_stores_and_sends_a_table_with_delays(linked):
    board, library = linked(
        (FIXTURES / "v4" / "delay-board.toml").read_text().replace("../v3", (FIXTURES / "v3").as_posix())
    )
    core = LinkedCore(library)
    core.call("hwb_init")
    device = core.connect(board)
    table = hwbeam.load_table(FIXTURES / "v1" / "delay-table.hwbt")
    device.write(table)
    assert device.read().image == table.image
    core.events.clear()
    device.select(1)
    sent = int.from_bytes(bytes(value for kind, _, value in core.events if kind == BYTE))
    words = [sent >> 17 * place & 2**17 - 1 for place in range(4)]
    assert [[word >> 11, word >> 6 & 31, word & 63] for word in words] == table.codes[1].tolist()
