"""A measurement transmits under the board's time limit, which only a living host renews."""

import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import hwbeam
from hwbeam.devices.link import time_limit, transport
from hwbeam.devices.sim import controller
from hwbeam.targets.protocol import Command, Latch, Persist
from tests.emulators.machines import wait_for
from tests.safety.transmitters import (
    BOARD,
    CODES,
    QUICK,
    details,
    sim,
    use_earlier_firmware,
    watch_simulation,
)
from tests.support import FIXTURES, serving


@pytest.fixture
def board_clock(monkeypatch):
    """The simulated board's limit runs out only when a test moves this on."""
    clock = [0.0]
    monkeypatch.setattr(controller, "time", SimpleNamespace(time=lambda: clock[0], monotonic=time.monotonic))
    return clock


def renewals(requests):
    return sum(request[0] == Command.TIME_LIMIT for request in requests)


def test_only_the_last_request_of_a_flash_that_passed_is_not_under_the_limit(cli, monkeypatch, now):
    requests, _ = watch_simulation(monkeypatch)
    cli(f"flash {QUICK} --mode tx")
    persists = [request[5] for request in requests if request[0] == Command.SELECT]
    assert set(persists[:-1]) == {Persist.UNDER_LIMIT} and persists[-1] == Persist.NO
    commands = [request[0] for request in requests if request[0] != Command.TIME_LIMIT]
    assert commands[commands.index(Command.COMMIT) + 1] == Command.SELECT
    assert Latch.TRANSMIT not in [request[7] for request in requests if request[0] == Command.SET_CODES]


def test_it_is_renewed_during_a_move_that_is_longer_than_the_limit(monkeypatch, board_clock):
    monkeypatch.setattr(time_limit, "LIMIT_MS", 60)
    requests, _ = watch_simulation(monkeypatch)

    class Enough(Exception):
        pass

    def move(theta_deg, phi_deg):
        for _ in range(5):
            board_clock[0] += 0.04
            wanted = renewals(requests) + 2  # the first may have begun before the clock moved
            wait_for(lambda wanted=wanted: renewals(requests) >= wanted)
        modes.append(details().mode)
        raise Enough

    modes = []
    with pytest.raises(Enough):
        hwbeam.flash(BOARD, mode="tx", quantizer="round", positioner=SimpleNamespace(move=move))
    assert [*modes, details().mode] == ["tx", "rx"]


def test_a_reading_after_a_lapse_is_neither_used_nor_kept(board_clock):
    def stall(stage, done, total):
        stalls[0] = done == 9

    def read():
        if stalls[0]:
            board_clock[0] += 100  # as when the computer sleeps
        return 10 ** (device.detector_db() / 20)

    stalls = [False]
    with hwbeam.connect(board=BOARD) as device:
        with pytest.raises(hwbeam.LinkError, match=r"time limit.*not used"):
            hwbeam.calibrate(device, mode="tx", detector=SimpleNamespace(read=read), progress=stall)
        (journal,) = Path(os.environ["HWBEAM_CALIBRATIONS"]).rglob("*.csv")
        assert len(journal.read_text().splitlines()) == 2 + 9
        device.set_codes(CODES, "tx")
        board_clock[0] += 100
        with pytest.raises(hwbeam.LinkError, match="time limit"):
            device.detector_db()


def test_a_run_that_was_suspended_between_two_readings_does_not_transmit_again(monkeypatch, board_clock):
    """The monotonic clock stands still while a computer sleeps."""
    requests, _ = watch_simulation(monkeypatch)
    wall_clock = SimpleNamespace(time=lambda: board_clock[0], monotonic=time.monotonic)
    monkeypatch.setattr(transport, "time", wall_clock)

    def suspend(stage, done, total):
        if done == 9:
            board_clock[0] += 100
            requests.clear()

    with pytest.raises(hwbeam.LinkError, match="time limit"):
        hwbeam.calibrate(board=BOARD, mode="tx", progress=suspend)
    assert not [one for one in requests if one[0] == Command.SET_CODES and one[7] != Latch.RECEIVE]


@pytest.mark.parametrize("baud", [600, 2400, 9600])
def test_a_slow_line_leaves_room_for_the_renewals(cli, monkeypatch, now, baud):
    monkeypatch.setattr(time_limit, "LIMIT_MS", 3000)
    clock = SimpleNamespace(time=time.monotonic, monotonic=time.monotonic)
    monkeypatch.setattr(controller, "time", clock)
    monkeypatch.setattr(transport, "time", clock)
    monkeypatch.setattr(time_limit.TimeLimit, "_renew", lambda *_: None)  # it waits in real time
    requests, _ = watch_simulation(monkeypatch)
    answer, faults = controller.Controller.answer, set()

    def noting_faults(self, request):
        faults.add(answer(self, b"\x04\0\0")[17])
        return answer(self, request)

    monkeypatch.setattr(controller.Controller, "answer", noting_faults)
    cli(f"flash {QUICK} --mode tx --no-measure --steer -40:40:2 --baud {baud} --port", sim(f"baud={baud}"))
    assert renewals(requests) > 1 and faults == {0}


def test_a_killed_host_ends_in_receive(cli):
    program = (
        "import hwbeam\n"
        "def progress(stage, done, total): print(stage, flush=True); __import__('time').sleep(600)\n"
        f"hwbeam.calibrate(board={BOARD!r}, mode='tx', progress=progress)"
    )
    with serving(sys.executable, "-c", program) as (_, process):
        process.kill()
        process.wait()
    wait_for(lambda: details().mode == "rx")
    assert cli("read --json").json["device"]["fault"] == "time-limit"


def test_earlier_firmware_is_measured_and_its_lack_is_named(cli, monkeypatch):
    use_earlier_firmware(monkeypatch)
    assert cli(f"flash {QUICK} --mode both").err.count("no time limit") == 1
    assert details().mode == "rx"


def test_a_run_with_renewals_replays(cli, monkeypatch, board_clock):
    monkeypatch.setattr(time_limit, "LIMIT_MS", 6)
    requests, _ = watch_simulation(monkeypatch)
    command = f"flash {QUICK} --mode both --json"
    first = cli(f"{command} --record run.txt --port", sim()).json
    again = cli(f"{command} --port replay://run.txt").json
    assert renewals(requests) > 3 and again | {"port": ""} == first | {"port": ""}


def test_a_recording_in_which_an_earlier_host_put_a_transmit_beam_back_replays(cli):
    result = cli("verify --no-measure --json --port", f"replay://{FIXTURES}/v3/recording-transmit.txt").json
    assert (result["passed"], result["device"]["active_beam"], result["device"]["mode"]) == (True, 1, "tx")
