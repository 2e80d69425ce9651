"""A design that misses its level, a null or its direction says so, with the figure and the cause."""

import re

import numpy as np
import pytest

import hwbeam
from tests.support import db, line, line_figures, plain_sum, sine, weights_of


def only_warning(result, words):
    (warning,) = [one for one in result.json["warnings"] if words in one]
    return warning, float(re.search(r"(-?[\d.]+) dB", warning)[1])


def test_a_grating_lobes_flank_is_named(cli):
    result = cli("design --elements 9 --method chebyshev --steer 55 --json")
    warning, level_db = only_warning(result, "not -30")
    true_db = line_figures(line(9), weights_of(result.json["beams"][0]["ideal"]))["peak_sidelobe_db"]
    assert level_db == pytest.approx(true_db, abs=0.06)
    assert "flank of a grating lobe stands at -90 degrees" in warning


@pytest.mark.parametrize("method", ["chebyshev --sidelobe 25", "taylor"])
def test_a_plane_of_two_rows_gives_its_real_level(cli, method):
    result = cli(f"design --board ura6x2 --method {method} --steer 25,40 --quantizer round --json")
    assert len(result.json["warnings"]) == 1
    warning, level_db = only_warning(result, "grating lobe")
    x, y = np.transpose(result.json["positions_wl"])
    weights = weights_of(result.json["beams"][0]["ideal"])
    phi = np.radians(np.linspace(200, 340, 1401))
    horizon = np.abs(plain_sum(x, weights, np.cos(phi), y, np.sin(phi)))
    assert level_db == pytest.approx(db(horizon.max() / np.abs(weights).sum()), abs=0.06)
    assert "2 rows" in warning


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--elements 16 --method taylor --sidelobe 40 --param nbar=2", "another nbar"),
        ("--elements 16x8 --method taylor --sidelobe 40 --param nbar=2 --param y_method=uniform", "along x"),
        ("--elements 12 --method chebyshev --null 20 --null 27", "placing the nulls"),
        (
            "--elements 12 --method kaiser --sidelobe 30 --element cos:2 --steer 45 --no-correct",
            "elements' own",
        ),
        ("--elements 16 --method difference --param taper=chebyshev --sidelobe 30", "use bayliss"),
        ("--elements 12 --method bayliss --steer 55", "grating lobe"),
        ("--elements 12 --spacing 0.8 --method taylor --steer 30", "as a grating lobe stands at -48.6"),
        ("--elements 6 --layout minimum-redundancy --method taylor", "even spacing"),
        ("--board nested29 --method taylor --sidelobe 40", "the filters"),
        ("--elements 16 --layout ring --method taylor", "rectangular grids"),
        ("--elements 9 --method chebyshev --steer 0:55:1", "in the beam at 55 degrees"),
    ],
)
def test_each_cause_of_a_missed_level_is_told(cli, options, cause):
    result = cli(f"design {options} --json")
    warning, level_db = only_warning(result, " reaches ")
    assert cause in warning
    if "along" not in cause:
        worst_db = max(beam["ideal"]["metrics"]["peak_sidelobe_db"] for beam in result.json["beams"])
        assert level_db == pytest.approx(worst_db, abs=0.06)


@pytest.mark.parametrize(
    "options",
    [
        "--board ula8 --method chebyshev --steer 20",
        "--elements 16x8 --method chebyshev --sidelobe 35 --param y_sidelobe_db=20",
        "--elements 16x8 --method bayliss --param axis=y --param y_method=uniform",
        "--elements 16 --phase-bits 6 --atten-bits 6 --method hamming --steer 10 --null 40",
    ],
)
def test_a_design_that_holds_is_not_warned_of(cli, options):
    assert cli(f"design {options} --json").json["warnings"] == []


def test_a_null_that_the_hardware_cannot_set_is_warned_of(cli):
    options = "--elements 9 --frequency 10GHz --phase-bits 1 --phase-only --element patch --incident 25"
    result = cli(f"design {options} --steer 17 --null 59 --effort 0.3 --json")
    warning, level_db = only_warning(result, "the null at 59 degrees")
    assert level_db == pytest.approx(
        result.json["beams"][0]["quantized"]["metrics"]["null_depth_db"], abs=0.06
    )
    assert level_db > -15
    assert "too coarse" in warning


