"""Warnings and requirements where two features meet, against plain NumPy."""

import re

import numpy as np
import pytest

import hwbeam
from hwbeam.app.report.grid import figure_text

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

PORT = "sim://?unit=ideal&state=:memory:"
ANGLES = np.linspace(-90, 90, 18001)


def gains_of(beam):
    return np.array(beam["quantized"]["weights"]) @ [1, 1j]


def field(gains, angles_deg):
    return np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles_deg)), np.arange(len(gains)))) @ gains


def peak_and_sidelobe(gains):
    level = np.pad(np.abs(field(gains, ANGLES)), 1)
    tops = np.sort(level[1:-1][(level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:])])
    return ANGLES[level.argmax() - 1], 20 * np.log10(tops[-2] / tops[-1])


@pytest.mark.parametrize("bits", [1, 6])
@pytest.mark.parametrize(
    "surface, steer_deg",
    [
        ({"elements": "8x8", "feed_m": (0, 0, 0.1)}, (30, 0)),
        ({"elements": 16, "feed_m": (0, 0, 0.15)}, 25),
        ({"elements": 16, "incident_deg": 25}, -45),
    ],
)
def test_weights_that_were_made_for_the_feed_draw_no_warning(surface, steer_deg, bits):
    board = {**surface, "frequency_hz": 10e9, "phase_bits": bits, "phase_only": True, "quantizer": "round"}
    weights = gains_of(hwbeam.design(steer_deg=steer_deg, **board).to_dict()["beams"][0])
    assert hwbeam.design(weights=weights, **board).to_dict()["warnings"] == []


@pytest.mark.parametrize("taper", [np.hamming(8), np.ones(8)])
@pytest.mark.parametrize("correct, passes", [(None, False), (True, True)])
def test_a_taper_that_the_feed_turns_aside_misses_broadside(taper, correct, passes):
    request = {"weights": taper, "incident_deg": 30, "steer_deg": 0, "quantizer": "round"}
    result = hwbeam.flash("ula8", **request, correct=correct, require_pointing_deg=1, port=PORT)
    assert result.passed == passes


def test_a_miss_of_a_few_beams_among_many_is_named():
    hardware = {"elements": 16, "phase_bits": 5, "atten_bits": 6, "quantizer": "round"}
    document = hwbeam.design(method="chebyshev", sidelobe_db=22, steer_deg="-45:45:2", **hardware).to_dict()
    levels_db = [peak_and_sidelobe(gains_of(beam))[1] for beam in document["beams"]]
    assert max(levels_db) > -19 > np.percentile(levels_db, 75)
    named = re.search(r"beam (\d+) have sidelobes of (\S+) dB", document["warnings"][0])
    assert levels_db[int(named[1])] == pytest.approx(float(named[2]), abs=0.1)


COARSE = {
    "elements": 12,
    "frequency_hz": 10e9,
    "phase_bits": 3,
    "atten_bits": 5,
    "steer_deg": 52,
    "port": PORT,
}


@pytest.mark.parametrize(
    "request_", [{"method": "max-gain"}, {"interferers": "-30:20"}, {"method": "lcmv", "nulls_deg": [-40]}]
)
def test_a_method_with_its_own_goal_keeps_the_requirements(request_):
    def figures(**requirements):
        beam = hwbeam.flash(**COARSE, **request_, **requirements).to_dict()["beams"][0]
        return peak_and_sidelobe(gains_of(beam))

    peak_deg, sidelobe_db = figures()
    assert abs(peak_deg - 52) > 0.3 and sidelobe_db > -11
    peak_deg, sidelobe_db = figures(require_pointing_deg=0.3, require_sidelobe_db=11)
    assert abs(peak_deg - 52) <= 0.3 and sidelobe_db <= -11


def test_the_sinr_that_a_requirement_costs_is_told():
    def sinr_db(document):
        gains = gains_of(document["beams"][0])
        signal, jammer = np.abs(field(gains, [52, -30])) ** 2
        return 10 * np.log10(signal / (1e4 * jammer + np.vdot(gains, gains).real))

    free = hwbeam.flash(**COARSE, interferers="-30:40").to_dict()
    bound = hwbeam.flash(**COARSE, interferers="-30:40", require_sidelobe_db=12.5).to_dict()
    told = re.search(r"objective is (\S+) dB worse", " ".join(bound["warnings"]))
    assert float(told[1]) == pytest.approx(sinr_db(free) - sinr_db(bound), abs=0.1)
    assert bound["beams"][0]["quantized"]["objective_db"] == pytest.approx(-sinr_db(bound), abs=0.05)


@pytest.mark.parametrize(
    "request_, cause",
    [
        (
            {"elements": "7x5", "spacing_wl": 0.6, "method": "bayliss", "steer_deg": (33, 100)},
            "grating lobe stands at",
        ),
        (
            {"elements": 13, "method": "difference", "focus_m": (0.5, 0, 0.3), "frequency_hz": 10e9},
            "the nearer elements are stronger",
        ),
    ],
)
def test_a_difference_beams_miss_names_its_cause(request_, cause):
    assert any(cause in one for one in hwbeam.design(**request_).to_dict()["warnings"])


def test_elements_that_are_all_alike_cannot_be_in_the_wrong_order():
    warnings = hwbeam.design(elements=8, element="cos:3", steer_deg=62).to_dict()["warnings"]
    assert any(one.endswith("the elements radiate little that way") for one in warnings)


def test_phi_is_never_printed_as_a_whole_turn():
    assert figure_text("peak_phi_deg", 359.99, ".1f") == "0.0"
    assert figure_text("peak_phi_deg", 359.9, ".1f") == "359.9"


def test_a_calibration_is_refused_once_the_elements_receive_the_feed_unevenly():
    surface = {"elements": 8, "frequency_hz": 10e9, "phase_bits": 6, "atten_bits": 6, "feed_m": (0, 0, 0.06)}
    calibration = hwbeam.calibrate(PORT, **surface, store=None)
    assert hwbeam.make_board(**surface).calibrated(calibration).calibration == calibration
    # The ends see the feed at 41 degrees, so 3.7 dB of the measured errors would be corrected twice.
    with pytest.raises(hwbeam.InputError, match="element model"):
        hwbeam.make_board(**surface, element="cos:3").calibrated(calibration)
