"""A table is used at its own operating point, and on the whole array that it was made for."""

import json
import shutil
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam import HwbeamWarning, InputError
from hwbeam.hardware.board import shipped_boards
from tests.support import FIXTURES

FAN = {"steer_deg": "-40:40:20", "quantizer": "round"}
ARRAYS = [{"incident_deg": 20}, {"feed_m": (0.15, 0, 0.3), "feed_exponent": 2}, {"focus_m": (0, 0, 0.5)}]


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", HwbeamWarning)
        yield


def board_file(name, line):
    text = shipped_boards()["ula8"].read_text(encoding="utf-8")
    Path(name).write_text(text.replace("[array]\n", f"[array]\n{line}\n"), encoding="utf-8")
    return name


def record_path():
    (path,) = (hwbeam.CalibrationStore().folder / "tables").iterdir()
    return path


def chosen_beams():
    return [hwbeam.select(steer_deg=angle).active_beam for angle in (-38, -19, 1, 20, 41)]


def test_a_table_of_one_frequency_has_its_gains_at_that_frequency(ula8):
    sweep = hwbeam.calibrate("sim://?unit=raw", board=ula8, frequency_hz=[2.33e9, 2.45e9], readings=6)
    board = ula8.calibrated(sweep)
    table = hwbeam.design(board, frequency_hz=2.33e9, quantizer="round").table
    phase, atten = table.codes[0].T
    by_hand = sweep.at(2.33e9).gains * 10 ** (-0.025 * atten) * np.exp(-2j * np.pi * phase / 64)
    assert table.gains(board)[0] == pytest.approx(by_hand)
    assert np.ptp(np.angle(by_hand / by_hand[0], deg=True)) < 6


def test_the_geometry_tag_holds_every_coordinate():
    def board(positions):
        return hwbeam.make_board(positions=positions, phase_bits=6, atten_bits=6)

    places = np.array([[0, 0, 0], [0.5, 0.1, 0], [1.2, 0.6, 0.2]])
    table = hwbeam.design(board(places), quantizer="round").table
    table.check_geometry(board(places))
    for axis in range(3):
        moved = places.copy()
        moved[1, axis] += 0.05
        with pytest.raises(InputError, match="other element positions"):
            table.check_geometry(board(moved))


@pytest.mark.parametrize("options", ARRAYS, ids=lambda options: next(iter(options)))
def test_select_knows_the_feed_and_the_focus_of_the_table(options):
    hwbeam.flash("ula8", measure=False, **FAN, **options)
    with no_warning():
        assert chosen_beams() == [0, 1, 2, 3, 4]


def test_select_knows_the_feed_lines_of_a_board_that_it_takes_for_a_shipped_one():
    hwbeam.flash(board_file("lines.toml", f"feed_phase_deg = {[0, 180] * 4}"), measure=False, **FAN)
    assert chosen_beams() == [0, 1, 2, 3, 4]


def test_select_takes_the_flashed_wave_over_that_of_the_board_file():
    board = board_file("lit.toml", "incident_deg = [-15, 0]")
    hwbeam.flash(board, incident_deg=20, measure=False, **FAN)
    assert hwbeam.select(steer_deg=20, board=board).active_beam == 3


def test_select_scales_the_feed_to_each_frequency():
    hwbeam.flash("ula8", feed_m=(0.3, 0, 0.3), frequency_hz=[2.3e9, 3e9], measure=False, **FAN)
    assert hwbeam.select(steer_deg=20, frequency_hz=2.3e9).active_beam == 3
    assert hwbeam.select(steer_deg=-20, frequency_hz=3e9).active_beam == 6
    wavelength_m = 299_792_458 / 2.3e9  # the record is of 3 GHz, and the first beam of 2.3 GHz
    assert hwbeam.read().board.array.feed.point_wl * wavelength_m == pytest.approx([0.3, 0, 0.3])


def test_a_table_keeps_its_array_on_the_way_through_a_file(cli):
    cli("generate --board ula8 --incident 20 --steer -40:40:20 --quantizer round --format image -o out")
    (path,) = Path("out").glob("*.hwbt")
    assert hwbeam.flash(table=path).passed
    assert chosen_beams() == [0, 1, 2, 3, 4]


def test_a_table_object_keeps_its_array():
    table = hwbeam.design("ula8", incident_deg=20, **FAN).table
    assert hwbeam.flash("ula8", table=table, require_pointing_deg=1.5).passed
    assert chosen_beams() == [0, 1, 2, 3, 4]


def test_the_same_codes_on_another_array_are_other_beams():
    table = hwbeam.flash("ula8", incident_deg=20, measure=False, **FAN).table
    hwbeam.flash("ula8", codes=table.codes, measure=False)
    assert hwbeam.select(steer_deg=20).active_beam == 2  # its slope is that of the wave alone
    assert json.loads(record_path().read_text())["beams"] == []


