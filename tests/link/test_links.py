"""Links that are more than a plain serial port: a waiting bootloader, a slow board and an RFC 2217 server."""

import os
import socket
import threading
from functools import reduce
from operator import xor
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial
from serial import rfc2217

import hwbeam
from hwbeam.devices.sim import protocol_sim
from hwbeam.devices.sim.board import SimulatedBoard
from tests.support import FIXTURES, rounded_table


@pytest.mark.parametrize("silence_s", [1.5, 6.0])
def test_a_bootloader_that_waits_for_silence_is_left(cli, now, monkeypatch, silence_s):
    """Each byte restarts its timeout. The Mega 2560's takes longer, and obeys STK500v2's LEAVE_PROGMODE."""
    exchange, starts_at = SimulatedBoard.exchange, [1.0]
    message = bytes([0x1B, 1, 0, 3, 0x0E, 0x11, 1, 1])
    leave = message + bytes([reduce(xor, message)])

    def behind_the_bootloader(self, data):
        if now[0] >= starts_at[0]:
            return exchange(self, data)
        starts_at[0] = now[0] + (0.01 if silence_s == 6 and leave in data else silence_s)
        return b""

    monkeypatch.setattr(SimulatedBoard, "exchange", behind_the_bootloader)
    assert cli("flash --board ula8 --quantizer round --no-measure --json --record run.txt").json["passed"]
    assert now[0] < 3
    cli("flash --board ula8 --quantizer round --no-measure --port replay://run.txt")


def test_a_recording_with_more_retries_than_this_host_makes_still_replays(cli, now):
    lines = (FIXTURES / "v1" / "recording.txt").read_text().splitlines()
    first = next(number for number, line in enumerate(lines) if " > " in line)
    Path("run.txt").write_text("\n".join(lines[:first] + lines[first : first + 1] * 13 + lines[first:]))
    assert cli("read --json --port replay://run.txt").json["table"]["crc32"] == "0xbc98aa43"


def test_repeats_do_not_pile_up_in_front_of_a_slow_board(ula8, now, monkeypatch):
    write, frames, free_at = protocol_sim.Serial.write, [], [0.0]

    def half_a_second_for_each_frame(self, data):
        frames.append(data)
        write(self, data)
        free_at[0] = max(free_at[0], now[0]) + 0.5
        self._on_their_way[-1] = (free_at[0], self._on_their_way[-1][1])

    table = rounded_table(ula8, "-60:60:0.25")
    with hwbeam.connect(os.environ["HWBEAM_PORT"], ula8) as device:
        device.flash(table)
        monkeypatch.setattr(protocol_sim.Serial, "write", half_a_second_for_each_frame)
        monkeypatch.setattr("hwbeam.devices.link.serial_device.SerialDevice._window", 1)
        assert device.read() == table
    assert len(frames) < 1.5 * len(set(frames))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # from pyserial's threads
def test_a_board_behind_an_rfc2217_server(cli):
    board = serial.serial_for_url(os.environ["HWBEAM_PORT"] + "&board=ula8", timeout=0)

    def serve(listener):
        with listener.accept()[0] as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            settings = serial.serial_for_url("loop://")
            manager = rfc2217.PortManager(settings, SimpleNamespace(write=connection.sendall))
            while data := connection.recv(4096):
                board.write(b"".join(manager.filter(data)))
                connection.sendall(b"".join(manager.escape(board.read(board.in_waiting))))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=[listener], daemon=True).start()
        port = f"rfc2217://127.0.0.1:{listener.getsockname()[1]}?timeout=60"
        assert cli("flash --board ula8 --quantizer round --no-measure --json --port", port).json["passed"]


def test_two_commands_on_one_simulated_board_lose_nothing(ula8):
    with hwbeam.connect(board=ula8) as first, hwbeam.connect(board=ula8) as second:
        second.label("SN-9")
        first.flash(table := rounded_table(ula8, 20))
        second.step(500, persist=True)
    with hwbeam.connect(board=ula8) as device:
        assert (device.identity.serial, device.read(), device.state().boot_stepping) == ("SN-9", table, 500)
