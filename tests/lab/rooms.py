"""A raw unit in a room, in plain NumPy. A calibration is judged by its true far field."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.signal.windows import chebwin
from scipy.spatial.transform import Rotation

import hwbeam
from tests.lab.chamber import Chamber

WAVELENGTH_M = 299_792_458 / 2.45e9


class Setting(NamedTuple):
    shape: tuple[int, int]
    distance_wl: float
    levels_db: list[float]  # of the echoes
    limit_db: float  # of the median sidelobe: 1 dB above that of a fit that is told the number of echoes


ROOMS = {
    "16 elements, no echo": Setting((16, 1), 35, [], -28.3),
    "16 elements, one echo": Setting((16, 1), 35, [-20], -28.4),
    "16 elements, three echoes": Setting((16, 1), 35, [-20, -24, -28], -28.3),
    "16 elements, twelve echoes": Setting((16, 1), 35, [-32] * 12, -26.5),
    "8 elements, no echo": Setting((8, 1), 10, [], -28.3),
    "8 elements, one echo": Setting((8, 1), 10, [-20], -28.4),
    "8 elements, three echoes": Setting((8, 1), 10, [-20, -24, -28], -27.6),
    "8 elements, twelve echoes": Setting((8, 1), 10, [-32] * 12, -26.5),
    "4x4 elements, one echo": Setting((4, 4), 35, [-20], -28.4),
}


def room_unit(setting, seed):
    echoes = random_echoes(setting.levels_db, seed, two_axes=setting.shape[1] > 1)
    return RoomUnit(*setting.shape, seed=seed, distance_wl=setting.distance_wl, echoes=echoes)


def random_echoes(levels_db, seed, two_axes=False):
    """Level, angle and elevation. They come from the front half of the room, 15 degrees or more aside."""
    rng = np.random.default_rng([seed, 1])
    return [
        (
            10 ** (level / 20) * np.exp(2j * np.pi * rng.random()),
            rng.choice([-1, 1]) * rng.uniform(15, 80),
            rng.uniform(-30, 30) if two_axes else 0.0,
        )
        for level in levels_db
    ]


class RoomUnit(Chamber):
    """The channels are off by 1 dB and any phase, and each setting by 0.1 dB and 1 degree.

    Echoes are plane waves unless `echo_wl` is their distance. `described` is the board file's cosine power.
    """

    def __init__(
        self, columns, rows=1, *, seed=0, distance_wl=None, echoes=(), echo_wl=None, cosine_power=1, **flaws
    ):
        super().__init__(columns, rows, flaws.pop("described", cosine_power), seed=seed)
        count = len(self.x)
        self.cosine_power = cosine_power
        self.distance_m = distance_wl and distance_wl * WAVELENGTH_M
        self.rays = [(1, 0, 0, distance_wl), *((*echo, echo_wl) for echo in echoes)]
        self.errors = 10 ** (self.rng.normal(0, 1, count) / 20) * np.exp(2j * np.pi * self.rng.random(count))
        self.state_errors = self.rng.standard_normal((2, count, 64, 2)) @ [0.0115, 0.0175j] / np.sqrt(2)
        self.coherent = flaws.pop("coherent", False)
        self.drift_db = flaws.pop("drift_db", 0.0)  # in 100 readings
        self.axis_wl = np.array(flaws.pop("axis_wl", (0, 0, 0)))
        self.pointing_deg = flaws.pop("pointing_deg", 0.0)  # rms, away from broadside
        self.offset_deg = flaws.pop("offset_deg", 0.0)
        self.pan_and_tilt = flaws.pop("pan_and_tilt", None)  # the order of its turns: "xy" or "yx"
        self.sense = flaws.pop("sense", 1)
        apart = np.hypot(self.x[:, None] - self.x, self.y[:, None] - self.y)
        mutual = np.exp(-2j * np.pi * apart + 0.9j) * (apart > 0) * 0.5 / apart.clip(0.5)
        self.coupling = np.eye(count) + 10 ** (flaws.pop("coupling_db", -np.inf) / 20) * mutual
        assert not flaws
        self.moves = []
        self._aim(0.0, 0.0)

    def weights_of(self, codes):
        elements = np.arange(len(codes))
        logs = self.state_errors[0, elements, codes[:, 0]] + self.state_errors[1, elements, codes[:, 1]]
        nominal = np.exp(-2j * np.pi * codes[:, 0] / 64) * 10 ** (-0.5 * codes[:, 1] / 20)
        return self.coupling @ (self.errors * nominal * np.exp(logs))

    def move(self, theta_deg, phi_deg):
        error_deg = self.rng.normal(0, self.pointing_deg) if theta_deg else 0.0
        self.moves.append((theta_deg, phi_deg))
        self._aim(self.sense * theta_deg + self.offset_deg + error_deg, phi_deg)

    def _aim(self, theta_deg, phi_deg):
        places = np.column_stack([self.x, self.y, 0 * self.x]) + self.axis_wl
        turn = Rotation.from_euler("yz", [theta_deg, phi_deg], degrees=True)
        if self.pan_and_tilt:
            u, v, w = turn.apply([0, 0, 1])
            angles = {"xy": [-np.arcsin(v), np.arctan2(u, w)], "yx": [np.arcsin(u), -np.arctan2(v, w)]}
            turn = Rotation.from_euler(self.pan_and_tilt, angles[self.pan_and_tilt])
        self.response = 0
        for level, angle_deg, elevation_deg, distance_wl in self.rays:
            in_room = Rotation.from_euler("xy", [-elevation_deg, angle_deg], degrees=True).apply([0, 0, 1])
            reach = distance_wl or 1e7
            rays = reach * turn.apply(in_room) - places
            lengths = np.linalg.norm(rays, axis=1)
            element = (rays[:, 2] / lengths).clip(0) ** (self.cosine_power / 2)
            self.response += level * element * reach / lengths * np.exp(-2j * np.pi * (lengths - reach))

    def read(self):
        """With 0.1 dB of noise, and a floor 70 dB under all elements at full gain."""
        self.readings += 1
        gain_db = self.rng.normal(self.drift_db * self.readings / 100, 0.1)
        floor = self.rng.standard_normal(2) @ [1, 1j] * len(self.x) * 10 ** (-70 / 20) / np.sqrt(2)
        field = self.response @ self.weights * 10 ** (gain_db / 20) + floor
        return field if self.coherent else abs(field)

    def calibrate(self, is_distance_given=True, **keywords):
        """The calibration, and its warnings."""
        if is_distance_given and self.distance_m:
            keywords["source_distance_m"] = self.distance_m
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = hwbeam.calibrate(self, board=self.board, **{"store": None} | keywords)
        return found, [str(one.message) for one in caught]

    def left_over(self, calibration):
        """Each channel's error after the calibration, as a logarithm, against the mean."""
        errors = self.errors * self.coupling.sum(axis=0) / calibration.gains
        logs = np.log(errors / np.mean(errors / np.abs(errors)))
        return logs - logs.mean()

    def true_sidelobe_db(self, calibration):
        """Of a -30 dB Chebyshev beam whose corrected weights are not quantized."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy has spectral analysis in mind
            taper = np.outer(*(chebwin(len(set(axis)), 30) for axis in (self.y, self.x))).ravel()
        self.weights = self.coupling @ (taper * self.errors / calibration.gains)
        return float(self.truth()["sidelobe_db"])
