"""The method `shaped`, judged on patterns that are summed here."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam

ANGLES = np.linspace(-90, 90, 3601)
UNEVEN = [0, 0.52, 0.98, 1.55, 2, 2.46, 3.05, 3.5, 4.07, 4.5, 5.02, 5.6, 6.05, 6.55]
SIX_BITS = {"phase_bits": 6, "atten_bits": 6, "atten_step_db": 0.5}
LIMITS = "from_deg,to_deg,lower_db,upper_db\n-90,-22,,-26\n-10,25,-1.5,0\n38,90,,-31\n"


def shaped(start, end, gap, ripple, shape="sector", params=None, **keywords):
    own = {"shape": shape, "from_deg": start, "to_deg": end, "transition_deg": gap, "ripple_db": ripple}
    return hwbeam.design(method="shaped", params=own | (params or {}), **keywords)


def level_db(weights, x=None):
    x = 0.5 * np.arange(len(weights)) if x is None else x
    return 20 * np.log10(np.abs(np.exp(2j * np.pi * np.outer(np.sin(np.radians(ANGLES)), x)) @ weights))


def between(low, high):
    return (low - 1e-9 <= ANGLES) & (high + 1e-9 >= ANGLES)


def figures(level, start, end, gap, shape="sector"):
    """The ripple, and the stop band against its middle."""
    error = level[between(start, end)]
    if shape == "cosecant":
        error = error + 20 * np.log10(
            np.sin(np.radians(ANGLES[between(start, end)])) / np.sin(np.radians(start))
        )
    assert level.max() <= error.max() + 0.03
    stop = level[between(-90, start - gap) | between(end + gap, 90)].max()
    return np.ptp(error), stop - (error.max() + error.min()) / 2


def gains_of(design):
    return np.array(design.to_dict()["beams"][0]["quantized"]["weights"]) @ [1, 1j]


@pytest.fixture
def limits(tmp_path):
    path = tmp_path / "limits.csv"
    path.write_text(LIMITS, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("count", "sector", "ripple", "shape", "optimum"),
    [
        (16, (-20, 20, 10), 0.85, "sector", -37.7),
        (16, (10, 50, 8), 2, "cosecant", -29.3),
        (12, (0, 40, 12), 1, "sector", -24.4),
        (32, (-12, 25, 20), 0.5, "sector", -80.2),  # it could be lower still
    ],
)
def test_a_uniform_line_reaches_the_optimum(count, sector, ripple, shape, optimum):
    design = shaped(*sector, ripple, shape, elements=count)
    found, stop = figures(level_db(design.weights[0]), *sector, shape)
    assert found <= ripple
    assert stop == pytest.approx(optimum, abs=0.2)
    assert not design.warnings


def test_an_uneven_line_with_element_patterns_reaches_the_best_that_slsqp_found():
    design = shaped(-15, 25, 11, 1, positions=[[x, 0] for x in UNEVEN], element="cos:2")
    element_db = 20 * np.log10(
        np.abs(design.array.steering_vectors(np.sin(np.radians(ANGLES)))[:, 0]) + 1e-12
    )
    ripple, stop = figures(level_db(design.weights[0], UNEVEN) + element_db, -15, 25, 11)
    assert ripple <= 1
    assert stop <= -34.2 + 0.5


def test_close_spacing_is_not_superdirective():
    design = shaped(-12, 25, 12, 1, elements=20, spacing_wl=0.25)
    weights = design.weights[0]
    visible = 0.25 * np.trapezoid(
        10 ** (level_db(weights, 0.25 * np.arange(20)) / 10), np.sin(np.radians(ANGLES))
    )
    assert (np.abs(weights) ** 2).sum() < 3 * visible
    assert figures(level_db(weights, 0.25 * np.arange(20)), -12, 25, 12)[1] < -20


def test_no_flip_of_a_zero_has_more_gain_or_less_range():
    for prefer, cost in (("gain", lambda w: w.max()), ("range", lambda w: w.max() / w.min())):
        weights = shaped(-20, 25, 12, 1, params={"prefer": prefer}, elements=12).weights[0]
        zeros = np.roots(weights)
        for flips in np.random.default_rng(0).random((200, len(zeros))) < 0.5:
            other = np.poly(np.where(flips, 1 / zeros.conj(), zeros))
            other *= np.linalg.norm(weights) / np.linalg.norm(other)
            assert cost(np.abs(weights)) <= 1.03 * cost(np.abs(other))


@pytest.mark.parametrize(("dead", "stop_db"), [([], -30), ([3], -26)])
def test_the_codes_hold_the_ripple(dead, stop_db):
    gains = gains_of(shaped(-20, 20, 10, 0.85, elements=16, dead_elements=dead or None, **SIX_BITS))
    assert not gains[dead].any()
    ripple, stop = figures(level_db(gains), -20, 20, 10)
    assert ripple <= 0.87
    assert stop <= stop_db


def test_steering_moves_the_shape_and_a_null_stays():
    level = level_db(shaped(-10, 10, 12, 1, elements=16, steer_deg=20, nulls_deg=[-30]).weights[0])
    assert np.ptp(level[between(9.8, 31)]) <= 1
    assert level[between(-30, -30)] - level.max() < -59.5


def test_a_flat_top_on_a_plane_beats_least_squares():
    sector = {"from_deg": -20, "to_deg": 20, "transition_deg": 18}
    along_y = {"y_from_deg": -10, "y_to_deg": 25, "y_transition_deg": 18}
    sines = np.sin(np.radians(np.arange(-90, 91)))
    u, v = np.meshgrid(sines, sines)

    def within(gap):
        low_u, high_u, low_v, high_v = np.sin(np.radians([-20 - gap, 20 + gap, -10 - gap, 25 + gap]))
        return (low_u <= u) & (u <= high_u) & (low_v <= v) & (v <= high_v)

    def ripple_and_stop(design):
        paths = u[..., None] * design.array.x + v[..., None] * design.array.y
        level = 20 * np.log10(np.abs(np.exp(2j * np.pi * paths) @ design.weights[0]))
        return np.ptp(level[within(1e-6)]), level[~within(18) & (np.hypot(u, v) <= 1)].max() - level.max()

    params = sector | along_y
    fixed = ripple_and_stop(
        hwbeam.design(elements="8x6", method="least-squares", params=params | {"y_method": "ls"})
    )
    free = ripple_and_stop(
        hwbeam.design(elements="8x6", method="shaped", params=params | {"ripple_db": fixed[0]})
    )
    assert free[0] <= fixed[0] + 0.02
    assert free[1] < fixed[1] - 3


def test_codes_lie_between_a_masks_limits_and_a_saved_design_keeps_them(limits, tmp_path):
    design = hwbeam.design(elements=16, method="shaped", mask=limits, **SIX_BITS)
    design.save(tmp_path / "d.toml")
    level = level_db(gains_of(design))
    level -= level.max()
    assert level[between(-10, 25)].min() > -1.5
    assert level[between(-90, -22)].max() < -26
    assert level[between(38, 90)].max() < -31
    assert design.to_dict()["beams"][0]["quantized"]["metrics"]["mask_excess_db"] < 0
    assert "format_version = 4" in (tmp_path / "d.toml").read_text(encoding="utf-8")
    assert np.array_equal(hwbeam.design(design=tmp_path / "d.toml").table.codes, design.table.codes)


def test_the_sample_of_a_design_with_limits_opens(limits):
    sample = hwbeam.design(design=Path(__file__).parents[1] / "fixtures/v4/limits-design.toml")
    assert np.allclose(sample.weights, hwbeam.design(elements=16, method="shaped", mask=limits).weights)


def test_a_mask_that_cannot_be_met_says_by_how_much():
    """At 0.85 dB the optimum is -37.7 dB against the ripple's middle, which is -38.1 dB against its top."""
    mask = {
        "from_deg": [-90, -20, 30],
        "to_deg": [-30, 20, 90],
        "lower_db": [None, -0.85, -np.inf],
        "upper_db": [-45, 0, -45],
    }
    design = hwbeam.design(elements=16, method="shaped", mask=mask)
    excess_db = design.to_dict()["beams"][0]["ideal"]["metrics"]["mask_excess_db"]
    assert excess_db == pytest.approx(6.9, abs=0.1)
    assert f"cannot meet the mask: the stop band is up to {excess_db:.2f} dB over" in design.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "Start (deg);Stop (deg);Upper limit (dB);Lower limit (dB)\n"
        "-90;-22;-26;-inf\n-10;25;0;-1,5\n38;90;-31;\n",
        LIMITS.replace(",,", ",-999,"),
    ],
)
def test_limits_as_people_save_them(limits, tmp_path, text):
    (tmp_path / "other.csv").write_text(text, encoding="utf-8")
    clean, other = (
        hwbeam.design(elements=12, method="shaped", mask=one) for one in (limits, tmp_path / "other.csv")
    )
    assert np.allclose(clean.weights, other.weights)


