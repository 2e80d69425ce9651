import numpy as np
import pytest

import hwbeam
from tests.support import line, plain_sum, sine, weights_of


def best_gains(document, x, u, y=0.0, v=0.0, beams=slice(None)):
    """|AF|^2 of the best beam, with full amplitude as 1."""
    stage = "quantized" if "quantized" in document["beams"][0] else "ideal"
    weights = np.array([weights_of(beam[stage]) for beam in document["beams"][beams]])
    return (np.abs(plain_sum(x, (weights / np.abs(weights).max(axis=1, keepdims=True)).T, u, y, v)) ** 2).max(
        axis=-1
    )


@pytest.mark.parametrize(
    ("spacing", "exponent", "mean_db"), [(0.65, 0, 5.07), (0.5, 1, 4.03), (0.5, 3, 2.99)]
)
def test_four_beams_reach_the_mean_of_k_means(cli, spacing, exponent, mean_db):
    element = f"--element cos:{exponent}" * bool(exponent)
    found = cli(
        f"codebook --elements 4 --spacing {spacing} {element} --phase-bits 5 --phase-only",
        "--cover=-90:90",
        "--beams=4",
        "--json",
    ).json
    u = np.linspace(-1, 1, 4001)
    gains = best_gains(found, line(4, spacing), u) * (1 - u**2) ** (exponent / 2)
    assert 10 * np.log10(gains.mean() / 4) >= mean_db - 0.05
    assert found["coverage"]["mean_gain_db"] == pytest.approx(10 * np.log10(gains.mean() / 16), abs=0.02)


@pytest.mark.parametrize(("hardware", "most"), [({}, 27), ({"phase_bits": 3, "phase_only": True}, 31)])
def test_the_fewest_beams_keep_the_scan_loss_after_quantization(hardware, most):
    found = hwbeam.codebook(None, (-60, 60), elements=16, max_scan_loss_db=1, **hardware).to_dict()
    loss_db = -10 * np.log10(best_gains(found, line(16), np.linspace(*sine([-60, 60]), 20001)).min() / 16**2)
    assert len(found["beams"]) <= most
    assert loss_db <= 1
    assert found["coverage"]["max_scan_loss_db"] == pytest.approx(loss_db, abs=0.01)


def test_a_cone_is_covered():
    book = hwbeam.codebook(hwbeam.Array.grid(3, 3), "0:35", max_scan_loss_db=3)
    theta, phi = np.meshgrid(np.linspace(0, 35, 141), np.radians(np.arange(0, 360, 0.5)))
    gains = best_gains(
        book.to_dict(), book.array.x, sine(theta) * np.cos(phi), book.array.y, sine(theta) * np.sin(phi)
    )
    assert len(book.beams) <= 7  # a ring of six round one, as in the known coverings of a disc
    assert book.coverage["max_scan_loss_db"] == pytest.approx(-10 * np.log10(gains.min() / 81), abs=0.03)
    assert book.coverage["max_scan_loss_db"] <= 3


def test_wide_beams_lie_over_their_groups_and_the_saved_design_flashes(cli):
    found = cli(
        "codebook --board ula8 --cover=-45:45 --beams 6 --group 3 --effort 0.2 --save-design book.toml --json"
    ).json
    assert found["coverage"]["groups"] == [{"wide": 6, "narrow": [0, 1, 2]}, {"wide": 7, "narrow": [3, 4, 5]}]
    x = np.array(found["positions_wl"])[:, 0]
    # Within 2.5 dB of all the power spread evenly over that half.
    assert best_gains(found, x, np.linspace(0.01, sine(45), 200), beams=slice(7, 8)).min() / 8 >= 0.56 / (
        sine(45) * (x[1] - x[0])
    )
    flashed = cli("flash --design book.toml --json").json
    assert flashed["passed"]
    assert flashed["table"]["crc32"] == found["table"]["crc32"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--cover=-30:30", "either --beams or --max-scan-loss"),
        ("--cover=30:-30 --beams 3", "rising order"),
        ("--cover=-30:30 --max-scan-loss 0.5 --phase-bits 2 --phase-only", "steps alone lose"),
    ],
)
def test_a_codebook_that_cannot_be_made_is_refused(cli, options, message):
    assert message in cli(f"codebook --elements 8 {options}", status=2).err


def test_its_description_offers_no_nulls_as_it_refuses_them(cli):
    with pytest.raises(hwbeam.InputError, match="places no nulls"):
        hwbeam.design(None, "codebook", elements=8, nulls_deg=40)
    assert "--null" not in cli("methods codebook").out
    assert "--null" in cli("methods taylor").out
