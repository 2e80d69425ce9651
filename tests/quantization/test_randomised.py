"""The classical randomised roundings, and a user's own function as the quantizer."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.beams.quantization.randomised import RandomRounding
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.beam import Beam

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

NAMES = ("dither", "two-probable", "mean-zero")
LINE = {"elements": 24, "phase_bits": 3, "atten_bits": 5, "method": "taylor"}


def codes(**keywords):
    return hwbeam.design(**LINE | keywords).table.codes


def rounding_of(name, board, weights):
    problem = Problem(board, Beam(weights))
    rounding = RandomRounding.of(name, problem)
    nearest = problem.gains(problem.rounded)
    others = problem.gains(rounding.others)
    return problem, rounding, nearest + (rounding.chances * (others - nearest)).sum(axis=0)


def uneven_board(phase_deg, gain_db, elements):
    bits = int(math.log2(len(phase_deg)))
    Path("shifter.toml").write_text(
        f'format_version = 2\nname = "s"\nkind = "phase-shifter"\nbits = {bits}\n'
        f"step_deg = {-360 / 2**bits}\nphase_deg = {phase_deg}\ngain_db = {gain_db}\n"
    )
    Path("board.toml").write_text(
        f'format_version = 2\nname = "b"\nfrequency_hz = 2e9\n[array]\nelements = {elements}\n'
        '[channel]\nparts = ["shifter.toml", "pe4312"]\n[bus]\nbehind = "shift-register"\n'
    )
    return hwbeam.load_board("board.toml")


@pytest.mark.parametrize(
    ("name", "chance_up"),
    [
        ("dither", lambda f, q: f),
        ("two-probable", lambda f, q: np.clip(2 * (f - 0.25), 0, 1)),
        ("mean-zero", lambda f, q: np.sin(f * q) / (np.sin(f * q) + np.sin((1 - f) * q))),
    ],
)
def test_the_chance_of_rounding_up_is_the_published_one(name, chance_up):
    step = math.pi / 2
    steps = np.array([0.0, 0.1, 1.3, 2.45, 3.6, 3.95, 1.0])
    board = hwbeam.design(elements=7, phase_bits=2, phase_only=True, quantizer="round").job.setup.board
    problem, rounding, _ = rounding_of(name, board, np.exp(1j * step * steps))
    rng = np.random.default_rng(1)
    drawn = problem.gains(np.array([rounding.draw(rng) for _ in range(4000)]))
    ups = (np.rint(np.angle(drawn) / step) - np.floor(steps)) % 4
    assert set(ups.ravel()) == {0, 1}
    assert ups.mean(axis=0) == pytest.approx(chance_up(steps % 1, step), abs=0.03)


def test_a_large_array_has_the_published_sidelobes_and_the_closed_form_losses():
    q = math.pi / 4
    sinc = np.sinc(1 / 8)
    mean_fields = {
        "two-probable": sinc * np.sinc(1 / 16),
        "dither": sinc**2,
        "mean-zero": math.cos(q / 2) * math.atanh(math.sin(q / 2)) / (q / 2),
    }
    published_db = {"two-probable": -19.3, "dither": -26.9, "mean-zero": -28.0}
    beam = {"elements": "32x32", "sidelobe_db": 35, "steer_deg": (20, 0), "phase_bits": 3}
    for case in hwbeam.study(None, "taylor", quantizer=NAMES, trials=40, **beam).cases:
        spread = case["peak_sidelobe_db"]
        assert spread["p5"] - 0.3 < published_db[case["quantizer"]] < spread["p95"] + 0.3
        loss_db = -20 * math.log10(mean_fields[case["quantizer"]])
        assert case["gain_loss_db"]["mean"] == pytest.approx(loss_db, abs=0.02)


@pytest.mark.parametrize("hardware", [{"phase_bits": 2, "atten_bits": 4}, {"word_bits": 3}])
def test_a_study_draws_anew_in_each_trial_and_meets_its_theory(hardware):
    study = {"elements": 12, "steer_deg": 17, "failure_rate": [0, 0.1], "trials": 4000}
    for case in hwbeam.study(None, "hamming", quantizer=NAMES, **study, **hardware).cases:
        assert case["peak_sidelobe_db"]["p95"] > case["peak_sidelobe_db"]["p5"] + 1
        for figure in ("gain_loss_db", "mean_sidelobe_db"):
            interval = case[figure]["mean_high"] - case[figure]["mean_low"]
            assert case[figure]["mean"] == pytest.approx(case["theory"][figure], abs=interval)


def test_uneven_lossy_states_are_taken_as_they_are():
    phase_deg = [0.0, -31.0, -100.0, -128.0, -171.0, -240.0, -262.0, -322.0]
    board = uneven_board(phase_deg, [0.0, -1.9, -0.4, -2.6, -1.0, -0.2, -2.2, -1.3], 200)
    rng = np.random.default_rng(2)
    weights = np.append(1, rng.uniform(0.2, 0.7, 199)) * np.exp(2j * np.pi * rng.random(200))
    problem, rounding, mean = rounding_of("mean-zero", board, weights)
    assert np.angle(mean / weights) == pytest.approx(0, abs=1e-9)
    other = problem.gains(rounding.others[0])
    assert np.abs(20 * np.log10(np.abs(other / weights)))[1:].max() <= 0.25 + 1e-9

    problem, rounding, _ = rounding_of("dither", board, weights)
    errors = np.angle(problem.gains(np.array([problem.rounded, rounding.others[0]])) / weights)
    assert errors[0] + rounding.chances[0] * (errors[1] - errors[0]) == pytest.approx(0, abs=1e-9)
    assert np.degrees(np.abs(errors).sum(axis=0)).max() == pytest.approx(69)  # the widest gap


def test_a_calibrated_unit_gets_the_wanted_mean_phase():
    board = hwbeam.load_board("ula8")
    board = board.calibrated(hwbeam.calibrate(board=board, port="sim://?unit=raw", store=None))
    weights = np.hamming(8) * np.exp(0.9j * np.arange(8))
    assert np.ptp(np.angle(board.element_gains)) > 0.2
    assert np.angle(rounding_of("mean-zero", board, weights)[2] / weights) == pytest.approx(0, abs=1e-9)


def test_words_have_the_wanted_mean():
    board = hwbeam.design(elements=9, word_bits=4, quantizer="round").job.setup.board
    weights = np.append(-1, np.linspace(0.1, 0.8, 8) * np.exp(1.1j * np.arange(8)))
    for name in ("dither", "mean-zero"):
        assert rounding_of(name, board, weights)[2] == pytest.approx(weights)


@pytest.mark.parametrize("shifter", [{}, {"phase_bits": 3}])
def test_delays_stay_within_a_step_and_have_the_wanted_mean_phase(shifter):
    line = {"elements": 16, "frequency_hz": 10e9, "delay_bits": 6, "delay_step_ps": 14}
    made = hwbeam.design(**line, **shifter, steer_deg=27, quantizer="mean-zero")
    problem = Problem(made.job.setup.board, made.job.design.beams[0])
    rounding = RandomRounding.of("mean-zero", problem)
    nearest, other = problem.gains(np.array([problem.rounded, rounding.others[0]]))
    mean = nearest + rounding.chances[0] * (other - nearest)
    assert np.angle(mean / problem.ideal)[1:] == pytest.approx(0, abs=1e-9)  # the first is at the range's end
    delay = made.table.field_names.index("delay")
    assert np.abs(rounding.others[0] - problem.rounded)[:, delay].max() == (0 if shifter else 1)


def test_dither_on_one_bit_keeps_the_beam_at_the_closed_form_loss():
    (case,) = hwbeam.study(elements=400, steer_deg=17, phase_bits=1, quantizer="dither", trials=50).cases
    assert case["gain_loss_db"]["mean"] == pytest.approx(-20 * math.log10(4 / math.pi**2), abs=0.3)


@pytest.mark.parametrize("name", NAMES)
def test_codes_depend_on_the_seed_and_the_beam_alone(name):
    alone = codes(quantizer=name, steer_deg=13)[0]
    table = codes(quantizer=name, steer_deg=[-13, 13, 13.001, 13])
    assert np.array_equal(table[1], alone)
    for other in (table[0, ::-1], table[2], table[3], codes(quantizer=name, steer_deg=13, seed=1)[0]):
        assert not np.array_equal(other, alone)
    assert np.array_equal(alone[:, 1], codes(quantizer="round", steer_deg=13)[0, :, 1])


def test_transmit_and_receive_are_drawn_apart():
    def drawn(mode):
        return hwbeam.design("adar16-tr", steer_deg=13, quantizer="dither", mode=mode).table.codes

    receive, transmit = drawn("both")
    assert not np.array_equal(receive, transmit)
    assert np.array_equal(transmit, drawn("tx")[0])


def test_a_saved_design_gives_the_same_codes():
    made = hwbeam.design(**LINE, quantizer="dither", seed=4, steer_deg="-20:20:13.3")
    made.save("d.toml")
    saved = tomllib.loads(Path("d.toml").read_text())
    assert (saved["format_version"], saved["quantizer"]) == (4, {"name": "dither", "seed": 4})
    assert hwbeam.design(design="d.toml").table == made.table
    sample = hwbeam.design(design=Path(__file__).parents[1] / "fixtures/v4/dithered-design.toml")
    assert (
        sample.table == hwbeam.design("ula8", "hamming", steer_deg=17, quantizer="two-probable", seed=7).table
    )


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("design --elements 8 --phase-bits 1 --quantizer mean-zero", "mean-zero needs 2 phase bits"),
        ("study --elements 8 --phase-bits 1:3 --quantizer mean-zero", "mean-zero needs 2 phase bits"),
        (
            "design --elements 8 --atten-bits 4 --quantizer dither",
            "dither rounds phases, delays or I/Q words",
        ),
        ("design --board ula8 --steerable --quantizer dither", "the controller rounds its codes"),
        ("fir --bits 8 --quantizer dither", "round"),
    ],
)
def test_refusals(cli, line, says):
    assert says in cli(line, status=2).err


def nearest(wanted, states, rng):
    return states.nearest(wanted)


def jittered(wanted, states, rng):
    """Dither, as it is often defined: an offset that is uniform over one step, before rounding."""
    return states.nearest(wanted * np.exp(1j * np.pi / 4 * rng.uniform(-0.5, 0.5, len(wanted))))


def test_a_function_chooses_the_codes_of_every_call():
    def turned(wanted, states, rng):
        return states.nearest(1j * wanted)

    beam = {"board": "ula8", "method": "hamming", "steer_deg": 13}
    made = hwbeam.design(**beam, quantizer=turned)
    rounded = hwbeam.design(**beam, quantizer="round")
    gains = hwbeam.load_board("ula8").gains
    assert gains(made.table.codes) == pytest.approx(1j * gains(rounded.table.codes))
    assert made.to_dict()["beams"][0]["quantized"]["quantizer"] == "turned"
    assert hwbeam.quantize("ula8", made) == hwbeam.quantize("ula8", rounded, turned) == made.table
    assert hwbeam.quantize("ula8", made, "round") == rounded.table
    flashed = hwbeam.flash(design=made, workers=2)
    assert flashed.passed
    assert flashed.table == made.table
    flashed.write(report="r.html")
    with pytest.raises(hwbeam.InputError, match="cannot hold the Python function turned"):
        made.save("d.toml")
    assert not Path("d.toml").exists()


def test_generated_files_are_stale_once_the_function_gives_other_codes():
    request = {"board": "ula8", "method": "hamming", "steer_deg": 13, "folder": "out"}
    hwbeam.generate(**request, quantizer=lambda wanted, states, rng: states.nearest(wanted))
    assert hwbeam.generate(**request, check=True, quantizer=lambda w, s, r: s.nearest(w)).passed
    assert not hwbeam.generate(**request, check=True, quantizer=lambda w, s, r: s.nearest(-w)).passed


def test_a_study_calls_a_function_in_each_trial():
    study = LINE | {"steer_deg": 13, "frequency_hz": 1.1e9, "design_frequency_hz": 1e9, "trials": 600}
    rounded, own, dither, random = hwbeam.study(
        **study, quantizer=["round", nearest, "dither", jittered]
    ).cases
    assert (own["quantizer"], own["theory"]["gain_loss_db"]) == ("nearest", None)
    assert own["peak_sidelobe_db"] == pytest.approx(rounded["peak_sidelobe_db"], abs=1e-3)
    assert random["peak_sidelobe_db"] == pytest.approx(dither["peak_sidelobe_db"], abs=0.8)
    assert random["mean_sidelobe_db"]["mean"] == pytest.approx(dither["theory"]["mean_sidelobe_db"], abs=0.2)


def test_a_random_common_phase_changes_no_figure_of_a_study():
    def turned(wanted, states, rng):
        return states.nearest(wanted * 1j ** rng.integers(4))

    plain, own = hwbeam.study(**LINE, steer_deg=13, quantizer=["round", turned], trials=8).cases
    for figure in ("peak_sidelobe_db", "mean_sidelobe_db", "gain_loss_db", "pointing_error_deg"):
        assert own[figure]["p50"] == pytest.approx(plain[figure]["p50"], abs=1e-3)


def test_lambdas_work_beside_workers_and_are_not_taken_from_a_checkpoint():
    both = [lambda w, s, r: jittered(w, s, r), lambda w, s, r: s.nearest(w)]
    study = LINE | {"steer_deg": 13, "trials": 40, "checkpoint": "kept", "quantizer": both}
    first = hwbeam.study(**study)
    again = hwbeam.study(**study, workers=2)
    assert [case["quantizer"] for case in again.cases] == ["<lambda>", "<lambda> 2"]
    assert (again.cases, again.resumed) == (first.cases, 0)


@pytest.mark.parametrize(
    ("function", "says"),
    [
        (lambda wanted: wanted, "must take three arguments"),
        (lambda w, s, r: None, "returned NoneType"),
        (lambda w, s, r: w, "returned complex gains"),
        (lambda w, s, r: s.nearest(w).T, r"the shape \(2, 24\)"),
        (lambda w, s, r: [[0, 0], [0]], "unequal length"),
        (lambda w, s, r: s.nearest(w) + np.array([8, 0]), "element 0 the phase code 8.*0 to 7"),
        (lambda w, s, r: s.nearest(w) - np.array([0, 1]), "the atten code -1"),
        (lambda w, s, r: s.nearest(w) + 0.5, "code 0.5"),
        (lambda w, s, r: s.nearest(w) * np.nan, "code nan"),
    ],
)
def test_what_a_function_returns_is_checked(function, says):
    with pytest.raises(hwbeam.InputError, match=says):
        codes(quantizer=function)
