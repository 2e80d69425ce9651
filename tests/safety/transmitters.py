"""Boards that can transmit, and ways to see what they do that do not go through the host's own reports."""

import os
import threading
from types import SimpleNamespace

import numpy as np

import hwbeam
from hwbeam.devices.sim import controller
from hwbeam.devices.sim.board import SimulatedBoard
from hwbeam.devices.sim.options import parse_url
from hwbeam.targets.protocol import Capability, Command
from tests.support import line, plain_sum, sine

BOARD = "adar16-tr"
CODES = np.zeros((16, 2), int)
QUICK = f"--board {BOARD} --quantizer round"


def sim(options=""):
    return f"{os.environ['HWBEAM_PORT']}&{options}"


def details():
    """The simulated board's mode and stepping, from a raw DETAILS request as the protocol's page gives it."""
    board = SimulatedBoard(parse_url(sim(f"board={BOARD}")))
    reply = board.controller.answer(b"\x04\0\0")[4:]
    return SimpleNamespace(mode=("rx", "tx")[reply[11]], stepping=int.from_bytes(reply[1:3], "little"))


def watch_simulation(monkeypatch):
    """A list that gets each request's body, and one that gets each simulated controller."""
    answer, requests, controllers = controller.Controller.answer, [], []

    def watched(self, request):
        requests.append(request)
        if self not in controllers:
            controllers.append(self)
        return answer(self, request)

    monkeypatch.setattr(controller.Controller, "answer", watched)
    return requests, controllers


def use_earlier_firmware(monkeypatch):
    """The simulated board then has no capability bit 9, and refuses all that came with it."""
    answer = controller.Controller.answer

    def earlier(self, request):
        head = bytes([request[0] | 0x80]) + request[1:3]
        if request[0] in (Command.STOP, Command.TIME_LIMIT):
            return head + b"\1"
        if (request[0], request[5:6]) == (Command.SELECT, b"\2"):
            return head + b"\3"
        if (request[0], request[7:8]) == (Command.SET_CODES, b"\3"):
            return head + b"\3"
        reply = bytearray(answer(self, request))
        if request[0] == Command.IDENTIFY:
            reply[9] &= ~(Capability.FAIL_SAFE >> 8)
        return bytes(reply[:17] if request[0] == Command.DETAILS else reply)

    monkeypatch.setattr(controller.Controller, "answer", earlier)


def cut_link(monkeypatch):
    """While the event is set, no byte reaches the simulated board, even over a new connection."""
    exchange, is_cut = SimulatedBoard.exchange, threading.Event()
    monkeypatch.setattr(
        SimulatedBoard, "exchange", lambda self, data: b"" if is_cut.is_set() else exchange(self, data)
    )
    monkeypatch.setattr("hwbeam.devices.link.transport.PATIENCE_S", 0.05)
    return is_cut


class Transmitter:
    """A user's own perfect unit with its instruments. `on_reading` is called with each reading's number."""

    simulated, serial = True, "T1"

    def __init__(self, on_reading=lambda number: None):
        self.board = hwbeam.load_board(BOARD)
        self.applied, self.mode, self.angle_deg, self.modes_read = CODES, "rx", 0.0, []
        self.detector = self.positioner = self
        self.on_reading, self.errors = on_reading, np.ones(16)

    def set_codes(self, codes):
        self.applied, self.mode = codes.copy(), "rx"

    def set_transmit_codes(self, codes):
        self.applied, self.mode = codes.copy(), "tx"

    def move(self, theta_deg, phi_deg):
        self.angle_deg = theta_deg

    def read(self):
        self.on_reading(len(self.modes_read))
        self.modes_read.append(self.mode)
        gains = self.board.in_mode(self.mode).gains(self.applied) * self.errors
        return abs(plain_sum(line(16), gains, sine(self.angle_deg)))
