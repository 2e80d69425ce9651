"""A table or a calibration is never used for another geometry, frequency or unit without the user's word."""

from dataclasses import replace
from pathlib import Path

import pytest

import hwbeam
from tests.support import FIXTURES, rounded_table

ROUND = "--quantizer round"


def own_board(cli, frequency="2.45GHz", spacing=0.5):
    """It has the wiring of ula8, and so its fingerprint."""
    cli(f"boards new mine.toml --frequency {frequency} --part maps-010164 --part pe4312")
    text = Path("mine.toml").read_text()
    assert "spacing_wl = 0.5" in text
    Path("mine.toml").write_text(text.replace("spacing_wl = 0.5", f"spacing_wl = {spacing}"))
    board = hwbeam.load_board("mine.toml")
    assert board.fingerprint == hwbeam.load_board("ula8").fingerprint
    return board


@pytest.mark.parametrize("command", ["calibrate --source-angle 30", "diagnose", "verify"])
@pytest.mark.parametrize("change", [{"spacing": 0.6}, {"frequency": "5.8GHz"}], ids=str)
def test_a_users_board_is_not_taken_for_a_shipped_one(cli, command, change):
    own_board(cli, **change)
    assert "--board" in cli(command, "--port", "sim://?board=mine.toml&state=:memory:", status=2).err
    assert hwbeam.CalibrationStore().calibrations() == []


def test_a_table_knows_its_geometry(cli, ula8):
    mine = own_board(cli, spacing=0.6)
    cli(f"flash --board mine.toml --steer 30 {ROUND} --save-table t.hwbt")
    assert cli("verify --board mine.toml --json").json["warnings"] == []
    assert cli("read --json").json["board"] is None
    for line in ("flash", "flash --board ula8", "generate -o out --board ula8", "design --board ula8"):
        assert "--board" in cli(f"{line} --table t.hwbt", status=2).err
    assert "other element positions" in cli("verify --board ula8", status=2).err
    assert "other element positions" in cli("read --board ula8").err
    cli("flash --board ula8 --table t.hwbt --force --no-measure")
    with (
        hwbeam.connect(None, ula8) as device,
        pytest.raises(hwbeam.InputError, match="other element positions"),
    ):
        device.flash(rounded_table(mine))


def test_a_shipped_board_is_recognised_at_any_frequency(cli):
    cli(f"flash --board ula8 --frequency 2.3GHz --steer 30 {ROUND}")
    assert cli("verify --json").json["warnings"] == []
    assert "table is for 2.3 GHz" in cli("diagnose").err


def test_a_released_table_has_no_geometry_so_the_guess_is_stated(cli):
    assert "assumed to be ula8" in cli("flash --no-measure --table", FIXTURES / "v1" / "table.hwbt").err
    assert "assumed to be ula8" in cli("verify --no-measure").err
    assert cli("verify --no-measure --board ula8").err == ""


def test_a_calibration_knows_its_geometry(cli, ula8):
    mine = own_board(cli, spacing=0.6)
    hwbeam.label("A", board=mine)
    wrong = hwbeam.calibrate(None, board=ula8, source_deg=30, output="c.toml")
    with pytest.raises(hwbeam.InputError, match="geometry"):
        mine.calibrated(wrong)
    assert "--force" in cli("design --board mine.toml --calibration c.toml", status=2).err
    result = hwbeam.flash(mine, quantizer="round", measure=False).to_dict()
    assert result["calibration"] is None
    assert any("geometry" in text for text in result["warnings"])
    with pytest.warns(hwbeam.HwbeamWarning, match="does not record its geometry"):
        mine.calibrated(hwbeam.load_calibration("c.toml").model_copy(update={"positions_wl": None}))


@pytest.fixture
def unit_a(ula8):
    hwbeam.label("A", "sim://?unit=raw", board=ula8)
    return hwbeam.calibrate("sim://?unit=raw", board=ula8, output="a.toml")


def test_a_calibration_does_not_follow_a_board_to_another_frequency_in_silence(ula8, unit_a):
    with pytest.warns(hwbeam.HwbeamWarning, match="calibration is only for"):
        ula8.calibrated(unit_a).at_frequency(3e9)
    with pytest.raises(hwbeam.InputError, match="calibrat"):
        ula8.at_frequency(3e9).calibrated(unit_a)


def test_one_units_table_is_not_written_to_another(ula8, unit_a):
    table = rounded_table(ula8.calibrated(unit_a))
    with hwbeam.connect("sim://?unit=raw&seed=1", ula8) as device:
        device.label("B")
        before = device.read()
        for same in (table, hwbeam.Table.from_image(table.image)):
            with pytest.raises(hwbeam.InputError, match="for unit A"):
                device.flash(same)
        with pytest.raises(hwbeam.InputError, match="for unit A"):
            hwbeam.flash(ula8.calibrated(unit_a), port=device, quantizer="round")
        assert device.read() == before
        assert device.flash(table, force=True)


def test_a_table_whose_calibration_is_unknown_is_not_judged_as_nominal(cli, ula8):
    replace(rounded_table(ula8), calibration_id=0x1234).save("t.hwbt")
    assert "not on this computer" in cli("flash --table t.hwbt", status=2).err
    with hwbeam.connect(None, ula8) as device, pytest.warns(hwbeam.HwbeamWarning, match="cannot check"):
        device.flash(hwbeam.load_table("t.hwbt"))
    assert "not on this computer" in cli("verify", status=2).err


class RealUnit:
    serial, written = "A", False

    def set_codes(self, codes):
        self.written = True


def test_a_simulated_calibration_is_refused_on_hardware(ula8, unit_a):
    assert unit_a.simulated
    unit = RealUnit()
    for keywords in ({}, {"calibration": unit_a}, {"calibration": "a.toml"}):
        with pytest.raises(hwbeam.InputError, match="simulated board"):
            hwbeam.flash(ula8, port=unit, quantizer="round", **keywords)
    with hwbeam.connect(unit, ula8) as device, pytest.raises(hwbeam.InputError, match="simulated board"):
        device.flash(rounded_table(ula8.calibrated(unit_a)))
    assert not unit.written
    hwbeam.flash(ula8, port=unit, quantizer="round", calibration=False)
    assert unit.written


def test_a_calibration_for_other_wiring_is_refused(unit_a):
    other = hwbeam.make_board(board="ula8", phase_bits=5)
    with pytest.raises(hwbeam.InputError, match="another board"):
        other.calibrated(unit_a)
