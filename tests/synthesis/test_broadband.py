from pathlib import Path

import numpy as np
import pytest
from scipy.signal import freqz

from tests.support import ROOT, line_figures

X_M = 0.0268 * np.unique(np.outer([1, 2, 4, 8], np.arange(-5, 6)))


def across_band(cli, options):
    beam = cli(f"design --board nested29 --json {options}").json["beams"][0]
    taps, hertz = np.array([code["taps"] for code in beam["quantized"]["codes"]]), np.geomspace(400, 6400, 33)
    responses = np.array([freqz(row / 32768, worN=hertz, fs=16000)[1] for row in taps]).T
    return beam, [
        line_figures(X_M * one / 343, weights, 4001) for one, weights in zip(hertz, responses, strict=True)
    ]


@pytest.mark.parametrize(
    ("method", "steer", "sidelobe_db"),
    [("uniform", 0, -12.5), ("chebyshev --sidelobe 30", 0, -28.5), ("kaiser", 25, -22), ("taylor", -20, -26)],
)
def test_the_quantized_beam_keeps_its_width_over_four_octaves(cli, method, steer, sidelobe_db):
    beam, figures = across_band(cli, f"--method {method} --steer {steer}")
    widths = np.array([one["hpbw_deg"] for one in figures])
    assert np.ptp(widths) / widths.min() == pytest.approx(beam["band"]["hpbw_spread"], abs=0.005)
    assert widths.max() < 1.1 * widths.min() and widths.max() < 30
    assert np.degrees(np.arcsin([one["peak_u"] for one in figures])) == pytest.approx(steer, abs=0.5)
    assert max(one["peak_sidelobe_db"] for one in figures) < sidelobe_db
    assert np.ptp([20 * np.log10(one["peak"]) for one in figures]) < 0.5


def test_a_null_holds_across_the_band(cli):
    beam, _ = across_band(cli, "--method hamming --null 55")
    assert max(entry["metrics"]["null_depth_db"] for entry in beam["band"]["frequencies"]) < -40


@pytest.mark.parametrize("board", ["nested29", "fpga16"])
def test_flash_verify_and_study(cli, board):
    flash = f"flash --board {board} --method kaiser --steer 20 --json"
    beam = cli(f"{flash} --plot p.png").json["beams"][0]
    assert beam["measured"]["metrics"]["peak_deg"] == pytest.approx(20, abs=1)
    cli("verify")
    assert cli("read --json").json["board"] == board
    for fault in ("dead:14", "mirror", "swap:12,15"):
        cli(flash, "--port", f"sim://?state=:memory:&fault={fault}", status=1)
    cases = cli(f"study --board {board} --method kaiser --word-bits 7,12 --trials 50 --json").json["cases"]
    worst = [
        max(case["peak_sidelobe_db"]["p50"] for case in cases if case["word_bits"] == bits)
        for bits in (7, 12)
    ]
    assert worst[1] < -21 and len(cases) == (10 if board == "nested29" else 2)
    assert board == "fpga16" or worst[0] > worst[1] + 1


def test_an_element_that_matters_only_in_the_lowest_octave_is_missed_by_no_verdict(cli):
    beam = cli("flash --board nested29 --json --port sim://?state=:memory:&fault=dead:0", status=1).json[
        "beams"
    ][0]
    passed = {
        entry["frequency_hz"]: entry["measured"]["passed"]
        for entry in beam["band"]["frequencies"]
        if "measured" in entry
    }
    assert passed == {400: False, 800: True, 1600: True, 3200: True, 6400: True}


def test_what_a_broadband_board_cannot_do(cli):
    for command, cause in (
        ("design --board nested29 --frequency 10kHz", "from 400 to 6400"),
        ("design --board nested29 --phase-bits 4", "--word-bits"),
        ("design --board nested29 --quantizer search", "rounded"),
        ("diagnose --board nested29", "broadband"),
    ):
        assert cause in cli(command, status=2).err
    Path("short.toml").write_text(
        (ROOT / "boards" / "nested29.toml").read_text().replace("taps = 127", "taps = 31")
    )
    assert "add taps" in cli("design --board short.toml --steer 40 --frequency 500Hz").err
