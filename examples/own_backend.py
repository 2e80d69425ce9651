"""Calibrate and verify an array through your own driver, power meter and turntable.

Here a few lines of NumPy play the hardware. In each class, one method is where your driver's call goes.
"""

import numpy as np

import hwbeam

board = hwbeam.make_board(8, frequency_hz=5.8e9, phase_bits=6, atten_bits=6, atten_step_db=0.5)


class Chamber:
    """The pretend hardware: eight channels with unknown errors, half a wavelength apart."""

    def __init__(self):
        rng = np.random.default_rng(1)
        self.errors = 10 ** (rng.normal(0, 1, 8) / 20) * np.exp(2j * np.pi * rng.random(8))
        self.gains, self.angle_deg = np.zeros(8), 0.0

    def field(self):
        return (
            self.errors * self.gains @ np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(self.angle_deg)))
        )


chamber = Chamber()


class Driver:
    serial = "A1"  # optional: the calibration is stored and found under it
    simulated = True  # optional: reports then say so

    def set_codes(self, codes):
        phase, atten = codes.T
        chamber.gains = np.exp(2j * np.pi * phase / 64) * 10 ** (-0.5 * atten / 20)


class PowerMeter:
    def read(self):
        return abs(chamber.field())  # a linear amplitude, on any fixed scale


class Turntable:
    def move(self, theta_deg, phi_deg):
        chamber.angle_deg = theta_deg


driver, bench = Driver(), {"detector": PowerMeter(), "positioner": Turntable()}
calibration = hwbeam.calibrate(driver, board=board, store=None, **bench)
result = hwbeam.flash(board, "taylor", steer_deg=20, port=driver, calibration=calibration, **bench)
print(result)
