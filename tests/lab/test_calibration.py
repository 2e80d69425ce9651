"""Errors are put into a simulated unit, measured over its link, and compared with what was put in."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from benchmarks.units import left_over
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.rf import RadioUnit
from tests.support import ROOT, generic_board, serving

FLASH = "flash --board ula8 --method kaiser --steer 20 --json --port"


def unit(options="", seed=0):
    return f"{os.environ['HWBEAM_PORT']}&unit=raw&seed={seed}&{options}"


def calibrations(board, seeds, options="", **how):
    for seed in seeds:
        url = f"sim://?state=:memory:&unit=raw&seed={seed}&{options}"
        with hwbeam.connect(url, board) as device:
            calibration = hwbeam.calibrate(device, **how)
        yield calibration, left_over(board, url, calibration.gains)


def saved():
    return sorted(Path(os.environ["HWBEAM_CALIBRATIONS"]).rglob("*.toml"))


def test_flash_fails_then_calibrate_then_the_same_flash_passes(cli):
    assert cli(FLASH, unit(), status=1).json["calibration"] is None
    found = cli("calibrate --json --port", unit()).json
    flashed = cli(FLASH, unit()).json
    assert flashed["calibration"]["id"] == found["id"] == flashed["table"]["calibration_id"]
    assert f"Calibration {found['id']}" in cli("verify --port", unit()).out
    cli(FLASH, unit(), "--no-calibration", status=1)
    assert cli("flash --board ula8 --json").json["calibration"] is None  # another unit


def test_power_alone_leaves_95_of_100_units_within_the_target(ula8):
    runs = list(calibrations(ula8, range(100)))
    left = np.array([errors for _, errors in runs])
    assert max(one.readings for one, _ in runs) <= 16 * 8
    assert np.count_nonzero((left <= (0.7, 0.12)).all(axis=1)) >= 95
    stated = np.mean([[one.phase_uncertainty_deg, one.gain_uncertainty_db] for one, _ in runs], axis=(0, 2))
    assert stated == pytest.approx(np.sqrt((left**2).mean(axis=0)), rel=0.15)


@pytest.mark.parametrize(
    ("method", "limits"), [("power", (0.7, 0.12)), ("hadamard", (0.7, 0.12)), ("rev", (3, 0.5))]
)
def test_64_elements(method, limits):
    ((calibration, left),) = calibrations(generic_board(64, phase_bits=6, atten_bits=6), [1], method=method)
    assert calibration.readings <= 16 * 64 and (np.array(left) < limits).all()


@pytest.mark.parametrize(("method", "limit_deg"), [("power", 0.7), ("hadamard", 0.7), ("rev", 1.4)])
def test_drift_and_a_source_off_boresight_are_taken_out(ula8, method, limit_deg):
    for calibration, left in calibrations(ula8, range(4), "drift=1.5", method=method, source_deg=-27):
        assert left[0] < limit_deg and calibration.drift_db == pytest.approx(1.5 * 1.26, abs=0.3)
        assert calibration.source_deg == -27


@pytest.mark.parametrize(
    ("readings", "method", "limit_deg"), [(4, "power", 2), (3, "power", 4), (3, "hadamard", 2)]
)
def test_few_readings(ula8, readings, method, limit_deg):
    for calibration, left in calibrations(ula8, range(6), readings=readings, method=method):
        assert calibration.readings == 8 * readings and left[0] < limit_deg


def test_accuracy_stops_the_run(ula8, cli):
    (rough, rough_left), (fine, fine_left) = (
        next(calibrations(ula8, [1], accuracy_deg=one)) for one in (3, 0.8)
    )
    assert rough.readings < fine.readings < 16 * 8
    assert rough_left[0] < 3 and fine_left[0] < 0.8
    assert "not 0.1" in cli("calibrate --board ula8 --accuracy 0.1 --readings 4 --port", unit()).err
    assert "rev" in cli("calibrate --board ula8 --method rev --readings 4", status=2).err


def test_a_model_of_the_bits_and_the_gain_law_needs_few_readings():
    """Each bit and the attenuator's slope are off. No state is set often enough to be measured by itself."""
    board, rng = generic_board(4, phase_bits=7, atten_bits=7, atten_step_db=0.125), np.random.default_rng(0)
    bit_errors_deg, slopes = rng.normal(0, 4, (4, 7)), rng.normal(1, 0.08, 4)

    def gains(codes):
        errors_deg = ((codes[..., :1] >> np.arange(7) & 1) * bit_errors_deg).sum(axis=-1) + codes[..., 1] / 8
        nominal = board.gains(codes)
        return nominal * np.abs(nominal) ** (slopes - 1) * np.exp(1j * np.radians(errors_deg))

    class Unit:
        serial = "bits"

        def set_codes(self, codes):
            self.field = gains(codes).sum()

        def read(self):
            return abs(self.field) * 10 ** (rng.normal(0, 0.1) / 20)

    found = hwbeam.calibrate(own := Unit(), board=board, detector=own, states=True)
    codes = rng.integers(0, 128, (200, 4, 2))
    errors = gains(codes) / board.calibrated(found).gains(codes)
    assert found.readings < 4 * 256 and np.std(errors / errors.mean()) < 0.01
    assert np.std(gains(codes) / board.gains(codes)) > 0.1


