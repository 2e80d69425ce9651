"""Given weights and samples, on an array that has a feed or a calibration."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam import InputError
from hwbeam.hardware.board import shipped_boards

X = (np.arange(8) - 3.5) / 2
U = np.linspace(-1, 1, 20001)
TAPER = np.hamming(8)
LINES_DEG = {"mirrored": [0, 180] * 4, "uneven": [0, 70, -130, 20, 160, -60, 100, -10]}


def fed(name):
    """The keywords of an array with a feed, and that feed's factors."""
    if name == "incident":
        return {"board": "ula8", "incident_deg": 30}, np.exp(1j * np.pi * X)
    text = shipped_boards()["ula8"].read_text(encoding="utf-8")
    Path("fed.toml").write_text(text.replace("[array]\n", f"[array]\nfeed_phase_deg = {LINES_DEG[name]}\n"))
    return {"board": "fed.toml"}, np.exp(1j * np.radians(LINES_DEG[name]))


def levels(result, feed):
    phase, atten = result.table.codes[0].T
    weights = feed * 10 ** (-0.025 * atten) * np.exp(-2j * np.pi * phase / 64)
    return np.abs(np.exp(2j * np.pi * np.outer(U, X)) @ weights)


def peak_deg(result, feed):
    return np.degrees(np.arcsin(U[levels(result, feed).argmax()]))


FEEDS = pytest.mark.parametrize("name", ["mirrored", "uneven", "incident"])


@FEEDS
@pytest.mark.parametrize("correct", [None, True])
@pytest.mark.parametrize("weights", [TAPER, TAPER * np.exp(0.4j * X**2)], ids=["real", "complex"])
def test_steered_weights_point_where_they_are_steered(name, weights, correct):
    keywords, feed = fed(name)
    result = hwbeam.flash(
        weights=weights, steer_deg=20, require_pointing_deg=1.5, correct=correct, **keywords
    )
    assert result.passed
    assert peak_deg(result, feed) == pytest.approx(20, abs=1)


@FEEDS
def test_weights_that_hold_the_feed_are_not_corrected_twice(name):
    keywords, feed = fed(name)
    result = hwbeam.design(weights=TAPER / feed, steer_deg=20, quantizer="round", **keywords)
    assert peak_deg(result, feed) == pytest.approx(20, abs=0.5)
    assert not [text for text in result.warnings if "feed" in text]


@FEEDS
def test_a_steered_difference_beam_has_its_null_there(name):
    keywords, feed = fed(name)
    result = hwbeam.design(weights=TAPER * X, steer_deg=-15, quantizer="round", kind="difference", **keywords)
    level = levels(result, feed)
    assert np.interp(np.sin(np.radians(-15)), U, level) < 0.05 * level.max()


def test_weights_stand_if_they_are_not_steered_or_not_to_be_corrected():
    keywords, feed = fed("incident")
    unsteered = hwbeam.design(weights=TAPER, quantizer="round", **keywords)
    assert peak_deg(unsteered, feed) == pytest.approx(-30, abs=0.1)
    assert any("correct=True" in text for text in unsteered.warnings)
    kept = hwbeam.design(weights=TAPER, steer_deg=20, correct=False, quantizer="round", **keywords)
    assert peak_deg(kept, feed) == pytest.approx(-9.1, abs=0.5)
    assert any("steered to 20 degrees peaks at -9" in text for text in kept.warnings)


@pytest.fixture
def recorded():
    """A unit's calibration, and what its channels record of a jammer at 25 degrees, 20 dB over the noise."""
    calibration = hwbeam.calibrate("sim://?unit=raw", board="axi8", readings=6)
    noise = np.random.default_rng(0).normal(size=(9, 4096, 2)) @ [1, 1j] / np.sqrt(2)
    raw = np.outer(calibration.gains * toward(25), 10 * noise[0]) + noise[1:]
    np.save("raw.npy", raw)
    return calibration, raw


def toward(angle_deg):
    return np.exp(2j * np.pi * X * np.sin(np.radians(angle_deg)))


def true_sinr_db(result, calibration, raw):
    weights = result.table.codes[0] @ [1, 1j]
    return 10 * np.log10(
        abs(weights @ (calibration.gains * toward(-10))) ** 2 / np.mean(abs(weights @ raw) ** 2)
    )


MVDR = {"method": "mvdr", "steer_deg": -10}


def test_raw_samples_are_corrected_for_the_calibration(recorded):
    calibration, raw = recorded
    result = hwbeam.design("axi8", samples="raw.npy", raw_samples=True, calibration=calibration, **MVDR)
    wanted = calibration.gains * toward(-10)
    best_db = 10 * np.log10(np.vdot(wanted, np.linalg.solve(raw @ raw.conj().T / 4096, wanted)).real)
    assert true_sinr_db(result, *recorded) == pytest.approx(best_db, abs=0.05)
    document = result.to_dict()
    assert document["beams"][0]["quantized"]["metrics"]["sinr_db"] == pytest.approx(best_db, abs=0.5)
    (source,) = [line for line in document["files_read"] if "source" in line]
    assert "at 25 degrees" in source
    assert not result.warnings


def test_raw_samples_take_the_connected_units_calibration_in_every_form(recorded, cli):
    _, raw = recorded
    design = hwbeam.design("axi8", samples=raw, raw_samples=True, **MVDR)
    assert any("no effect without a calibration" in text for text in design.warnings)
    cli("design --board axi8 --samples raw.npy --raw-samples --steer -10 --save-design saved.toml")
    covariance = {"covariance": raw @ raw.conj().T, "raw_samples": True, **MVDR}
    for request in ({"design": design}, {"design": "saved.toml"}, {"board": "axi8", **covariance}):
        result = hwbeam.flash(port="sim://?unit=raw", measure=False, **request)
        assert true_sinr_db(result, *recorded) > 8
        assert not [text for text in result.warnings if "samples" in text]


def test_samples_are_otherwise_taken_as_corrected_with_a_warning(recorded):
    calibration, raw = recorded
    options = {"samples": raw / calibration.gains[:, None], "calibration": calibration, **MVDR}
    unstated = hwbeam.design("axi8", **options)
    assert true_sinr_db(unstated, *recorded) > 8
    assert any("raw_samples=True" in text for text in unstated.warnings)
    stated = hwbeam.design("axi8", raw_samples=False, **options)
    assert (stated.table, list(stated.warnings)) == (unstated.table, [])


def test_raw_samples_need_samples():
    with pytest.raises(InputError, match="raw_samples"):
        hwbeam.design("axi8", interferers="25:20", raw_samples=True, **MVDR)
