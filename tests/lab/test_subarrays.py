"""Boards with subarrays: their warnings, what is stored of them, and a raw unit's way to a verdict."""

import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.array.spec import ArraySpec
from hwbeam.base.tomlfile import validate

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
TILTED = FIXTURES / "v4/subarray-board.toml"
HARDWARE = {"frequency_hz": 10e9, "phase_bits": 6, "atten_bits": 6}
RAW = "sim://?unit=raw"


def grating_warnings(**options):
    return [text for text in hwbeam.design(None, **options).warnings if "has a grating lobe" in text]


def scan_limit_deg(text):
    return float(re.search(r"scan limit is (-?[\d.]+)", text)[1])


@pytest.mark.parametrize(("method", "level_db"), [("uniform", -13.3), ("chebyshev", -30)])
def test_the_scan_limit_of_pairs_is_that_of_the_closed_form(method, level_db):
    """Pairs half a wave apart have the pattern cos(pi u / 2), so the lobe at u - 1 is tan(pi u / 2)."""
    limit_deg = math.degrees(math.asin(2 / math.pi * math.atan(10 ** (level_db / 20))))
    options = {"method": method, "elements": 40, "subarray": 2}
    [text] = grating_warnings(steer_deg=-20, **options)
    assert scan_limit_deg(text) == pytest.approx(-limit_deg, abs=0.06)
    lobe_db = 20 * math.log10(math.tan(math.pi / 2 * math.sin(math.radians(20))))
    assert f"at 41.1, {-lobe_db:.1f} dB below" in text
    assert not grating_warnings(steer_deg=limit_deg - 0.2, **options)


def test_the_scan_limit_without_subarrays_is_where_the_lobe_comes_over_the_horizon():
    [text] = grating_warnings(elements=8, spacing_wl=0.7, steer_deg=40)
    assert scan_limit_deg(text) == pytest.approx(math.degrees(math.asin(1 / 0.7 - 1)), abs=0.06)


def test_irregular_subarrays_have_a_scan_limit_about_their_tilt():
    assert not grating_warnings(board=TILTED, steer_deg=25)
    [text] = grating_warnings(board=TILTED, steer_deg=0)
    limit_deg = scan_limit_deg(text)
    assert 5 < limit_deg < 22
    array = hwbeam.load_board(TILTED).array
    u = math.sin(math.radians(limit_deg))
    weights = np.exp(-1j * np.angle(array.steering_vectors(u)))
    far = np.linspace(-1, 1, 801)
    far = far[np.abs(far - u) > 0.3]
    level = np.abs(hwbeam.pattern(array, weights, far)).max() / abs(hwbeam.pattern(array, weights, u))
    assert 20 * np.log10(level) == pytest.approx(-13.3, abs=0.3)


def test_on_a_plane_the_scan_limit_names_its_phi():
    [text] = grating_warnings(elements="12x8", subarray="1x2", steer_deg=(20, 90))
    assert "scan limit is 7.8 degrees from broadside at phi = 90" in text


def test_an_aperture_s_own_sidelobe_is_not_called_a_grating_lobe():
    cylinder = {"elements": "12x4", "layout": "cylinder", "element": "cos:2"}
    assert not grating_warnings(**cylinder, subarray="1x2", steer_deg="az=30")


def test_a_taper_does_not_claim_a_level_that_the_subarrays_break():
    design = hwbeam.design(None, "chebyshev", elements=32, subarray=4, sidelobe_db=35)
    level_db = design.to_dict()["beams"][0]["ideal"]["metrics"]["peak_sidelobe_db"]
    assert level_db > -27
    assert any(f"reaches {level_db:.1f} dB, not -35" in text for text in design.warnings)


@pytest.mark.parametrize("taper", [[1, 1], [1, 0.7]])
def test_minimax_reaches_the_least_peak_error_where_grating_lobes_set_it(taper):
    """The pattern is g(u) F(u), and F repeats at u - 1. To give 1 at u and 0 there, the errors are equal at
    |g(u - 1)| / (|g(u)| + |g(u - 1)|), which no weights can beat."""
    array = validate(ArraySpec, {"elements": 32, "subarray": 2, "subarray_taper": taper}).build(10e9, Path())
    design = hwbeam.design(array, "minimax", steer_deg=6)
    beam = design.beams[0]
    u, level, _ = beam.mask.grid(1e-3)
    lit = u[(level == 1) & (beam.mask.at(u - 1)[0] == 0) & (beam.mask.at(u - 1)[1] > 0)]
    own, repeat = (np.abs(taper[0] + taper[1] * np.exp(1j * np.pi * one)) for one in (lit, lit - 1))
    bound = (repeat / (own + repeat)).max()
    paths = np.exp(1j * np.pi * np.outer(u, np.arange(32) - 15.5))
    error = np.abs(paths @ np.kron(beam.weights, taper) - level).max()
    assert bound <= error < 1.03 * bound


def test_a_shape_that_is_wider_than_the_scan_limit_gets_a_warning():
    options = {"method": "least-squares", "elements": 64, "subarray": 2}
    [text] = grating_warnings(**options)
    assert "the shape reaches" in text
    assert not grating_warnings(**options, params={"hpbw_deg": 8})


