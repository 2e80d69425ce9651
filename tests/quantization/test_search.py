import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hwbeam import Array, design, metrics, quantize
from hwbeam.beams.quantization.objective import build_objective
from hwbeam.beams.quantization.rounding import Problem
from tests.support import db, generic_board, line, line_figures, plain_sum, shared_data, sine, weights_of

ANGLES = [7, 13, 22, 34, 41]
# Elements, design level, phase bits, attenuator bits and step, then rounding's and the best known figure.
CASES = [
    (8, 30, 4, 5, 1.0, -20.0, -28.0),
    (16, 35, 4, 5, 1.0, -20.8, -29.5),
    (32, 35, 3, 5, 1.0, -15.6, -23.0),
    (64, 40, 4, 6, 0.5, -22.6, -34.5),
]


def staged(array, phase_bits, atten_bits, step, **more):
    return generic_board(array, phase_bits=phase_bits, atten_bits=atten_bits, atten_step_db=step, **more)


def both(board, beams, **options):
    return quantize(board, beams, "round").gains(board), quantize(board, beams, **options).gains(board)


def outside_the_ideal_nulls(ideal, gains, angle, wrapped=False):
    x, u = line(len(ideal)), np.linspace(-1, 1, 20001)
    offset = (u - sine(angle) + 1) % 2 - 1 if wrapped else u - sine(angle)
    outside = np.abs(offset) >= sine(angle) - line_figures(x, ideal, 20001)["minima"][0]
    return db(np.abs(plain_sum(x, gains, u[outside])).max() / plain_sum(x, gains, sine(angle)))


def assert_intent_is_kept(x, ideal, rounded, searched, angle, loss_db=0.5):
    wanted, found = line_figures(x, ideal, 20001), line_figures(x, searched, 20001)
    assert (
        -loss_db
        <= db(plain_sum(x, searched, sine(angle)) / plain_sum(x, rounded, sine(angle)))
        <= max(loss_db, 0.5)
    )
    for width in ("hpbw_u", "hpbw_deg"):
        assert found[width] == pytest.approx(wanted[width], rel=0.05)
    assert abs(found["peak_u"] - sine(angle)) <= 0.1 * wanted["hpbw_u"] + 5e-5


@pytest.mark.parametrize(("count", "level", "phase_bits", "atten_bits", "step", "rounding", "best"), CASES)
def test_reference_cases_come_within_a_db_of_the_best_known(
    count, level, phase_bits, atten_bits, step, rounding, best
):
    board = staged(count, phase_bits, atten_bits, step)
    beams = design(board, "chebyshev", sidelobe_db=level, steer_deg=ANGLES)
    rows = list(zip(beams.weights, *both(board, beams), ANGLES, strict=True))
    for row in rows:
        assert_intent_is_kept(line(count), *row)
    # The reference figures leave out a grating lobe's flank at the horizon; the search must lower it too.
    assert np.mean(
        [outside_the_ideal_nulls(ideal, plain, angle, True) for ideal, plain, _, angle in rows]
    ) == pytest.approx(rounding, abs=0.06)
    assert (
        np.mean([outside_the_ideal_nulls(ideal, found, angle) for ideal, _, found, angle in rows]) <= best + 1
    )


def test_a_named_design_keeps_its_level_width_and_gain(ula8):
    x, angles, rows = ula8.array.x, [-29, -11, 4, 17, 24], []
    for level in (20, 25, 30):
        beams = design(ula8, "chebyshev", sidelobe_db=level, steer_deg=angles)
        for weights in zip(beams.weights, *both(ula8, beams), strict=True):
            ideal, rounded, searched = (line_figures(x, one, 4001) for one in weights)
            widening = searched["hpbw_deg"] / ideal["hpbw_deg"] - 1
            rows.append(
                [searched["peak_sidelobe_db"] + level, widening, db(searched["peak"] / rounded["peak"])]
            )
    misses, widenings, gains = np.transpose(rows)
    assert np.abs(misses).mean() <= 0.3
    assert misses.max() <= 0.25
    assert np.abs(widenings).max() <= 0.025
    assert gains.min() >= -0.25


