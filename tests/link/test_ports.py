"""Opening a serial port: alone, with a clear error, and again after a USB board has been reset."""

import errno
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports

import hwbeam
from hwbeam.devices.link import ports
from hwbeam.devices.sim import protocol_sim
from tests.emulators.machines import wait_for
from tests.support import HWBEAM, serving

posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
# The superuser may open any port, so this gives that up first.
OPENER = """import os, sys
if os.getuid() == 0: os.setuid(65534)
try: os.open(sys.argv[1], os.O_RDWR | os.O_NOCTTY)
except OSError as error: sys.exit(error.errno)
"""


def error_on_opening(name):
    return subprocess.run([sys.executable, "-I", "-S", "-c", OPENER, name], check=False).returncode


@posix
def test_a_program_that_takes_no_lock_is_kept_out_but_not_after_a_kill():
    near, far = os.openpty()
    name = os.ttyname(far)
    Path(name).chmod(0o666)
    port = ports.open_port(name, 9600, None)
    assert error_on_opening(name) == errno.EBUSY
    port.close()
    assert error_on_opening(name) == 0
    holder = f"from hwbeam.devices.link.ports import open_port as o; p = o({name!r}, 9600, None)"
    with serving(sys.executable, "-c", f"{holder}; print(1, flush=True); __import__('time').sleep(600)") as (
        _,
        process,
    ):
        assert error_on_opening(name) == errno.EBUSY
        process.kill()
        wait_for(lambda: error_on_opening(name) == 0)
    os.close(near)
    os.close(far)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", "is busy"),
        ("FileNotFoundError(2, 'Le fichier spécifié est introuvable.', None, 2)", "there is no port"),
    ],
)
def test_the_errors_of_windows_are_known_in_any_language(cli, monkeypatch, text, message):
    def refuse(*arguments, **options):
        raise serial.SerialException(f"could not open port 'COM3': {text}")

    monkeypatch.setattr(ports.serial, "serial_for_url", refuse)
    assert message in cli("read --port COM3", status=3).err


def test_a_board_that_is_listed_anew_when_its_port_is_opened_is_reached(monkeypatch):
    write, failures = protocol_sim.Serial.write, [serial.SerialException("device disconnected")]

    def write_after_a_reset(self, data):
        if failures:
            raise failures.pop()
        return write(self, data)

    monkeypatch.setattr(protocol_sim.Serial, "write", write_after_a_reset)
    assert len(hwbeam.read(board="ula8").table) == 1 and not failures


@posix
def test_a_usb_board_is_found_again_under_its_new_name(monkeypatch):
    listed = []
    monkeypatch.setattr(list_ports, "comports", lambda: listed)

    def plug_in(port, name, serial_number="A7"):
        Path(name).symlink_to(port)
        listed.append(
            SimpleNamespace(device=name, vid=0x2E8A, pid=10, serial_number=serial_number, location="1-2")
        )

    simulation = (*HWBEAM, "sim", "--port", os.environ["HWBEAM_PORT"] + "&board=ula8")
    with serving(*simulation) as (port, _):
        plug_in(port, "ttyACM0")
        device = hwbeam.connect("ttyACM0")
        device.label("SN-4")
    Path(listed.pop().device).unlink()
    with pytest.raises(hwbeam.LinkError, match="was lost"):
        device.state()
    with serving(*simulation) as (port, _), device:
        plug_in("nowhere", "ttyACM1", serial_number="another")
        plug_in(port, "ttyACM2")
        assert (device.state().beams, device.identity.serial) == (1, "SN-4")
