import itertools

import numpy as np
import pytest
from scipy.io import savemat

import hwbeam
from tests.support import db, line, plain_sum, sine, weights_of

ARRAY = hwbeam.Array.grid(8)


def vector(angle):
    return np.exp(2j * np.pi * line(8) * sine(angle))


COVARIANCE = np.eye(8) + sum(
    inr * np.outer(vector(at), vector(at).conj()) for at, inr in ((-30, 1e3), (40, 1e2))
)


def closed_form(covariance, angles, responses):
    """Van Trees's (6.357), whose weights are conjugated when they are applied."""
    constraints = np.column_stack([vector(angle) for angle in angles])
    spread = np.linalg.solve(covariance, constraints)
    return (spread @ np.linalg.solve(constraints.conj().T @ spread, responses)).conj()


def sinr_db(weights, angle):
    return 10 * np.log10(abs(vector(angle) @ weights) ** 2 / (weights @ COVARIANCE @ weights.conj()).real)


def snapshots(count):
    rng = np.random.default_rng(0)
    return (np.linalg.cholesky(COVARIANCE) @ (rng.normal(size=(8, count, 2)) @ [1, 1j])).T / np.sqrt(2)


def test_mvdr_and_lcmv_match_the_closed_form():
    stated = {"steer_deg": 10, "interferers": [(-30, 30), "40:20dB"]}
    for method, options, covariance, angles, responses in (
        ("mvdr", {}, COVARIANCE, [10], [1]),
        ("mvdr", {"loading_db": 20}, COVARIANCE + 100 * np.eye(8), [10], [1]),
        ("lcmv", {"nulls_deg": -55, "pass_deg": "14"}, COVARIANCE, [10, 14, -55], [1, 1, 0]),
    ):
        found = hwbeam.design(ARRAY, method, **stated, **options).weights[0]
        assert np.allclose(found, closed_form(covariance, angles, responses))
    flat = hwbeam.design(ARRAY, "lcmv", **stated, flat_order=2).weights[0]
    assert np.allclose(plain_sum(line(8), flat, sine(10) + np.array([-0.005, 0.005])), 1, atol=1e-4)


@pytest.mark.parametrize(
    ("hardware", "within_db"),
    [("--phase-bits 4 --atten-bits 5 --atten-step 1", 0.2), ("--phase-bits 5 --phase-only", 1.0)],
)
def test_the_search_keeps_the_sinr(cli, hardware, within_db):
    result = cli(f"design --elements 8 {hardware} --steer 10 --interferer=-30:30 --interferer 40:20 --json")
    beam = result.json["beams"][0]
    ideal, rounded, searched = (
        sinr_db(weights_of(beam[stage]), 10) for stage in ("ideal", "rounded", "quantized")
    )
    reported = [beam[stage]["metrics"]["sinr_db"] for stage in ("ideal", "rounded", "quantized")]
    assert reported == pytest.approx([ideal, rounded, searched])
    assert rounded + 1 < searched <= ideal <= searched + within_db
    assert result.err == ""


def test_the_search_finds_the_best_sinr_of_all_codes():
    board = hwbeam.make_board(8, phase_bits=2, phase_only=True)
    every = board.gains(np.array(list(itertools.product([0], *[range(4)] * 7)))[..., None])
    best = (
        np.abs(every @ vector(10)) ** 2 / np.einsum("bm,mn,bn->b", every, COVARIANCE, every.conj()).real
    ).max()
    beams = hwbeam.design(board, "mvdr", steer_deg=10, covariance=COVARIANCE, max_loss_db=20)
    assert sinr_db(beams.table.gains(board)[0], 10) == pytest.approx(10 * np.log10(best))


def test_every_layout_of_a_file_gives_the_same_beam(cli):
    samples = snapshots(40)
    covariance = samples.T @ samples.conj() / 40
    parts = np.ascontiguousarray(samples).view(float)
    np.save("x.npy", samples.T)
    savemat("r.mat", {"R": covariance})
    np.savetxt(
        "iq.csv",
        np.column_stack([np.arange(40) * 1e-6, parts]),
        delimiter=",",
        comments="",
        header="time_s," + ",".join(f"I{n},Q{n}" for n in range(8)),
    )
    np.savetxt(
        "blocks.csv",
        np.hstack([samples.real[:, ::-1], samples.imag[:, ::-1]]),
        delimiter=";",
        comments="",
        header=";".join(f"{part}_{n}" for part in ("re", "im") for n in reversed(range(8))),
    )
    np.savetxt("complex.txt", covariance)
    np.savetxt("halves.csv", np.hstack([covariance.real, covariance.imag]), delimiter=",")
    np.savetxt(
        "list.csv",
        [(row + 1, column + 1, one.real, one.imag) for (row, column), one in np.ndenumerate(covariance)],
        "%.17g",
        ",",
        header="row,col,re,im",
        comments="",
    )
    wanted = closed_form(covariance, [10], [1])
    for option, names in (
        ("--samples", "x.npy iq.csv blocks.csv"),
        ("--covariance", "r.mat complex.txt halves.csv list.csv"),
    ):
        for name in names.split():
            result = cli(f"design --elements 8 --steer 10 {option} {name} --json --save-design {name}.toml")
            assert np.allclose(weights_of(result.json["beams"][0]["ideal"]), wanted), name
            assert result.err == ""
    assert np.allclose(hwbeam.design(None, design="x.npy.toml").weights[0], wanted)
    assert np.allclose(hwbeam.design(ARRAY, steer_deg=10, samples=samples).weights[0], wanted)
    assert "strongest source is at -30" in cli("design --elements 8 --samples x.npy").out


def test_few_snapshots_are_loaded_and_a_signal_in_the_beam_is_named():
    with pytest.warns(hwbeam.HwbeamWarning, match="10 snapshots are few"):
        weights = hwbeam.design(ARRAY, "mvdr", steer_deg=10, samples=snapshots(10)).weights[0]
    unloaded = closed_form(snapshots(10).T @ snapshots(10).conj(), [10], [1])
    assert sinr_db(weights, 10) > sinr_db(unloaded, 10) + 2
    assert db(vector(-30) @ weights) < -35
    with pytest.warns(hwbeam.HwbeamWarning, match="holds a signal from 40"):
        hwbeam.design(ARRAY, "mvdr", steer_deg=40, covariance=COVARIANCE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mvdr"}, "give the interference"),
        ({"method": "taylor", "interferers": ["30:20"]}, "these methods do: mvdr, lcmv"),
        ({"interferers": ["30"]}, "ANGLE:INR_DB"),
        ({"interferers": ["30:20"], "nulls_deg": 0}, "contradict"),
        ({"covariance": np.eye(7)}, "8 elements"),
        ({"covariance": snapshots(8)}, "not Hermitian"),
        ({"covariance": -COVARIANCE}, "negative eigenvalue"),
        ({"samples": snapshots(20).real}, "are real"),
        ({"samples": COVARIANCE}, "cannot be told apart"),
    ],
)
def test_bad_interference_is_refused(options, message):
    with pytest.raises(hwbeam.InputError, match=message):
        hwbeam.design(ARRAY, **options)
