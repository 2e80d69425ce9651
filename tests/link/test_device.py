import errno
import os
from pathlib import Path

import numpy as np
import pytest
import serial

import hwbeam
from hwbeam.devices.link import ports, transport
from hwbeam.devices.link.framing import FrameReader, encode_frame
from hwbeam.devices.sim import protocol_sim
from hwbeam.devices.sim.board import SimulatedBoard
from tests.support import HWBEAM, rounded_table, serving


def sim(options=""):
    return f"{os.environ['HWBEAM_PORT']}&{options}"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(transport, "PATIENCE_S", 0.05)


@pytest.mark.parametrize("seed", range(3))
def test_flashing_survives_a_lossy_link_and_a_slow_boot(cli, now, seed):
    port = sim(f"drop=0.05&corrupt=0.05&boot={0.3 * seed}&seed={seed}")
    result = cli(
        "flash --board ula8 --steer -60:60:2 --quantizer round --beam 40 --trace --json --port", port
    )
    assert result.json["verified"] == "pattern"
    frames = [row.split() for row in result.err.splitlines()]
    assert sum(row[0] == ">" for row in frames) > 1.1 * sum(row[0] == "<" for row in frames)


def test_a_slow_line_is_not_flooded_with_repeats(cli, now, monkeypatch):
    exchange, arriving = SimulatedBoard.exchange, []

    def read_at_1200_baud(self, size):
        now[0] += 10 / 1200
        return bytes([arriving.pop(0)]) if arriving else b""

    monkeypatch.setattr(
        SimulatedBoard, "exchange", lambda self, data: arriving.extend(exchange(self, data)) or b""
    )
    monkeypatch.setattr(protocol_sim.Serial, "read", read_at_1200_baud)
    trace = cli("flash --board ula8 --steer -60:60:1 --quantizer round --no-measure --baud 1200 --trace").err
    assert trace.count("> ") <= trace.count("< ") + 1  # one repeat, for the boot text


def test_a_dead_link_exits_3_once_its_patience_is_spent(cli, now):
    assert "IDENTIFY" in cli("flash --board ula8 --port", sim("drop=1"), status=3).err
    assert 2.5 < now[0] < 3.5


def test_a_link_cut_at_any_frame_leaves_one_whole_table_live(ula8, impatient):
    old, new, outcomes = rounded_table(ula8, [5, 15]), rounded_table(ula8, "-40:40:2"), []
    for frames in range(2, 17):
        with hwbeam.connect(sim(), ula8) as device:
            device.flash(old)
            device.select(1)
        with hwbeam.connect(sim(f"cut={frames}"), ula8) as device, pytest.raises(hwbeam.LinkError):
            device.flash(new)
        with hwbeam.connect(sim(), ula8) as device:
            outcomes.append(device.read() == new)
            assert device.read() in (old, new)
            assert (device.codes() == (new.codes[0] if outcomes[-1] else old.codes[1])).all()
    assert outcomes == sorted(outcomes) and min(outcomes.count(False), outcomes.count(True)) >= 5


@pytest.mark.parametrize(
    ("options", "more", "status", "cause"),
    [
        ("board=ula8", "--board ula6", 3, "another board"),
        ("capacity=480", "--board ula8 --steer -60:60:2", 3, "too large"),
        ("", "--board ula8 --require-hardware", 1, "simulated"),
        ("detector=0", "--board ula8 --require-measured", 1, "not be measured"),
    ],
)
def test_refusals_come_before_any_write(cli, options, more, status, cause):
    before = cli("flash --board ula8 --method hann --json").json["table"]
    assert cause in cli(f"flash {more} --port", sim(options), status=status).err
    assert cli("read --board ula8 --json").json["table"] == before


def test_stale_replies_are_not_taken_for_the_answer(ula8, monkeypatch):
    exchange, earlier = SimulatedBoard.exchange, [b""]

    def echoing(self, data):
        earlier.append(exchange(self, data))
        return data + earlier[-2] + earlier[-1]

    monkeypatch.setattr(SimulatedBoard, "exchange", echoing)
    with hwbeam.connect(sim(), ula8) as device:
        device.flash(table := rounded_table(ula8, "-40:40:1"))
        assert device.read() == table


