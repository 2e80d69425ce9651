"""The simulated OpenSourceRIS on a pseudo-terminal, or on a cable with faults, within this process."""

import threading
import time
from contextlib import contextmanager

import hwbeam
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.ris import SimulatedSurface


@contextmanager
def served(url="sim://", **options):
    """Yields the port of `hwbeam sim --board ris256`."""
    stop = threading.Event()
    with hwbeam.simulate(url, board="ris256", **options) as simulation:

        def serve():
            while not stop.is_set():
                simulation._server.serve_once(0.02)

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield simulation.port
        finally:
            stop.set()
            thread.join()


class Cable:
    """Stands in for pyserial's port. `carry` gives the reply to a request, which arrives after `delay_s`."""

    def __init__(self, url="sim://"):
        self.surface = SimulatedSurface(hwbeam.load_board("ris256"), parse_url(url))
        self.carry = self.surface.exchange
        self.delay_s = lambda request: 0
        self.sent = []
        self._replies = []

    @property
    def pattern(self):
        return self.surface.exchange(b"?Pattern\n").decode()[3:-1]

    @property
    def in_waiting(self):
        return len(self._replies[0][1]) if self._replies and self._replies[0][0] <= time.monotonic() else 0

    def write(self, data):
        self.sent.append(data)
        if reply := self.carry(data):
            self._replies.append((time.monotonic() + self.delay_s(data), reply))

    def read(self, size):
        if self.in_waiting:
            return self._replies.pop(0)[1]
        time.sleep(0.005)
        return b""

    def close(self):
        self._replies.clear()
