from dataclasses import replace

import numpy as np
import pytest

import hwbeam
from hwbeam.array.directions import BROADSIDE
from hwbeam.hardware.board import Tolerances
from hwbeam.hardware.staged import StagedChannel
from hwbeam.lab.verification.scan import Scan
from tests.support import db, rounded_table


def passes(board, table, options, seeds, judged_as=None):
    count = 0
    for seed in range(seeds):
        with hwbeam.connect(f"sim://?state=:memory:&seed={seed}&{options}", board) as device:
            device.flash(table)
            device.board = judged_as or board
            count += hwbeam.verify(device).passed
    return count


@pytest.fixture(scope="module")
def steered(ula8):
    return hwbeam.quantize(ula8, hwbeam.design(ula8, "kaiser", steer_deg=20))


@pytest.mark.parametrize("angle", [0, 20])
def test_typical_boards_pass(ula8, angle):
    assert passes(ula8, hwbeam.quantize(ula8, hwbeam.design(ula8, "kaiser", steer_deg=angle)), "", 100) >= 99


@pytest.mark.parametrize("options", ["fault=dead:3", "fault=swap:1,2", "fault=mirror", "unit=raw"])
def test_faulty_boards_fail(ula8, steered, options, cli):
    assert passes(ula8, steered, options, 100) <= 1
    result = cli(
        "flash --board ula8 --method kaiser --steer 20 --port", f"sim://?state=:memory:&{options}", status=1
    )
    assert "FAIL" in result.out
    assert ("mirror image" in result.out) == (options == "fault=mirror")


@pytest.mark.parametrize("name", ["ula6", "ula8", "ura6x2"])
def test_any_dead_element_fails_and_a_whole_board_passes(name):
    board = hwbeam.load_board(name)
    table = rounded_table(board, (20, 30) if board.array.planar else 20)
    assert passes(board, table, "", 10) == 10
    assert [passes(board, table, f"fault=dead:{element}", 1) for element in range(len(board.array))] == [
        0
    ] * len(board.array)


def test_the_limits_follow_the_stated_tolerances(ula8, steered):
    loose = replace(ula8, tolerances=Tolerances(gain_db=1.0, phase_deg=12.0))
    assert passes(loose, steered, "", 20) == 20
    assert passes(loose, steered, "", 20, judged_as=ula8) <= 2


def test_a_wrong_sign_on_the_host_is_caught(cli, monkeypatch):
    """The simulated board works out its own field, so it does not share the host's mistake."""
    gains, nearest = StagedChannel.gains, StagedChannel.nearest
    monkeypatch.setattr(StagedChannel, "gains", lambda self, codes: gains(self, codes).conj())
    monkeypatch.setattr(StagedChannel, "nearest", lambda self, wanted: nearest(self, wanted.conj()))
    found = cli("flash --board ula8 --steer 20 --quantizer round --json", status=1).json["beams"][0]
    assert found["quantized"]["metrics"]["peak_deg"] == pytest.approx(20, abs=0.5)
    assert found["measured"]["metrics"]["peak_deg"] == pytest.approx(-20, abs=0.5)


@pytest.mark.parametrize(
    ("array", "steer"),
    [(hwbeam.Array.grid(8), 20), (hwbeam.Array.grid(40), -35), (hwbeam.Array.grid(6, 5), (20, 130))],
)
def test_figures_from_noisy_samples_agree_with_the_true_ones(array, steer):
    weights, scan = hwbeam.design(array, "kaiser", steer_deg=steer).weights[0], Scan.plan(array)
    level = db(hwbeam.pattern(array, weights, scan.u, scan.v)) + np.random.default_rng(0).normal(
        0, 0.1, len(scan)
    )
    true, found = hwbeam.metrics(array, weights), scan.metrics(level, BROADSIDE)
    assert found["peak_u"] == pytest.approx(true["peak_u"], abs=0.02 * true["hpbw_u"])
    assert found["hpbw_u"] == pytest.approx(true["hpbw_u"], rel=0.04)
    assert found["peak_sidelobe_db"] == pytest.approx(true["peak_sidelobe_db"], abs=0.5)
    assert found.get("directivity", 1) == pytest.approx(1 if array.planar else true["directivity"], rel=0.02)
