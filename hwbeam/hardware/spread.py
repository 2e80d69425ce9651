"""Random channel errors: normal in dB and in degrees, independent from element to element."""

import math

import numpy as np

from hwbeam.base.numeric import Complexes, phasor

NEPERS_PER_DB = math.log(10) / 20


def draw_errors(
    rng: np.random.Generator, shape: tuple[int, int], gain_db: float, phase_deg: float
) -> Complexes:
    """Factors on the channels' gains, in single precision."""
    gain, phase = rng.standard_normal((2, *shape), dtype=np.float32)
    return np.asarray(
        np.exp(gain * np.float32(gain_db * NEPERS_PER_DB))
        * phasor(phase * np.float32(math.radians(phase_deg)))
    )
