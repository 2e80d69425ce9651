"""The covariance of interference and noise at the elements: from stated interferers, or measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hwbeam.array.directions import parse_directions
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Complexes, Floats, from_db, power
from hwbeam.base.units import DECIBELS, parse_quantity

MAX_ELEMENTS = 1024  # an eigendecomposition then takes about a second

_MAX_INR_DB = 120  # double precision still resolves the noise beside it
_RANK_TOLERANCE = 1e-13  # of the largest eigenvalue: anything less is rounding error
_FILE_PRECISION = 1e-3  # of the largest entry: what printing it to a few digits may have changed
_NOISE_SPREAD = 2.0  # elements' noise powers differ by up to 3 dB


@dataclass(frozen=True, eq=False)
class Interference:
    covariance: Complexes  # E[x x^H], at any scale
    is_measured: bool = False
    snapshots: int | None = None

    @classmethod
    def of_interferers(cls, array: Array, texts: Sequence[str]) -> Self:
        """Each is DIRECTION:INR_DB, for its power over the noise at one isotropic element."""
        require_range("the number of elements", len(array), 1, MAX_ELEMENTS)
        covariance = np.eye(len(array), dtype=complex)
        for text in texts:
            place, colon, level = text.rpartition(":")
            if not colon or place.count(":") == 1:
                raise InputError(f"write an interferer as ANGLE:INR_DB, as in 30:20, not {text!r}")
            inr_db = parse_quantity(level, "an interferer's INR", DECIBELS)
            require_range("an interferer's INR, in dB,", inr_db, -_MAX_INR_DB, _MAX_INR_DB)
            directions = parse_directions(place, array, "interferer")
            u, v = np.array([(one.u, one.v) for one in directions]).T
            vectors = array.steering_vectors(u, v) * from_db(inr_db)
            covariance += vectors.T @ vectors.conj()
        return cls(covariance)

    @classmethod
    def measured(cls, array: Array, covariance: Complexes, snapshots: int | None) -> Self:
        count = len(array)
        require_range("the number of elements", count, 1, MAX_ELEMENTS)
        if covariance.shape != (count, count):
            size = " x ".join(map(str, covariance.shape))
            raise InputError(f"the array has {count} elements, and the covariance is {size}")
        if not np.isfinite(covariance).all() or not covariance.any():
            raise InputError("the covariance must be finite, and not all zero")
        if not is_hermitian(covariance):
            raise InputError(
                f"the covariance is not Hermitian; if it holds snapshots, give it as {argument('samples')}"
            )
        if snapshots is not None:
            require_range("the number of snapshots", snapshots, 1, 2**62)
        found = cls((covariance + covariance.conj().T) / 2, True, snapshots)
        if found._spectrum[0][0] < -_FILE_PRECISION * found._spectrum[0][-1]:
            raise InputError("the covariance has a negative eigenvalue, so it is no covariance")
        return found

    @cached_property
    def eigenpairs(self) -> tuple[Floats, Complexes]:
        """The eigenvalues over the noise power, in rising order, and the eigenvectors as columns."""
        values, vectors = self._spectrum
        return np.maximum(values, _RANK_TOLERANCE * values[-1]) / self._noise_power, vectors

    @property
    def is_singular(self) -> bool:
        values = self._spectrum[0]
        return self.is_measured and bool(values[0] <= _RANK_TOLERANCE * values[-1])

    def output_power(self, weights: Complexes) -> float:
        """Over the noise power of one element."""
        values, vectors = self.eigenpairs
        return float(power(weights @ vectors) @ values)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Complexes]:
        values, vectors = np.linalg.eigh(self.covariance)
        return values, vectors

    @cached_property
    def _noise_power(self) -> float:
        """Of a measurement: the mean of the smallest eigenvalues, as far as noise alone would spread them."""
        if not self.is_measured:
            return 1.0
        values = self._spectrum[0]
        count = len(values)
        kept = values[values > max(_RANK_TOLERANCE * values[-1], -2 * values[0])]
        if self.is_singular and (self.snapshots is None or len(kept) < min(self.snapshots, count / 2)):
            return float(values[-1] * _FILE_PRECISION**2)  # it holds no noise, so take it 60 dB down
        # The Marchenko-Pastur law gives that spread, and the scale for fewer snapshots than elements.
        ratio = count / (self.snapshots or math.inf)
        root = min(math.sqrt(ratio), 1 / math.sqrt(ratio) if ratio else 0, 0.9)
        spread = _NOISE_SPREAD * ((1 + root) / (1 - root)) ** 2
        highest = spread * kept[0]
        if ratio > 0.5:  # the smallest eigenvalue is then near 0, and sets no scale
            highest = max(highest, np.median(kept))
        return float(kept[kept <= highest].mean()) / max(ratio, 1)


def is_hermitian(matrix: Complexes) -> bool:
    return bool(np.abs(matrix - matrix.conj().T).max() <= _FILE_PRECISION * np.abs(matrix).max())
