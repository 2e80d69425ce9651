"""Trimming where a detector's floor matters, on units that share no code with hwbeam."""

import pytest

import hwbeam
from hwbeam.devices.instruments.bench import Instruments, open_bench
from hwbeam.lab.trimming import run
from hwbeam.lab.verification.room import BenchRoom
from tests.lab.chamber import Chamber
from tests.lab.rooms import RoomUnit, random_echoes


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("levels_db", [[], [-22]])
def test_the_check_of_a_large_array_finds_an_echo_under_its_floor(levels_db, seed):
    unit = RoomUnit(16, 16, seed=seed, echoes=random_echoes(levels_db, seed), cosine_power=0)
    board = hwbeam.load_board(unit.board)
    with hwbeam.connect(unit, board) as device, open_bench(Instruments(), device, board) as bench:
        room = BenchRoom(device, bench, board, lambda *_: None)
        assert room.passes_check == (not levels_db)
    assert unit.readings == room.check_readings


@pytest.mark.filterwarnings("ignore:chebyshev reaches")
def test_a_floor_that_the_detector_does_not_average_is_no_fault(monkeypatch):
    judged = []
    monkeypatch.setattr(run, "_check_model", lambda model, misfit, _: judged.extend([model, misfit]))
    unit = Chamber(12)
    options = {"sidelobe_db": 30, "nulls_deg": -30, "quantizer": "round", "measure": False, "store": None}
    hwbeam.flash(unit.board, "chebyshev", port=unit, trim=500, **options)
    model, misfit = judged
    assert model.residual_ratio > 1.6 and misfit == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("dead", [3, 7])
def test_a_dead_element_does_not_blind_the_check(dead):
    """These are the two elements that it reverses."""
    unit = RoomUnit(8, seed=0, echoes=random_echoes([-20], 0))
    unit.errors[dead] = 0
    board = hwbeam.load_board(unit.board)
    with hwbeam.connect(unit, board) as device, open_bench(Instruments(), device, board) as bench:
        assert not BenchRoom(device, bench, board, lambda *_: None).passes_check
