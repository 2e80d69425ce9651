"""A backend, a detector and a positioner written on the public API alone."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.support import EXAMPLES

ROUND = {"quantizer": "round"}


class Radio:
    """The backend. Its physics uses nothing of hwbeam's."""

    serial = "R-1"

    def __init__(self, columns=8, rows=1):
        rng, count = np.random.default_rng(4), columns * rows
        self.x, self.y = 0.5 * (np.arange(count) % columns), 0.5 * (np.arange(count) // columns)
        self.errors = 10 ** (rng.normal(0, 1, count) / 20) * np.exp(2j * np.pi * rng.random(count))
        self.gains, self.u, self.v = np.zeros(count), 0.0, 0.0

    def set_codes(self, codes):
        self.gains = np.exp(2j * np.pi * codes[:, 0] / 64) * 10 ** (-0.5 * codes[:, 1] / 20)

    def field(self, u, v=0.0):
        return self.errors * self.gains @ np.exp(2j * np.pi * (self.x * u + self.y * v))


class Receiver:
    def __init__(self, radio, coherent=False):
        self.radio, self.coherent, self.rng = radio, coherent, np.random.default_rng(0)

    def read(self):
        value = 0.01 * self.radio.field(self.radio.u, self.radio.v) * 10 ** (self.rng.normal(0, 0.05) / 20)
        return value if self.coherent else abs(value)


class Turntable:
    has_two_axes = True

    def __init__(self, radio):
        self.radio = radio

    def move(self, theta_deg, phi_deg):
        radius, phi = np.sin(np.radians(theta_deg)), np.radians(phi_deg)
        self.radio.u, self.radio.v = radius * np.cos(phi), radius * np.sin(phi)


def bench(radio, coherent=False):
    return {"detector": Receiver(radio, coherent), "positioner": Turntable(radio)}


@pytest.fixture
def board():
    return hwbeam.make_board(8, frequency_hz=5.8e9, phase_bits=6, atten_bits=6)


@pytest.mark.parametrize(("coherent", "method"), [(False, "power"), (True, "hadamard")])
def test_a_raw_array_fails_is_calibrated_and_passes(board, coherent, method):
    radio = Radio()
    instruments = bench(radio, coherent)
    assert not hwbeam.flash(board, "taylor", steer_deg=20, port=radio, **instruments, **ROUND).passed

    calibration = hwbeam.calibrate(radio, **instruments, source_deg=10)
    ratio = calibration.gains / radio.errors
    assert calibration.method == method
    assert np.abs(ratio / ratio.mean() - 1).max() < 0.03

    result = hwbeam.flash(board, "taylor", steer_deg=20, port=radio, **instruments, **ROUND)
    assert (result.passed, result.verified, result.simulated) == (True, "pattern", False)
    angles = np.arange(-90, 90, 0.1)
    true = [abs(radio.field(np.sin(np.radians(angle)))) for angle in angles]
    assert angles[np.argmax(true)] == pytest.approx(20, abs=0.5)

    assert hwbeam.verify(radio, **instruments).passed
    radio.errors[3] = 0
    assert not hwbeam.verify(radio, **instruments).passed
    assert [(one.kind, one.elements) for one in hwbeam.diagnose(radio, **instruments).faults] == [
        ("dead", (3,))
    ]


def test_a_planar_array_takes_its_source_as_a_pair():
    radio, board = Radio(3, 3), hwbeam.make_board((3, 3), phase_bits=6, atten_bits=6)
    calibration = hwbeam.calibrate(radio, board=board, source_deg=(10, 20), **bench(radio))
    ratio = calibration.gains / radio.errors
    assert calibration.source_deg == [10, 20]
    assert np.abs(ratio / ratio.mean() - 1).max() < 0.03


def test_without_a_positioner_the_beam_is_swept(board):
    radio = Radio()
    radio.errors[:] = 1
    result = hwbeam.flash(board, "hann", steer_deg=-10, port=radio, detector=Receiver(radio), **ROUND)
    assert (result.passed, result.verified) == (True, "pattern")
    assert np.allclose(radio.gains, result.table.gains(board)[0])  # the beam is restored


def test_nothing_is_claimed_that_was_not_checked(board):
    result = hwbeam.flash(board, port=Radio(), **ROUND)
    assert result.verified == "none"
    assert "read back" not in str(result)
    with pytest.raises(hwbeam.RequirementError):
        hwbeam.flash(board, port=Radio(), require_measured=True, **ROUND)


def test_a_backend_that_reads_back_other_codes_fails(board):
    radio = Radio()
    radio.codes = lambda: np.ones((8, 2), int)
    with pytest.raises(hwbeam.RequirementError, match="other codes"):
        hwbeam.flash(board, port=radio, **ROUND)


def test_your_own_detector_serves_a_serial_board_too():
    with hwbeam.connect(None, "ula8") as device:

        class Meter:
            def read(self):
                return 10 ** (device.detector_db() / 20)

        assert hwbeam.verify(device, detector=Meter()).to_dict()["bench"]["detector"] == "Meter"


def test_mistakes_are_named(board):
    class InDecibels:
        def read(self):
            return -31.5

    with pytest.raises(hwbeam.InputError, match="linear amplitude"):
        hwbeam.calibrate(Radio(), board=board, detector=InDecibels())
    with pytest.raises(hwbeam.InputError, match="read method"):
        hwbeam.calibrate(Radio(), board=board, detector=object())
    with pytest.raises(hwbeam.InputError, match="set_codes"):
        hwbeam.flash(board, port=object(), **ROUND)
    with pytest.raises(hwbeam.InputError, match="which board"):
        hwbeam.verify(Radio())


@pytest.mark.parametrize(
    ("script", "printed", "written"),
    [
        ("tolerance_study.py", "Fewest bits that meet -24 dB", "tolerance_study.png"),
        ("calibrate_a_unit.py", "Before calibration: FAIL. After: PASS.", "calibration.html"),
        ("own_backend.py", "PASS on a SIMULATED board", None),
    ],
)
def test_the_example_scripts(script, printed, written, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert printed in subprocess.check_output([sys.executable, EXAMPLES / script], text=True)
    assert written is None or Path(written).stat().st_size > 10_000


def test_a_backend_with_slots_keeps_its_table_and_passes_it_to_no_other(board):
    class Slim:
        __slots__ = ("applied",)

        def set_codes(self, codes):
            self.applied = codes

    backend = Slim()
    table = hwbeam.flash(board, steer_deg=[-12, 31], port=backend, measure=False, **ROUND).table
    with hwbeam.connect(backend) as device:
        assert device.read() == table
        device.select(1)
    assert np.array_equal(backend.applied, table.codes[1])
    del backend, device
    for later in [Slim() for _ in range(100)]:  # one would take the freed address
        with hwbeam.connect(later, board) as device, pytest.raises(hwbeam.InputError, match="no table"):
            device.read()
