"""Calibrating and verifying boards with delay parts."""

from types import SimpleNamespace

import numpy as np
import pytest

import hwbeam
from hwbeam.devices.sim.options import Options
from hwbeam.devices.sim.rf import RadioUnit
from tests.support import db, sine

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
DELAYS = {"frequency_hz": 10e9, "delay_bits": 7, "delay_step_ps": 5}


@pytest.mark.parametrize("parts", [{"phase_only": True}, {"phase_bits": 6, "atten_bits": 6}])
def test_a_raw_unit_holds_its_beam_after_calibration(parts):
    board = hwbeam.make_board(16, **DELAYS, **parts)
    calibration = hwbeam.calibrate("sim://?unit=raw&seed=3", board=board, readings=8, store=False)
    radio = RadioUnit(board, Options(unit="raw", seed=3))

    def worst_loss_db(calibration):
        table = hwbeam.design(board, steer_deg=45, bandwidth_hz=6e9, calibration=calibration).table
        radio.latch(table.codes[0].astype(np.uint8).tobytes())
        losses_db = []
        for hertz in (7e9, 10e9, 13e9):
            radio.tune(hertz)
            terms = radio.gains * np.exp(1j * np.pi * hertz / 10e9 * np.arange(16) * sine(45))
            losses_db.append(-db(terms.sum() / np.abs(terms).sum()))
        return max(losses_db)

    assert worst_loss_db(False) > 3
    assert worst_loss_db(calibration) < 0.15


class CabledUnit:
    """Cables that differ by several periods, which one frequency cannot tell."""

    simulated = True
    serial = "CABLES"
    cables_ps = np.array([30, 275, -140, 5])

    def __init__(self, can_tune=True):
        self.hertz = 10e9
        self.detector = SimpleNamespace(read=self.read, coherent=True, noise_db=0.01)
        if can_tune:
            self.detector.tune = lambda hertz: setattr(self, "hertz", hertz)

    def set_codes(self, codes):
        self.codes = np.array(codes)[:, 0]

    def read(self):
        return np.exp(-2j * np.pi * self.hertz * 1e-12 * (self.cables_ps + 5 * self.codes)).sum()


def test_each_channels_delay_is_found_and_taken_out():
    board = hwbeam.make_board(4, **DELAYS, phase_only=True)
    calibration = hwbeam.calibrate(CabledUnit(), board=board, bandwidth_hz="4GHz", output="unit.toml")
    cables_ps = CabledUnit.cables_ps
    assert hwbeam.load_calibration("unit.toml").delay_ps == pytest.approx(
        cables_ps - cables_ps.mean(), abs=0.1
    )
    assert [point.frequency_hz for point in calibration.points] == pytest.approx(
        [8e9, 9e9, 10e9, 31e9 / 3, 11e9, 12e9]
    )
    codes = hwbeam.design(board.calibrated(calibration)).table.codes[0, :, 0]
    assert np.ptp(5 * codes + cables_ps) == 0


def test_a_bench_of_one_frequency_says_that_it_finds_no_delays():
    board = hwbeam.make_board(4, **DELAYS, phase_only=True)
    calibration = hwbeam.calibrate(CabledUnit(can_tune=False), board=board)
    assert any("does not show their delays" in text for text in calibration.to_dict()["warnings"])
    told = hwbeam.design(board.calibrated(calibration), bandwidth_hz=1e9).to_dict()["warnings"]
    assert any("missing at the band's edges" in text for text in told)


def test_the_edges_are_measured_and_can_fail_alone(cli):
    flash = "flash --elements 8 --frequency 10GHz --spacing 0.4 --phase-bits 6 --phase-only --steer 35"
    flash += " --require-pointing 1.5"
    cli(flash)
    assert "Beam 0 at 8 GHz" in cli(f"{flash} --bandwidth 4GHz", status=1).out
    cli(f"{flash} --bandwidth 4GHz --delay-bits 5 --delay-step 8")
    verify = "verify --elements 8 --frequency 10GHz --spacing 0.4 --phase-bits 6 --phase-only"
    beam = cli(f"{verify} --delay-bits 5 --delay-step 8 --bandwidth 4GHz --json").json["beams"][0]
    peaks_deg = [one["measured"]["metrics"]["peak_deg"] for one in beam["band"]["frequencies"]]
    assert peaks_deg == pytest.approx([35] * 3, abs=0.7)


@pytest.mark.parametrize(("bits", "cables_ps"), [(7, [600, 275, 0, 5]), (9, [2400, 275, 0, 1500])])
def test_any_cable_that_the_delays_can_make_up_is_found(bits, cables_ps):
    """Steps of 1 GHz alone cannot tell 600 ps from -400 ps."""
    unit = CabledUnit()
    unit.cables_ps = np.array(cables_ps)
    board = hwbeam.make_board(4, **DELAYS | {"delay_bits": bits}, phase_only=True)
    calibration = hwbeam.calibrate(unit, board=board, bandwidth_hz=4e9, store=False)
    assert calibration.delay_ps == pytest.approx(cables_ps - np.mean(cables_ps), abs=0.1)


def test_a_table_is_verified_over_the_band_that_it_was_made_for(cli):
    board = "--elements 8 --frequency 10GHz --spacing 0.4 --phase-bits 6 --phase-only"
    cli(f"design {board} --steer 35 --bandwidth 4GHz --save-table t.hwbt")
    limit = "--require-pointing 1.5"
    stored = f"--table t.hwbt {limit}"
    assert "Beam 0 at 8 GHz" in cli(f"flash {board.replace('--frequency 10GHz', '')} {stored}", status=1).out
    cli(f"flash {board} --steer 35 --bandwidth 4GHz --no-measure")
    assert "Beam 0 at 8 GHz" in cli(f"verify {board} {limit}", status=1).out
    cli(f"verify {board} {limit} --bandwidth 100MHz")
    cli(f"flash {board} --steer 35 --no-measure")
    assert "band" not in cli(f"verify {board} {limit} --json").json["beams"][0]
