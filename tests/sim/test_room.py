"""The simulated room, against the independent antenna of the test of combinations."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.rf import RadioUnit
from tests.combinations.antenna import Antenna, cosine, toward

ROOM = "distance=40cm&echo=-12,35,7.3&echo=-20,-50&coupling=-15"
DESIGN_HZ = 10e9
PLACES = {
    "line": [[0, 0, 0], [0.5, 0, 0], [1.2, 0, 0], [2.5, 0, 0]],
    "plane": [[0, 0, 0], [0.5, 0.1, 0], [1.2, 0.9, 0], [0.1, 1.5, 0]],
    "solid": [[0, 0, 0], [0.5, 0.1, 0.4], [1.2, 0.9, 0], [0.1, 1.5, -0.3]],
}


def board_with(places, keys):
    Path("board.toml").write_text(
        f'format_version = 3\nname = "test"\nfrequency_hz = {DESIGN_HZ}\n'
        f"[array]\npositions_wl = {np.array(places).tolist()}\n{keys}\n"
        '[channel]\nparts = ["maps-010164", "pe4312"]\n'
        '[[bus.groups]]\nkind = "separate-latches"\nword = ["atten"]\n'
        '[[bus.groups]]\nkind = "separate-latches"\nword = ["phase"]\n'
    )
    return hwbeam.load_board("board.toml")


def latched(board, options, mode="rx"):
    radio = RadioUnit(board, parse_url(f"sim://?{options}"))
    radio.latch(bytes(range(3, 3 + 2 * len(board.array))), mode)
    return radio


@pytest.mark.parametrize("shape", PLACES)
@pytest.mark.parametrize(("mode", "ratio"), [("rx", 1.0), ("tx", 1.07)])
def test_a_reading_is_the_sum_of_its_paths(shape, mode, ratio):
    places = np.array(PLACES[shape], float) - np.mean(PLACES[shape], axis=0)
    board = board_with(places, 'element = "cos:2"')
    antenna = Antenna(places, element=cosine(2))
    radio = latched(board, f"unit=ideal&{ROOM}", mode)
    radio.tune(ratio * DESIGN_HZ)
    apart = np.linalg.norm(places[:, None] - places, axis=-1) + np.eye(4)
    mutual = 10 ** (-15 / 20) * 0.5 / apart * np.exp(0.9j - 2j * np.pi * ratio * apart) * (1 - np.eye(4))
    weights = radio.gains + mutual @ radio.gains
    first = 10 ** (-12 / 20) * np.exp(1.1j - 2j * np.pi * ratio * 73)
    shares = []
    for theta, phi in [(0, 0), (20, 130), (-35, 0), (70, 10)]:
        radio.turn(theta, phi)
        fields = antenna.fields(toward(theta + np.array([0, 35, -50]), phi), ratio, 0.4 / 0.0299792458)
        shares.append(radio.detect_field() / ([1, first, 0.1 * np.exp(2.2j)] @ fields[:, 0] @ weights))
    assert shares == pytest.approx([10 ** (-37 / 20) * np.exp(1j * np.radians(71))] * 4, rel=1e-6)


@pytest.mark.parametrize("options", ["", "&fault=mirror"])
def test_a_faint_room_is_the_chamber_with_the_same_unit(options):
    board = board_with(PLACES["plane"], 'element = "patch"\nfeed_m = [0, 0, 0.2]')
    radios = [latched(board, f"unit=raw&seed=4{options}{room}") for room in ("", "&echo=-200,10")]
    for radio in radios:
        radio.turn(25, 40)
    assert radios[1].detect_field() == pytest.approx(radios[0].detect_field(), rel=1e-6)


def test_the_room_leaves_the_serial_and_the_table(cli):
    flashed = cli(
        "flash --board ula8 --steer 20 --quantizer round --no-measure --json --port sim://?seed=5"
    ).json
    held = cli("read --json --port", f"sim://?seed=5&{ROOM}&backlash=1").json
    assert held["table"]["crc32"] == flashed["table"]["crc32"]


def test_the_table_lags_its_motor_by_half_the_backlash(ula8):
    loose = latched(ula8, "unit=ideal&backlash=3")
    tight = latched(ula8, "unit=ideal")
    for motor, table in [
        ((1, 0), (0, 0)),
        ((10, 20), (8.5, 18.5)),
        ((8, 9), (8.5, 10.5)),
        ((2, 9), (3.5, 10.5)),
    ]:
        loose.turn(*motor)
        tight.turn(*table)
        assert loose.detect_field() == pytest.approx(tight.detect_field())


@pytest.mark.parametrize(
    ("option", "says"),
    [
        ("echo=-20", "DB,DEG"),
        ("echo=20,35", "level"),
        ("echo=-20,35,-1", "delay"),
        ("distance=10cm", "inside the array"),
        ("distance=3ft", "unit"),
        ("coupling=20", "coupling"),
        ("backlash=-1", "backlash"),
    ],
)
def test_a_room_that_cannot_be_is_refused(option, says):
    with pytest.raises(hwbeam.InputError, match=says):
        hwbeam.connect(f"sim://?{option}", "ula8")
