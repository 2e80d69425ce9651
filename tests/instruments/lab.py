"""A simulated board and every simulated instrument, on sockets and ptys."""

from pathlib import Path

from hwbeam.devices.sim.analysers import ANALYSERS, SpectrumAnalyser
from hwbeam.devices.sim.instruments import NanoVnaShell, Sv4401aShell, TinySaShell
from hwbeam.devices.sim.meters import METERS
from hwbeam.devices.sim.turntable import GrblTurntable

MODELS = ANALYSERS | METERS
FLASH = "flash --board ula8 --method kaiser --steer 20 --quantizer round --json"


def kind_of(model):
    if model in METERS:
        return "scpi-power"
    return "scpi-spectrum" if issubclass(MODELS[model], SpectrumAnalyser) else "scpi-vna"


class Lab:
    def __init__(self, server, board):
        self.radio, self.heard, self._server = board.radio, [], server
        self.nanovna, self.turntable = NanoVnaShell(self.radio), GrblTurntable(self.radio)
        self.tinysa, self.sv4401a = TinySaShell(self.radio), Sv4401aShell(self.radio)
        self.port = server.add_serial(board.exchange)
        self.addresses = {
            "nanovna": f'port = "{server.add_serial(self._tap(self.nanovna))}"',
            "tinysa": f'port = "{server.add_serial(self._tap(self.tinysa))}"',
            "sv4401a": f'port = "{server.add_serial(self._tap(self.sv4401a))}"',
            "grbl": f'port = "{server.add_serial(self._tap(self.turntable))}"\nsettle_s = 0.0',
        }
        self.analysers = {name: kind(self.radio) for name, kind in MODELS.items()}
        self._tcp_ports = {name: server.add_socket(self._tap(one)) for name, one in self.analysers.items()}
        self.connect("spectrum")
        self.connect("pna")

    def connect(self, model):
        """Make this the analyser of its kind. Returns it."""
        self.kind = kind_of(model)
        self.addresses[self.kind] = f'resource = "TCPIP::127.0.0.1::{self._tcp_ports[model]}::SOCKET"'
        return self.analysers[model]

    def _tap(self, instrument):
        return lambda data: self.heard.append(data) or instrument.exchange(data)

    @property
    def lines(self):
        return [line.lstrip("?") for line in b"".join(self.heard).decode().splitlines()]

    def options(self, detector="board", positioner="grbl", more="", turning=""):
        Path("bench.toml").write_text(
            "format_version = 1\n"
            f'[detector]\nkind = "{detector}"\n{self.addresses.get(detector, "")}\n{more}\n'
            f'[positioner]\nkind = "{positioner}"\n{self.addresses.get(positioner, "")}\n{turning}\n'
        )
        return "--bench", "bench.toml", "--port", self.port
