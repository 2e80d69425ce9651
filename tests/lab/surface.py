"""A surface in a room where no geometry holds: each cell has a random path. It imports nothing from hwbeam.

It is a backend and a detector, as a user would write them for real hardware.
"""

import numpy as np

SCALE = 3e-4  # of the detector, which hwbeam is not told


def decibels(amplitude):
    return float(20 * np.log10(amplitude))


class Surface:
    """`direct` and `floor_db` are relative to the rms of the scattered field."""

    simulated = True
    serial = "SURFACE-1"

    def __init__(
        self, cells, seed=0, states_deg=(0, 165), direct=2.0, noise_db=0.1, floor_db=-200, state_error=0.0
    ):
        self._rng = rng = np.random.default_rng([seed, cells])
        paths = rng.normal(size=(cells, 2)) @ [1, 1j] / np.sqrt(2 * cells)
        errors = np.exp(state_error * rng.normal(size=(cells, len(states_deg), 2)) @ [1, 1j])
        self.fields = paths[:, None] * np.exp(1j * np.radians(states_deg)) * errors
        self.direct = direct * np.exp(2j * np.pi * rng.random())
        self.noise_db = noise_db
        self._floor = 10 ** (floor_db / 20)
        self.source = 1.0  # its amplitude
        self.drift_db = 0.0  # in each reading
        self.faults = {}  # by the number of the reading: an error that it raises once, or a factor on it
        self.applied = np.zeros((cells, 1), int)
        self.count = 0

    def set_codes(self, codes):
        self.applied = np.array(codes)

    def codes(self):
        return self.applied

    def read(self):
        fault = self.faults.pop(self.count, 1.0)
        if isinstance(fault, BaseException):
            raise fault
        self.count += 1
        floor = self._floor * (self._rng.normal(size=2) @ [1, 1j]) / np.sqrt(2)
        gain_db = self.noise_db * self._rng.normal() + self.drift_db * self.count
        return SCALE * fault * abs(self.source * self._field() + floor) * 10 ** (gain_db / 20)

    def _field(self):
        return self.direct + np.take_along_axis(self.fields, self.applied, axis=1).sum()

    @property
    def level_db(self):
        """The truth, at the codes that are applied."""
        return decibels(abs(self._field()))

    @property
    def best_codes(self):
        """In the best codes every cell leans toward the sum, so it is enough to try all its phases."""
        turns = np.exp(2j * np.pi * np.arange(1440) / 1440)
        tried = [(self.fields * turn).real.argmax(axis=1)[:, None] for turn in turns]
        return max(tried, key=lambda one: abs(self.direct + np.take_along_axis(self.fields, one, 1).sum()))

    @property
    def best_db(self):
        return decibels(abs(self.direct + np.take_along_axis(self.fields, self.best_codes, 1).sum()))
