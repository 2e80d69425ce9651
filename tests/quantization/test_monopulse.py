"""Monopulse pairs, against sums over the elements that share nothing with hwbeam."""

import numpy as np
import pytest

import hwbeam
from tests.support import db, plain_sum, sine, weights_of

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

FOUR_BITS = {"phase_bits": 4, "atten_bits": 5, "atten_step_db": 1}
UNEVEN = [0, 0.52, 0.98, 1.55, 2, 2.46, 3.05, 3.5, 4.07, 4.5, 5.02, 5.6, 6.05, 6.55]


def designed(**request):
    return hwbeam.design(method="monopulse", workers=1, **request).to_dict()


def curve(document, beams, steer_deg, stage="quantized", element_power=0):
    """Angles over the sum beam's half-power width on a line, and the complex ratio there."""
    x = np.array(document["positions_wl"])[:, 0]
    angles_deg = steer_deg + np.linspace(-15, 15, 6001)
    total, difference = (
        plain_sum(x, weights_of(document["beams"][n][stage]), sine(angles_deg)) for n in beams
    )
    level = np.abs(total) * np.cos(np.radians(angles_deg)) ** (element_power / 2)
    inside = level >= level.max() / np.sqrt(2)
    return angles_deg[inside], (difference / total)[inside]


def errors_deg(angles_deg, ratios, steer_deg):
    """Of the phase, from +90 above the null and -90 below it; and of the null."""
    null_deg = angles_deg[np.abs(ratios).argmin()]
    offsets = angles_deg - null_deg
    away = np.abs(offsets) > np.ptp(angles_deg) / 20
    phases_deg = np.angle(ratios[away], deg=True) - 90 * np.sign(offsets[away])
    return np.abs(phases_deg).max(), abs(null_deg - steer_deg)


def test_two_elements_give_the_tangent():
    """Their sum is 2 cos(pi u / 2), and their difference 2j sin(pi u / 2)."""
    (axis,) = designed(elements=2, taper="uniform", steer_deg=10)["discriminator"][0]["axes"]
    offsets = sine(np.array(axis["angle_deg"])) - sine(10)
    assert axis["ratio"] == pytest.approx(np.tan(np.pi * offsets / 2), abs=1e-6)
    assert axis["phase_deg"] == pytest.approx(90 * np.sign(offsets), abs=1e-4)
    assert axis["slope_per_deg"] == pytest.approx(np.pi / 2 * np.radians(np.cos(np.radians(10))), rel=1e-3)
    assert offsets[[0, -1]] == pytest.approx([-0.5, 0.5], abs=1e-3)


def test_the_ideal_pair_is_taylor_and_bayliss():
    request = {"elements": 16, "sidelobe_db": 25, "steer_deg": -20}
    for beam, method in zip(designed(**request)["beams"], ("taylor", "bayliss"), strict=True):
        alone = hwbeam.design(method=method, **request).to_dict()["beams"][0]
        assert beam["kind"] == alone["kind"]
        assert weights_of(beam["ideal"]) == pytest.approx(weights_of(alone["ideal"]), abs=1e-6)


@pytest.mark.parametrize(
    ("request_", "steer_deg", "element_power"),
    [
        ({"elements": 16, "phase_bits": 4}, -44.0, 0),
        ({"elements": 16, **FOUR_BITS}, 13.0, 0),
        ({"elements": 15, "phase_bits": 4, "phase_only": True}, 37.0, 0),
        ({"elements": 16, "dead_elements": [5], **FOUR_BITS}, -7.0, 0),
        ({"positions": UNEVEN, "element": "cos:2", **FOUR_BITS}, 29.0, 2),
        ({"elements": 16, "frequency_hz": 10e9, "delay_bits": 7, "delay_step_ps": 6}, 19.0, 0),
    ],
)
def test_the_codes_hold_the_phase_and_the_null(request_, steer_deg, element_power):
    document = designed(**request_, steer_deg=steer_deg, effort=0.2)
    angles_deg, ratios = curve(document, (0, 1), steer_deg, element_power=element_power)
    phase_deg, null_deg = errors_deg(angles_deg, ratios, steer_deg)
    assert phase_deg < 5
    assert null_deg <= 0.1
    (axis,) = document["discriminator"][0]["axes"]
    assert axis["keeps_limits"]
    assert axis["phase_error_deg"] == pytest.approx(phase_deg, abs=0.15)
    assert axis["null_error_deg"] == pytest.approx(null_deg, abs=0.01)
    assert axis["ratio"] == pytest.approx(np.interp(axis["angle_deg"], angles_deg, ratios.imag), abs=0.005)


