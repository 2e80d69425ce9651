import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from hwbeam import Array, HwbeamWarning, design, metrics
from tests.support import db, line, line_figures, plain_sum


@given(st.integers(4, 48), st.floats(0.3, 0.6), st.floats(-0.4, 0.4), st.integers(0, 999))
def test_line_metrics_match_brute_force(count, spacing, aim, seed):
    rng = np.random.default_rng(seed)
    x = line(count, spacing) + seed % 2 * rng.uniform(-0.1, 0.1, count)
    weights = np.kaiser(count, 3) * np.exp(-2j * np.pi * x * aim + 0.05 * rng.normal(size=count) * (1 + 1j))
    ours, theirs = metrics(Array.from_positions(x), weights), line_figures(x, weights)
    assert ours["peak_u"] == pytest.approx(theirs["peak_u"], abs=5e-5)
    assert ours["hpbw_u"] == pytest.approx(theirs["hpbw_u"], rel=1e-3)
    assert ours["bwnn_u"] == pytest.approx(theirs["bwnn_u"], rel=1e-3)
    assert ours["peak_sidelobe_db"] == pytest.approx(theirs["peak_sidelobe_db"], abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_planar_metrics_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    array = Array.from_positions(Array.grid(5, 4).positions_wl + seed % 2 * rng.uniform(-0.1, 0.1, (20, 2)))
    weights = design(array, "kaiser", steer_deg=(6 * seed, 50 * seed)).weights[0] * rng.normal(1, 0.1, 20)
    radius, phi = np.meshgrid(np.linspace(0, 1, 401), np.radians(np.arange(0, 360, 0.25)))
    level = np.abs(plain_sum(array.x, weights, radius * np.cos(phi), array.y, radius * np.sin(phi)))
    is_top = (level == ndimage.maximum_filter(level, 9, mode=("wrap", "nearest"))) & (
        level < 0.9 * level.max()
    )
    ours = metrics(array, weights)
    assert ours["peak_sidelobe_db"] == pytest.approx(
        db(level[is_top & (radius > 0.02)].max() / level.max()), abs=0.01
    )
    assert abs(plain_sum(array.x, weights, ours["peak_u"], array.y, ours["peak_v"])) >= level.max() * (
        1 - 1e-9
    )


@pytest.mark.parametrize(
    "array",
    [
        Array.grid(9, 1, 0.3),
        Array.grid(4, 3, (0.7, 0.4)),
        Array.from_positions([[0, 0], [0.4, 0.1], [1, 0.9]]),
    ],
)
def test_directivity_matches_integration_over_the_sphere(array):
    weights = design(array, "hamming", steer_deg=20).weights[0]
    cosines, shares = np.polynomial.legendre.leggauss(80)
    radius, phi = np.sqrt(1 - cosines**2)[:, None], np.linspace(0, 2 * np.pi, 160, endpoint=False)
    level = np.abs(plain_sum(array.x, weights, radius * np.cos(phi), array.y, radius * np.sin(phi)))
    assert metrics(array, weights)["directivity"] == pytest.approx(
        2 / (shares @ (level**2).mean(axis=1)), rel=1e-6
    )


def test_planar_widths_are_those_of_each_line():
    planar = metrics(Array.grid(11, 6), design(Array.grid(11, 6), "hamming", y_method="uniform").weights[0])
    assert [planar[key] for key in ("hpbw_u", "bwnn_u", "bwnn_v")] == pytest.approx(
        [0.2371, 0.7273, 0.6667], abs=1e-4
    )
    assert planar["peak_sidelobe_db"] == pytest.approx(-12.43, abs=0.01)


@pytest.mark.parametrize("count", [1, 2, 5, 20, 200])
def test_a_binomial_pattern_has_no_sidelobe(count):
    found = metrics(Array.grid(count), design(Array.grid(count), "binomial").weights[0])
    assert (found["peak_sidelobe_db"], found["bwnn_u"]) == (None, pytest.approx(2, abs=1e-3))


@pytest.mark.parametrize("side", [-1, 1])
def test_an_endfire_beam_spans_both_sides_of_the_axis(side):
    array = Array.grid(10, 1, 0.25)
    found = metrics(array, design(array, steer_deg=90 * side).weights[0])
    assert found["peak_deg"] == pytest.approx(90 * side, abs=0.01)
    assert found["hpbw_deg"] == pytest.approx(2 * np.degrees(np.arccos(1 - 1.391 / (np.pi * 2.5))), rel=0.005)
    assert found["directivity"] == pytest.approx(10)


def test_a_grating_lobe_is_warned_of_and_is_not_taken_for_the_beam(cli):
    result = cli("design --elements 8 --spacing 0.9 --steer 30 --json")
    found = result.json["beams"][0]["ideal"]["metrics"]
    assert (found["peak_deg"], found["peak_sidelobe_db"]) == pytest.approx((30, 0), abs=1e-4)
    assert "grating lobe at -37.67" in result.err
    assert "grating" not in cli("design --elements 8 --spacing 0.6 --steer 30").err
    with pytest.warns(HwbeamWarning, match="grating"):
        design(Array.grid(4, 4, (0.5, 0.9)), steer_deg=(30, 90))


def test_large_arrays_reach_their_limiting_figures():
    assert metrics(Array.grid(4096), np.ones(4096))["peak_sidelobe_db"] == pytest.approx(-13.2615, abs=0.001)
    assert metrics(Array.grid(64, 64), np.ones(4096))["hpbw_v"] == pytest.approx(0.8859 / 32, rel=1e-3)
