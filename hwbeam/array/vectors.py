"""Directions as unit vectors, and as the pair (u, v) that the rest of the library passes around.

In front of the array, u and v are direction cosines, and their radius is sin(theta). For an array that covers
the whole sphere the radius goes on past the horizon as 2 - sin(theta), so that one pair names any direction.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.base.numeric import Floats

_ON_HORIZON = 1e-15


def unit_vectors(u: ArrayLike, v: ArrayLike, whole_sphere: bool = True) -> Floats:
    """On a new last axis. Unless `whole_sphere`, a radius over 1 is the invisible region, where z is 0."""
    u, v = np.broadcast_arrays(np.asarray(u, float), np.asarray(v, float))
    radius = np.hypot(u, v)
    behind = (radius > 1) & whole_sphere
    if not behind.any():
        vectors = np.empty((*u.shape, 3))
        vectors[..., 0] = u
        vectors[..., 1] = v
        vectors[..., 2] = np.sqrt(np.where(radius < 1 - _ON_HORIZON, 1 - radius**2, 0))
        return vectors
    sine = np.where(behind, 2 - radius, radius)
    height = np.sqrt(np.where(np.abs(sine) < 1 - _ON_HORIZON, 1 - sine**2, 0))
    scale = np.where(behind, sine / np.maximum(radius, 1), 1)
    return np.stack([u * scale, v * scale, np.where(behind, -height, height)], axis=-1)


def to_uv(directions: Floats) -> tuple[Floats, Floats]:
    """The inverse of `unit_vectors`."""
    x, y, z = np.moveaxis(directions, -1, 0)
    phi = np.arctan2(y, x)
    radius = 2 - np.hypot(x, y)
    return np.where(z < 0, radius * np.cos(phi), x), np.where(z < 0, radius * np.sin(phi), y)


def from_angles(theta_rad: ArrayLike, phi_rad: ArrayLike) -> Floats:
    theta, phi = np.broadcast_arrays(np.asarray(theta_rad, float), np.asarray(phi_rad, float))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def tangents(directions: Floats) -> Floats:
    """The unit vectors along theta and along phi, with shape (..., 2, 3)."""
    x, y, _ = np.moveaxis(directions, -1, 0)
    sine = np.hypot(x, y)
    phi = np.where(sine > 1e-6, np.arctan2(y, x), 0.0)
    along_phi = np.stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)], axis=-1)
    return np.stack([np.cross(along_phi, directions), along_phi], axis=-2)


def coarse_sphere(step_deg: float = 5) -> Floats:
    """Rings of constant theta with about that step, the poles and the horizon included."""
    rings = []
    for theta in np.linspace(0, np.pi, 2 * round(90 / step_deg) + 1):
        count = max(1, 4 * round(90 * math.sin(theta) / step_deg))
        rings.append(from_angles(theta, 2 * np.pi * np.arange(count) / count))
    return np.concatenate(rings)
