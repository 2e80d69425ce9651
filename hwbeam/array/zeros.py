"""The array polynomial of a uniform line: sum of w[n] z^n, with z = exp(j 2 pi d u)."""

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, phasor

MAX_ROOT_ELEMENTS = 1024


def pattern_zeros(array: Array, weights: Complexes) -> Complexes:
    """The polynomial's zeros, by angle. Those on the unit circle are the pattern's nulls."""
    if array.lattice is None or array.planar or len(array) > MAX_ROOT_ELEMENTS:
        raise InputError(f"zeros need a uniformly spaced line of at most {MAX_ROOT_ELEMENTS} elements")
    zeros = np.roots(array.lattice.to_matrix(weights)[0, ::-1]).astype(complex)
    return zeros[np.argsort(np.angle(zeros))]


def sample_phases(count: int) -> Floats:
    """The values of psi = 2 pi d u at which `weights_from_samples` wants the pattern."""
    return 2 * np.pi * (np.arange(count) - (count - 1) / 2) / count


def weights_from_samples(samples: Floats | Complexes) -> Complexes:
    """The one set of weights whose pattern passes through the samples: an inverse DFT about the centre."""
    count = len(samples)
    shift = phasor(np.pi * (count - 1) / count * np.arange(count))
    return np.asarray(np.fft.fft(samples * shift) * phasor((count - 1) / 2 * sample_phases(count)) / count)


def weights_from_zeros(psi: Floats) -> Complexes:
    """Weights for zeros on the unit circle. Multiplying out the polynomial would lose all precision."""
    phases = sample_phases(len(psi) + 1)
    log_level = np.zeros_like(phases)
    sign = np.ones_like(phases)
    for start in range(0, len(psi), 256):
        factors = np.sin((phases[:, None] - psi[start : start + 256]) / 2)
        log_level += np.log(np.maximum(np.abs(factors), 1e-300)).sum(axis=1)
        sign *= np.where(factors < 0, -1, 1).prod(axis=1)
    return weights_from_samples(sign * np.exp(log_level - log_level.max()))
