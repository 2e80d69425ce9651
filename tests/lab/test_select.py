"""`select` finds the beam that serves a direction, with the table's record and without it."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.targets.table.intent import inferred_beam, recalled_beams
from tests.support import db, line, plain_sum, sine, weights_of

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
FLASH = "flash --board ula8 --quantizer round --no-measure"


@pytest.fixture(params=["recorded", "on another computer"])
def select(request, cli, monkeypatch):
    def invoke(options, status=0):
        with monkeypatch.context() as patch:
            if request.param != "recorded":
                patch.setenv("HWBEAM_CALIBRATIONS", "elsewhere")
            result = cli(f"select {options} --json", status=status)
        return result.json["device"]["active_beam"] if status == 0 else None, result.err

    return invoke


def test_sum_beams_are_preferred_to_difference_beams(cli, select):
    cli(f"{FLASH} --method taylor --method bayliss --steer -20:20:20")
    assert [select(f"--steer {angle}")[0] for angle in (12, 8, -11, 0, -27)] == [2, 1, 0, 1, 0]
    assert "dB down at 12 deg" in select("--steer 12")[1]
    assert select("--steer 1")[1] == ""


def test_a_difference_beam_is_found_by_its_null_and_named(cli, select):
    cli(f"{FLASH} --method bayliss --steer -30 --steer 0 --steer 13")
    # The lobe of the beam at 0 deg peaks near 13 deg.
    beam, warning = select("--steer 13")
    assert beam == 2
    assert "difference beam" in warning
    assert [select(f"--steer {angle}")[0] for angle in (-27, 4, 9)] == [0, 1, 2]
    assert "no beam of the table covers 60 deg" in select("--steer 60", status=2)[1]


def test_a_distant_sum_beam_does_not_stand_in_for_a_difference_beam():
    sums, differences = (
        hwbeam.design("ula8", method, steer_deg=angle, quantizer="round").table.codes
        for method, angle in (("uniform", -40), ("bayliss", 20))
    )
    hwbeam.flash("ula8", codes=np.concatenate([sums, differences]), measure=False)
    assert [hwbeam.select(steer_deg=angle).active_beam for angle in (-38, 20, 29)] == [0, 1, 1]


def test_a_codebook_gives_the_narrow_beam_with_the_most_gain(cli):
    book = cli(
        "codebook --board ula8 --cover=-45:45 --max-scan-loss 2 --group 3 --effort 0.3 --json",
        *("--save-table", "book.hwbt"),
    ).json["beams"]
    cli("flash --board ula8 --table book.hwbt --no-measure")
    weights = np.array([weights_of(beam["quantized"]) for beam in book])
    for angle in (24, -44, -31, -13, 3, 17, 39):
        gains_db = db(plain_sum(line(8), weights.T, sine(angle)))
        chosen = hwbeam.select(steer_deg=angle).active_beam
        assert book[chosen]["name"] == "narrow"
        assert gains_db[chosen] > gains_db.max() - 0.3
    assert hwbeam.select(steer_deg=24).active_beam == 6


def test_a_wide_beam_serves_where_no_narrow_one_does(select):
    wide = hwbeam.design("ula8", "wide", from_deg=-10, to_deg=50, quantizer="round").table.codes
    narrow = hwbeam.design("ula8", steer_deg=5, quantizer="round").table.codes
    hwbeam.flash("ula8", codes=np.concatenate([wide, narrow]), measure=False)
    assert [select(f"--steer {angle}")[0] for angle in (0, 9, 16, 35)] == [1, 1, 0, 0]


def test_the_beam_that_was_asked_for_is_chosen_though_the_elements_pull_it_aside():
    Path("b.toml").write_text(
        'format_version = 3\nname = "b"\nfrequency_hz = 2.45e9\n[array]\nelements = 8\nelement = "cos:4"\n'
        '[channel]\nparts = ["maps-010164", "pe4312"]\n'
        '[bus]\nbehind = "shift-register"\nword = ["00", "phase", "00", "atten"]\n'
    )
    found = hwbeam.flash("b.toml", steer_deg=[42, 45, 48, 51], quantizer="round", measure=False).to_dict()
    peaks = np.array([beam["quantized"]["metrics"]["peak_deg"] for beam in found["beams"]])
    assert np.abs(peaks - 45).argmin() != 1
    assert hwbeam.select(steer_deg=45, board="b.toml").active_beam == 1


def test_receive_comes_before_transmit_unless_the_mode_is_given(cli):
    found = cli("flash --board adar16-tr --mode both --steer 10 --quantizer round --no-measure --json")
    modes = [beam["mode"] for beam in found.json["beams"]]
    for options, mode in (("--steer 10", "rx"), ("--steer 10 --mode tx", "tx"), ("--mode rx", "rx")):
        state = cli(f"select {options} --json").json["device"]
        assert (state["mode"], modes[state["active_beam"]]) == (mode, mode)


def test_the_nearest_frequency_is_chosen_and_none_outside_the_band(cli, select):
    cli(f"{FLASH} --frequency 2.3GHz:2.6GHz:150MHz")
    assert [select(f"--frequency {ghz}GHz")[0] for ghz in (2.33, 2.42, 2.5, 2.58)] == [0, 1, 1, 2]
    assert "none for 2.61 GHz" in select("--frequency 2.61GHz", status=2)[1]


def test_a_direction_outside_every_half_power_width_is_refused(cli, select):
    cli(f"{FLASH} --steer -20 --steer 25")
    assert select("--steer 31")[0] == 1
    assert "closest points to -" in select("--steer -11.5", status=2)[1]


@pytest.mark.parametrize(
    ("array", "method", "steer", "kind"),
    [
        (hwbeam.Array.grid(9), "bayliss", 31, "difference"),
        (hwbeam.Array.grid(5, 8), "bayliss:axis=y", (20, 70), "difference"),
        (hwbeam.Array.grid(9), "blackman", -17, "pencil"),
    ],
)
def test_the_kind_and_direction_of_unknown_codes(array, method, steer, kind):
    design = hwbeam.design(array, method, steer_deg=steer)
    found = inferred_beam(array, design.weights[0])
    assert found.kind == kind
    assert found.steer.angles_deg(array) == pytest.approx(steer, abs=0.05)


def test_the_record_holds_the_request_of_a_table_object(ula8):
    table = hwbeam.design(
        ula8, "taylor", sidelobe_db=27, steer_deg=14, nulls_deg=[-35], quantizer="round"
    ).table
    hwbeam.flash(ula8, table, measure=False, store="store")
    (beam,) = recalled_beams(hwbeam.CalibrationStore("store"), hwbeam.read().table, np.ones((1, 8)))
    found = (beam.aim.angle_deg, beam.asked_sidelobe_db, beam.nulls[0].start.angle_deg)
    assert found == pytest.approx((14, 27, -35))
