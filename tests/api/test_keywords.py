"""Keywords are typed, and a wrong one gets the nearest right one."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Any

import click
import numpy as np
import pytest

import hwbeam
from hwbeam.app.api.result import public_call
from hwbeam.app.cli.commands import Command
from hwbeam.app.cli.flags import parameters_of
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.methods import MethodParameters
from hwbeam.base.units import DEGREES
from hwbeam.beams.synthesis.registry import all_methods
from tests.support import ROOT

FUNCTIONS = {name: one for name in hwbeam.__all__ if inspect.isfunction(one := getattr(hwbeam, name))}

RIGHT_SCRIPT = """
from pathlib import Path
import numpy as np
import hwbeam

design = hwbeam.design(board="ula8", method="taylor", steer_deg=np.linspace(0, 9, 3), nbar=4)
passed: bool = hwbeam.flash(design=design, port="sim://", require_sidelobe_db=20).passed
hwbeam.verify(port="sim://", board="ula8")
hwbeam.design(elements=(4, 4), steer_deg=[(10, 20)], phase_bits=6, params={"nbar": 3})
hwbeam.study(elements=8, phase_bits=range(3, 6))
hwbeam.design("ula8", "codebook", cover="-30:30", beams=4)
hwbeam.read(Path("unit"))
hwbeam.DesignOptions(board="ula8", method="hann", steer_deg=20)
"""
WRONG_LINES = [
    'hwbeam.desgin("ula8")',
    'hwbeam.flash("ula8", stear_deg=20)',
    'hwbeam.flash("ula8", phase_bits="six")',
    'hwbeam.calibrate(port="sim://", frequncy_hz=1e9)',
    'hwbeam.design("ula8").tabel',
    "hwbeam.BoardOptions(elemnts=4)",
]


def test_mypy_catches_the_slips_in_a_users_script():
    Path("script.py").write_text(RIGHT_SCRIPT + "\n".join(WRONG_LINES))
    # In the project's folder, mypy finds hwbeam and what `make lint` has already worked out about it.
    command = [sys.executable, "-m", "mypy", "--strict", Path("script.py").resolve()]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    faulty = {int(line) for line in re.findall(r"\bscript.py:(\d+): error", printed)}
    first = RIGHT_SCRIPT.count("\n") + 1
    assert faulty == set(range(first, first + len(WRONG_LINES))), printed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_public_function_takes_untyped_keywords(name):
    parameters = inspect.signature(inspect.unwrap(FUNCTIONS[name])).parameters
    assert [one for one in parameters.values() if one.kind is one.VAR_KEYWORD and one.annotation is Any] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_port_and_board_work_wherever_a_device_or_an_array_does(name):
    names = inspect.signature(FUNCTIONS[name]).parameters.keys()
    assert "device" not in names or "port" in names
    assert names.isdisjoint(("array", "target")) or "board" in names


def test_the_typed_parameters_are_those_of_the_methods():
    registered = {name for method in all_methods().values() for name in method.params if name[:2] != "y_"}
    typed = {name for name in MethodParameters.__annotations__ if not name.startswith("y_")}
    assert typed == registered - {"beams"}


def test_the_names_that_users_try_first():
    assert hwbeam.design(elements=8).weights.shape == (1, 8)
    result = hwbeam.flash(board="ula8", method="hann", quantizer="round", require_sidelobe_db="20dB")
    assert result.to_dict()["beams"][0]["measured"]["requirements"][0]["limit"] == -20
    assert hwbeam.verify(port=result.to_dict()["port"], board="ula8").table == result.table
    assert abs(hwbeam.pattern("ula8", [1] * 8, [0.0])[0]) == pytest.approx(8)


@pytest.mark.parametrize(
    ("wrong", "right"),
    [("steer", "steer_deg"), ("stear_deg", "steer_deg"), ("null", "nulls_deg"), ("n_bar", "nbar")],
)
def test_a_wrong_keyword_gets_the_nearest_right_one(wrong, right):
    with pytest.raises(hwbeam.InputError, match=f"did you mean '?{right}") as caught:
        hwbeam.design("ula8", "taylor", **{wrong: 20})
    assert isinstance(caught.value, TypeError)


def test_an_iterator_counts_as_all_its_items():
    assert hwbeam.design(elements=4, steer_deg=(one for one in (10, 20, 30))).weights.shape == (3, 4)
    study = hwbeam.study("ula6", frequency_hz=iter([2.4e9, 2.5e9]), trials=3, quantizer="round")
    assert [case["frequency_hz"] for case in study.cases] == [2.4e9, 2.5e9]
    assert "one direction" in hwbeam.design(elements="4x4", steer_deg=iter([10, 20])).warnings[0]


def test_none_gives_the_default_and_an_array_of_one_value_that_value():
    design = hwbeam.design("ula6", steer_deg=np.array(20.0), quantizer="round", progress=None)
    assert design.to_dict()["beams"][0]["steer_deg"] == pytest.approx(20)
    assert hwbeam.generate(None, design, "out", "csv", None)[0].name == "hwbeam_table.csv"
    assert len(hwbeam.plan("ula8", "plan.csv", readings=None).table) == 128


def test_what_scripts_passed_to_the_releases_still_works():
    unit = {"port": "sim://?state=:memory:", "quantizer": "round"}
    assert hwbeam.flash("ula6", bench=False, require_hardware="", **unit).verified == "pattern"
    with pytest.raises(hwbeam.RequirementError):
        hwbeam.flash("ula6", require_hardware="true", **unit)  # as the environment gives it
    assert "no effect" in hwbeam.build("ula6", target="library", port=Path("unit")).warnings[0]


def test_one_source_angle_is_one_direction():
    diagnosis = hwbeam.diagnose("sim://?state=:memory:", "12", board="ula6")
    assert diagnosis.to_dict()["sources_deg"] == [pytest.approx(12)]


@pytest.mark.parametrize(
    ("call", "keywords", "message"),
    [
        ("design", {"board": "ula6", "progress": True}, "`progress` is a function"),
        ("design", {"board": "ula6", "force": "false"}, "True or False"),
        ("design", {"board": "ula6", "zeros": np.ones(2)}, "True or False"),
        ("design", {"board": "ula6", "store": 3}, "a store is"),
        ("design", {"board": "ula6", "frequency_hz": 1j}, "frequency"),
        ("design", {"positions": [[0, 0], [1]]}, "`positions`"),
        ("build", {"board": "ula6", "target": None}, "`target` is missing"),
        ("generate", {"board": "ula6", "folder": "out", "format": 3}, "`format`"),
        ("study", {"board": "ula6", "quantizer": 3}, "unknown quantizer"),
        ("select", {"frequency_hz": [2e9, 3e9]}, "`frequency_hz`"),
        ("select", {"beam": 0, "device": "sim://"}, "did you mean 'port'"),
        ("fir", {"taps": 9, "bits": 8, "bands": (0, 0.3, 1)}, "`bands`"),
        ("pattern", {"board": "ula6", "weights": [1] * 6, "u": [0, 1], "v": [0, 0, 0]}, "broadcast"),
        ("metrics", {"board": "ula6", "weights": [1] * 6, "beam": "x"}, "`beam`"),
        ("compare", {"measured": (0, 1), "board": "ula6"}, "`measured`"),
        ("connect", {"port": "sim://", "board": 8}, "by its name"),
    ],
)
def test_a_value_of_the_wrong_kind_is_refused_at_the_call(call, keywords, message):
    with pytest.raises(hwbeam.InputError, match=message):
        getattr(hwbeam, call)(**keywords)


def test_one_declaration_gives_a_keyword_a_flag_and_their_help(monkeypatch):
    @public_call
    def tilt(tilt_deg: Annotated[float, Option("The tilt, in degrees.", "DEG", DEGREES)] = 0.0):
        """Tilt a beam.

        Returns
        -------
        Design
        """
        return hwbeam.design(elements=4, steer_deg=tilt_deg)

    monkeypatch.setattr(hwbeam, "tilt", tilt, raising=False)
    command = click.Command("tilt", params=parameters_of(Command("tilt", "", "")))
    flags = command.make_context("tilt", ["--tilt", "0.5rad"]).params
    assert tilt(flags["tilt_deg"]).beams[0].steer.angle_deg == pytest.approx(28.6479)
    assert "tilt_deg : float" in tilt.__doc__
    assert "The tilt, in degrees." in tilt.__doc__
