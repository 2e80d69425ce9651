"""A sector or a cone of directions, and how well a set of beams covers it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hwbeam.array.directions import parse_angle
from hwbeam.array.geometry import Array
from hwbeam.array.vectors import from_angles, to_uv
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Complexes, Floats, Ints, power

# Each is by the array's axes: on a line, and on a plane.
_PER_LOBE = {1: 24, 2: 7}  # directions each way; the weakest are then found exactly
_FEWEST = {1: 512, 2: 2500}
_GOLDEN = (math.sqrt(5) - 1) / 2  # turns between the points of a Fibonacci lattice
_REFINED = 400  # of the crossovers between beams, the weakest first
_ZOOM_TRIALS = 10
_ZOOM_SHRINK = 0.6
_ZOOM_ROUNDS = 12  # ends within a 300th of a step between directions
_BLOCK_VALUES = 2**20


class Samples(NamedTuple):
    """Directions, in radians. On a line theta is the signed angle and phi is 0."""

    theta: Floats
    phi: Floats
    shares: Floats  # of the solid angle; 0 on the rim


class Envelope(NamedTuple):
    """In each direction. Powers are relative to that of full gain."""

    gain: Floats  # of the best beam
    most: Floats  # what a beam steered right there would give, with exact phases
    best: Ints
    second: Ints

    @property
    def kept(self) -> Floats:
        """The share of the gain that is left after the scan loss."""
        return np.asarray((self.gain + 1e-30) / (self.most + 1e-30))


@dataclass(frozen=True, eq=False)
class Region:
    array: Array
    theta: tuple[float, float]
    phi: tuple[float, float]

    @classmethod
    def parse(cls, array: Array, text: str) -> Self:
        """FROM:TO, or one angle for as much each way. A cone may have a range of phi after a comma."""
        ranges = [[parse_angle(end, "cover") for end in part.split(":")] for part in text.split(",")]
        ranges[0] = [-abs(ranges[0][0]), abs(ranges[0][0])] if len(ranges[0]) == 1 else ranges[0]
        if len(ranges) > array.axes or any(len(ends) != 2 or ends[0] >= ends[1] for ends in ranges):
            form = "FROM:TO in theta, or FROM:TO,FROM:TO in theta and phi" if array.planar else "FROM:TO"
            raise InputError(f"write the cover as {form}, in rising order, not {text!r}")
        low, high = ranges[0]
        limit = 180 if array.whole_sphere else 90
        for end in (low, high):
            require_range("an angle of the cover, in degrees,", end, -limit, limit)
        phi = ranges[1] if len(ranges) > 1 else [0.0, 360.0 * array.planar]
        require_range("the cover's range of phi, in degrees,", phi[1] - phi[0], 0, 360)
        if array.planar and low < 0:
            if low != -high or len(ranges) > 1:
                raise InputError(
                    f"on this array the cover is a cone in theta; write it as 0:{max(-low, high):g}, "
                    "or a part of it as 0:60,-45:45"
                )
            low = 0.0
        return cls(
            array, (math.radians(low), math.radians(high)), (math.radians(phi[0]), math.radians(phi[1]))
        )

    @property
    def size_in_lobes(self) -> float:
        """About how many beams it holds that cross at 4 dB."""
        if not self.array.planar:
            return float(np.ptp(np.sin(self.theta))) * self.array.aperture_wl[0]
        return float(np.ptp(np.cos(self.theta)) * np.ptp(self.phi)) * math.prod(self.array.aperture_wl)

    @cached_property
    def samples(self) -> Samples:
        """Even in solid angle, which on a line means even in u; and the rim, where coverage often fails."""
        axes = self.array.axes
        count = max(round(self.size_in_lobes * _PER_LOBE[axes] ** axes), _FEWEST[axes])
        middles = (np.arange(count) + 0.5) / count
        if not self.array.planar:
            middles += (np.arange(count) * _GOLDEN % 1 - 0.5) / count  # lest they repeat in every beam
            inner = np.arcsin(np.interp(middles, [0, 1], np.sin(self.theta)))
            theta = np.concatenate([self.theta[:1], inner, self.theta[1:]])
            shares = np.full(count, 1 / count)
            return Samples(theta, np.zeros_like(theta), np.pad(shares, 1))
        theta = np.arccos(np.interp(middles, [0, 1], np.cos(self.theta)))
        phi = np.interp(np.arange(count) * _GOLDEN % 1, [0, 1], self.phi)
        along = np.linspace(0, 1, round(4 * math.sqrt(count)))
        rims = [
            (0 * along + end, np.interp(along, [0, 1], self.phi)) for end in self.theta if 0 < end < math.pi
        ]
        if not self._is_round:
            rims += [(np.interp(along[::3], [0, 1], self.theta), 0 * along[::3] + end) for end in self.phi]
        theta, phi = np.hstack([(theta, phi), *rims])
        return Samples(theta, phi, np.pad(np.full(count, 1 / count), (0, len(theta) - count)))

    def uv(self, theta: Floats, phi: Floats) -> tuple[Floats, Floats]:
        return to_uv(from_angles(theta, phi)) if self.array.planar else (np.sin(theta), np.zeros_like(theta))

    def envelope(
        self, beams: Complexes, theta: Floats, phi: Floats, strongest: Floats | None = None
    ) -> Envelope:
        """`beams` are on a scale where 1 is full gain.

        `strongest` has a row for each beam: the amplitudes of the beam that its scan loss is counted against.
        """
        array = self.array
        u, v = self.uv(theta, phi)
        strongest = np.ones(beams.shape) if strongest is None else strongest
        parts = []
        size = max(16, _BLOCK_VALUES // max(beams.shape))
        for start in range(0, len(u), size):
            vectors = array.steering_vectors(u[start : start + size], v[start : start + size])
            vectors = vectors / array.full_gain_level
            powers = power(vectors.astype(np.complex64) @ beams.T.astype(np.complex64))
            rows = np.arange(len(powers))
            best = powers.argmax(axis=1)
            gain = powers[rows, best].astype(float)
            powers[rows, best] = -1
            most = np.einsum("dn,dn->d", np.abs(vectors), strongest[best]) ** 2
            parts.append((gain, most, best, powers.argmax(axis=1)))
        return Envelope._make(map(np.concatenate, zip(*parts, strict=True)))

    def weakest(self, beams: Complexes, strongest: Floats | None = None) -> tuple[Floats, Floats, Envelope]:
        """Theta, phi and the envelope where the scan loss peaks between beams, the weakest place first."""
        theta, phi, shares = self.samples
        found = self.envelope(beams, theta, phi, strongest)
        order = np.argsort(found.kept, kind="stable")
        borders = (found.best * len(beams) + found.second) * 2 + (shares == 0)
        chosen = order[np.sort(np.unique(borders[order], return_index=True)[1])][:_REFINED]
        theta = theta[chosen]
        phi = phi[chosen]
        rows = np.arange(len(chosen))
        # Random trials, as the envelope has creases along which steps in fixed directions would stall.
        rng = np.random.default_rng(0)
        axes = self.array.axes
        reach = 1 / (_PER_LOBE[axes] * min(self.array.aperture_wl[:axes]))
        reach = min(reach / np.cos(theta).clip(0.2).min(), 0.2)
        for _ in range(_ZOOM_ROUNDS):
            steps = reach * rng.uniform(-1, 1, (2, len(rows), _ZOOM_TRIALS))
            steps[..., 0] = 0
            thetas = (theta[:, None] + steps[0]).clip(*self.theta)
            phis = phi[:, None] + steps[1] / np.abs(np.sin(thetas)).clip(reach)
            phis = phis if self._is_round else phis.clip(*self.phi)
            kept = self.envelope(beams, thetas.ravel(), phis.ravel(), strongest).kept.reshape(thetas.shape)
            theta = thetas[rows, kept.argmin(axis=1)]
            phi = phis[rows, kept.argmin(axis=1)]
            reach *= _ZOOM_SHRINK
        order = np.argsort(kept.min(axis=1), kind="stable")
        return theta[order], phi[order], self.envelope(beams, theta[order], phi[order], strongest)

    def scan_loss_db(self, beams: Complexes, strongest: Floats | None = None) -> float:
        """The worst in the region."""
        return -10 * math.log10(self.weakest(beams, strongest)[2].kept[0])

    @property
    def _is_round(self) -> bool:
        return self.phi[1] - self.phi[0] > 2 * math.pi - 1e-9