def test_the_worst_of_several_nulls_is_named(cli):
    options = "--elements 12 --phase-bits 3 --atten-bits 5 --steer 7 --quantizer round --null-depth 50"
    result = cli(f"design {options} --null=-50 --null 31 --null 64 --json")
    weights = weights_of(result.json["beams"][0]["quantized"])
    levels_db = db(
        plain_sum(line(12), weights, sine([-50, 31, 64])) / line_figures(line(12), weights)["peak"]
    )
    warning, level_db = only_warning(result, f"the null at {[-50, 31, 64][levels_db.argmax()]} degrees")
    assert level_db == pytest.approx(levels_db.max(), abs=0.06)
    assert "not -50" in warning


def test_a_null_of_one_polarization_is_warned_of(cli):
    ring = "--elements 12 --layout ring --facing outward --element patch --steer 90,0 --null 50,60 --json"
    warning, level_db = only_warning(cli(f"design {ring}"), "the null at 50,60")
    assert level_db == -19.6
    assert "--polarization" in warning


@pytest.mark.parametrize(
    ("hardware", "cause"),
    [
        ("--phase-bits 3 --atten-bits 6", "too coarse"),
        ("--phase-bits 8 --phase-only", "amplitude range"),
        ("--phase-bits 8 --atten-bits 6 --dead 6", "an element is dead"),
    ],
)
def test_codes_that_miss_the_level_are_warned_of(cli, hardware, cause):
    result = cli(f"design --elements 16 {hardware} --method chebyshev --steer 13 --quantizer round --json")
    warning, level_db = only_warning(result, "the codes of beam 0")
    true_db = line_figures(line(16), weights_of(result.json["beams"][0]["quantized"]))["peak_sidelobe_db"]
    assert level_db == pytest.approx(true_db, abs=0.06)
    assert cause in warning


def test_codes_that_miss_the_direction_blame_the_hardware(cli):
    result = cli("design --elements 8 --phase-bits 1 --phase-only --steer 5 --quantizer round --json")
    (warning,) = [one for one in result.json["warnings"] if "steered to 5 degrees peaks at 0," in one]
    assert f"{-db(plain_sum(line(8), np.ones(8) / 8, sine(5))):.1f} dB lower" in warning
    assert "too coarse" in warning


def record(positions, sources, seed=0):
    """Each source is u, v and its amplitude over the noise."""
    rng = np.random.default_rng(seed)

    def noise(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    samples = noise(len(positions), 4096)
    for u, v, amplitude in sources:
        samples += np.outer(np.exp(2j * np.pi * positions @ [u, v]), amplitude * noise(4096))
    np.save("x.npy", samples)


@pytest.mark.parametrize(("other_deg", "amplitude"), [(5, 7), (-10, 9), (35, 5)])
def test_the_strongest_of_two_close_sources_is_named(other_deg, amplitude):
    record(np.column_stack([line(4), np.zeros(4)]), [(sine(25), 0, 10), (sine(other_deg), 0, amplitude)])
    (reading,) = hwbeam.design(None, "mvdr", elements=4, samples="x.npy", steer_deg=-50).files_read
    assert float(re.search("source is at (.*) degrees", reading)[1]) == pytest.approx(25, abs=0.3)


def test_the_strongest_source_on_a_plane():
    array = hwbeam.Array.grid(4, 3)
    record(array.positions_wl, [(0.1, 0.35, 7), (0.25, 0.433, 10), (-0.5, 0, 4)])
    (reading,) = hwbeam.design(array, "mvdr", samples="x.npy", steer_deg="40,250").files_read
    angles = re.search("source is at (.*),(.*) degrees", reading).groups()
    assert list(map(float, angles)) == pytest.approx([30, 60], abs=0.5)


def test_an_interferer_beside_the_beam_is_blamed_for_its_peak():
    record(np.column_stack([line(4), np.zeros(4)]), [(sine(25), 0, 10), (sine(-10), 0, 10)])
    (warning,) = hwbeam.design(None, "mvdr", elements=4, samples="x.npy").to_dict()["warnings"]
    assert "an interferer" in warning