def test_a_wrong_source_angle_shows_as_a_phase_slope(cli, ula8):
    Path("bench.toml").write_text('format_version = 1\n[positioner]\nkind = "none"\n')
    phases = [
        cli(
            f"calibrate --board ula8 --bench bench.toml --source-angle {angle} --json --port",
            unit("source=10"),
        ).json["phase_deg"]
        for angle in (0, 10)
    ]
    slope = np.angle(np.exp(1j * np.radians(np.diff(np.subtract(*phases)))), deg=True)
    assert slope == pytest.approx(180 * np.sin(np.radians(10)), abs=0.1)
    assert "assumed to be at 10 deg" in cli("calibrate --source-angle 10 --port", unit()).out


@pytest.mark.parametrize("board", ["adar8", "ura6x2", "pe8"])
def test_other_boards(cli, board):
    cli(f"calibrate --board {board} --port", unit())
    cli(f"flash --board {board} --method hamming --steer 15 --port", unit())


def test_measured_states_predict_the_unit_better_and_the_search_uses_them(cli):
    text = (ROOT / "boards" / "ula6.toml").read_text()
    Path("rough.toml").write_text(
        text.replace("state_phase_deg = 1.0", "state_phase_deg = 6.0").replace(
            "state_gain_db = 0.1", "state_gain_db = 0.6"
        )
    )
    board, url = hwbeam.load_board("rough.toml"), "sim://?state=:memory:&unit=raw"
    found = cli("calibrate --board rough.toml --states -o cal.toml --plot cal.png --json --port", url).json
    assert np.shape(found["states"]["phase"]["phase_deg"]) == (6, 64)
    calibration, radio = hwbeam.load_calibration("cal.toml"), RadioUnit(board, parse_url(url))

    def real_gains(codes):
        radio.latch(codes.astype(np.uint8).tobytes())
        return radio.gains

    codes = np.random.default_rng(0).integers(0, (64, 40), (100, 6, 2))
    errors = np.array([real_gains(one) for one in codes]) / board.calibrated(calibration).gains(codes)
    assert np.angle(errors / errors.mean(), deg=True).std() < 1.0  # of the 6 degrees that were put in
    levels = {}
    for quantizer, states in itertools.product(("round", "search"), (calibration.states, {})):
        known = board.calibrated(calibration.model_copy(update={"states": states}))
        beams = hwbeam.design(known, "chebyshev", sidelobe_db=33, steer_deg=[-20, 5, 12, 27])
        table = hwbeam.quantize(known, beams, quantizer)
        levels[quantizer, bool(states)] = np.mean(
            [hwbeam.metrics(board, real_gains(codes))["peak_sidelobe_db"] for codes in table.codes]
        )
    assert levels["round", True] < levels["round", False] - 2
    assert levels["search", True] < min(-29, levels["search", False] - 5)


def test_an_interrupted_run_resumes_and_the_beam_comes_back(cli, ula8, monkeypatch):
    cli("flash --board ula8 --steer 0:20:10 --no-measure --port", unit())
    cli("select 2 --port", unit())
    read, count = hwbeam.Device.detector_db, []

    def interrupted(device):
        count.append(1)
        if len(count) == 51:
            raise KeyboardInterrupt
        return read(device)

    monkeypatch.setattr(hwbeam.Device, "detector_db", interrupted)
    cli("calibrate --port", unit(), status=130)
    assert cli("read --json --port", unit()).json["device"]["active_beam"] == 2
    (journal,) = Path(os.environ["HWBEAM_CALIBRATIONS"]).rglob("run-*.csv")
    journal.write_text(journal.read_text()[:-9])  # as if the last line was cut short
    found = cli("calibrate --json --port", unit()).json
    assert (found["resumed_readings"], found["readings"], len(count)) == (49, 128, 51 + 128 - 49)
    assert found["device"]["active_beam"] == 2
    assert left_over(ula8, unit(), hwbeam.load_calibration(found["file"]).gains)[0] < 0.8
    assert cli("calibrate --json --port", unit()).json["resumed_readings"] == 0


