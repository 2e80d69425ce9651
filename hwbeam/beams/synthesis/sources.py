"""The direction of the strongest source in a measured covariance.

MUSIC (Schmidt, IEEE Transactions on Antennas and Propagation 34, 1986) finds the sources: each one's steering
vector g lies in the span of the eigenvectors V whose eigenvalues L stand above the noise. With those vectors
as the columns of G, and a noise power of 1, the sources' powers are the diagonal of

    P = G^+ V (L - 1) V^H (G^+)^H
"""

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.base.numeric import Complexes, Floats, power
from hwbeam.beams.synthesis.interference import Interference

_NAMED_OVER_NOISE = 10.0  # the largest eigenvalue, from which a source is named
_SOURCE_OVER_NOISE = 3.0  # a smaller eigenvalue may be the noise's own spread
_WEAKEST_SOURCE = 1e-3  # of the largest eigenvalue: a weaker source does not pull the strongest aside
_MOST_SOURCES = 32
_LEAST_EXPLAINED = 0.7  # of the signals' power; channel errors of 30 degrees rms leave about this much
_SAME_VECTOR = 0.9999  # the squared correlation of two steering vectors
_ZOOMS = 4  # each narrows the step by 4, which ends under a thousandth of a lobe
_ZOOM_OFFSETS = np.linspace(-1, 1, 9)


def strongest_source(array: Array, interference: Interference) -> Direction | None:
    """None if there is none, or if plane waves from the directions found do not explain the covariance."""
    values, vectors = interference.eigenpairs
    if values[-1] <= _NAMED_OVER_NOISE:
        return None
    is_signal = values > max(_SOURCE_OVER_NOISE, _WEAKEST_SOURCE * values[-1])
    count = min(int(is_signal.sum()), len(array) - 1, _MOST_SOURCES)
    if count == 0:
        return None
    u, v = _music_peaks(array, vectors[:, -count:])
    signals = vectors[:, -count:] * np.sqrt(values[-count:] - 1)
    steering = array.steering_vectors(u, v).T
    amplitudes = np.linalg.lstsq(steering, signals, rcond=None)[0]
    if power(steering @ amplitudes).sum() < _LEAST_EXPLAINED * power(signals).sum():
        return None
    strongest = int(np.argmax(power(amplitudes).sum(axis=1) * power(steering).sum(axis=0)))
    return Direction(float(u[strongest]), float(v[strongest]))


def _music_peaks(array: Array, subspace: Complexes) -> tuple[Floats, Floats]:
    """u and v of as many peaks as the subspace has dimensions, or of all that there are."""

    def share(u: Floats, v: Floats) -> Floats:
        """|V^H g|^2 / |g|^2, which is 1 toward a source."""
        steering = array.steering_vectors(u, v)
        return np.asarray(
            power(steering @ subspace.conj()).sum(axis=-1) / (power(steering).sum(axis=-1) + 1e-300)
        )

    grid = DirectionGrid.sized(array, line=(16, 721), plane=(4, 61))
    blocks = np.array_split(np.arange(len(grid.u)), 1 + len(grid.u) // 1024)
    shares = np.concatenate([share(grid.u[block], grid.v[block]) for block in blocks])
    tops = np.unique(grid.local_maxima(shares))
    found: list[tuple[float, float]] = []
    for top in tops[np.argsort(-shares[tops].round(6), kind="stable")]:
        u = grid.u[[top]]
        v = grid.v[[top]]
        for zoom in range(_ZOOMS):
            steps_u, steps_v = np.meshgrid(_ZOOM_OFFSETS, _ZOOM_OFFSETS if grid.planar else [0.0])
            near_u, near_v = grid.around(u, v, steps_u.ravel() / 4**zoom, steps_v.ravel() / 4**zoom)
            best = [int(share(near_u, near_v).argmax())]
            u = near_u[best]
            v = near_v[best]
        if not _is_repeat(array, found, u, v):
            found.append((float(u[0]), float(v[0])))
        if len(found) == subspace.shape[1]:
            break
    peaks_u, peaks_v = np.transpose(found)
    return peaks_u, peaks_v


def _is_repeat(array: Array, found: list[tuple[float, float]], u: Floats, v: Floats) -> bool:
    """Whether the array cannot tell this direction from one already found, as with a grating lobe."""
    if not found:
        return False
    known = array.steering_vectors(*np.transpose(found))
    new = array.steering_vectors(u, v)[0]
    return bool(
        (power(known @ new.conj()) >= _SAME_VECTOR * power(known).sum(axis=1) * power(new).sum()).any()
    )
