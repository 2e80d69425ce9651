"""A study takes the whole board to each frequency, and moves elements within the wave that lights them."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam

U = np.linspace(-1, 1, 40001)
X = (np.arange(8) - 3.5) / 2  # in wavelengths at the design frequency
CALM = {"gain_error_db": 0, "phase_error_deg": 0.001, "trials": 4}


def peak_and_sidelobe(weights, x):
    level = np.abs(np.exp(2j * np.pi * np.outer(U, x)) @ weights)
    padded = np.pad(level, 1)
    tops = np.sort(level[(level > padded[:-2]) & (level >= padded[2:])])
    return np.degrees(np.arcsin(U[level.argmax()])), 20 * np.log10(tops[-2] / tops[-1])


def cases(*arguments, **options):
    return hwbeam.study(*arguments, **options).to_dict()["cases"]


@pytest.fixture
def switched_lines():
    """A 4-bit shifter whose steps are delays: 22.5 degrees at 2.5 GHz."""
    text = 'format_version = 2\nname = "line"\nkind = "phase-shifter"\nbits = 4\nstep_deg = -22.5\n'
    for hertz in (2e9, 2.5e9, 3e9):
        phases = (-22.5 * hertz / 2.5e9 * np.arange(16)).tolist()
        text += f"[[by_frequency]]\nfrequency_hz = {hertz}\nphase_deg = {phases}\ngain_db = {[0.0] * 16}\n"
    Path("line.toml").write_text(text)
    return hwbeam.new_board("board.toml", frequency_hz=2.5e9, parts=["line.toml", "pe4312"]).names[0]


def test_the_parts_have_their_states_of_each_frequency(switched_lines):
    beam = {"method": "chebyshev", "steer_deg": 20, "quantizer": "round"}
    phase, atten = hwbeam.design(switched_lines, **beam).table.codes[0].T
    result = hwbeam.study(
        switched_lines, frequency_hz="2GHz:3GHz:500MHz", require_sidelobe_db=18, **beam, **CALM
    )
    found = result.to_dict()["cases"]
    for case, ratio in zip(found, (0.8, 1, 1.2), strict=True):
        weights = 10 ** (-0.025 * atten) * np.exp(-2j * np.pi * phase / 16 * ratio)
        peak_deg, sidelobe_db = peak_and_sidelobe(weights, X * ratio)
        assert case["peak_sidelobe_db"]["p50"] == pytest.approx(sidelobe_db, abs=0.05)
        assert case["pointing_error_deg"]["p50"] == pytest.approx(abs(peak_deg - 20), abs=0.05)
    assert [case["meets"] for case in found] == [False, True, False]
    assert not result.passed


def test_the_calibration_is_that_of_each_frequency(ula8):
    sweep = hwbeam.calibrate("sim://?unit=raw", board=ula8, frequency_hz=[2.35e9, 2.45e9], readings=6)
    beam = {"method": "chebyshev", "quantizer": "round", "calibration": sweep}
    phase, atten = hwbeam.design(ula8, **beam).table.codes[0].T
    weights = sweep.at(2.35e9).gains * 10 ** (-0.025 * atten) * np.exp(-2j * np.pi * phase / 64)
    (case,) = cases(ula8, frequency_hz=2.35e9, **beam, **CALM)
    sidelobe_db = peak_and_sidelobe(weights, X * 2.35 / 2.45)[1]
    assert case["peak_sidelobe_db"]["p50"] == pytest.approx(sidelobe_db, abs=0.05)
    assert sidelobe_db > -25


def test_the_textbooks_quantizer_corrects_for_the_calibration_too(ula8):
    calibration = hwbeam.calibrate("sim://?unit=raw", board=ula8, readings=6)
    options = {"quantizer": "independent", "gain_error_db": 0, "phase_error_deg": 0, "trials": 200}
    (corrected,) = cases(ula8, "chebyshev", calibration=calibration, **options)
    (nominal,) = cases(ula8, "chebyshev", **options)
    assert corrected["peak_sidelobe_db"]["p50"] == pytest.approx(nominal["peak_sidelobe_db"]["p50"], abs=0.1)


def test_a_surface_squints_with_its_incident_wave():
    options = {"elements": 32, "incident_deg": 50, "steer_deg": 10, "design_frequency_hz": 10e9}
    (case,) = cases(frequency_hz=9e9, **options, **CALM)
    sines = np.sin(np.radians([10, 50]))
    peak_deg = np.degrees(np.arcsin(sines.sum() / 0.9 - sines[1]))
    assert case["pointing_error_deg"]["p50"] == pytest.approx(peak_deg - 10, abs=0.02)
    assert case["peak_sidelobe_db"]["p50"] == pytest.approx(-13.23, abs=0.05)


@pytest.mark.parametrize("elements", [16, "4x4"])
@pytest.mark.parametrize("incident_deg", [50, -30])
def test_a_moved_element_changes_the_path_from_the_source_too(elements, incident_deg):
    options = {"incident_deg": incident_deg, "steer_deg": 30, "position_error_wl": 0.05, "trials": 600}
    (case,) = cases(elements=elements, **options)
    coherent = np.exp(-((2 * np.pi * 0.05 * (0.5 + np.sin(np.radians(incident_deg)))) ** 2))
    loss_db = -10 * np.log10(coherent + (1 - coherent) / 16)
    assert case["theory"]["gain_loss_db"] == pytest.approx(loss_db, abs=1e-3)
    assert case["gain_loss_db"]["mean"] == pytest.approx(loss_db, abs=0.04)


@pytest.mark.parametrize("option", ["feed_m", "focus_m"])
def test_near_a_feed_or_a_focus_each_element_has_its_own_ray(option):
    """Against the exact distances of the moved elements. A wavelength is a metre."""
    point = np.array([2.0, 0, 3.0])
    x = (np.arange(16) - 7.5) / 2
    (case,) = cases(
        elements=16, frequency_hz=299_792_458, position_error_wl=0.08, trials=3000, **{option: tuple(point)}
    )
    nominal = np.hypot(x - point[0], point[2])
    moved = np.hypot(x + 0.08 * np.random.default_rng(0).standard_normal((20000, 16)) - point[0], point[2])
    fields = (np.exp(-2j * np.pi * (moved - nominal)) / moved).sum(axis=1) / (1 / nominal).sum()
    loss_db = -10 * np.log10(np.mean(np.abs(fields) ** 2))
    assert case["theory"]["gain_loss_db"] == pytest.approx(loss_db, abs=0.02)
    assert case["gain_loss_db"]["mean"] == pytest.approx(loss_db, abs=0.03)