def test_a_mirrored_beam_has_the_same_codes_in_reverse_unless_the_board_is_lopsided():
    for dead, mirrored in (([], True), ([2], False)):
        board = staged(12, 5, 6, 0.5, dead_elements=dead)
        left, right = quantize(board, design(board, "taylor", steer_deg=[-17, 17])).gains(board)
        assert np.allclose(left, right[::-1]) == mirrored
        assert line_figures(line(12), left, 4001)["peak_u"] == pytest.approx(sine(-17), abs=0.02)


@pytest.mark.parametrize(("angle", "nulls"), [(10, [-25, 40]), (-20, [5, 33]), (30, [-10, -47])])
def test_reference_nulls(angle, nulls):
    board = staged(16, 6, 6, 0.5)
    beams = design(board, "chebyshev", sidelobe_db=30, steer_deg=angle, nulls_deg=nulls)
    (rounded,), (searched,) = both(board, beams)
    depths = [
        db(plain_sum(line(16), gains, sine(nulls)) / plain_sum(line(16), gains, sine(angle))).max()
        for gains in (rounded, searched)
    ]
    assert -42 < depths[0] < -33
    assert depths[1] <= -60
    assert line_figures(line(16), searched)["peak_sidelobe_db"] <= -28
    assert_intent_is_kept(line(16), beams.weights[0], rounded, searched, angle)


@settings(max_examples=30)
@given(
    st.integers(6, 28),
    st.sampled_from(["uniform", "kaiser", "hamming", "taylor", "chebyshev"]),
    st.floats(-40, 40),
    st.sampled_from(
        [
            {"phase_bits": 4, "atten_bits": 6},
            {"phase_bits": 6, "atten_bits": 5, "atten_step_db": 1.0},
            {"word_bits": 6},
            {"phase_bits": 5},
        ]
    ),
    st.sampled_from([0.1, 0.5, 2.0]),
)
def test_the_search_keeps_the_intent_and_is_never_worse(count, method, angle, hardware, loss_db):
    board = generic_board(count, **hardware)
    beams = design(board, method, steer_deg=angle)
    result = quantize(board, beams, effort=0.3, max_loss_db=loss_db).origin.beams[0]
    assert result.objective_db <= result.rounding_objective_db
    levels = [
        line_figures(line(count), gains)["peak_sidelobe_db"] for gains in (result.gains, result.rounded_gains)
    ]
    assert levels[0] <= levels[1] + 0.01
    assert result.keeps_limits
    assert_intent_is_kept(line(count), beams.weights[0], result.rounded_gains, result.gains, angle, loss_db)


def test_a_falling_envelope_still_falls():
    board = staged(32, 7, 7, 0.25)
    beams = design(board, "kaiser", steer_deg=8)
    far = sine(8) + np.concatenate([np.linspace(-1, -0.6, 500), np.linspace(0.6, 0.85, 500)])
    ideal, searched = (
        db(plain_sum(line(32), w, far) / plain_sum(line(32), w, sine(8))).max()
        for w in (beams.weights[0], both(board, beams)[1][0])
    )
    assert searched <= ideal + 0.5 < -36


