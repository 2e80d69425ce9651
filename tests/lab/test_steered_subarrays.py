"""A controller steers only the channels of subarrays, so no command may call a lost beam good."""

import math
import shutil
from pathlib import Path

import pytest

import hwbeam

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
TILTED = FIXTURES / "v4/subarray-board.toml"
HARDWARE = {"frequency_hz": 10e9, "phase_bits": 6, "atten_bits": 6, "steerable": True}
PAIRS = {"elements": 24, "subarray": 2, **HARDWARE}
COLUMNS = {"elements": "6x4", "subarray": "1x4", **HARDWARE}


@pytest.mark.parametrize("highest_hz", [10e9, 12e9])
def test_the_default_range_ends_before_a_grating_lobe_is_as_high_as_the_beam(highest_hz):
    """Pairs d apart have the pattern cos(pi d u), so the lobe at u - 1 / 2d is tan(pi d u) of the beam."""
    spacing_wl = 0.5 * highest_hz / 10e9
    limit_deg = int(math.degrees(math.asin(math.atan(10 ** (-1 / 20)) / (math.pi * spacing_wl))))
    board = hwbeam.make_board(elements=24, subarray=2, frequency_hz=10e9, phase_bits=6, atten_bits=6)
    flashed = hwbeam.flash(board, steerable=True, frequency_hz=[9e9, highest_hz], measure=False)
    assert flashed.table.steering.theta_deg == (-limit_deg, limit_deg)


@pytest.mark.parametrize("steer_deg", ["-10:40", "-40:10", 40])
def test_a_range_or_a_listed_beam_that_is_lost_is_refused(steer_deg):
    with pytest.raises(hwbeam.InputError, match=r"these subarrays (hold a beam only from -27 to 27|cannot)"):
        hwbeam.generate(folder="out", **PAIRS, steer_deg=steer_deg)


def test_tilted_subarrays_start_where_they_point_and_every_measured_beam_is_as_asked():
    beams = hwbeam.flash(TILTED, steerable=True).to_dict()["beams"]
    asked_deg = [beam["request"]["steer_deg"] for beam in beams]
    assert asked_deg[0] == pytest.approx(25)
    assert [beam["quantized"]["metrics"]["peak_deg"] for beam in beams] == pytest.approx(asked_deg, abs=2)


@pytest.mark.parametrize("is_sample", [False, True])
def test_select_warns_beyond_the_scan_limit_of_the_table_s_own_level(tmp_path, is_sample):
    hwbeam.flash(method="chebyshev", **PAIRS, measure=False)
    if is_sample:
        shutil.copy(FIXTURES / "v2/table-record-subarrays.json", next(tmp_path.rglob("tables/*.json")))
    assert not hwbeam.select(steer_deg=1).warnings
    assert "for -30 dB the subarrays' scan limit is -1.2" in hwbeam.select(steer_deg=-5).warnings[0]


def test_select_refuses_a_direction_of_the_cone_that_columns_cannot_serve():
    flashed = hwbeam.flash(**COLUMNS, element="patch", steer_deg="0:30", measure=False)
    assert any("cannot steer to some directions" in text for text in flashed.warnings)
    checked = [one["steer_deg"] for one in flashed.to_dict()["steering"]["checked"]]
    assert [30, 180] in checked
    assert all(abs(theta * math.sin(math.radians(phi))) < 8 for theta, phi in checked)
    hwbeam.select(steer_deg=(10, 180))
    assert "peaks at 0," in hwbeam.select(steer_deg=(4, 90)).warnings[0]
    with pytest.raises(hwbeam.InputError, match="cannot steer to 20,90"):
        hwbeam.select(steer_deg=(20, 90))
    with pytest.raises(hwbeam.InputError, match="cannot steer to 20,90"):
        hwbeam.select(steer_deg=(20, 90), board=flashed.table.board)
    with pytest.raises(hwbeam.InputError, match="cannot steer to 20,90"):
        hwbeam.verify(board=flashed.table.board, steer_deg=(20, 90))


def test_select_says_when_it_cannot_check_the_direction():
    """The record holds only samples of an element model that a board file gave."""
    Path("board.toml").write_text(TILTED.read_text().replace("[array]", '[array]\nelement = "cos:3"'))
    hwbeam.flash("board.toml", steerable=True, steer_deg="20:30", measure=False)
    assert "not checked against their scan limit" in hwbeam.select(steer_deg=25).warnings[0]
    assert not hwbeam.select(steer_deg=25, board="board.toml").warnings
