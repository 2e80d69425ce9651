"""`temperature_c` on the commands, with a simulated unit that drifts."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.app.cli import run
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.rf import RadioUnit

BEAM = {"board": "ula8", "method": "kaiser", "quantizer": "round"}


def unit(celsius):
    return f"sim://?unit=raw&temperature={celsius}"


def calibrate(*temperatures_c):
    return [hwbeam.calibrate(unit(one), board="ula8", temperature_c=one) for one in temperatures_c]


def flash(celsius, **options):
    return hwbeam.flash(**BEAM, port=unit(celsius), **{"temperature_c": celsius} | options)


def used(result):
    return result.to_dict()["calibration"]["temperature_c"]


def test_a_cold_calibration_fails_on_a_hot_unit_until_that_is_calibrated_too():
    calibrate(-20)
    assert flash(-20).passed
    assert not hwbeam.verify(unit(70)).passed
    unstated = flash(70, temperature_c=None)
    assert not unstated.passed
    assert any("taken at -20 C" in text for text in unstated.warnings)
    with pytest.raises(hwbeam.InputError, match="calibrated only at -20 C, and not at 70 C"):
        flash(70)
    (hot,) = calibrate(70)
    assert "runs at -20, 70 C are joined" in str(hot)
    assert all(flash(celsius).passed for celsius in (70, -20, 31.5))
    assert used(flash(25, temperature_c=None)) == 25


def test_a_table_is_held_to_its_own_temperature():
    calibrate(70, -20)
    flashed = flash(-10, steer_deg=[0, 20], measure=False)
    assert used(hwbeam.read(unit(60))) == -10
    assert hwbeam.verify(unit(-10), beams=[0]).passed
    hot = hwbeam.verify(unit(60), beams=[0], temperature_c=60)
    assert not hot.passed, "a prediction for 60 C would have passed the spoilt beam"
    assert any("made for -10 C, not for 60 C" in text for text in hot.warnings)
    assert hwbeam.select(port=unit(-10), steer_deg=20, temperature_c=-10, persist=True).active_beam == 1
    refused = [
        lambda: hwbeam.select(0, unit(60), temperature_c=60, persist=True),
        lambda: hwbeam.verify(unit(60), temperature_c=60, measure=False),
        lambda: hwbeam.verify(unit(71), temperature_c=71),
        lambda: hwbeam.flash(table=flashed.table, port=unit(60), temperature_c=60),
    ]
    for call in refused:
        with pytest.raises(hwbeam.InputError, match="made for -10 C, not for"):
            call()
    assert hwbeam.read(unit(60)).to_dict()["device"]["active_beam"] == 1


def test_the_temperature_is_known_on_another_computer_from_the_file_alone():
    shutil.copy(calibrate(70, -20)[-1].to_dict()["joined"]["file"], "unit.toml")
    flash(55, measure=False)
    shutil.rmtree(hwbeam.CalibrationStore().folder)
    verified = hwbeam.verify(unit(55), calibration="unit.toml")
    assert (verified.passed, used(verified)) == (True, 55)
    with pytest.raises(hwbeam.InputError, match="its temperature is unknown"):
        hwbeam.select(0, unit(55), temperature_c=55)
    with pytest.raises(hwbeam.InputError, match="only for -20 C to 70 C"):
        hwbeam.generate(**BEAM, folder="out", calibration="unit.toml", temperature_c=85)


def test_a_trim_or_a_run_with_no_temperature_displaces_nothing():
    calibrate(-20, 70)
    before = [flash(celsius, measure=False).table.codes for celsius in (-20, 70)]
    assert used(flash(40, trim=60)) == 40
    assert used(flash(0, trim=200, temperature_c=None)) is None
    plain = hwbeam.calibrate(unit(10), board="ula8")
    after = [flash(celsius, measure=False) for celsius in (-20, 70)]
    assert np.array_equal(before, [one.table.codes for one in after])
    assert after[0].to_dict()["calibration"]["temperatures_c"] == [-20, 40, 70]
    unstated = flash(10, temperature_c=None, measure=False)
    assert unstated.table.calibration_id == plain.id
    assert any("for its runs at -20 C to 70 C" in text for text in unstated.warnings)


def test_a_calibration_with_no_temperature_does_not_serve_for_one():
    plain = hwbeam.calibrate(unit(25), board="ula8", readings=4)
    with pytest.raises(hwbeam.InputError, match="states no temperature"):
        flash(70)
    with pytest.raises(hwbeam.InputError, match="at no stated temperature"):
        hwbeam.design(**BEAM, calibration=plain, temperature_c=70)
    with pytest.raises(hwbeam.InputError, match="at no stated temperature"):
        hwbeam.design(hwbeam.load_board("ula8").calibrated(plain), temperature_c=70)


def test_a_run_resumes_only_at_its_own_temperature():
    def interrupt(stage, done, total):
        if done == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hwbeam.calibrate(unit(-20), board="ula8", temperature_c=-20, progress=interrupt)
    hot, cold = calibrate(70, -20)
    assert hot.to_dict()["resumed_readings"] == 0
    assert cold.to_dict()["resumed_readings"] >= 20


def test_imported_readings_take_a_temperature(ula8):
    gains = hwbeam.plan(ula8, "plan.csv").table.gains(ula8)
    for celsius, turn in ((0, 1), (60, 1j)):
        levels_db = 20 * np.log10(abs(gains @ [1, 1, 1, turn, 1, 1, 1, 1]))
        np.savetxt("levels.csv", levels_db, header="level_db", comments="")
        hwbeam.import_readings("levels.csv", "7", board=ula8, codes="plan.csv", temperature_c=celsius)
    between = hwbeam.CalibrationStore().find(ula8, "7").at(temperature_c=20)
    assert between.phase_deg[3] - between.phase_deg[0] == pytest.approx(30, abs=0.5)


def test_a_phasers_lists_take_a_temperature():
    for celsius, offset_deg in ((60, 30), (0, 0)):
        lists = f"Gain Calibration: {[1.0] * 8}\nPhase Calibration: {[0, 0, offset_deg, 0, 0, 0, 0, 0]}"
        Path("lists.txt").write_text(lists)
        imported = hwbeam.import_phaser("lists.txt", "7", temperature_c=celsius)
    between = hwbeam.load_calibration(imported.to_dict()["joined"]["file"]).at(temperature_c=20)
    assert between.phase_deg[2] - between.phase_deg[0] == pytest.approx(-10, abs=0.01)


@pytest.mark.parametrize(
    ("text", "status"),
    [("-20", 0), ("\N{MINUS SIGN}20 \N{DEGREE SIGN}C", 0), ("298", 2), ("77F", 2), ("nan", 2)],
)
def test_the_flag_takes_degrees_celsius(text, status):
    assert run(["calibrate", "--board", "ula8", "--readings", "4", "--temperature", text]) == status
    assert [one.temperature_c for one in hwbeam.CalibrationStore().calibrations()] == (
        [] if status else [-20]
    )


def test_the_simulated_unit_drifts_by_the_stated_size():
    board = hwbeam.make_board(256, phase_bits=6)

    def errors(options):
        return RadioUnit(board, parse_url(f"sim://?{options}")).channel_errors

    assert np.array_equal(errors("unit=raw"), errors("unit=raw&temperature=25"))
    assert np.array_equal(errors("unit=ideal"), errors("unit=ideal&temperature=90"))
    change = errors("unit=raw&temperature=70") / errors("unit=raw&temperature=-20")
    assert np.angle(change, deg=True).std() == pytest.approx(0.3 * 90, rel=0.2)
    assert (20 * np.log10(abs(change))).std() == pytest.approx(0.01 * 90, rel=0.2)