def test_a_taper_on_columns_keeps_its_level_along_the_row():
    design = hwbeam.design(None, "chebyshev", elements="12x4", subarray="1x4", steer_deg=(25, 20))
    u = np.linspace(-1, 1, 2001)
    level = np.abs(hwbeam.pattern(design.array, design.weights[0], u))
    aim = math.sin(math.radians(25)) * math.cos(math.radians(20))
    assert u[level.argmax()] == pytest.approx(aim, abs=0.002)
    assert 20 * np.log10(level[np.abs(u - aim) > 0.26].max() / level.max()) == pytest.approx(-30, abs=0.2)


@pytest.mark.parametrize(
    ("options", "steer_deg"),
    [
        ({"board": TILTED}, 22),
        ({"elements": "6x4", "subarray": "2x2", "element": "patch", **HARDWARE}, (8, 30)),
    ],
)
def test_a_raw_unit_calibrates_and_passes(options, steer_deg):
    beam = {"steer_deg": steer_deg, "quantizer": "round", "port": RAW}
    calibration = hwbeam.calibrate(**options, port=RAW)
    assert calibration.format_version == 5
    assert hwbeam.flash(**options, **beam).passed
    if "board" in options:
        assert calibration.source_deg == 25


def test_a_near_source_meets_each_radiator_at_its_own_place():
    options = {"elements": 24, "subarray": 3, **HARDWARE}
    far = hwbeam.calibrate(**options, port=RAW)
    near = hwbeam.calibrate(**options, port=f"{RAW}&distance=0.5", source_distance_m=0.5)
    assert near.gain_db == pytest.approx(far.gain_db, abs=0.3)
    assert np.ptp(np.subtract(near.phase_deg, far.phase_deg)) < 4


def test_a_source_in_the_subarrays_null_is_refused():
    with pytest.raises(hwbeam.InputError, match="in a null of the subarray"):
        hwbeam.calibrate(elements=16, subarray=4, **HARDWARE, port=RAW, source_deg=30)


def test_a_table_and_a_calibration_for_another_grouping_are_noticed():
    """All three arrays have their channels in the same places."""
    own = {"elements": 16, "subarray": 4, **HARDWARE}
    hwbeam.design(None, **own, quantizer="round").table.save("t.hwbt")
    hwbeam.calibrate(**own, port=RAW).save("c.toml")
    assert hwbeam.design(hwbeam.make_board(**own), table="t.hwbt").table is not None
    for other in ({"elements": 8, "subarray": 2, "spacing_wl": 1}, {"elements": 4, "spacing_wl": 2}):
        board = hwbeam.make_board(**other, **HARDWARE)
        with pytest.raises(hwbeam.InputError, match="other subarrays"):
            hwbeam.design(board, table="t.hwbt")
        with pytest.raises(hwbeam.InputError, match="another grouping into subarrays"):
            hwbeam.design(board, calibration="c.toml")


def test_a_saved_design_keeps_its_subarrays():
    design = hwbeam.design(
        None, "hamming", elements="8x2", subarray="2x1", steer_deg=5, **HARDWARE, quantizer="round"
    )
    design.save("d.toml")
    assert tomllib.loads(Path("d.toml").read_text())["format_version"] == 4
    for path in ("d.toml", FIXTURES / "v4/subarray-design.toml"):
        assert hwbeam.design(design=path).table == design.table
    assert "its subarray must be given again" in hwbeam.design(design="d.toml", elements=8).warnings[0]


def test_the_sample_of_a_calibration_with_subarrays_still_fits_its_board():
    calibration = hwbeam.load_calibration(FIXTURES / "v5/subarray-calibration.toml")
    assert hwbeam.load_board(TILTED).calibrated(calibration).calibration is not None


def test_the_controller_is_said_to_steer_a_row_of_subarrays_only_along_it():
    design = hwbeam.design(None, elements="4x3", subarray="1x3", **HARDWARE, steerable=True, steer_deg="0:10")
    assert design.table.steering is not None
    assert any("steers only along x" in text for text in design.warnings)


def test_subarray_is_refused_beside_a_board():
    with pytest.raises(hwbeam.InputError, match="a board has its own channels"):
        hwbeam.design("ula8", subarray=2)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"subarray": 4}, "does not divide 6 x 1"),
        ({"subarray": [2, 2]}, "does not divide 6 x 1"),
        ({"subarray": 0}, "at least 1"),
        ({"subarray_groups": [[0, 1, 2], [2, 3, 4, 5]]}, "radiator 2 twice"),
        ({"subarray_groups": [[0, 1, 2], [4, 5]]}, "leaves out radiator 3"),
        ({"subarray_groups": [[0, 1, 2], [3, 4, 5, 6]]}, "names radiator 6"),
        ({"subarray_groups": [[0, 1, 2, 3, 4, 5], []]}, "channel 1 no radiator"),
        ({"subarray": 2, "subarray_taper": [1, 1, 1]}, "or 2 for every subarray"),
        ({"subarray": 2, "subarray_taper": [0, -3]}, "not decibels"),
        ({"subarray": 3, "subarray_taper": [1, 1, 1, 0, 0, 0]}, "every radiator of channel 1"),
        ({"subarray": 2, "subarray_tilt_deg": [5, 90]}, "one angle"),
        ({"subarray_tilt_deg": 5}, "need subarray or subarray_groups"),
        ({"subarray": 2, "feed_loss_db": [0] * 6}, "has 3 subarrays"),
    ],
)
def test_a_wrong_grouping_is_refused_with_its_cause(keys, says):
    with pytest.raises(hwbeam.InputError, match=says):
        validate(ArraySpec, {"elements": 6, **keys}).build(10e9, Path())
