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
# The span of a gate: this share of the frequency, up to one that resolves about 5 ns.
_GATE_SHARE = 0.4
_WIDEST_GATE_HZ = 1e9
_SCPI_MODELS = {
    "scpi-vna": ANALYSERS["pna"],
    "scpi-spectrum": ANALYSERS["spectrum"],
    "scpi-power": METERS["keysight-power"],
    "nrp": METERS["nrp"],
}


def add_instruments(server: Server, radio: RadioUnit, detector: str) -> str:
    """Returns the bench file's text. A network analyser gets a gate if an echo is delayed."""
    if detector in ("nanovna", "tinysa"):
        shell = (NanoVnaShell if detector == "nanovna" else TinySaShell)(radio)
        address = {"port": server.add_serial(shell.exchange)}
    else:
        analyser = _SCPI_MODELS[detector](radio)
        address = {"resource": f"TCPIP::127.0.0.1::{server.add_socket(analyser.exchange)}::SOCKET"}
    turntable = {"port": server.add_serial(GrblTurntable(radio).exchange), "phi_axis": "Y", "settle_s": 0.0}
    kind = "scpi-power" if detector == "nrp" else detector
    version = 3 if kind == "scpi-power" else 2
    gate = {}
    if kind in ("scpi-vna", "nanovna") and radio.has_delayed_echoes and radio.carrier_hz:
        version = 4
        gate = {"gate_span_hz": float(f"{min(_GATE_SHARE * radio.carrier_hz, _WIDEST_GATE_HZ):.2g}")}
    document = {
        "format_version": version,
        "detector": {"kind": kind} | address | gate,
        "positioner": {"kind": "grbl"} | turntable,
    }
    return f"# {MARK}: simulated instruments, there while `hwbeam sim` runs.\n{dump_toml(document)}"
