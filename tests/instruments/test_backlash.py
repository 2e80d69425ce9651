"""Each angle is approached from one side, judged by where a table with play ends up."""

from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hwbeam
from hwbeam.app.job.setup import named_board
from hwbeam.app.options.keywords import Keywords
from hwbeam.devices.instruments.bench import Instruments, open_bench
from hwbeam.devices.instruments.benchfile import load_bench_file
from tests.support import FIXTURES

PLAY_DEG = 3.0


class LooseTable:
    def __init__(self, has_two_axes, start=(0.0, 0.0)):
        self.has_two_axes = has_two_axes
        self.angles = np.array(start)
        self.moves = []

    def move(self, *angles):
        self.moves.append(angles)
        self.angles = self.angles.clip(np.subtract(angles, PLAY_DEG / 2), np.add(angles, PLAY_DEG / 2))


@contextmanager
def bench_for(board, positioner=None, keys="", port="sim://"):
    Path("bench.toml").write_text(f"[positioner]\n{keys}\n")
    with (
        hwbeam.connect(port, board) as device,
        open_bench(Instruments("bench.toml", positioner=positioner), device, device.board) as bench,
    ):
        yield bench


@pytest.mark.parametrize("start_deg", [-50, 0, 50])
def test_one_axis_always_lags_alike_and_stays_within_its_reach(start_deg):
    table = LooseTable(False, (start_deg, 0))
    wanted = np.random.default_rng(1).uniform(-57, 60, 60).tolist()
    with bench_for("ula8", table, "reach_deg = 60") as bench:
        for theta in [0, 0, -0.5, -57, *wanted]:
            bench.move(theta, 0)
            assert table.angles == pytest.approx([theta - PLAY_DEG / 2, 0])
    assert np.abs(table.moves).max() <= 60


def test_two_axes_lag_alike_with_no_negative_angle():
    table = LooseTable(True, (-20, -20))
    wanted = np.random.default_rng(2).uniform(0, (57, 356), (60, 2)).tolist()
    with bench_for("ura6x2", table, "reach_deg = 60") as bench:
        for angles in [(0, 0), (10, 0), (10, 90), (0, 0), *wanted]:
            bench.move(*angles)
            assert table.angles == pytest.approx(np.add(angles, PLAY_DEG / 2))
        bench.move(60, 359)
    assert np.min(table.moves) == 0 and (np.max(table.moves, axis=0) < (60.001, 360)).all()


@pytest.mark.parametrize(
    ("reach_deg", "thetas"), [(40, [-40, *range(-36, 37, 2)]), (120, [-94, *range(-90, 91, 2)])]
)
def test_a_scan_can_leave_room_to_approach_its_first_angle(reach_deg, thetas):
    table = LooseTable(False)
    Path("bench.toml").write_text(f"[positioner]\nreach_deg = {reach_deg}\napproach_deg = 4\nstep_deg = 2")
    hwbeam.flash(board="ula8", quantizer="round", bench="bench.toml", positioner=table)
    # This table does not turn the simulated unit, so a check of the room follows the scan.
    assert [theta for theta, _ in table.moves[: len(thetas)]] == thetas
    assert np.abs(table.moves).max() <= reach_deg


def test_a_scan_gets_no_more_moves():
    table = LooseTable(False)
    scan = [(theta, 0) for theta in range(-90, 91, 5)]
    with bench_for("ula8", table) as bench:
        for angles in scan:
            bench.move(*angles)
    assert table.moves == scan


@pytest.mark.parametrize(
    ("keys", "members", "thetas"),
    [
        ("approach_deg = 2", {}, [8, 10]),
        ("approach_deg = 0", {}, [10]),
        ("", {"approach_deg": 0}, [10]),
        ('kind = "manual"', {}, [10]),
    ],
)
def test_the_overshoot_can_be_set_and_a_person_is_spared_it(keys, members, thetas):
    moves = []
    with bench_for(
        "ula8", SimpleNamespace(move=lambda theta, phi: moves.append(theta), **members), keys
    ) as bench:
        bench.move(10, 0)
    assert moves == thetas


@pytest.mark.parametrize("lab", ["unit=ideal&backlash=3"], indirect=True)
@pytest.mark.parametrize("kind", ["board", "grbl"])
def test_a_served_turntable_gives_one_reading_from_either_side(lab, kind):
    levels = {}
    for approach_deg in (0, 5):
        keys = f'kind = "{kind}"\n{lab.addresses.get(kind, "")}\napproach_deg = {approach_deg}'
        with bench_for("ula8", keys=keys, port=lab.port) as bench:
            for before in (-30, 30):
                bench.move(before, 0)
                bench.move(10, 0)
                levels[approach_deg, before] = abs(bench.read())
    assert levels[5, 30] == levels[5, -30] == levels[0, -30] > 1.5 * levels[0, 30]


def test_a_recording_replays_with_the_moves_of_the_host_that_made_it():
    """Without the comment, a recording of direct moves is one of an earlier release."""

    def reading(port, keys="", **options):
        Path("bench.toml").write_text(f"[positioner]\n{keys}\n")
        with (
            hwbeam.connect(port, "ula8", **options) as device,
            open_bench(Instruments("bench.toml"), device, device.board) as bench,
        ):
            bench.move(10, 0)
            return bench.read()

    assert reading("sim://", record="new.txt") == reading("replay://new.txt")
    direct = reading("sim://", "approach_deg = 0", record="old.txt")
    lines = Path("old.txt").read_text().splitlines(keepends=True)
    Path("old.txt").write_text("".join(line for line in lines if "one side" not in line))
    assert reading("replay://old.txt") == direct


def test_the_replay_of_an_earlier_host_adds_no_look_at_the_room(cli):
    line = "flash --board ula8 --method kaiser --quantizer round --require-sidelobe 21 --json --port"
    result = cli(line, f"replay://{FIXTURES / 'releases' / 'flash-0.1.0.txt'}").json
    (requirement,) = result["beams"][0]["measured"]["requirements"]
    assert requirement["result"] == "met"


@pytest.mark.parametrize("elements", [8, "4x4"])
def test_play_at_the_limit_does_not_fail_a_healthy_unit(elements):
    array = {"elements": elements, "word_bits": 12, "element": "cos:1", "frequency_hz": 2.45e9}
    is_plane = elements != 8
    with hwbeam.connect("sim://?unit=ideal", named_board(Keywords(array))) as device:
        table = LooseTable(is_plane)

        def move(*angles):
            table.move(*angles)
            device.turn(*table.angles + (-PLAY_DEG if is_plane else PLAY_DEG) / 2)  # as it was aligned

        positioner = SimpleNamespace(move=move, has_two_axes=is_plane)
        assert hwbeam.flash(port=device, positioner=positioner, steer_deg=45, **array).passed


def test_the_stored_bench_file_states_the_backlash_of_each_axis():
    stored = load_bench_file(FIXTURES / "v4" / "bench-backlash.toml").positioner
    assert (stored.backlash_deg, stored.phi_backlash_deg) == (0.8, 1.5)
