"""What only Python callers can do."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.support import line_figures, rounded_table


def test_edited_codes_are_the_ones_flashed(ula8):
    table = rounded_table(ula8)
    before = table.crc32
    table.codes[0, 3, 0] = 17
    assert table.crc32 != before
    with hwbeam.connect(None, ula8) as device:
        device.flash(table)
        assert device.codes()[3, 0] == device.read().codes[0, 3, 0] == 17


def test_metrics_of_a_beam_are_those_of_the_command(cli):
    array = hwbeam.Array.grid(16)
    difference = hwbeam.design(array, "bayliss", sidelobe_db=30)
    printed = cli("design --elements 16 --method bayliss --sidelobe 30 --json").json["beams"][0]["ideal"]
    assert hwbeam.metrics(array, difference) == printed["metrics"]
    assert hwbeam.metrics(array, difference.weights[0], difference)["peak_sidelobe_db"] == pytest.approx(
        -30, abs=0.5
    )
    with pytest.warns(hwbeam.HwbeamWarning, match="two equal lobes"):
        hwbeam.metrics(array, difference.weights[0])

    sparse = hwbeam.Array.grid(8, spacing_wl=1)
    beams = hwbeam.design(sparse, steer_deg=[0, 50])
    assert hwbeam.metrics(sparse, beams, 1)["peak_deg"] == pytest.approx(50)
    assert hwbeam.metrics(sparse, beams.beams[1])["peak_deg"] == pytest.approx(50)
    with pytest.raises(hwbeam.InputError, match="2 beams"):
        hwbeam.metrics(sparse, beams)


def test_a_design_brings_its_board_and_quantizer():
    beams = hwbeam.design("ula6", "hann", steer_deg=[10, 20], quantizer="round")
    assert hwbeam.flash(design=beams, measure=False).table == beams.table
    assert hwbeam.flash("ula6", beams.table, measure=False).table == beams.table
    with pytest.raises(hwbeam.InputError, match="another array"):
        hwbeam.flash("ula8", beams)


@pytest.mark.parametrize(
    "make",
    [
        lambda: hwbeam.design(hwbeam.load_board("ula8").at_frequency(2.3e9), steer_deg=25, quantizer="round"),
        lambda: hwbeam.design(
            hwbeam.Array.from_positions([0, 0.4, 1.1]), steer_deg=25, word_bits=8, quantizer="round"
        ),
        lambda: hwbeam.design("ula6", weights=np.arange(1, 7) * 1j, quantizer="round"),
    ],
)
def test_a_saved_design_rebuilds_its_table(make):
    beams = make()
    assert hwbeam.design(None, design=beams.save("d.toml")).table == beams.table


def test_a_board_that_no_file_describes_is_not_saved_as_another():
    with pytest.raises(hwbeam.InputError, match="cannot name this board"):
        hwbeam.design(hwbeam.make_board(board="ula8", phase_bits=3), quantizer="round").save("d.toml")


def test_a_mask_may_be_arrays():
    Path("m.csv").write_text("from_deg,to_deg,level\n-90,-30,0\n-15,15,1\n30,90,0\n")
    columns = {"from_deg": np.array([-90, -15, 30]), "to_deg": [-30, 15, 90], "level": [0, 1, 0]}
    array = hwbeam.Array.grid(12)
    assert np.allclose(hwbeam.design(array, mask=columns).weights, hwbeam.design(array, mask="m.csv").weights)


def test_a_misspelt_keyword_is_refused():
    with pytest.raises(hwbeam.InputError, match="stear_deg"):
        hwbeam.flash("ula8", "kaiser", stear_deg=20)
    with pytest.raises(hwbeam.InputError, match="did you mean 'board'"):
        hwbeam.verify(None, bord="ula8")


def test_the_store_is_an_argument(ula8, tmp_path):
    raw = "sim://?unit=raw"
    hwbeam.calibrate(raw, board=ula8, store=None)
    assert hwbeam.CalibrationStore().calibrations() == []
    kept = hwbeam.calibrate(raw, board=ula8, store="mine")
    assert hwbeam.CalibrationStore("mine").calibrations() == [kept]
    assert hwbeam.CalibrationStore().calibrations() == []
    assert not hwbeam.flash(ula8, port=raw, quantizer="round").passed
    assert hwbeam.flash(ula8, port=raw, quantizer="round", store="mine").passed


def test_each_beam_points_right_at_its_own_frequency(ula8):
    table = hwbeam.design(ula8, frequency_hz="2GHz:3GHz:500MHz", steer_deg=[-30, 30], quantizer="round").table
    back = hwbeam.Table.from_image(table.image)
    assert [point.frequency_hz for point in back.points] == [2e9, 2e9, 2.5e9, 2.5e9, 3e9, 3e9]
    for gains, point, sine in zip(back.gains(ula8), back.points, [-0.5, 0.5] * 3, strict=True):
        x = ula8.array.positions_wl[:, 0] * point.frequency_hz / 2.45e9
        assert line_figures(x, gains, 2001)["peak_u"] == pytest.approx(sine, abs=0.01)


def test_a_warning_shows_the_callers_own_line():
    with pytest.warns(hwbeam.HwbeamWarning, match="grating lobe") as caught:
        hwbeam.design(hwbeam.Array.grid(8, spacing_wl=0.9), steer_deg=30)
    assert caught[0].filename == __file__