def test_the_pair_costs_little_in_sidelobes():
    request = {"elements": 16, "steer_deg": 13, "effort": 0.25, **FOUR_BITS}
    apart = hwbeam.design(method="bayliss", **request).to_dict()["beams"][0]
    paired = designed(**request)["beams"][1]
    level_db = paired["quantized"]["metrics"]["peak_sidelobe_db"]
    assert level_db < apart["quantized"]["metrics"]["peak_sidelobe_db"] + 2.5
    assert level_db < paired["rounded"]["metrics"]["peak_sidelobe_db"] - 1.5


def test_an_uneven_line_is_fitted_and_keeps_its_other_nulls():
    document = designed(positions=UNEVEN, steer_deg=23, nulls_deg=[-20])
    phase_deg, null_deg = errors_deg(*curve(document, (0, 1), 23, "ideal"), 23)
    assert phase_deg < 1
    assert null_deg < 0.01
    sampled = hwbeam.design(method="taylor", positions=UNEVEN, steer_deg=23).to_dict()["beams"][0]
    level_db = document["beams"][0]["ideal"]["metrics"]["peak_sidelobe_db"]
    assert level_db < sampled["ideal"]["metrics"]["peak_sidelobe_db"] - 8
    for beam in document["beams"]:
        assert db(plain_sum(np.array(UNEVEN), weights_of(beam["ideal"]), sine(-20))) < -100


def test_a_plane_has_a_difference_beam_for_each_axis():
    document = designed(elements="7x5", steer_deg=(25, 60), sidelobe_db=22, effort=0.1, **FOUR_BITS)
    assert [beam["request"]["monopulse"] for beam in document["beams"]] == ["sum", "x", "y"]
    x, y = np.array(document["positions_wl"]).T
    aim = sine(25) * np.array([sine(30), sine(60)])
    total, *differences = (weights_of(beam["quantized"]) for beam in document["beams"])
    for axis, difference in enumerate(differences):
        steps = np.array([-0.1, -0.03, 0, 0.03, 0.1])
        u, v = aim[:, None] + np.eye(2)[axis, :, None] * steps
        ratios = plain_sum(x, difference, u, y, v) / plain_sum(x, total, u, y, v)
        assert np.angle(ratios[steps != 0], deg=True) == pytest.approx([-90, -90, 90, 90], abs=5)
        assert abs(np.interp(0, ratios.imag, steps)) < np.radians(0.1)


@pytest.mark.parametrize("quantizer", ["round", "dither"])
def test_other_quantizers_say_what_they_miss(quantizer):
    document = designed(elements=16, phase_bits=3, steer_deg=2, quantizer=quantizer)
    _, null_deg = errors_deg(*curve(document, (0, 1), 2), 2)
    (axis,) = document["discriminator"][0]["axes"]
    assert not axis["keeps_limits"]
    assert axis["null_error_deg"] == pytest.approx(null_deg, abs=0.05)
    assert any("poor monopulse difference beam" in one and "search" in one for one in document["warnings"])


def test_a_study_has_the_codes_of_the_pair():
    request = {"elements": 10, "steer_deg": -17, "effort": 0.1, **FOUR_BITS}
    flawless = {"gain_error_db": 0, "phase_error_deg": 0, "trials": 10, "workers": 1}
    cases = hwbeam.study(method="monopulse", quantizer="search", **request, **flawless).to_dict()["cases"]
    for case, beam in zip(cases, designed(**request)["beams"], strict=True):
        level_db = beam["quantized"]["metrics"]["peak_sidelobe_db"]
        assert case["peak_sidelobe_db"]["p50"] == pytest.approx(level_db, abs=0.1)


