"""The fields of an array, from the physics. This model imports nothing from hwbeam.

With time as exp(+jwt), a unit weight on channel n gives at the distance R, in the direction r,

    g[n] = sum over m of  e[m](ray) (R / d[m]) exp(-j k (d[m] - R)) drive[m, n] lit[n]

where d[m] is the distance from element m, e[m] its field along that ray, `drive` the coupling, and `lit` what
the feed gives the channel. Lengths are in wavelengths at the design frequency, and `ratio` is a frequency
over that one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

FAR_WL = 1e8
_OFF_AXIS = np.array([1e-7, 0, 0])  # on a cylinder's very axis, every patch is at its horizon


def toward(theta_deg, phi_deg=0.0):
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def normalized(vectors):
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)


def degrees_between(first, second):
    return np.degrees(2 * np.arcsin(np.linalg.norm(first - second, axis=-1).clip(max=2) / 2))


def decibels(amplitude):
    return 20 * np.log10(np.maximum(np.abs(amplitude), 1e-20))


def along_theta(directions):
    x, y, z = directions.T
    return toward(90 + np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x)))


def in_phase(fields):
    """The field of all the channels in phase, in the polarization that holds most of their power."""
    coherency = fields @ fields.conj().swapaxes(-1, -2)
    polarization = np.linalg.eigh(coherency)[1][..., -1:]
    return np.abs(polarization.conj().swapaxes(-1, -2) @ fields).sum(axis=(-1, -2))


# An element takes unit vectors in its own frame. It gives one component, or three if it is polarized.


def isotropic(rays):
    return np.ones((*rays.shape[:-1], 1))


def cosine(exponent):
    return lambda rays: rays[..., 2:].clip(0) ** (exponent / 2)


def short_dipole(axis):
    return lambda rays: np.cross(np.cross(rays, axis), rays)


def patch(rays, permittivity=2.2):
    """Two magnetic currents along x, half a guided wave apart, over a ground plane."""
    x, y, z = np.moveaxis(rays, -1, 0)
    length_wl = 0.5 / np.sqrt(permittivity)
    width_wl = 0.5 * np.sqrt(2 / (permittivity + 1))
    slots = np.cos(np.pi * length_wl * y) * np.sinc(width_wl * x) * (z > -1e-12)
    return np.cross(rays, [1.0, 0, 0]) * slots[..., None]


def embedded(tilts):
    """Each element of a line has a lopsided pattern of its own, which holds all round the line."""
    return lambda rays: (1 - 0.45 * rays[..., :1] ** 2) * (1 + tilts[:, None] * rays[..., :1])


@dataclass
class Antenna:
    positions: np.ndarray  # (elements, 3), from the centroid
    frames: np.ndarray | None = None  # each element's own x, y and z, as rows
    element: Callable = isotropic
    probe: Callable | None = None  # the one polarization that is taken in each direction
    s_matrix: np.ndarray | None = None
    distance_wl: float = FAR_WL  # at which the pattern is taken
    feed_point: np.ndarray | None = None  # that lights a surface
    feed_exponent: float = 0.0
    line_gains: np.ndarray | float = 1.0
    line_lengths_wl: np.ndarray | float = 0.0
    # Where channels feed subarrays: by element and channel, 1 where they are joined. The positions are then
    # the radiators', and the lines above the channels'.
    wiring: np.ndarray | None = None
    taper: np.ndarray | float = 1.0
    tilt_lengths_wl: np.ndarray | float = 0.0

    @property
    def centres(self):
        """One for each channel."""
        if self.wiring is None:
            return self.positions
        return self.wiring.T @ self.positions / self.wiring.sum(axis=0)[:, None]

    @property
    def radiators(self):
        """As if each had a channel of its own. Full gain is theirs."""
        if self.wiring is None:
            return self
        gains = self.taper * (self.wiring * self.line_gains).sum(axis=1)
        lengths_wl = self.tilt_lengths_wl + (self.wiring * self.line_lengths_wl).sum(axis=1)
        return replace(self, wiring=None, line_gains=gains, line_lengths_wl=lengths_wl)

    @property
    def is_line(self):
        return not self.positions[:, 1:].any()

    @property
    def has_depth(self):
        return bool(self.positions[:, 2].any())

    def fields(self, directions, ratio, distance_wl=None):
        """With the shape (directions, components, channels)."""
        if self.wiring is not None:
            return self.radiators.fields(directions, ratio, distance_wl) @ self.wiring
        directions = np.reshape(directions, (-1, 3))
        radius = distance_wl or self.distance_wl
        fields = self._waves(directions, ratio, radius)
        if radius < FAR_WL and fields.shape[1] == 3:  # a probe that faces the array takes no radial field
            fields -= directions[..., None] * (directions[:, None] @ fields)
        if self.probe is not None:
            fields = self.probe(directions)[:, None] @ fields
        if self.s_matrix is not None:
            fields = fields @ (np.eye(len(self.positions)) - self.s_matrix)  # a wire radiates by its current
        return fields * self.illumination(ratio)

    def illumination(self, ratio):
        lines = self.line_gains * np.exp(-2j * np.pi * ratio * self.line_lengths_wl)
        if self.feed_point is None:
            return lines * np.ones(len(self.positions))
        # By reciprocity, an element receives from the feed what it would radiate to it.
        axis = normalized(self.feed_point)
        waves = self._waves(axis[None], ratio, np.linalg.norm(self.feed_point))[0]
        rays = normalized(self.feed_point - self.positions)
        if len(waves) == 3:  # the feed's field is transverse to each ray, so each is turned onto the axis
            waves = waves - (axis + rays).T * (axis @ waves) / (1 + rays @ axis)
        polarization = self.probe(axis[None])[0] if self.probe else np.linalg.svd(waves)[0][:, 0]
        feed_pattern = (rays @ axis) ** (self.feed_exponent / 2)
        lit = (polarization.conj() @ waves) * feed_pattern
        return lines * lit / np.abs(lit).max()

    def _waves(self, directions, ratio, radius):
        rays = radius * directions[:, None] - self.positions
        distances = np.linalg.norm(rays, axis=-1)
        rays /= distances[..., None]
        # d - R = (d^2 - R^2) / (d + R), which does not cancel.
        squares = (self.positions**2).sum(axis=1) - 2 * radius * directions @ self.positions.T
        paths = radius / distances * np.exp(-2j * np.pi * ratio * squares / (distances + radius))
        return (self._element_fields(rays) * paths[..., None]).swapaxes(1, 2)

    def _element_fields(self, rays):
        if self.frames is None:
            return self.element(rays)
        rays = rays + _OFF_AXIS
        fields = self.element((rays.swapaxes(0, 1) @ self.frames.swapaxes(1, 2)).swapaxes(0, 1))
        return fields if fields.shape[-1] == 1 else (fields.swapaxes(0, 1) @ self.frames).swapaxes(0, 1)
