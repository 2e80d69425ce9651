import threading

import pytest

from hwbeam.devices.sim.board import SimulatedBoard
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.server import Server
from tests.instruments.lab import Lab


@pytest.fixture
def lab(request, ula8):
    options, running = getattr(request, "param", "unit=typical"), [True]
    with Server() as server:
        lab = Lab(server, SimulatedBoard(parse_url(f"sim://?state=:memory:&{options}"), ula8))

        def serve():
            while running:
                server.serve_once(0.02)

        (thread := threading.Thread(target=serve)).start()
        yield lab
        running.clear()
        thread.join()
