"""The OpenSourceRIS has a protocol of its own, so it is held to its README, and to what every device does."""

from contextlib import ExitStack

import numpy as np
import pytest
import serial

import hwbeam
from tests.emulators.surface import served
from tests.support import rounded_table

EXAMPLE = b"00007FFE40025FFA500A57EA542A55AA55AA542A57EA500A5FFA40027FFE0000"  # the README's


@pytest.fixture
def client():
    """With none of hwbeam's link code. A line with no reply shows by the next reply coming first."""
    with served() as url, serial.Serial(url.removeprefix("ris://"), 115200, timeout=20) as port:

        def ask(lines, replies=1):
            port.write(lines)
            return b"".join(port.readline() for _ in range(replies))

        yield ask


def test_the_simulated_surface_answers_as_the_readme_says(client):
    assert client(b"?Pattern\n") == b"#0X" + b"0" * 64 + b"\n"
    assert client(b"!0x" + EXAMPLE.lower() + b"\n") == b"#OK\n"
    assert client(b"?pAtTeRn\n") == b"#0X" + EXAMPLE + b"\n"
    assert len(client(b"?Vext\n")) == len(b"#09.14 V\n")
    number = client(b"?SerialNo\n").removeprefix(b"#SerNo: ")
    assert len(number) == 4 and int(number)
    assert client(b"!Reset\n", 8) == (
        b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.: " + number + b"Row count: 16\n"
        b"Column count: 16\n\n#READY!\n"
    )
    assert client(b"?Pattern\n") == b"#0X" + b"0" * 64 + b"\n"


def test_an_invalid_line_gets_no_reply_and_changes_nothing(client):
    client(b"!0x" + EXAMPLE + b"\n")
    ones = b"F" * 64
    invalid = [b"!0x" + ones[1:], b"!0x" + ones + b"F", b"!0xG" + ones[1:], b"0x" + ones, b"?Patern", b""]
    for line in [*invalid, b"!0x" + ones + b"\r", b"!0x" + ones * 3, b"!0xFF?Pattern"]:
        assert client(line + b"\n?Pattern\n") == b"#0X" + EXAMPLE + b"\n", line


class Latches:
    """A user's backend."""

    def set_codes(self, codes):
        self.held = np.array(codes)

    def codes(self):
        return self.held


@pytest.fixture(params=["firmware", "backend", "pty", "socket"])
def port(request):
    with ExitStack() as stack:
        if request.param in ("pty", "socket"):
            yield stack.enter_context(served(tcp=0 if request.param == "socket" else None))
        else:
            yield Latches() if request.param == "backend" else None


def test_every_kind_of_device_holds_a_table_a_beam_live_codes_and_a_serial(port):
    board = hwbeam.load_board("ris256")
    table = rounded_table(board, [(20, 30), (35, 200)], "uniform")
    live = np.random.default_rng(1).integers(0, 2, (256, 1))
    with hwbeam.connect(port, board) as device:
        assert (device.flash(table), device.flash(table)) == (True, False)
        assert np.array_equal(device.codes(), table.codes[0])
        device.select(1)
        device.label("wall-2")
        with pytest.raises(hwbeam.InputError, match="no beam 2"):
            device.select(2)
        with pytest.raises(hwbeam.LinkError, match="another board"):
            device.flash(rounded_table(hwbeam.load_board("ula8")))
        with pytest.raises(hwbeam.InputError, match="no transmit mode"):
            device.set_codes(live, "tx")
    with hwbeam.connect(port, board) as device:
        assert (device.read(), device.state().active_beam, device.identity.serial) == (table, 1, "wall-2")
        with device.borrowed():
            device.set_codes(live)
        device.off()
        assert np.array_equal(device.codes(), table.codes[1])
        device.set_codes(live)
        assert np.array_equal(device.codes(), live)
        assert device.state().active_beam is None
