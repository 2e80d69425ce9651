"""Advice names only what the board at hand allows."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import hwbeam
from hwbeam.lab.calibration.channel_run import check_gains, check_residual
from hwbeam.lab.calibration.room_notes import warn_of_room

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
ONE_BIT = "--elements 12 --phase-bits 1 --phase-only"
DELAYS = "--elements 8 --delay-bits 6 --delay-step 8 --atten-bits 5 --frequency 10GHz"


def named_runs(text):
    return set(re.findall(r"diagnose|calibrate|network analyser|--trim|--states|`states", text))


@pytest.mark.parametrize(
    ("hardware", "runs"),
    [
        ("--board ula8", {"diagnose", "calibrate"}),
        (ONE_BIT, {"calibrate", "network analyser"}),
        ("--board nested29", {"calibrate"}),
        ("--elements 260 --phase-bits 4 --phase-only", set()),
    ],
)
def test_a_faulty_unit(cli, hardware, runs):
    fault = "dead:6" if hardware == ONE_BIT else "mirror"
    printed = cli(f"flash {hardware} --quantizer round --port sim://?fault={fault} --steer 20", status=1).out
    assert named_runs(printed) == runs


@pytest.mark.parametrize(
    ("options", "run"),
    [("--board ula8", "--trim"), (DELAYS, "calibrate"), ("--board ula8 --method monopulse", "calibrate")],
)
def test_a_unit_whose_own_errors_miss_a_limit(cli, options, run):
    request = f"{options} --quantizer round --sidelobe 35" + (
        "" if "method" in options else " --method chebyshev"
    )
    beam = cli(f"design {request} --json").json["beams"][0]
    limit = -beam["quantized"]["metrics"]["peak_sidelobe_db"] - 0.1
    printed = cli(f"flash {request} --beam 0 --require-sidelobe {limit:.2f}", status=1).out
    assert "this unit's own errors" in printed
    assert named_runs(printed) == {run}


@pytest.mark.parametrize(
    ("name", "runs"),
    [
        ("ula8", {"diagnose", "`states"}),
        ("ris256", {"`states"}),
        ("fpga16", {"diagnose"}),
        ("nested29", set()),
    ],
)
def test_a_calibration_that_fails(name, runs):
    board = hwbeam.load_board(name)
    with pytest.raises(hwbeam.RequirementError, match="residual") as caught:
        check_residual(board, 100)
    assert named_runs(str(caught.value)) == runs

    gains = np.ones(len(board.array), complex)
    gains[5] = 0.01
    with pytest.raises(hwbeam.RequirementError, match="element 5 gives almost no signal") as caught:
        check_gains(board, gains, 0, 0)
    assert named_runs(str(caught.value)) == runs & {"diagnose"}

    room = SimpleNamespace(
        is_unexplained=True,
        is_far_instead=False,
        distance_uncertainty=None,
        source_offset_deg=None,
        unexplained_db=None,
    )
    direction = SimpleNamespace(text=lambda array: "0")
    source = SimpleNamespace(aims_deg=[(0, 0)], direction=direction)
    with pytest.warns(hwbeam.HwbeamWarning, match="no room explains") as warned:
        warn_of_room(board, source, [(None, room)], None)
    assert named_runs(str(warned[0].message)) == runs & {"diagnose"}


@pytest.mark.parametrize(("elements", "other"), [(16, "search"), (4000, "round")])
def test_exact_names_a_quantizer_that_takes_the_array(elements, other):
    with pytest.raises(hwbeam.InputError, match=f"use `quantizer='{other}'`"):
        hwbeam.design(None, elements=elements, phase_bits=4, quantizer="exact")


def test_every_bit_of_a_delay_counts_toward_the_limit_of_exact():
    hardware = {"delay_bits": 7, "delay_step_ps": 5, "phase_only": True, "frequency_hz": 10e9}
    assert hwbeam.design(None, elements=4, steer_deg=20, quantizer="exact", **hardware).table
    with pytest.raises(hwbeam.InputError, match=r"2\^20 in each half"):
        hwbeam.design(None, elements=5, steer_deg=20, quantizer="exact", **hardware)


@pytest.mark.parametrize(
    ("board", "advice"),
    [
        ("ula8", "beams, or put it into the firmware"),
        ("fpga16", "an FPGA core"),
        ("ris256", "beams. Nothing"),
    ],
)
def test_a_table_that_is_too_large(cli, board, advice):
    line = f"flash --board {board} --port sim://?capacity=100 --steer -30:30:5 --quantizer round"
    error = cli(line, status=3).err
    assert advice in error
    assert ("hwbeam build" in error) == (board != "ris256")