@pytest.mark.parametrize(
    ("options", "figure", "gain_db"),
    [
        ("--elements 32 --phase-bits 4 --phase-only --method uniform --steer 22", "peak_sidelobe_db", 1.5),
        ("--elements 16 --word-bits 5 --method chebyshev --steer 17", "peak_sidelobe_db", 3),
        ("--elements 8x8 --phase-bits 4 --atten-bits 6 --method taylor --steer 20,30", "peak_sidelobe_db", 4),
        (
            "--elements 256 --phase-bits 4 --atten-bits 6 --method chebyshev --sidelobe 40 --steer 13",
            "peak_sidelobe_db",
            8,
        ),
        ("--elements 16 --phase-bits 6 --atten-bits 6 --dead 3 --method chebyshev", "peak_sidelobe_db", 2),
        (
            "--elements 24 --phase-bits 4 --atten-bits 6 "
            "--method minimax --param transition_deg=12 --steer 9",
            "stopband_db",
            3,
        ),
        ("--elements 24 --phase-bits 4 --atten-bits 6 --method bayliss --steer 13", "peak_sidelobe_db", 2),
        ("--elements 24 --phase-bits 4 --atten-bits 6 --method bayliss --steer 13", "central_null_db", 10),
        (
            "--elements 32 --phase-bits 5 --atten-bits 6 --method taylor --steer 5 --null 30:36",
            "null_depth_db",
            8,
        ),
    ],
)
def test_every_kind_of_board_and_beam_gains(cli, options, figure, gain_db):
    beam = cli(f"design {options} --json").json["beams"][0]
    assert beam["quantized"]["metrics"][figure] <= beam["rounded"]["metrics"][figure] - gain_db
    assert beam["quantized"]["objective_db"] < beam["rounded"]["objective_db"]


def test_a_planar_search_keeps_both_widths_and_the_pointing():
    board = staged(Array.grid(8, 4), 4, 5, 1.0)
    beams = design(board, "chebyshev", sidelobe_db=25, steer_deg=(25, 40))
    wanted, found = metrics(board, beams.weights[0]), metrics(board, both(board, beams)[1][0])
    assert [found["hpbw_u"], found["hpbw_v"]] == pytest.approx([wanted["hpbw_u"], wanted["hpbw_v"]], rel=0.05)
    assert (
        np.hypot(found["peak_u"] - wanted["peak_u"], found["peak_v"] - wanted["peak_v"])
        <= 0.1 * wanted["hpbw_u"]
    )


def test_the_search_sees_element_patterns(cli):
    file = shared_data("nec-dipoles8/patterns.csv")
    responses = np.loadtxt(file, delimiter=",", skiprows=1)[:, 1:].copy().view(complex)
    beam = cli("design --board ula8 --method chebyshev --steer 20 --json --element-patterns", file).json[
        "beams"
    ][0]
    outside = np.abs(sine(np.arange(-90, 91)) - sine(20)) > 0.42
    levels = {stage: np.abs(responses @ weights_of(beam[stage])) for stage in ("rounded", "quantized")}
    rounded, searched = (db(level[outside].max() / level.max()) for level in levels.values())
    assert searched < rounded - 2


def test_limits_give_way_only_with_a_warning(cli):
    result = cli("design --elements 16 --phase-bits 4 --phase-only --method chebyshev --json")
    assert result.json["beams"][0]["quantized"]["keeps_limits"] is False
    assert "width and pointing" in result.err


def test_a_seed_fixes_the_codes_on_any_number_of_workers_and_effort_only_helps():
    board = staged(24, 4, 5, 1.0)
    beams = design(board, "taylor", steer_deg=[5, 19, 33])
    first = quantize(board, beams, seed=1, effort=0.2)
    assert first == quantize(board, beams, seed=1, effort=0.2, workers=2)
    assert (first.codes != quantize(board, beams, seed=2, effort=0.2).codes).any()
    one = design(board, "taylor", steer_deg=19)
    assert (first.codes[1] == quantize(board, one, seed=1, effort=0.2).codes[0]).all()
    objectives = [quantize(board, one, effort=effort).origin.beams[0].objective_db for effort in (1, 2)]
    assert objectives[1] <= objectives[0]


