"""What a new user is told after a slip, or beside a result that could puzzle."""

import re
import sys
import tomllib

import pytest

from hwbeam.app.report import figures
from hwbeam.app.report.verdict import figure_lines
from hwbeam.base.shell import EXTRAS, command_line, extra_advice
from tests.support import EXAMPLES, ROOT


@pytest.mark.parametrize("extra", EXTRAS)
def test_an_extra_is_installed_by_its_packages_with_no_checkout(extra):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert EXTRAS[extra] == [re.split("[>=;]", one)[0] for one in declared[extra]]
    command = f"pip install {command_line(EXTRAS[extra])}"
    assert extra_advice(extra).endswith(f" -m {command}")
    assert f"`{command}`" in (ROOT / "docs/first-flash.md").read_text()


@pytest.mark.parametrize(
    ("python", "shown"),
    [
        ("/opt/lab/bin/python3.11",) * 2,
        (r"C:\lab\python.exe",) * 2,
        (r"C:\Program Files\python.exe", "python"),
    ],
)
def test_a_missing_extra_is_installed_into_the_python_that_runs(cli, monkeypatch, python, shown):
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setattr("hwbeam.app.live.server.find_spec", lambda name: None)
    assert cli("serve", status=3).err.endswith(f": {shown} -m pip install starlette uvicorn\n")


def test_a_new_serial_that_loses_a_calibration_or_takes_another_is_warned_of(cli):
    first, second = "sim://?unit=raw&seed=1", "sim://?unit=raw&seed=2"
    assert not cli("label A --board ula8 --port", first).err
    cli("calibrate --port", first)
    assert not cli("label A --port", first).err
    assert "already stored for A" in cli("label A --board ula8 --port", second).err
    assert "stored for its old serial, A," in cli("label B --port", first).err
    assert not cli("label C --port", first).err


def test_a_table_of_one_beam_is_called_so(cli):
    cli("flash --board ula8 --quantizer round --no-measure")
    assert "has only beam 0" in cli("select 2", status=2).err


@pytest.mark.parametrize(
    "line", ["design --elements 4x4 --element-patterns", "import states --frequency 5.8GHz -o part.toml"]
)
def test_a_missing_sample_says_where_the_samples_come_from(cli, line):
    assert "`hwbeam examples`" in cli(line, "examples/shifter", status=2).err
    assert "`hwbeam examples`" not in cli(line, "mine/shifter", status=2).err


def test_columns_of_other_frequencies_need_no_warning_but_another_level_does(cli, tmp_path):
    header = "Angle (deg),2400 MHz Amp (dB),2450 MHz Amp (dB),2450 MHz Phase (deg),2450 MHz Temperature"
    rows = [f"{angle},-3,{-abs(angle) / 3},0,21" for angle in range(-90, 91, 2)]
    (tmp_path / "cut.csv").write_text("\n".join([header, *rows]))
    warned = cli("compare --board ula8 --quantizer round", tmp_path / "cut.csv", status=1).err
    assert "the column '2450 MHz Temperature' is not used" in warned


def test_uncorrected_weights_are_named_as_the_cause_of_a_missed_level(cli):
    line = "design --elements 4x4 --method chebyshev --sidelobe 28 --steer 25,60 --element-patterns"
    assert "patterns; try --correct" in cli(line, EXAMPLES / "dipoles-4x4.csv", "--no-correct").err
    assert not cli(line, EXAMPLES / "dipoles-4x4.csv", "--correct").err


def test_a_pass_explains_the_beams_that_are_not_as_predicted(cli):
    line = "flash --board ula8 --method chebyshev --sidelobe 45 --steer 0 --steer 15 --quantizer round"
    assert "; the others differ within the board's tolerances." in cli(line).out
    assert "the others differ" not in cli(line, "--port", "sim://?unit=raw", status=1).out


@pytest.mark.parametrize(
    ("width_deg", "words"), [(16, "width right ("), (30, "width right for where it points")]
)
def test_a_width_that_is_right_only_in_u_says_so(width_deg, words):
    width = {"measured": width_deg, "uncertainty": 1, "predicted": 15.6, "as_predicted": True}
    measured = {"figures": {"hpbw_deg": width}, "within_tolerances": False, "nulls": []}
    assert words in figure_lines("Beam 0", measured)[0]


def test_trimmed_codes_come_with_no_forecast_for_other_boards(cli):
    line = "flash --board ula8 --null 30 --effort 0.1"
    assert "Expect, with" in cli(line).out
    assert "Expect, with" not in cli(line, "--trim", 60).out


def test_a_legend_explains_the_dots_and_the_required_level(cli, monkeypatch):
    legends = []
    draw = figures.Canvas.legend

    def noting(canvas, *arguments):
        draw(canvas, *arguments)
        legend = canvas.figure.legends[0]
        legends.append([legend.get_title().get_text(), *(one.get_text() for one in legend.get_texts())])

    monkeypatch.setattr(figures.Canvas, "legend", noting)
    cli("flash --board ula8 --steer 0 --steer 20 --quantizer round --require-sidelobe 10 --plot beams.svg")
    assert legends[0][0] == "dashed: ideal\ndots: measured"
    assert legends[0][-1] == "sidelobe limit, -10 dB"
    cli("study --elements 8 --phase-bits 3,4 --quantizer round --trials 20 --require-sidelobe 5 --plot s.svg")
    assert "required" in legends[1]
