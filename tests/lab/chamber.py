"""A unit and its chamber in plain NumPy, for judging verdicts by a truth that shares no code with hwbeam."""

from pathlib import Path

import numpy as np

import hwbeam
from tests.support import db, line, plain_sum, sine


def write_board(columns, rows=1, cosine_power=0, spacing_wl=0.5):
    element = f"cos:{cosine_power}" if cosine_power else "isotropic"
    Path("unit.toml").write_text(
        'format_version = 3\nname = "unit"\nfrequency_hz = 2.45e9\n'
        f"[array]\nelements = {[columns, rows] if rows > 1 else columns}\n"
        f'element = "{element}"\nspacing_wl = {spacing_wl}\n'
        '[channel]\nparts = ["maps-010164", "pe4312"]\n'
        '[bus]\nbehind = "shift-register"\nword = ["00", "phase", "00", "atten"]\n'
    )
    return "unit.toml"


class Chamber:
    """Its own backend, detector and positioner. The errors are those that a board file allows by default."""

    simulated = True
    serial = "chamber"
    coherent = False

    def __init__(self, columns, rows=1, cosine_power=0, spacing_wl=0.5, *, seed=0, errors=1.0, noise=1.0):
        self.board = write_board(columns, rows, cosine_power, spacing_wl)
        self.x = np.tile(line(columns, spacing_wl), rows)
        self.y = np.repeat(line(rows, spacing_wl), columns)
        self.has_two_axes = self.is_planar = rows > 1
        self.detector = self.positioner = self
        self.cosine_power = cosine_power
        self.noise = noise
        self.rng = np.random.default_rng(seed)
        gain_db, phase_deg = errors * self.rng.standard_normal((2, len(self.x))) * [[0.2], [2.0]]
        self.mixing = np.diag(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))
        self.place = (0.0, 0.0)
        self.readings = 0

    def set_codes(self, codes):
        self.weights = self.weights_of(codes)

    def weights_of(self, codes):
        return self.mixing @ (np.exp(-2j * np.pi * codes[:, 0] / 64) * 10 ** (-0.5 * codes[:, 1] / 20))

    def move(self, theta_deg, phi_deg):
        self.place = cosines(theta_deg, phi_deg)

    def read(self):
        """With 0.1 dB of noise, and a floor of random phase 70 dB under all elements at full gain."""
        self.readings += 1
        gain_db, *floor = self.noise * self.rng.standard_normal(3)
        floor_field = complex(*floor) * len(self.x) * 10 ** (-70 / 20) / np.sqrt(2)
        return abs(self.level(*self.place) * 10 ** (0.1 * gain_db / 20) + floor_field)

    def level(self, u, v):
        return self._element(u, v) * np.abs(plain_sum(self.x, self.weights, u, self.y, v))

    def _element(self, u, v):
        return np.clip(1 - np.square(u) - np.square(v), 0, None) ** (self.cosine_power / 4)

    def flash(self, method="uniform", **keywords):
        """The result, and what it says of beam 0. The unit is left on that beam."""
        keywords = {"quantizer": "round", "store": None} | keywords
        result = hwbeam.flash(self.board, method, port=self, **keywords)
        self.set_codes(result.table.codes[0])
        return result, result.to_dict()["beams"][0]["measured"]

    def truth(self, theta_deg=0.0, phi_deg=0.0):
        """By brute force, under the names of the requirements."""
        from scipy.ndimage import maximum_filter

        axis = np.linspace(-1, 1, 401 if self.is_planar else 8001)
        u, v = np.meshgrid(axis, axis if self.is_planar else [0.0])
        along_u = np.exp(2j * np.pi * np.outer(self.x, u[0]))
        along_v = np.exp(2j * np.pi * np.outer(v[:, 0], self.y))
        level = self._element(u, v) * np.abs(along_v * self.weights @ along_u)
        level[np.hypot(u, v) > 1] = 0
        tops = np.sort(level[(level == maximum_filter(level, 9)) & (level > 0)])
        row, column = np.unravel_index(level.argmax(), level.shape)
        peak = u[row, column], v[row, column]
        widths_deg = []
        for step in np.eye(2)[: 1 + self.is_planar]:
            path = np.array(peak) + np.outer(np.linspace(-1, 1, 8001), step)
            low = np.flatnonzero(self.level(*path.T) < tops[-1] / np.sqrt(2))
            widths_deg.append(degrees_between(path[low[low < 4000][-1]], path[low[low > 4000][0]]))
        return {
            "sidelobe_db": db(tops[-2] / tops[-1]),
            "pointing_deg": degrees_between(peak, cosines(theta_deg, phi_deg)),
            "hpbw_deg": max(widths_deg),
            "peak": tops[-1],
        }


def cosines(theta_deg, phi_deg=0.0):
    return sine(theta_deg) * np.cos(np.radians(phi_deg)), sine(theta_deg) * np.sin(np.radians(phi_deg))


def degrees_between(first, second):
    vectors = [[u, v, np.sqrt(max(0, 1 - u * u - v * v))] for u, v in (first, second)]
    return float(np.degrees(np.arccos(np.clip(np.dot(*vectors), -1, 1))))
