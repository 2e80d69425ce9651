"""Short help, and hints for the usual slips."""

import re
from pathlib import Path

import pytest

from hwbeam.app.cli.commands import COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_short_help_fits_one_screen(name, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli(f"{name} -h").out.splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines[:-1])) <= 80  # the last is the example, which has to stay one line
    short, full = (
        set(re.findall(r"^  (--[\w-]+)", text, re.MULTILINE))
        for text in ("\n".join(lines), cli(f"{name} --help").out)
    )
    assert short - {"--help"} <= full


def test_the_help_of_flash_opens_with_the_board(cli):
    for flag in ("-h", "--help"):
        assert re.search(r"^  (--[\w-]+)", cli(f"flash {flag}").out, re.MULTILINE)[1] == "--board"


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("design --elements 8 --steer 10 20", "--steer 10 --steer 20"),
        ("codebook --elements 8 --beams 4 --cover -60 60", "--cover=-60:60"),
        ("design --elements 8 --method kaiser --beta 6", "--param beta="),
        ("design --elements 8 --steer_deg 10", "write --steer"),
        ("flash ula8", "--board ula8"),
        ("flash --board ula8 kaiser", "--method kaiser"),
        ("design --board mine", "mine.toml"),
        ("build --board ula8 --target esp32", "arduino"),
        ("design --elements 8 --phase-bits 3:6", "hwbeam study"),
    ],
)
def test_a_usual_slip_gets_a_hint(line, hint, cli):
    Path("mine.toml").touch()
    assert hint in cli(line, status=2).err


def test_a_range_of_bits_needs_no_step(cli):
    cases = cli("study --elements 8 --phase-bits 3:6 --trials 10 --quantizer round --workers 1 --json").json
    assert [case["phase_bits"] for case in cases["cases"]] == [3, 4, 5, 6]


def test_a_repeated_frequency_keeps_the_last_and_says_so(cli):
    result = cli("design --board ula8 --quantizer round --frequency 2.4GHz --frequency 2.5GHz --json")
    assert [beam["frequency_hz"] for beam in result.json["beams"]] == [2.5e9]
    assert "only the last --frequency is used" in result.err


def test_the_short_list_of_commands_fits_one_screen_and_names_them_all(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = cli("-h").out
    assert len(text.splitlines()) <= 24
    assert {name.split()[0] for name in COMMANDS} <= set(re.findall(r"\w+", text))
