"""A simulated bench: simulated instruments around a simulated board, and the bench file that names them."""

from hwbeam.base.tomlfile import dump_toml
from hwbeam.base.writing import MARK
from hwbeam.devices.sim.analysers import ANALYSERS
from hwbeam.devices.sim.instruments import NanoVnaShell, TinySaShell
from hwbeam.devices.sim.meters import METERS
from hwbeam.devices.sim.rf import RadioUnit
from hwbeam.devices.sim.server import Server
from hwbeam.devices.sim.turntable import GrblTurntable

DETECTORS = ("scpi-vna", "scpi-spectrum", "nanovna", "tinysa", "scpi-power", "nrp")
_SCPI_MODELS = {
    "scpi-vna": ANALYSERS["pna"],
    "scpi-spectrum": ANALYSERS["spectrum"],
    "scpi-power": METERS["keysight-power"],
    "nrp": METERS["nrp"],
}


def add_instruments(server: Server, radio: RadioUnit, detector: str) -> str:
    """Returns the bench file's text."""
    if detector in ("nanovna", "tinysa"):
        shell = (NanoVnaShell if detector == "nanovna" else TinySaShell)(radio)
        address = {"port": server.add_serial(shell.exchange)}
    else:
        analyser = _SCPI_MODELS[detector](radio)
        address = {"resource": f"TCPIP::127.0.0.1::{server.add_socket(analyser.exchange)}::SOCKET"}
    turntable = {"port": server.add_serial(GrblTurntable(radio).exchange), "phi_axis": "Y", "settle_s": 0.0}
    kind = "scpi-power" if detector == "nrp" else detector
    document = {
        "format_version": 3 if kind == "scpi-power" else 2,
        "detector": {"kind": kind} | address,
        "positioner": {"kind": "grbl"} | turntable,
    }
    return f"# {MARK}: simulated instruments, there while `hwbeam sim` runs.\n{dump_toml(document)}"
