"""Parts state their band, and a new board gets parts that suit its frequency."""

import tomllib
from pathlib import Path

import pytest

import hwbeam
from hwbeam import InputError
from hwbeam.hardware.board import shipped_boards
from hwbeam.hardware.parts import shipped_parts
from tests.support import FIXTURES

ROUND = {"quantizer": "round"}


def band_warnings(result):
    return [text for text in result.warnings if "outside the band" in text]


def new_board(**options):
    result = hwbeam.new_board("new.toml", **options)
    return result, tomllib.loads(Path("new.toml").read_text(encoding="utf-8"))


def test_every_shipped_rf_part_states_a_band_and_every_shipped_board_keeps_within_it():
    for name in shipped_parts():
        (part,) = hwbeam.parts(name).to_dict()["parts"]
        assert ("band_hz" in part) == (part["kind"] not in ("dac", "shift-register")), name
    assert not [name for name in shipped_boards() if band_warnings(hwbeam.boards(name))]


@pytest.mark.parametrize(
    ("board", "frequency_hz", "parts"),
    [
        ("ula8", 2.3e9, []),
        ("ula8", 3.8e9, []),
        ("ula8", 2.29e9, ["MAPS-010164, 2.3 GHz to 3.8 GHz"]),
        ("ula8", [2.45e9, 3e9, 3.9e9], ["MAPS-010164"]),
        ("ula8", 4.5e9, ["MAPS-010164", "PE4312, 1 MHz to 4 GHz"]),
        ("adar8", 7e9, ["ADAR1000, 8 GHz to 16 GHz"]),
    ],
)
def test_a_part_outside_its_band_is_named(board, frequency_hz, parts):
    found = band_warnings(hwbeam.design(board, frequency_hz=frequency_hz, **ROUND))
    assert len(found) == len(parts)
    assert all(part in text for part, text in zip(parts, found, strict=True))


def test_every_job_at_such_a_frequency_warns():
    sweep = [2.2e9, 2.4e9, 2.5e9]
    assert band_warnings(hwbeam.flash("ula8", frequency_hz=2.2e9, measure=False, **ROUND))
    assert band_warnings(hwbeam.verify())
    assert band_warnings(hwbeam.study("ula8", frequency_hz=sweep, trials=2, **ROUND))
    assert band_warnings(hwbeam.calibrate("sim://", board="ula8", frequency_hz=sweep, readings=4))


def test_a_part_that_is_replaced_draws_no_warning():
    assert not band_warnings(hwbeam.design("ula8", frequency_hz=3.9e9, phase_bits=5, **ROUND))


def test_measured_states_hold_outside_the_band():
    part = FIXTURES / "v3" / "banded-part.toml"  # for 1.7 to 2.2 GHz, and measured from 2.3 to 2.5 GHz
    hwbeam.new_board("new.toml", parts=[part], frequency_hz=2e9)
    counts = [
        len(band_warnings(hwbeam.design("new.toml", frequency_hz=one, **ROUND)))
        for one in (2e9, 2.4e9, 2.6e9)
    ]
    assert counts == [0, 0, 1]


@pytest.mark.parametrize("band", ["[3e9, 2e9]", "[2e9]", "[-1, 2e9]"])
def test_a_band_that_is_none_is_refused(band):
    text = (FIXTURES / "v3" / "banded-part.toml").read_text(encoding="utf-8")
    Path("part.toml").write_text(text.replace("[1.7e9, 2.2e9]", band))
    with pytest.raises(InputError, match="band_hz"):
        hwbeam.parts("part.toml")


@pytest.mark.parametrize(
    ("gigahertz", "parts"),
    [
        (1.3, ["hmc936", "pe4312"]),
        (1.9, ["pe44820", "pe4312"]),
        (2.45, ["maps-010164", "pe4312"]),
        (5.8, ["hmc649", "pe43711"]),
        (11.7, ["adar1000"]),
    ],
)
def test_a_new_board_has_parts_that_suit_its_frequency(gigahertz, parts):
    result, file = new_board(frequency_hz=gigahertz * 1e9, elements=6)
    assert file["channel"]["parts"] == parts
    flashed = hwbeam.flash("new.toml", steer_deg=20, require_pointing_deg=1.5, **ROUND)
    assert flashed.passed
    assert not band_warnings(result) + band_warnings(flashed)


def test_where_no_part_suits_every_command_says_so():
    result, _ = new_board(frequency_hz="28GHz", elements=12)
    for one in (result, hwbeam.boards("new.toml"), hwbeam.flash("new.toml", steer_deg=20, **ROUND)):
        assert ["28 GHz" in text for text in band_warnings(one)] == [True, True]


def test_a_new_board_of_beamformer_chips_fills_each_select_and_builds():
    _, file = new_board(frequency_hz=10e9, elements="6x3", parts="adar1000")
    chips = [(one["select"], one["address"], one["elements"]) for one in file["bus"]["chips"]]
    assert chips[3:] == [(0, 3, [12, 13, 14, 15]), (1, 0, [16, 17, -1, -1])]
    assert len(file["firmware"]["uno"]["line_pins"]) == 2
    assert hwbeam.flash("new.toml", steer_deg=(20, 30), **ROUND).passed


def test_a_new_board_with_more_selects_than_a_controller_has_pins_names_none():
    _, file = new_board(frequency_hz=10e9, elements="16x16")
    assert len(file["bus"]["chips"]) == 64
    assert "uno" not in file["firmware"]