def test_other_methods_point_to_shaped_only_where_it_is_much_better(limits):
    sector = {"from_deg": -20, "to_deg": 20}
    assert (
        "shaped"
        in hwbeam.design(elements=16, method="minimax", params=sector | {"transition_deg": 10}).warnings[0]
    )
    assert not hwbeam.design(elements=16, method="least-squares", params=sector).warnings
    assert "misses the mask's limits" in hwbeam.design(elements=12, mask=limits).warnings[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"nulls_deg": [5]}, "lies in the shape"),
        ({"params": {"from_deg": -90, "to_deg": 90}}, "no stop band"),
        ({"params": {"from_deg": 40, "to_deg": 90}, "element": "cos:2"}, "hardly radiate"),
        ({"mask": {"from_deg": [0], "to_deg": [9], "lower_db": [-1], "upper_db": [-2]}}, "row 1"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(hwbeam.InputError, match=message):
        hwbeam.design(elements=12, method="shaped", **keywords)


@pytest.mark.parametrize(
    ("shape_row", "stop_db", "result"),
    [
        ("-10,25,-1.5,1.5", -15, "met"),
        ("-10,36,-3,0", -15, "missed"),  # only the lower limit is broken
        ("-10,25,-3,0", -45, "missed"),
    ],
)
def test_a_measurement_is_judged_against_both_limits(tmp_path, shape_row, stop_db, result):
    path = tmp_path / "required.csv"
    rows = f"-90,-35,,{stop_db}\n{shape_row}\n50,90,,{stop_db}\n"
    path.write_text(f"from_deg,to_deg,lower_db,upper_db\n{rows}", encoding="utf-8")
    params = {"from_deg": -10, "to_deg": 25, "transition_deg": 22}
    flashed = hwbeam.flash(
        board="ula8", port="sim://?seed=1", method="shaped", params=params, require_mask=path
    )
    assert flashed.to_dict()["beams"][0]["measured"]["requirements"][0]["result"] == result
    assert any("before any measurement" in text for text in flashed.warnings) == (result == "missed")


def test_a_slope_between_two_samples_is_no_part_of_the_reported_stop_band():
    mask = {
        "angle_deg": [-90, -32, -30, -20, 20, 30, 32, 90],
        "lower_db": [None, None, None, -1, -1, None, None, None],
        "upper_db": [-30, -30, 0, 0, 0, 0, -30, -30],
    }
    design = hwbeam.design(elements=14, method="shaped", mask=mask)
    level = level_db(design.weights[0])
    stop_db = level[between(-90, -32) | between(32, 90)].max() - level.max()
    assert design.to_dict()["beams"][0]["ideal"]["metrics"]["stopband_db"] == pytest.approx(stop_db, abs=0.05)


def test_samples_of_weight_zero_leave_the_whole_transition_free():
    mask = {
        "angle_deg": [-90, -12, -4, 0, 40, 47, 52, 90],
        "level": [0, 0, 0, 1, 1, 0, 0, 0],
        "weight": [1, 1, 0, 1, 1, 0, 1, 1],
    }
    design = hwbeam.design(elements=12, method="shaped", mask=mask)
    assert figures(level_db(design.weights[0]), 0, 40, 12)[1] == pytest.approx(-24.4, abs=0.2)
    assert not design.warnings


@pytest.mark.parametrize("levels", [{}, {"level": [0, 1, 0]}])
def test_upper_limits_without_a_lower_one_are_held(levels):
    mask = {"from_deg": [-90, -20, 30], "to_deg": [-30, 20, 90], "upper_db": [-10, 0, -33]} | levels
    level = level_db(hwbeam.design(elements=16, method="shaped", mask=mask).weights[0])
    level -= level.max()
    left_db = level[between(-90, -30)].max()
    assert left_db < -10
    assert level[between(30, 90)].max() == pytest.approx(left_db - 23, abs=0.1)


@pytest.mark.parametrize("method", ["shaped", "least-squares"])
def test_stop_bands_alone_are_not_taken_for_a_shape(method):
    mask = {"from_deg": [-90, 30], "to_deg": [-30, 90], "upper_db": [-20, -45]}
    with pytest.raises(hwbeam.InputError, match="gives no shape"):
        hwbeam.design(elements=16, method=method, mask=mask)


@pytest.mark.parametrize("cell", ["-inf", "-999"])
def test_a_bottomless_upper_limit_is_not_an_empty_one(tmp_path, cell):
    path = tmp_path / "deep.csv"
    path.write_text(
        f"from_deg,to_deg,lower_db,upper_db\n-90,-12,,{cell}\n0,40,-1,0\n52,90,,{cell}\n", "utf-8"
    )
    design = hwbeam.design(elements=12, method="shaped", mask=path)
    assert figures(level_db(design.weights[0]), 0, 40, 12)[1] == pytest.approx(-24.4, abs=0.2)
    assert "cannot meet the mask" in design.warnings[0]


def test_a_pattern_that_peaks_in_its_transition_is_not_pointed_to_shaped():
    """Held under the top of its ripple, the same line's stop band is 12 dB higher."""
    params = {"shape": "cosecant", "from_deg": 14, "to_deg": 49, "transition_deg": 43.4}
    assert not hwbeam.design(elements=6, method="least-squares", params=params).warnings


def test_select_takes_the_flat_top_that_was_made_for_the_direction():
    """They overlap, and a neighbour is nearer to its own peak there."""
    angles = [-25, -10, 0, 15, 30]
    method = "shaped:from_deg=-20:to_deg=20:transition_deg=20:ripple_db=2"
    hwbeam.flash("ula8", method=method, steer_deg=angles, quantizer="round", measure=False)
    assert [hwbeam.select(steer_deg=angle).active_beam for angle in angles] == [0, 1, 2, 3, 4]


def test_on_a_plane_a_lobe_beside_the_cut_does_not_miss_the_mask(tmp_path):
    """The two rows have opposite phase ripples, whose lobes cancel on the cut alone."""
    ripple = 0.5 * np.cos(2.5 * (np.arange(6) - 2.5))
    path = tmp_path / "required.csv"
    path.write_text("from_deg,to_deg,level_db\n-90,-30,-13.2\n30,90,-13.2\n", encoding="utf-8")
    weights = np.exp(1j * np.append(ripple, -ripple))
    flashed = hwbeam.flash(
        "ura6x2", port="sim://?unit=ideal", weights=weights, quantizer="round", require_mask=path
    )
    rows = gains_of(flashed).reshape(2, 6)
    level = level_db(np.exp(-1j * np.angle(rows.sum(axis=1))) @ rows)  # at the peak, the rows are in phase
    excess_db = level[between(-90, -30) | between(30, 90)].max() - level.max() + 13.2
    (requirement,) = flashed.to_dict()["beams"][0]["measured"]["requirements"]
    assert requirement["value"] == pytest.approx(excess_db, abs=0.1)
    assert requirement["result"] == "met"


def test_a_deep_dip_leaves_a_bounded_uncertainty(limits):
    flashed = hwbeam.flash(
        "ula8",
        port="sim://?seed=2&unit=raw",
        method="shaped",
        mask=limits,
        quantizer="round",
        require_mask=limits,
    )
    (requirement,) = flashed.to_dict()["beams"][0]["measured"]["requirements"]
    assert requirement["result"] == "missed"
    assert 0 < requirement["uncertainty"] < requirement["value"]


@pytest.mark.parametrize(("half_width", "stop_db"), [(15, -42), (30, -60)])
def test_a_fan_beam_steered_along_y_keeps_its_stop_band(half_width, stop_db):
    """Part of the stop band, or all of it, then lies past the horizon on the beam's own cut."""
    design = shaped(-half_width, half_width, half_width, 1, elements="12x6", steer_deg=(35, 90))
    along_x = level_db(design.weights[0].reshape(6, 12)[0])
    assert figures(along_x, -half_width, half_width, half_width)[1] < stop_db + 0.5


def test_a_peak_that_the_elements_pull_off_the_cut_is_no_ripple():
    assert not shaped(-15, 15, 15, 1, elements="12x3", steer_deg=(35, 90), element="cos:2").warnings
