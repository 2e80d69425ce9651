"""Uses that 0.1.0 got right and 0.2.0 refused, other than the reading of files."""

import numpy as np
import pytest

import hwbeam
from tests.releases.corpus import RECORDED

RAW = "sim://?unit=raw"


def test_fir_gives_its_taps_beside_a_name_that_it_does_not_need(cli):
    line = "fir --taps 15 --bits 8 --band 0:0.4:1 --band 0.5:1:0 --quantizer round --json"
    named = cli(line, "--name", "x")
    assert named.json["taps"] == cli(line).json["taps"]
    assert "--name has no effect" in named.err


def test_phase_bits_alone_build_the_phases_of_a_tapered_beam(cli):
    """The taper is then in a fixed feed network."""
    options = "--elements 8 --phase-bits 4 --method taylor --steer 20 --quantizer round"
    built = cli(f"build {options} --target library -o lib --json")
    cli(f"generate {options} --format image --name t -o out")
    table = hwbeam.load_table("out/t.hwbt")
    assert built.json["table"]["crc32"] == f"{table.crc32:#010x}"
    assert "amplitude" in built.err
    wanted_deg = -180 * np.sin(np.radians(20)) * np.arange(8)
    error_deg = np.angle(np.exp(1j * np.radians(22.5 * table.codes[0, :, 0] - wanted_deg)), deg=True)
    assert np.ptp(np.unwrap(error_deg, period=360)) <= 22.5


@pytest.fixture
def calibration(ula8):
    with hwbeam.connect(RAW, ula8) as device:
        device.label("BENCH-1")
        return hwbeam.calibrate(device)


def test_a_calibrated_board_can_be_swept_in_frequency(ula8, calibration):
    codes = np.zeros((8, 2), int)
    with pytest.warns(hwbeam.HwbeamWarning, match=r"only for 2\.45 GHz.*force=True"):
        near = ula8.calibrated(calibration).at_frequency(2.451e9)
    forced = ula8.calibrated(calibration, force=True).at_frequency(2.46e9)
    for board, frequency_hz in ((near, 2.451e9), (forced, 2.46e9)):
        assert np.diff(board.array.positions_wl[:, 0]) == pytest.approx(0.5 * frequency_hz / 2.45e9)
        assert board.gains(codes) == pytest.approx(ula8.gains(codes) * calibration.gains)
        table = hwbeam.quantize(board, hwbeam.design(board, "taylor"), "round")
        assert (table.frequency_hz, table.calibration_id) == (frequency_hz, calibration.id)


def test_a_job_at_another_frequency_still_needs_force(ula8, calibration):
    with pytest.raises(hwbeam.InputError, match="only for"):
        hwbeam.flash(ula8.calibrated(calibration), frequency_hz=3e9, quantizer="round", port=RAW)


@pytest.mark.parametrize("connects_with_the_calibration", [True, False])
def test_a_forced_calibration_serves_a_relabelled_unit(ula8, calibration, connects_with_the_calibration):
    board = ula8.calibrated(calibration, force=True)
    table = hwbeam.quantize(board, hwbeam.design(board, "taylor"), "round")
    with hwbeam.connect(RAW, board if connects_with_the_calibration else ula8) as device:
        device.label("SHIP-7")
        with pytest.warns(hwbeam.HwbeamWarning, match="BENCH-1, and this one is SHIP-7"):
            device.flash(table)
        assert device.read() == table
        if connects_with_the_calibration:
            with pytest.warns(hwbeam.HwbeamWarning, match="BENCH-1"):
                assert hwbeam.verify(device).passed


def test_force_ends_with_the_calibration_that_it_was_given_for(ula8, calibration):
    board = ula8.calibrated(calibration, force=True).calibrated(calibration)
    table = hwbeam.quantize(board, hwbeam.design(board), "round")
    with hwbeam.connect(RAW, board) as device, pytest.raises(hwbeam.InputError, match="BENCH-1"):
        device.label("OTHER")
        device.flash(table)


def test_a_flash_that_the_first_release_recorded_replays(cli):
    line = "flash --board ula8 --quantizer round --json --port"
    port = f"replay://{RECORDED / 'flash-0.1.0.txt'}"
    result = cli(line, port, "--method", "kaiser").json
    assert (result["passed"], result["verified"]) == (True, "pattern")
    assert "hwbeam 0.1.0 recorded it" in cli(line, port, "--method", "hann", status=3).err


def test_a_run_that_differs_names_the_release_whatever_its_number(cli):
    line = "flash --board ula6 --quantizer round --no-measure --steer"
    cli(line, "10", "--record", "run.txt")
    error = cli(line, "20", "--port", "replay://run.txt", status=3).err
    assert f"hwbeam {hwbeam.__version__} recorded it" in error


def test_a_flash_to_a_board_that_held_the_table_already_replays(cli):
    line = "flash --board ula6 --no-measure --json --port"
    port = f"replay://{RECORDED / 'flash-again-0.1.0.txt'}"
    beams = ["--steer", "17", "--steer", "-31", "--quantizer", "round"]
    for options in (beams, ["--table", RECORDED / "flash-again-0.1.0.hwbt"]):
        result = cli(line, port, *options).json
        assert (result["passed"], result["written"]) == (True, False)
