"""Single readings that no smooth pattern explains: a burst of interference, a dropout, or a stray row.

Least squares would bend every unknown toward such a reading, so it is named and left out.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hwbeam.base.errors import warn
from hwbeam.base.numeric import MEDIAN_OF_NORMAL, Bools, Floats

_WIDEST_WINDOW = 3  # readings to each side, so that three bad ones in a row still stand out
# An amplitude changes no faster than cos(pi x), with x in lobes: by 0.71 of the peak in a quarter of a lobe.
_WINDOW_LOBES = 0.25
_MOST_RISE = 0.75
_COARSEST_STEP_LOBES = 0.5  # in wider steps, the main lobe itself may be one reading
_MOST_COARSE_RISE = 3.0
_SOFTENING = 0.03  # of the peak: the bottom of a null, which no model places exactly, counts little
_LEAST_MISS = 0.08  # on the root of the amplitude: 1.4 dB at the peak, and 5 dB at -20 dB
_LEAST_SIGMAS = 8.0
_MOST_OVER_PEAK = 2.0  # no error of a working unit doubles its highest amplitude


def spikes(amplitudes: Floats, step_lobes: float) -> Bools:
    """Those that rise over their neighbours faster than any pattern of this array can. It needs no fit."""
    if step_lobes > _COARSEST_STEP_LOBES:
        return np.zeros(len(amplitudes), bool)
    reach = min(int(_WINDOW_LOBES / step_lobes), _WIDEST_WINDOW)
    usual = _running_median(amplitudes, max(reach, 1))
    most_rise = _MOST_RISE if reach else _MOST_COARSE_RISE
    return np.asarray(amplitudes - usual > most_rise * usual.max())


def misfits(amplitudes: Floats, predicted: Floats) -> Bools:
    """Those that miss a fitted pattern, as their neighbours do not. A model's own errors are smooth."""
    scaled = amplitudes / relative_scale(amplitudes, predicted)
    misses = np.sqrt(scaled / predicted.max() + _SOFTENING) - np.sqrt(
        predicted / predicted.max() + _SOFTENING
    )
    deviation = float(np.median(np.abs(misses))) / MEDIAN_OF_NORMAL
    alone = np.abs(misses - _running_median(misses, _WIDEST_WINDOW))
    return np.asarray(np.minimum(alone, np.abs(misses)) > max(_LEAST_MISS, _LEAST_SIGMAS * deviation))


def are_plausible(amplitudes: Floats, predicted: Floats) -> Bools:
    """All but those far above any prediction. Only these may set the scale of a fit."""
    return np.asarray(amplitudes <= _MOST_OVER_PEAK * relative_scale(amplitudes, predicted) * predicted.max())


def stand_out(sigmas: Floats, most_usual: float = math.inf) -> Bools:
    """Of misses in standard deviations: those far beyond both the noise and the usual miss."""
    usual = max(1.0, min(most_usual, float(np.median(np.abs(sigmas))) / MEDIAN_OF_NORMAL))
    return np.asarray(np.abs(sigmas) > _LEAST_SIGMAS * usual)


def warn_of_outliers(numbers: Sequence[int], whose: str = "") -> None:
    if numbers:
        listed = ", ".join(map(str, numbers))
        warn(f"these readings{whose} are outliers, and were left out of the fit: {listed} (counted from 0)")


def relative_scale(amplitudes: Floats, predicted: Floats) -> float:
    """Of the readings to their prediction: a median over the upper half, which an outlier cannot move."""
    is_high = predicted >= np.median(predicted)
    return max(float(np.median(amplitudes[is_high] / predicted[is_high].clip(1e-300))), 1e-300)


def _running_median(values: Floats, reach: int) -> Floats:
    windows = sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1)
    return np.asarray(np.median(windows, axis=1))