def test_a_wrong_read_back_fails_the_flash(cli, monkeypatch):
    exchange = SimulatedBoard.exchange

    def misreading(self, data):
        bodies = FrameReader().feed(exchange(self, data))
        return b"".join(
            encode_frame(body[:-9] + b"?" + body[-8:] if body[0] == 0x93 else body) for body in bodies
        )

    monkeypatch.setattr(SimulatedBoard, "exchange", misreading)
    assert "differs" in cli("flash --board ula8", status=1).err


def test_two_programs_cannot_share_a_port(cli):
    with serving(*HWBEAM, "sim", "--port", sim()) as (port, _), hwbeam.connect(port):
        assert "busy" in cli("read --port", port, status=3).err


def test_port_errors_say_what_to_do(cli, monkeypatch):
    assert "hwbeam ports" in cli("read --port ./no-such-port", status=3).err
    assert "hwbeam ports" in cli("read --port nonsense://", status=2).err

    def deny(*arguments, **options):
        raise serial.SerialException(errno.EACCES, "Permission denied")

    monkeypatch.setattr(ports.serial, "serial_for_url", deny)
    assert "dialout" in cli("read --port anything", status=3).err


def test_live_codes_are_checked_and_survive_a_verification(ula8):
    with hwbeam.connect(sim(), ula8) as device:
        with pytest.raises(hwbeam.InputError, match="does not fit 6 bits"):
            device.set_codes(np.full((8, 2), 64))
        device.set_codes(np.full((8, 2), 9))
        assert hwbeam.verify(device).passed
        assert (device.state().active_beam, device.codes().tolist()) == (None, [[9, 9]] * 8)


@pytest.mark.parametrize("seed", range(4))
def test_a_window_of_writes_recovers_from_losses(ula8, now, seed):
    table = rounded_table(ula8, "-60:60:0.25")
    with hwbeam.connect(sim(f"drop=0.15&seed={seed}"), ula8) as device:
        assert device.identity.window > 1
        device.flash(table)
        assert device.read() == table


def test_writes_fill_a_slow_line(ula8, now):
    table = rounded_table(ula8, "-60:60:0.1")
    with hwbeam.connect(sim("baud=115200&latency=2"), ula8) as device:
        started = now[0]
        device.write(table)
    assert 0.9 < len(table.image) / 11520 / (now[0] - started) < 0.96


@pytest.mark.parametrize(
    ("options", "status"), [("", 0), ("drop=0.1&corrupt=0.1", 0), ("fault=dead:2", 1), ("cut=12", 3)]
)
def test_a_recorded_run_plays_back_the_same(cli, now, options, status):
    command = "flash --board ula8 --steer -40:40:1 --quantizer round --beam 3 --json"
    first = cli(f"{command} --record run.txt --port", sim(options), status=status).json
    again = cli(f"{command} --port replay://run.txt", status=status).json
    if status == 3:
        assert "does not answer" in first["error"] and "does not answer" in again["error"]
    else:
        assert again | {"port": ""} == first | {"port": ""}


def test_a_replay_of_something_else_is_refused(cli):
    cli("flash --board ula8 --no-measure --record run.txt")
    assert "differs" in cli("flash --board ula8 --steer 5 --port replay://run.txt", status=3).err
    Path("new.txt").write_text(Path("run.txt").read_text().replace("format_version 1", "format_version 2"))
    assert "upgrade" in cli("read --port replay://new.txt", status=2).err
    Path("notes.txt").write_text("mine")
    assert "not a recording" in cli("read --port replay://notes.txt", status=2).err
    assert "did not generate" in cli("read --record notes.txt", status=2).err


def test_stepping_is_set_from_the_command_line_and_paused_for_a_measurement(cli):
    cli("flash --board ula8 --steer -30:30:30 --no-measure")
    assert "every 1 ms; after a reset: beam 1, stepping" in cli("select 1 --every 1 --persist").out
    assert cli("verify --json").json["device"]["stepping"] == 1
    assert "In use: beam 2;" in cli("select 2 --hold").out
    assert "no trigger" in cli("select 0 --on-trigger", status=3).err
    assert cli("select 0 --built-in --json").json["device"]["table_source"] == "built-in"