@pytest.mark.parametrize(("fault", "cause"), [("dead:3", "--dead 3"), ("stuck:5,4", "diagnose")])
def test_a_fit_that_the_data_do_not_support_is_not_saved(cli, fault, cause):
    error = cli("calibrate --board ula8 -o cal.toml --port", unit(f"fault={fault}"), status=1).err
    assert cause in error and not saved() and not Path("cal.toml").exists()
    assert len(Path(error.split(" in ")[-1].split("\n")[0]).read_text().splitlines()) == 130


def test_a_detector_that_sees_nothing_gives_no_calibration(cli, host_firmware):
    with serving(host_firmware, "--detector", "-40000") as (port, _):
        cli("calibrate --port", port, status=1)
        assert "no code changes" in cli("diagnose --port", port, status=1).err
    assert "no detector" in cli("calibrate --port", unit("detector=0"), status=3).err
    assert not saved()


def test_a_dead_element_is_left_out_and_then_worked_around(cli):
    cli("calibrate --board ula8 --dead 3 --port", unit("fault=dead:3"))
    assert cli(FLASH, unit("fault=dead:3")).json["beams"][0]["quantized"]["weights"][3] == [0, 0]


def test_a_calibration_is_for_one_unit_and_frequency_and_is_never_replaced(cli):
    cli("label A --port", unit())
    cli("calibrate --board ula8 -o a.toml --port", unit())
    first = saved()[0].read_bytes()
    assert "never replaced" in cli("calibrate -o a.toml --port", unit(), status=2).err
    newest = cli("calibrate --method hadamard --json --port", unit()).json
    assert (len(saved()), saved()[0].read_bytes()) == (2, first)
    assert cli(FLASH, unit()).json["calibration"]["id"] == newest["id"]
    assert (
        cli(FLASH, unit(), "--calibration", "a.toml", "--save-table", "a.hwbt").json["calibration"]["method"]
        == "power"
    )

    assert "has no serial" in cli(FLASH, unit(seed=1), "--calibration", "a.toml", status=2).err
    cli("label B --port", unit(seed=1))
    assert "for unit A" in cli("flash --table a.hwbt --port", unit(seed=1), status=2).err
    cli(FLASH, unit(seed=1), "--calibration", "a.toml", "--force", status=1)
    assert "--force" in cli(FLASH, unit(), "--calibration", "a.toml", "--frequency", "2.4GHz", status=2).err
    warning = "unit A is calibrated only at 2.45 GHz on receive, so no calibration is used"
    assert warning in cli(FLASH, unit(), "--frequency", "2.4GHz", status=1).err
    assert "6" in cli("design --board ula6 --calibration a.toml --force", status=2).err


def test_a_table_is_predicted_only_with_the_calibration_that_made_it(cli, monkeypatch):
    cli("calibrate --board ula8 -o cal.toml --port", unit())
    crc = cli(FLASH, unit()).json["table"]["crc32"]
    monkeypatch.setenv("HWBEAM_CALIBRATIONS", "elsewhere")
    assert "not on this computer" in cli("verify --port", unit(), status=2).err
    cli("verify --calibration cal.toml --port", unit())
    made = cli("generate -o c --board ula8 --method kaiser --steer 20 --calibration cal.toml --json").json
    assert (
        made["table"]["crc32"] == crc
        and made["calibration"]["id"][2:].upper() in Path("c/hwbeam_table.h").read_text()
    )


def test_hardware_that_cannot_be_calibrated_is_refused(cli):
    assert "3 phases" in cli("calibrate --elements 4 --phase-bits 1 --phase-only", status=2).err
    assert "from 2 to 256" in cli("calibrate --elements 300 --phase-bits 4 --phase-only", status=2).err
    assert "no states" in cli("calibrate --elements 4 --word-bits 8 --states", status=2).err


def test_the_source_goes_where_every_element_radiates(cli):
    ring = "--elements 6 --layout ring --phase-bits 6 --atten-bits 6 --element dipole"
    found = cli(f"calibrate {ring} --readings 6 --json --port", unit()).json
    assert found["source_deg"][0] >= 80 and max(found["phase_uncertainty_deg"]) < 2
    assert (
        "out of sight of elements 0, 1"
        in cli(f"calibrate {ring} --source-angle 0 --port", unit(), status=2).err
    )
