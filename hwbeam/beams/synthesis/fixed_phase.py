"""What a shaped beam loses by a method that fixes the pattern's phase, and the warning of that.

A power pattern of N elements is a linear-phase filter of 2N - 1 taps. For a ripple of +-d1 and a stop band
of d2 in the field, that filter has ripples of 2 d1 and d2^2 / 2. Kaiser's rule for equiripple filters gives

    -10 log10(d1 d2^2) = 13 + 14.6 (2N - 2) df

for a transition of df cycles an element, which is the spacing times its width in u. No solver is needed.
"""

import math

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.arguments import argument
from hwbeam.base.errors import warn
from hwbeam.base.numeric import to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.mask_limits import MaskLimits
from hwbeam.beams.synthesis.metrics import against_mask

_MUCH_LOWER_DB = 4.0
_LOW_ENOUGH_DB = -50.0  # hardware holds no lower stop band
_MOST_RIPPLE_DB = 6.0  # Kaiser's rule holds no farther
_MOST_OVERSHOOT_DB = 1.5  # `shaped` allows none, so it may not beat a pattern that has more
_PER_LOBE = 8  # directions in which that is sought
_MOST_ELEMENTS = 128  # along x, that `shaped` takes
_STOP = 0.01  # of the top, as in the metrics


def warn_of_better_shape(array: Array, beam: Beam) -> None:
    mask = beam.mask
    assert mask is not None
    advice = argument("method", "shaped")
    if mask.lower is not None:
        excess_db = MaskLimits.along_cut(mask, array, beam.steer.v).excess_db(array, beam.weights)
        if excess_db > 0:
            warn(f"{beam.method} misses the mask's limits by {excess_db:.2f} dB; {advice} designs for them")
        return
    columns = array.lattice.columns if array.lattice else len(array)
    is_stop = mask.level.max(axis=1) <= _STOP * mask.level.max()
    gaps = (mask.u[1:, 0] - mask.u[:-1, 1])[is_stop[1:] != is_stop[:-1]]
    if columns > _MOST_ELEMENTS or gaps.size == 0 or mask.touching[is_stop[1:] != is_stop[:-1]].any():
        return
    figures = against_mask(array, mask, beam.steer.v, beam.weights / mask.level.max())
    ripple_db = figures["ripple_db"] or 0.0
    stop_db = figures["stopband_db"]
    is_sparse = array.aperture_wl[0] > 0.6 * columns  # the shape may then repeat in the stop band
    if stop_db is None or stop_db < _LOW_ENOUGH_DB or is_sparse or not 0.01 <= ripple_db <= _MOST_RIPPLE_DB:
        return
    deviation = math.tanh(ripple_db * math.log(10) / 40)
    possible_db = -13 - 14.6 * 2 * array.extent_wl[0] * float(np.min(gaps)) - 10 * math.log10(deviation)
    if possible_db < stop_db - _MUCH_LOWER_DB and _overshoot_db(array, beam) <= _MOST_OVERSHOOT_DB:
        warn(
            f"{beam.method} fixes the pattern's phase; with the same ripple, ripple_db={ripple_db:.2g}, "
            f"{advice} would lower the stop band by roughly {min(stop_db - possible_db, stop_db + 80):.0f} dB"
        )


def _overshoot_db(array: Array, beam: Beam) -> float:
    """By which the pattern, where the mask leaves it free, rises over its highest level in the mask."""
    assert beam.mask is not None
    even = np.linspace(-1, 1, math.ceil(2 * _PER_LOBE * array.aperture_wl[0]))
    u = np.append(even, beam.mask.u)
    level_db = to_db(pattern(array, beam.weights, u, np.full(len(u), beam.steer.v)))
    return float(level_db.max() - level_db[beam.mask.at(u)[1] > 0].max())
