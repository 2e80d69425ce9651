from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, signal

from hwbeam import Array, HwbeamWarning, design
from tests.support import db, line, plain_sum, sine

SHAPED = ["woodward", "fourier", "least-squares", "minimax", "eigen"]
UNEVEN = np.array([-2.3, -1.7, -1.15, -0.7, -0.2, 0.3, 0.7, 1.2, 1.7, 2.15])


def bands(*rows):
    Path("mask.csv").write_text(
        "from_u,to_u,level,weight\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    )
    return "mask.csv"


def low_pass(stop_weight):
    return bands((-1, -0.5, 0, stop_weight), (-0.3, 0.3, 1, 1), (0.5, 1, 0, stop_weight))


def sampled(rows, points=600):
    u = np.concatenate([np.linspace(low, high, points) for low, high, *_ in rows])
    return u, *np.repeat(np.array(rows)[:, 2:].T, points, axis=1)


@pytest.mark.parametrize("method", SHAPED)
@settings(max_examples=12)
@given(st.integers(24, 48), st.floats(0.45, 0.5), st.floats(-15, 15))
def test_a_sector_is_flat_inside_low_outside_and_steers(method, count, spacing, angle):
    weights = design(Array.grid(count, 1, spacing), method, from_deg=-20, to_deg=20, steer_deg=angle).weights[
        0
    ]
    u = np.linspace(-1, 1, 801)
    level, offset = db(plain_sum(line(count, spacing), weights, u)), np.abs(u - sine(angle))
    assert np.abs(level[offset < 0.24]).max() < 1.6
    assert level[offset > 0.45].max() < -16


@pytest.mark.parametrize("method", SHAPED)
@pytest.mark.parametrize("side", [-1, 1])
def test_a_cosecant_lies_on_its_own_side(method, side):
    ends = sorted((10 * side, 60 * side))
    weights = design(Array.grid(48), method, shape="cosecant", from_deg=ends[0], to_deg=ends[1]).weights[0]
    angles = side * np.linspace(16, 48, 50)
    assert np.ptp(db(plain_sum(line(48), weights, sine(angles)) * sine(angles))) < 4.5
    assert db(plain_sum(line(48), weights, sine(-angles))).max() < -25


@pytest.mark.parametrize(("count", "spacing"), [(10, 0.5), (11, 0.5), (20, 0.25)])
def test_woodward_passes_through_its_samples(count, spacing):
    weights = design(Array.grid(count, 1, spacing), "woodward").weights[0]
    u = line(count, 1 / (count * spacing))
    wanted = np.select([np.isclose(np.abs(u), 0.5), np.abs(u) < 0.5], [0.5, 1])
    assert plain_sum(line(count, spacing), weights, u) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("count", [21, 24])
def test_fourier_is_the_window_method_of_fir_design(count):
    for params, window in (
        ({"window": "hamming"}, "hamming"),
        ({"window": "kaiser", "sidelobe_db": 45}, ("kaiser", signal.kaiser_beta(45))),
    ):
        weights = design(Array.grid(count), "fourier", mask=low_pass(1), span="n-1", **params).weights[0]
        assert weights == pytest.approx(signal.firwin(count, 0.4, window=window, scale=False), abs=2e-4)


def test_kaisers_rule_says_how_many_elements_a_transition_needs():
    with pytest.warns(HwbeamWarning, match=r"needs 38 elements"):
        design(Array.grid(16), "fourier", mask=low_pass(1), sidelobe_db=60)


def test_least_squares_matches_firls():
    theirs = signal.firls(15, [0, 0.3, 0.5, 1], [1, 1, 0, 0], weight=[1, 20])
    assert design(Array.grid(15), "least-squares", mask=low_pass(20)).weights[0] == pytest.approx(
        theirs, abs=1e-9
    )


def test_least_squares_on_uneven_positions_matches_a_dense_fit():
    rows = [(-1, -0.1, 0, 5), (0.1, 0.5, 1, 1), (0.7, 1, 0, 2)]
    u, level, weight = sampled(rows, 20000)
    scale = np.sqrt(weight * np.repeat([0.9, 0.4, 0.3], 20000))
    theirs = np.linalg.lstsq(np.exp(2j * np.pi * np.outer(u, UNEVEN)) * scale[:, None], level * scale)[0]
    assert design(Array.from_positions(UNEVEN), "least-squares", mask=bands(*rows)).weights[
        0
    ] == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize("count", [14, 15])
def test_minimax_matches_remez_on_both_of_its_paths(count):
    theirs = signal.remez(count, [0, 0.3, 0.5, 1], [1, 0], weight=[1, 10], fs=2, grid_density=128)
    assert design(Array.grid(count), "minimax", mask=low_pass(10)).weights[0] == pytest.approx(
        theirs, abs=1e-4
    )
    lopsided = bands((-1, -0.5, 0, 10), (-0.3, 0.1, 1, 1), (0.1, 0.3, 1, 1), (0.5, 1, 0, 10))
    assert design(Array.grid(count), "minimax", mask=lopsided).weights[0] == pytest.approx(theirs, abs=5e-4)


def test_minimax_on_uneven_positions_matches_one_large_linear_program():
    rows = [(-1, -0.1, 0, 3), (0.15, 0.45, 1, 1), (0.7, 1, 0, 1)]
    u, level, weight = sampled(rows, 80)
    turns = np.exp(2j * np.pi * np.arange(48) / 48)[:, None]
    responses = (turns[..., None] * np.exp(2j * np.pi * np.outer(u, UNEVEN)) * weight[:, None]).reshape(
        -1, 10
    )
    limits = np.column_stack([responses.real, -responses.imag, -np.ones(len(responses))])
    best = optimize.linprog(
        np.eye(21)[20], limits, (turns * level * weight).real.ravel(), bounds=(None, None)
    ).fun
    weights = design(Array.from_positions(UNEVEN), "minimax", mask=bands(*rows)).weights[0]
    assert (weight * np.abs(plain_sum(UNEVEN, weights, u) - level)).max() == pytest.approx(best, rel=0.01)


def test_a_mask_of_samples_in_db_equals_the_bands_that_it_traces():
    Path("samples.csv").write_text("angle_deg,level_db\n90,-inf\n30,-inf\n30,0\n-30,0\n-30,-inf\n-90,-inf\n")
    for method in ("eigen", "least-squares", "woodward"):
        assert design(Array.grid(12), method, mask="samples.csv").weights == pytest.approx(
            design(Array.grid(12), method).weights
        )


def test_a_one_sided_mask_is_mirrored_only_on_request():
    whole = design(Array.grid(9), "least-squares", mask=low_pass(1)).weights
    half = bands((0, 0.3, 1, 1), (0.5, 1, 0, 1))
    assert design(Array.grid(9), "least-squares", mask=half, symmetric=True).weights == pytest.approx(whole)
    with pytest.warns(HwbeamWarning, match="symmetric=true"):
        design(Array.grid(9), "least-squares", mask=half)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([(-1, 0.2, 0, 1), (0.1, 1, 1, 1)], "overlap"),
        ([(0.5, 0.1, 1, 1)], "start below"),
        ([(-1, 1, -30, 1)], "level_db"),
        ([(-1, 1, 0, 1)], "no beam"),
        ([(0, 30, 1, 1)], "from -1 to 1"),
    ],
)
def test_bad_masks(cli, rows, cause):
    assert cause in cli("design --elements 8 --method least-squares --mask", bands(*rows), status=2).err
