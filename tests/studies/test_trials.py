import numpy as np
import pytest
from scipy import stats

from hwbeam import Array, design, metrics
from hwbeam.beams.studies.model import Errors, beam_model
from hwbeam.beams.studies.statistics import yield_of
from hwbeam.beams.studies.trials import Evaluator
from tests.support import db, line, line_figures, plain_sum, shared_data, sine

SPREAD = Errors(gain_error_db=0.5, phase_error_deg=4.0)


def trials(array, errors, count, **request):
    beam = design(array, **request).beams[0]
    model = beam_model(array, beam, None, beam.weights / np.abs(beam.weights).max(), errors)
    return model, *model.draw(np.random.default_rng([3, 0]), count), Evaluator(model).run(3, 0, count)


@pytest.mark.parametrize(
    ("count", "errors", "request_"),
    [
        (64, SPREAD, {"method": "chebyshev", "sidelobe_db": 40, "steer_deg": 22}),
        (64, Errors(phase_error_deg=0.05), {"method": "kaiser", "beta": 8}),
        (8, SPREAD, {"method": "hamming", "steer_deg": -41, "nulls_deg": 30}),
        (20, Errors(position_error_wl=0.03, failure_rate=0.05), {"method": "taylor", "steer_deg": 30}),
    ],
)
def test_each_trial_matches_brute_force(count, errors, request_):
    model, weights, moves, figures = trials(Array.grid(count), errors, 40, **request_)
    angle = request_.get("steer_deg", 0)
    for index, (row, found) in enumerate(zip(weights, figures, strict=True)):
        x = line(count) + (0 if moves is None else moves[index, :, 0])
        true = line_figures(x, row, 20001)
        assert found[0] == pytest.approx(true["peak_sidelobe_db"], abs=0.05)
        assert found[2] == pytest.approx(
            db(np.abs(model.gains).sum() / plain_sum(x, row, sine(angle))),
            abs=0.05 if "nulls_deg" in request_ else 1e-4,
        )
        assert found[3] == pytest.approx(abs(np.degrees(np.arcsin(true["peak_u"])) - angle), abs=0.02)
        if "nulls_deg" in request_:
            assert found[4] == pytest.approx(db(plain_sum(x, row, sine(30)) / true["peak"]), abs=0.01)


def test_a_peak_midway_between_two_samples_is_not_its_own_sidelobe():
    beam = design(Array.grid(64), "chebyshev", sidelobe_db=40, steer_deg=22).beams[0]
    model = beam_model(
        Array.grid(64), beam, None, beam.weights / np.abs(beam.weights).max(), Errors(phase_error_deg=13.0)
    )
    assert Evaluator(model).run(0, 0, 1000)[:, 0].max() < -15


@pytest.mark.parametrize("errors", [SPREAD, Errors(position_error_wl=0.02)])
def test_planar_trials_match_the_metrics(errors):
    array = Array.grid(8, 6)
    _, weights, moves, figures = trials(array, errors, 25, method="taylor", steer_deg=(25, 60))
    moved = [array] * 25 if moves is None else [Array(array.positions_wl + move) for move in moves]
    assert figures[:, 0] == pytest.approx(
        [metrics(*pair)["peak_sidelobe_db"] for pair in zip(moved, weights, strict=True)], abs=0.05
    )


@pytest.mark.parametrize("bits", [2, 3, 5])
@pytest.mark.parametrize("count", [6, 32])
def test_independent_rounding_agrees_with_the_finite_n_theory(cli, count, bits):
    case = cli(
        f"study --elements {count} --method hamming --phase-bits {bits} "
        "--quantizer independent --trials 100000 --json"
    ).json["cases"][0]
    w = design(Array.grid(count), "hamming").weights[0].real
    c = (np.sin(np.pi / 2**bits) / (np.pi / 2**bits)) ** 2
    u = np.linspace(4 / count, 1, 20001)
    theory = {
        "gain_loss_db": -10 * np.log10(c + (1 - c) * w @ w),
        "mean_sidelobe_db": 10
        * np.log10(c * np.mean(np.abs(plain_sum(line(count), w, u)) ** 2) + (1 - c) * w @ w),
    }
    for name, value in theory.items():
        # Twelve 95% intervals all hold for only half of the seeds. At 4.4 sigma they miss once in 8000.
        sigma = (case[name]["mean_high"] - case[name]["mean_low"]) / 2 / 1.96
        assert case[name]["mean"] == pytest.approx(value, abs=4.4 * sigma)
        assert case["theory"][name] == pytest.approx(value, abs=0.003)
    assert case["textbook"]["gain_loss_db"] == pytest.approx(theory["gain_loss_db"])
    assert case["textbook"]["sidelobe_floor_db"] == pytest.approx(
        db(np.pi / 2**bits / np.sqrt(3) * np.sqrt(w @ w))
    )


@pytest.mark.parametrize(
    "options",
    [
        "--elements 12 --gain-error 1.5 --phase-error 15",
        "--elements 12 --steer 40 --position-error 0.05 --failure-rate 0.1",
        "--elements 12 --steer 13 --word-bits 4 --quantizer independent --phase-error 3",
        "--elements 12 --atten-bits 4 --atten-step 3 --quantizer independent",
        "--board ula8 --steer 13 --quantizer round --frequency 2.6GHz",
        "--elements 4x4 --steer 20,30 --phase-error 10",
        "--phase-error 10 --element-patterns",
    ],
)
def test_the_stated_95_percent_intervals_cover_the_theory_that_often(cli, options):
    more = [shared_data("nec-dipoles8/patterns.csv")] * options.endswith("patterns")
    cases = [
        cli(f"study --method kaiser --trials 400 --json --seed {seed} {options}", *more).json["cases"][0]
        for seed in range(30)
    ]
    for name in ("gain_loss_db", "mean_sidelobe_db"):
        assert (
            sum(case[name]["mean_low"] <= case["theory"][name] <= case[name]["mean_high"] for case in cases)
            >= 25
        )


@pytest.mark.parametrize("passing", [0, 1, 37, 50])
def test_the_yields_interval_is_wilsons(passing):
    found = yield_of(np.array([[-31.0]] * passing + [[-29.0]] * (50 - passing)), 30)
    assert (found["low"], found["high"]) == pytest.approx(
        tuple(stats.binomtest(passing, 50).proportion_ci(method="wilson")), abs=1e-6
    )
