import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal.windows import chebwin, kaiser

import hwbeam

pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")


def fields(weights, u):
    """By direction and beam, at half-wave spacing."""
    return np.abs(np.exp(1j * np.pi * np.outer(u, np.arange(np.shape(weights)[-1]))) @ np.transpose(weights))


def test_the_count_follows_from_the_width_of_the_tapered_beam():
    taper = chebwin(15, 40)
    half_width = brentq(lambda u: fields(taper, [u])[0] / taper.sum() - 10 ** (-1.5 / 20), 0, 0.2)
    cover = np.sin(np.radians([-20, 50]))
    request = {"cover": (-20, 50), "elements": 15, "max_scan_loss_db": 1.5}
    book = hwbeam.codebook(**request, method="chebyshev", sidelobe_db=40)
    assert book.coverage["beams"] == math.ceil(np.ptp(cover) / (2 * half_width))
    assert book.coverage["beams"] < hwbeam.codebook(**request).coverage["beams"]
    for weights in np.abs(book.weights):
        assert weights / weights.max() == pytest.approx(taper, abs=1e-6)


@pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
@pytest.mark.parametrize("quantizer", ["round", "search", "dither"])
def test_the_coverage_is_that_of_the_real_tapered_codes(quantizer):
    hardware = {"elements": 9, "phase_bits": 5, "atten_bits": 6, "quantizer": quantizer}
    book = hwbeam.codebook(
        cover=(-10, 35), max_scan_loss_db=2, method="kaiser", beta=4, span="n-1", **hardware
    )
    gains = [np.array(beam["quantized"]["weights"]) @ [1, 1j] for beam in book.to_dict()["beams"]]
    best = fields(gains, np.linspace(*np.sin(np.radians([-10, 35])), 4001)).max(axis=1)
    loss_db = -20 * np.log10(best.min() / kaiser(9, 4).sum())
    assert loss_db <= 2.01
    assert book.coverage["max_scan_loss_db"] == pytest.approx(loss_db, abs=0.02)
    assert book.coverage["mean_gain_db"] == pytest.approx(10 * np.log10((best**2).mean() / 81), abs=0.02)
    book.save("d.toml")
    assert "format_version = 4" in Path("d.toml").read_text()
    assert hwbeam.design(design="d.toml").table == book.table


def test_for_the_mean_beams_move_to_where_the_elements_radiate():
    array = {"elements": 8, "element": "cos:4"}
    book = hwbeam.codebook(cover=(-70, 70), beams=4, method="hamming", **array)
    u = np.linspace(-1, 1, 2001) * np.sin(np.radians(70))
    taper = np.abs(book.weights[0]) / np.abs(book.weights[0]).max()
    even = taper * np.exp(-1j * np.pi * np.outer(np.array([-3, -1, 1, 3]) / 4 * u[-1], np.arange(8)))
    even_db = 10 * np.log10((fields(even, u).max(axis=1) ** 2 * (1 - u**2) ** 2).mean() / 64)
    assert book.coverage["mean_gain_db"] > even_db + 0.2


def test_on_a_plane_narrow_beams_have_the_level_and_wide_ones_none(cli):
    run = cli(
        "codebook --elements 6x5 --cover 0:20 --beams 4 --group 2 --method chebyshev --sidelobe 22 --json"
    )
    beams = run.json["beams"]
    assert [group["narrow"] for group in run.json["coverage"]["groups"]] == [[0, 1], [2, 3]]
    assert [beam["request"].get("sidelobe_db") for beam in beams] == [-22] * 4 + [None] * 2
    for beam in beams[:4]:
        assert beam["ideal"]["metrics"]["peak_sidelobe_db"] == pytest.approx(-22, abs=0.1)
    assert "reaches" not in run.err


def test_a_level_beside_an_untapered_codebook_is_still_the_other_methods(cli):
    beams = cli("design --elements 4 --method codebook:beams=2 --method chebyshev --sidelobe 20 --json").json[
        "beams"
    ]
    assert [beam["request"].get("sidelobe_db") for beam in beams] == [None, None, -20]


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ("--method mvdr", "mvdr is not a taper"),
        ("--sidelobe 30", "--sidelobe needs a taper"),
        ("--method hann --sidelobe 30", "--sidelobe needs a taper"),
        ("--method hann --param beams=3", "hann has no parameter 'beams'"),
        ("--method hann --phase-bits 4 --phase-only", "a taper needs an attenuator"),
        ("--method hann --phase-bits 2 --quantizer dither", "still lose"),
    ],
)
def test_refusals(cli, options, says):
    assert says in cli(f"codebook --elements 12 --cover 30 --max-scan-loss 1.2 {options}", status=2).err