@pytest.mark.parametrize(
    ("line", "says"),
    [
        (
            "design --elements 6 --phase-bits 2 --phase-only --quantizer exact",
            "exact cannot solve a monopulse",
        ),
        ("design --board ula8 --steerable", "cannot compute a monopulse pair"),
        ("design --board ula8 --bandwidth 100MHz", "pair is made for one frequency"),
        ("flash --board ula8 --trim 200 --port sim://", "would lose a monopulse pair's phase"),
        ("design --board nested29", "monopulse"),
        ("design --elements 1", "at least 2 elements"),
        ("design --elements 16 --steer 85", "steers up to 80 degrees"),
        ("design --elements 16 --param taper=hann --sidelobe 30", "fixed sidelobe level"),
    ],
)
def test_what_would_lose_the_pair_is_refused(cli, line, says):
    assert says in cli(f"{line} --method monopulse", status=2).err


def test_the_sum_beam_moves_where_the_pair_needs_it():
    """No difference beam holds the phase and the null against this sum beam as it is searched alone."""
    steer_deg = -23.7
    request = {"elements": 8, "phase_bits": 3, "steer_deg": steer_deg, "effort": 0.3}
    document = designed(**request)
    phase_deg, null_deg = errors_deg(*curve(document, (0, 1), steer_deg), steer_deg)
    assert phase_deg < 5
    assert null_deg <= 0.1
    alone = hwbeam.design(method="taylor", **request).to_dict()["beams"][0]["quantized"]["metrics"]
    levels_db = [beam["quantized"]["metrics"]["peak_sidelobe_db"] for beam in document["beams"]]
    assert alone["peak_sidelobe_db"] + 0.3 < levels_db[0] < alone["peak_sidelobe_db"] + 3
    flawless = {"gain_error_db": 0, "phase_error_deg": 0, "trials": 10, "workers": 1}
    cases = hwbeam.study(method="monopulse", quantizer="search", **request, **flawless).to_dict()["cases"]
    assert [case["peak_sidelobe_db"]["p50"] for case in cases] == pytest.approx(levels_db, abs=0.1)


@pytest.mark.parametrize("steer_deg", [0, -21])
def test_a_line_along_y_has_the_sidelobes_of_its_one_cut(steer_deg):
    """Its lobes are ridges, and the difference beam's second one is no sidelobe."""
    request = {"elements": "1x8", "phase_bits": 4, "atten_bits": 5, "effort": 0.2}
    document = designed(**request, steer_deg=(abs(steer_deg), np.copysign(90, steer_deg)))
    beam = document["beams"][1]
    v = np.linspace(-1, 1, 4001)
    level = np.abs(plain_sum(np.array(document["positions_wl"])[:, 1], weights_of(beam["quantized"]), v))
    padded = np.pad(level, 1)
    tops = np.sort(level[(level > padded[:-2]) & (level >= padded[2:])])
    level_db = db(tops[-3] / tops[-1])
    assert beam["quantized"]["metrics"]["peak_sidelobe_db"] == pytest.approx(level_db, abs=0.05)
    assert beam["expected"]["peak_sidelobe_db"]["p50"] < level_db + 5


def test_subarrays_hold_the_pair_on_their_radiators():
    document = designed(elements=24, subarray=2, steer_deg=-8.3, effort=0.2, **FOUR_BITS)
    x = np.array(document["radiators"]["positions_wl"])[:, 0]
    weights = [weights_of(beam["quantized"])[document["radiators"]["channels"]] for beam in document["beams"]]
    angles_deg = -8.3 + np.linspace(-2.5, 2.5, 1001)
    total, difference = (plain_sum(x, one, sine(angles_deg)) for one in weights)
    phase_deg, null_deg = errors_deg(angles_deg, difference / total, -8.3)
    assert phase_deg < 5
    assert null_deg <= 0.1
