"""The power that an array radiates, averaged over the sphere."""

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Complexes, Floats, power


def radiated_power(array: Array, weights: Complexes) -> float:
    """Closed form for isotropic elements: the sum of w[m] w[n]* sinc(2 pi distance)."""
    lattice = array.lattice
    if array.element_patterns is not None:
        return float(power(_weighted_cut(array) @ weights).sum())
    if lattice and lattice.exact:
        shape = (2 * lattice.rows, 2 * lattice.columns)
        correlation = np.fft.ifft2(power(np.fft.fft2(lattice.to_matrix(weights), shape))).real
        y_lags, x_lags = (np.fft.fftfreq(size, 1 / size) for size in shape)
        distances = np.hypot(x_lags * lattice.dx_wl, y_lags[:, None] * lattice.dy_wl)
        total = float((correlation * np.sinc(2 * distances)).sum())
    else:
        total = 0.0
        for start in range(0, len(array), 128):
            rows = slice(start, start + 128)
            coupling = _coupling(array, rows)
            total += float(
                np.vdot(weights[rows], coupling @ weights.real + 1j * (coupling @ weights.imag)).real
            )
    # In a superdirective line the closed form's terms cancel to rounding noise; the integral does not.
    if not array.planar and total < 1e-8 * power(weights).sum():
        return float(power(_weighted_cut(array) @ weights).sum())
    return total


def power_matrix(array: Array) -> Complexes:
    """The Hermitian A for which w* A w is the radiated power."""
    if array.element_patterns is None:
        return _coupling(array, slice(None)).astype(complex)
    cut = _weighted_cut(array)
    return cut.conj().T @ cut


def _coupling(array: Array, rows: slice) -> Floats:
    return np.asarray(np.sinc(2 * np.hypot(array.x[rows, None] - array.x, array.y[rows, None] - array.y)))


def _weighted_cut(array: Array) -> Complexes:
    """Responses scaled for integration, taking the cut to hold all round the array's axis."""
    count = int(16 * array.aperture_wl[0]) + 720
    angles = ((np.arange(count) + 0.5) / count - 0.5) * np.pi
    shares = np.cos(angles) / np.cos(angles).sum()
    return np.asarray(array.steering_vectors(np.sin(angles)) * np.sqrt(shares)[:, None])
