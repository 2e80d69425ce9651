"""A simulated bench: stand-in instruments around a simulated board, and the bench file that names them."""

from hwbeam.base.tomlfile import dump_toml
from hwbeam.base.writing import MARK
from hwbeam.sim.instruments import Analyser, GrblTurntable, NanoVnaShell
from hwbeam.sim.rf import RadioUnit
from hwbeam.sim.server import Server

DETECTORS = ("scpi-vna", "scpi-spectrum", "nanovna")


def add_instruments(server: Server, radio: RadioUnit, detector: str) -> str:
    """Returns the bench file's text."""
    if detector == "nanovna":
        address = {"port": server.add_serial(NanoVnaShell(radio).exchange)}
    else:
        address = {"resource": f"TCPIP::127.0.0.1::{server.add_socket(Analyser(radio).exchange)}::SOCKET"}
    turntable = {"port": server.add_serial(GrblTurntable(radio).exchange), "phi_axis": "Y", "settle_s": 0.0}
    document = {
        "format_version": 1,
        "detector": {"kind": detector} | address,
        "positioner": {"kind": "grbl"} | turntable,
    }
    return f"# {MARK}: simulated instruments, there while `hwbeam sim` runs.\n{dump_toml(document)}"
