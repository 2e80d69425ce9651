"""Whether a recording's constant part is the reference, as from a source on the centre frequency.

Otherwise it is the receivers' DC offsets. No recording shows which, so the constant must be too strong for
those, and there must be no other signal to take.
"""

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Bools, Complexes, power
from hwbeam.files.spectra import block_length
from hwbeam.files.streams import Recording

_LARGEST_DC_OFFSET = 0.1  # of full scale; assumed, as usual receivers have a few percent at most
_COUNTS_FULL_SCALE = 2048  # of whole numbers, which do not state theirs: a converter of 12 bits
_LEAST_EXCESS = 4.0  # the constant's power over that of all that varies: 6 dB
_ROUNDING = np.finfo(np.float32).eps
_SHARED_SHARE = 0.1  # of a channel's varying power: about the lowest SNR that a calibration takes
_EDGE_MARGIN = 1.5  # on the largest eigenvalue of noise alone, for its scatter
_ALIKE = 0.9  # the squared cosine between two sets of gains


def has_constant_reference(recording: Recording, live: Bools) -> bool:
    """Judged on the first block. An unsigned format has no exact zero to measure a constant from."""
    if not recording.is_complex or recording.is_unsigned:
        return False
    block = recording.read(0, block_length(recording))[:, live]
    means = block.mean(axis=0)
    varying = block - means
    powers = power(varying).mean(axis=0)
    is_steady = bool((powers <= _ROUNDING**2 * power(means)).all())
    is_in_counts = not is_steady and np.array_equal(block, block.round())
    full_scale = _COUNTS_FULL_SCALE if is_in_counts else 1
    level = np.median(np.abs(means))
    if level < _LARGEST_DC_OFFSET * full_scale or level**2 < _LEAST_EXCESS * np.median(powers):
        return False
    if not is_steady and _shares_another_signal(varying, means):
        warn(
            f"{recording.source} has a constant that is stronger than its signal, and is taken for DC "
            "offsets; if the constant is the reference, tune the source a little off the centre"
        )
        return False
    warn(
        "the reference is a constant, a tone at 0 Hz, so the receivers' DC offsets are taken for part of it; "
        "unless they have none, tune the source a little off the centre"
    )
    return True


def _shares_another_signal(varying: Complexes, means: Complexes) -> bool:
    """One with other gains than the constant's, so not the source's own phase noise.

    For N channels and K samples, noise alone gives the correlation no eigenvalue over (1 + sqrt(N / K))^2.
    """
    samples, channels = varying.shape
    levels = np.sqrt(power(varying).mean(axis=0)).clip(_ROUNDING * np.abs(means).max())
    scaled = varying / levels
    values, vectors = np.linalg.eigh(scaled.T @ scaled.conj() / samples)
    chance = _EDGE_MARGIN * ((1 + np.sqrt(channels / samples)) ** 2 - 1)
    if values[-1] - 1 < max(chance, _SHARED_SHARE * (channels - 1)):
        return False
    gains = vectors[:, -1] * levels
    return bool(abs(np.vdot(gains, means)) ** 2 < _ALIKE * power(gains).sum() * power(means).sum())
