"""Each check of the verdict catches something that the others miss, at a limit neither loose nor tight."""

import numpy as np
import pytest

import hwbeam
from tests.support import db, line, plain_sum, sine

ANGLES = np.arange(-90.0, 90.1, 0.5)


def judged(level_db, array, weights, **keywords):
    result = hwbeam.compare((ANGLES, level_db), array, weights=weights, floor_db=90, **keywords)
    return result.passed, {one["name"]: one for one in result.to_dict()["beams"][0]["measured"]["checks"]}


@pytest.fixture(scope="module")
def beam():
    weights = np.hamming(16)
    return hwbeam.Array.grid(16), weights, np.abs(plain_sum(line(16), weights, sine(ANGLES)))


def test_one_false_lobe_fails_on_the_worst_point_alone(beam):
    array, weights, level = beam
    assert judged(db(level), array, weights)[0]
    passed, checks = judged(db(level + 0.08 * level.max() * np.exp(-((ANGLES - 50) ** 2))), array, weights)
    assert (passed, checks["rms_deviation_percent"]["passed"], checks["worst_point_sigma"]["passed"]) == (
        False,
        True,
        False,
    )


def test_a_raised_floor_fails_on_the_rms_alone(beam):
    array, weights, level = beam
    passed, checks = judged(db(np.hypot(level, 0.032 * level.max())), array, weights)
    assert (passed, checks["rms_deviation_percent"]["passed"], checks["worst_point_sigma"]["passed"]) == (
        False,
        False,
        True,
    )


def test_the_limits_are_those_of_the_stated_false_alarm_rate(beam):
    """Of 20,000 boards drawn here, few may exceed a limit, and it lies near the farthest of them."""
    array, weights, level = beam
    _, checks = judged(db(level), array, weights, gain_error_db=0.3, phase_error_deg=3)
    rng = np.random.default_rng(7)
    errors = 10 ** (rng.normal(0, 0.3, (20000, 16)) / 20) * np.exp(
        1j * np.radians(rng.normal(0, 3, (20000, 16)))
    )
    boards = np.abs(plain_sum(line(16), (errors * weights).T, sine(ANGLES))).T
    boards *= 10 ** (rng.normal(0, 0.1, boards.shape) / 20)  # the default detector's noise
    deviations = boards * np.linalg.norm(level) / np.linalg.norm(boards, axis=1, keepdims=True) / level.max()
    deviations -= deviations.mean(axis=0)
    statistics = {
        "rms_deviation_percent": 100 * np.sqrt((deviations**2).mean(axis=1)),
        "worst_point_sigma": np.abs(deviations / deviations.std(axis=0)).max(axis=1),
    }
    for name, values in statistics.items():
        assert np.quantile(values, 0.997) < checks[name]["limit"] < 1.1 * values.max(), name


def test_one_failed_beam_fails_the_table(ula8):
    """A mirrored unit passes at broadside."""
    beams = {"steer_deg": [0, 25], "quantizer": "round", "port": "sim://?fault=mirror"}
    result = hwbeam.flash(ula8, **beams)
    assert [beam["measured"]["passed"] for beam in result.to_dict()["beams"]] == [True, False]
    assert not result.passed
    assert hwbeam.flash(ula8, beams=[0], **beams).passed


def test_both_words_of_an_iq_channel_count_as_bits():
    """Four bits each of I and Q are eight, which is more than six of phase."""
    result = hwbeam.study(
        elements=8,
        steer_deg=13,
        phase_bits=6,
        word_bits=4,
        quantizer="round",
        trials=5,
        require_sidelobe_db=10,
    )
    assert all(case["meets"] for case in result.cases)
    assert (result.fewest_bits["phase_bits"], result.fewest_bits["total_bits"]) == (6, 6)
    result = hwbeam.study(elements=8, word_bits=4, quantizer="round", trials=5, require_sidelobe_db=10)
    assert result.fewest_bits["total_bits"] == 8