@pytest.mark.parametrize(
    ("count", "hardware", "options"),
    [
        (
            4,
            {"phase_bits": 2, "atten_bits": 2, "atten_step_db": 2.0},
            {"method": "chebyshev", "sidelobe_db": 20, "steer_deg": 24},
        ),
        (5, {"phase_bits": 3}, {"method": "kaiser", "steer_deg": 11, "nulls_deg": -45}),
        (3, {"word_bits": 3}, {"method": "uniform", "steer_deg": 9}),
        (5, {"phase_bits": 3}, {"method": "woodward", "steer_deg": 11}),
    ],
)
def test_exact_equals_trying_every_state(count, hardware, options):
    board = generic_board(count, **hardware)
    beams = design(board, **options)
    # The least effort, so that the proof has to find the optimum and not just confirm it.
    result = quantize(board, beams, "exact", effort=0.01).origin.beams[0]
    problem = Problem(board, beams.beams[0])
    goal = build_objective(problem, 0.5)
    every = problem.gains(np.array(list(itertools.product(board.channel.all_codes(), repeat=count))))
    power, (least, most) = goal.reference_power(every), goal.limits.power_range
    best = goal.best_of(every[(power >= least) & (power <= most)], goal.rounding_db)
    assert result.keeps_limits
    assert result.objective_db == pytest.approx(best[1] if best else goal.rounding_db)


@pytest.mark.parametrize("angle", [7, 13, 22, 34])
@pytest.mark.parametrize(
    ("count", "hardware"),
    [(5, {"phase_bits": 3, "atten_bits": 3, "atten_step_db": 1.5}), (9, {"phase_bits": 4})],
)
def test_the_search_comes_close_to_the_proven_optimum(count, hardware, angle):
    board = generic_board(count, **hardware)
    beams = design(board, "chebyshev", sidelobe_db=22, steer_deg=angle)
    searched, proven = (
        quantize(board, beams, name).origin.beams[0].objective_db for name in ("search", "exact")
    )
    assert proven <= searched <= proven + 0.3


def test_sizes_past_a_quantizers_limit(cli):
    assert "--quantizer search" in cli("design --board ula8 --quantizer exact", status=2).err
    assert (
        "--quantizer round" in cli("design --elements 5000 --phase-bits 4 --quantizer search", status=2).err
    )
    assert "plainly rounded" in cli("design --elements 3000 --phase-bits 4").err


def test_a_large_plane_is_searched_and_loses_its_quantization_lobes():
    board = staged(Array.grid(32, 32), 3, 6, 0.5)
    beams = design(board, "taylor", sidelobe_db=35, steer_deg=(20, 30))
    rounded, searched = (metrics(board, gains[0]) for gains in both(board, beams, effort=0.2))
    assert rounded["peak_sidelobe_db"] > -18
    assert searched["peak_sidelobe_db"] < -31
    assert searched["hpbw_u"] == pytest.approx(metrics(board, beams)["hpbw_u"], rel=0.05)


def test_the_as_built_estimate_ranks_codes_as_a_monte_carlo_simulation_does(ula8):
    beams, rng = design(ula8, "chebyshev", sidelobe_db=28, steer_deg=11), np.random.default_rng(0)
    problem = Problem(ula8, beams.beams[0])
    objective = build_objective(problem, 0.5)
    gains = problem.gains(
        ula8.channel.nearest(problem.wanted * 0.97 * np.exp(rng.normal(0, 0.02, (30, 8, 2)) @ [1, 1j]))
    )
    errors = np.exp(rng.normal(0, 1, (600, 1, 8, 2)) @ [0.224 * np.log(10) / 20, 1j * np.radians(2.24)])
    u = np.append(objective.points.u[::4], sine(11))
    level = np.abs(gains * errors @ np.exp(2j * np.pi * np.outer(ula8.array.x, u)))
    simulated = (level[..., :-1].max(axis=-1) / level[..., -1]).mean(axis=0)
    estimated, nominal = (
        np.corrcoef(one, simulated)[0, 1] for one in (objective.as_built(gains), objective.assess(gains)[1])
    )
    assert estimated > max(nominal, 0.95)
