"""The gains with which one signal reaches all channels, from their covariance.

Channel n gives x[n] = h[n] s + noise, and the noise is independent between channels. So

    R = h h^H + diag(d),

for the noise powers d. Only R's diagonal holds noise, and h is fitted to the rest of it. The principal
eigenvector, or a ratio of powers, would take a noisy channel for a strong one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, power

_LEAST_NOISE = 1e-10  # of a channel's power, as single-precision samples have little less
_LARGEST_WEIGHT = 10.0  # against the median channel's. More gains nothing, and slows the iteration
_REWEIGHTINGS = 4
_MAX_STEPS = 300
_CONVERGED = 1e-10
_EDGE_MARGIN = 1.5  # on the spread of noise's eigenvalues, for the scatter of the largest one


@dataclass(frozen=True)
class CommonSignal:
    """R is scaled to a diagonal of 1 here, and h with it."""

    correlation: Complexes
    scaled_gains: Complexes
    levels: Floats  # the rms of each channel, which undoes that scale
    snapshots: float

    @classmethod
    def fit(cls, covariance: Complexes, snapshots: float) -> Self:
        """Solves h[n] = sum of R[n, m] h[m] / d[m], over the sum of |h[m]|^2 / d[m], for m other than n.

        That is the most likely h for Gaussian samples. Two channels show only the product of their
        magnitudes, and come out with equal SNR.
        """
        levels = np.sqrt(covariance.diagonal().real)
        correlation = covariance / np.outer(levels, levels)
        others = correlation - np.eye(len(levels))
        values, vectors = np.linalg.eigh(others)
        gains = vectors[:, -1] * np.sqrt(max(values[-1], _LEAST_NOISE))
        weights: Floats = np.ones(len(levels))
        for _ in range(_REWEIGHTINGS):
            for _ in range(_MAX_STEPS):
                rest = _sum_of_others(weights * power(gains))
                step = others @ (weights * gains) / np.maximum(rest, _LEAST_NOISE) - gains
                gains = gains + step / 2  # a whole step would swing about the common scale
                gains /= np.maximum(np.abs(gains), 1)  # no channel has less than no noise
                if np.abs(step).max() < _CONVERGED:
                    break
            weights = _weights(gains)
        return cls(correlation, gains, levels, snapshots)

    @property
    def gains(self) -> Complexes:
        return self.scaled_gains * self.levels

    @cached_property
    def noise(self) -> Floats:
        """d. The others' noise leaves each uncertain, and it is taken as no less than that."""
        found = np.maximum(1 - power(self.scaled_gains), _LEAST_NOISE)
        return np.asarray(np.maximum(found, np.median(found) / np.sqrt(self.snapshots)))

    @cached_property
    def snrs(self) -> Floats:
        """As ratios of powers."""
        return np.asarray(np.maximum(power(self.scaled_gains) / self.noise, _LEAST_NOISE))

    @property
    def phase_variances(self) -> Floats:
        """Of each channel against the signal itself, from K snapshots: (1 + 1 / others' SNR) / (2 K SNR)."""
        return self._variances(1.0)

    @property
    def gain_variances(self) -> Floats:
        """In nepers squared. Each magnitude needs two other channels, so their noise counts for more."""
        count = len(self.levels)
        if count > 2:
            return self._variances((count - 1) / (count - 2))
        # Either channel may have all of the noise, which moves their ratio by up to the coherence.
        bound = np.log(max(abs(self.correlation[0, 1]), _LEAST_NOISE))
        return np.asarray(self._variances(1.0) + bound**2 / 3)

    def _variances(self, factor: float) -> Floats:
        return np.asarray((1 + factor / _sum_of_others(self.snrs)) / (2 * self.snapshots * self.snrs))

    def second_signal(self, snapshots: float) -> float:
        """The power of the strongest other signal that channels share, over this one's; 0 if none shows.

        It is the largest eigenvalue of the residual, once that is scaled by the noise. Noise alone reaches
        (1 + sqrt(N / K))^2 - 1, the edge of the Marchenko-Pastur law.
        """
        noise = np.maximum(self.noise, np.median(self.noise))
        residual = self.correlation - np.outer(self.scaled_gains, self.scaled_gains.conj())
        np.fill_diagonal(residual, 0)
        values = np.linalg.eigvalsh(residual / np.sqrt(np.outer(noise, noise)))
        edge = (1 + np.sqrt(len(noise) / snapshots)) ** 2 - 1
        if values[-1] < _EDGE_MARGIN * edge:
            return 0.0
        # Its share of the diagonal was taken for noise, which lowers all eigenvalues alike.
        return float((values[-1] - values[0]) / (power(self.scaled_gains) / noise).sum())

    def phases_in(self, covariance: Complexes) -> tuple[Floats, float]:
        """For a part of the samples: how far each channel is turned, in radians, and the signal's power."""
        others = covariance / np.outer(self.levels, self.levels)
        np.fill_diagonal(others, 0)
        weights = _weights(self.scaled_gains)
        products = others @ (weights * self.scaled_gains) * self.scaled_gains.conj()
        return np.angle(products), float(weights @ np.abs(products))


def _weights(scaled_gains: Complexes) -> Floats:
    noise = np.maximum(1 - power(scaled_gains), _LEAST_NOISE)
    return np.asarray(np.minimum(np.median(noise) / noise, _LARGEST_WEIGHT))


def _sum_of_others(values: Floats) -> Floats:
    return np.asarray((1 - np.eye(len(values))) @ values)
