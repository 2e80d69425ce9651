"""Keys, pipes, sockets and workers."""

from pathlib import Path

import pytest

import hwbeam
from hwbeam.devices.link import transport
from hwbeam.devices.sim.board import SimulatedBoard
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.server import Server
from tests.instruments.lab import FLASH, Lab
from tests.windows.wine import PYTHON, TIMEOUT_S

# Without a console there is no key to press, so a thread does what Windows does, when a file appears.
ENDED_BY_A_FILE = """
import os, signal, threading, time
from hwbeam.__main__ import main
from hwbeam.base import signals
from hwbeam.devices.link import transport

def end():
    while not os.path.exists("break") and not os.path.exists("close"):
        time.sleep(0.1)
    print("ending", flush=True)
    if os.path.exists("break"):
        signal.raise_signal(signal.SIGBREAK)
    else:
        signals._console_handler()(2)  # CTRL_CLOSE_EVENT
        os._exit(149)

signals._CLOSE_GRACE_S = transport.PATIENCE_S = 200  # the machine may be busy
threading.Thread(target=end, daemon=True).start()
main()
"""


class SocketServer(Server):
    def add_serial(self, exchange, tcp_port=None):
        return super().add_serial(exchange, 0)


@pytest.mark.parametrize("event", ["break", "close"])
def test_ctrl_break_and_closing_the_window_put_the_analyser_and_the_turntable_back(windows, ula8, event):
    with SocketServer() as server:
        lab = Lab(server, SimulatedBoard(parse_url("sim://?state=:memory:"), ula8))
        analyser = lab.connect("pna")
        before = analyser.state()
        options = lab.options("scpi-vna", more="timeout_s = 200", turning="timeout_s = 200")
        with windows.start(PYTHON, "-c", ENDED_BY_A_FILE, *FLASH.split(), *options) as command:
            while not (lab.turntable.angles_deg.any() and analyser.state() != before):
                assert command.poll() is None, command.stderr.read()
                server.serve_once(0.05)
            Path(event).touch()
            # The bench waits meanwhile, so that the run cannot end first.
            assert command.stdout.readline() == "ending\n"
            while command.poll() is None:
                server.serve_once(0.05)
            for _ in range(20):  # what it sent last
                server.serve_once(0)
            assert command.returncode == 149, command.stderr.read()
    assert analyser.state() == before
    assert not lab.turntable.angles_deg.any()


def test_a_closed_pipe_is_no_error(windows):
    # The pipe has to be one of Windows' own.
    program = """
import os
from subprocess import PIPE, Popen

reading_end, writing_end = os.pipe()
os.close(reading_end)
command = Popen("python -m hwbeam boards ula8", stdout=writing_end, stderr=PIPE)
print(command.stderr.read(), command.wait())
"""
    assert windows.python(program).out == "b'' 141\n"


def test_a_second_client_of_the_simulator_is_told_that_it_may_be_busy(windows, monkeypatch):
    with windows.start(PYTHON, "-m", "hwbeam", "sim", "--board", "ula8") as server:
        port = server.stdout.readline().strip()
        assert port.startswith("socket://127.0.0.1:"), server.stderr.read()
        monkeypatch.setattr(transport, "PATIENCE_S", TIMEOUT_S)  # the machine may be busy
        with hwbeam.connect(port, "ula8"), monkeypatch.context() as briefly:
            briefly.setattr(transport, "PATIENCE_S", 0.5)
            with pytest.raises(hwbeam.LinkError) as refusal:
                hwbeam.connect(port, "ula8")
        server.kill()
    assert "close any other program that has it open" in str(refusal.value)
    assert "cable" not in str(refusal.value)