@pytest.mark.parametrize("board", [None, "ula8"])
@pytest.mark.parametrize(
    "options", [*ARRAYS, {"element": "cos:3", "incident_deg": -10}], ids=lambda options: next(iter(options))
)
def test_verify_measures_on_the_array_that_was_flashed(options, board):
    flashed = hwbeam.flash("ula8", "hamming", steer_deg=25, quantizer="round", **options)
    verified = hwbeam.verify(board=board, require_pointing_deg=2)
    assert verified.passed
    assert any("that it was made for" in text for text in verified.warnings)
    before, after = (one.to_dict()["beams"][0]["quantized"]["metrics"] for one in (flashed, verified))
    assert after["peak_deg"] == pytest.approx(25, abs=1)
    assert after["peak_sidelobe_db"] == pytest.approx(before["peak_sidelobe_db"], abs=0.01)


def test_a_stated_wave_stands_and_its_difference_is_named():
    table = hwbeam.flash("ula8", incident_deg=20, steer_deg=0, quantizer="round").table
    verified = hwbeam.verify(incident_deg=30, board="ula8")
    moved_deg = np.degrees(np.arcsin(np.sin(np.radians(20)) - 0.5))
    assert verified.to_dict()["beams"][0]["quantized"]["metrics"]["peak_deg"] == pytest.approx(
        moved_deg, abs=0.5
    )
    assert any("made for another feed" in text for text in verified.warnings)
    assert any("made for another feed" in text for text in hwbeam.design("ula8", table=table).warnings)


def test_a_simulated_board_that_is_named_in_its_url_stays_as_it_is():
    hwbeam.flash(
        "ula8", incident_deg=20, steer_deg=0, quantizer="round", measure=False, port="sim://?state=s"
    )
    assert not hwbeam.verify("sim://?state=s&board=ula8").passed
    assert hwbeam.verify("sim://?state=s").passed


def test_coupling_is_read_again_from_another_folder_and_its_loss_is_named(monkeypatch):
    s = 0.3j * np.eye(8, k=1) + 0.3j * np.eye(8, k=-1)
    rows = (" ".join(f"{one.real} {one.imag}" for one in row) for row in s)
    coupling = Path("coupling.s8p")
    coupling.write_text("# GHz S RI R 50\n2.45 " + "\n".join(rows) + "\n")
    hwbeam.flash("ula8", "chebyshev", coupling=coupling, steer_deg=10, quantizer="round")
    coupling = coupling.absolute()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert hwbeam.verify(require_sidelobe_db=22).passed
    coupling.unlink()
    assert any("coupling.s8p" in text for text in hwbeam.verify().warnings)


@pytest.mark.parametrize("damage", ["cut", "newer", "other size", "folder"])
def test_a_record_that_cannot_be_used_is_named(cli, damage):
    hwbeam.flash("ula8", "chebyshev", steer_deg=12, nulls_deg=-27, quantizer="round", measure=False)
    path = record_path()
    record = json.loads(path.read_text())
    path.unlink()
    if damage == "folder":
        path.mkdir()
    else:
        changes = {"newer": {"format_version": 99}, "other size": {"beams": record["beams"] * 2}}
        path.write_text(json.dumps(record | changes[damage]) if damage in changes else '{"format_version"')
    with pytest.warns(HwbeamWarning, match=path.name), pytest.raises(InputError, match="null"):
        hwbeam.verify(require_null_db=25)
    assert path.name in cli("verify --require-null 25", status=2).err
    assert path.name in cli("verify").err
    with pytest.warns(HwbeamWarning, match=path.name):
        assert hwbeam.select(steer_deg=12).active_beam == 0


def test_a_record_that_cannot_be_written_is_named_and_the_flash_goes_on():
    Path("store").mkdir()
    Path("store/tables").write_text("in the way")
    flashed = hwbeam.flash("ula8", quantizer="round", store="store")
    assert flashed.passed
    (warning,) = flashed.warnings
    assert "cannot write" in warning
    assert f"{flashed.table.crc32:08x}.json" in warning


def test_a_stored_record_with_an_array_opens():
    table = hwbeam.flash("ula8", incident_deg=20, element="cos:1", measure=False, **FAN).table
    shutil.copy(FIXTURES / "v2" / "table-record.json", record_path())
    array = hwbeam.read().board.array
    assert np.angle(array.feed_factors[1] / array.feed_factors[0]) == pytest.approx(
        np.pi * np.sin(np.radians(20))
    )
    assert array.has_real_elements
    assert len(table) == 5
