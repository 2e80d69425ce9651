"""How the channel errors of several units differ at one operating point, and which units stand out.

Units are compared in pairs, since each has a common gain and phase of its own:

    d(u, v, n) = x(u, n) - x(v, n) - their common difference

for units u and v, element n, and x the gain in dB or the phase. A unit's deviation is the lower median over v
of the rms of d / sqrt(2). A mean and a standard deviation over the units would hold the outlier itself, and
could show none among fewer than eleven. The lower median is right from three units on.
"""

from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Floats, phasor

FEWEST_FOR_OUTLIERS = 3  # of two units that differ, either may be the odd one
_MOST_PEERS = 31  # that each unit is compared with, so that the time grows only as the number of units
_UNIT_LIMIT = 2.5  # times the typical deviation
_CHANCE = 1e-3  # at most, that normal scatter takes any one of all the channels past their limit


@dataclass(frozen=True)
class Quantity:
    name: str
    unit: str
    resolution: float  # what a calibration leaves uncertain. Units that are more alike count as this alike


GAIN = Quantity("gain", "dB", 0.1)
PHASE = Quantity("phase", "deg", 1.0)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of one quantity. NaN stands for what is unknown."""

    deviations: Floats  # by unit
    offsets: Floats  # by unit and element: the median difference from the other units
    typical: float  # the median deviation
    odd_units: list[int]  # whose whole deviation stands out
    odd_channels: list[tuple[int, int]]  # unit and element


def compare_units(values: Floats, quantity: Quantity) -> Comparison:
    """`values` are by unit and element, for at least two units, with NaN for an element that was left out."""
    deviations = np.empty(len(values))
    offsets = np.empty(values.shape)
    for unit in range(len(values)):
        differences = _differences(values, unit, quantity)
        deviations[unit] = _lower_median(np.sqrt(_variances(differences) / 2))
        offsets[unit] = _lower_median(differences)
    typical = float(_lower_median(deviations))
    if len(values) < FEWEST_FOR_OUTLIERS or np.isnan(typical):
        return Comparison(deviations, offsets, typical, [], [])
    # With few units and elements the typical deviation is itself uncertain, so the limits are wider. The
    # factor was chosen by simulation, so that under 1% of sound sets of 8-element units show an outlier.
    freedom = (len(values) - 1) * max(values.shape[1] - 1, 1)
    scale = max(typical * (1 + 2 / np.sqrt(freedom) + 30 / freedom**2), quantity.resolution)
    odd_units = np.flatnonzero(deviations > _UNIT_LIMIT * scale).tolist()
    channel_limit = np.sqrt(2 * np.log(values.size / _CHANCE))  # from P(|x| > z) < exp(-z^2 / 2)
    odd_channels = np.argwhere(np.abs(offsets) > channel_limit * scale).tolist()
    return Comparison(
        deviations, offsets, typical, odd_units, [(unit, element) for unit, element in odd_channels]
    )


def spread_of(values: Floats, quantity: Quantity) -> float | None:
    """The standard deviation of a channel from unit to unit. None with fewer than two units."""
    if len(values) < 2:
        return None
    variances = np.concatenate(
        [_variances(_differences(values, unit, quantity)) for unit in range(len(values))]
    )
    known = variances[np.isfinite(variances)]
    return float(np.sqrt(known.mean() / 2)) if known.size else None


def _differences(values: Floats, unit: int, quantity: Quantity) -> Floats:
    """By other unit and element. The common difference is a median, which one bad channel cannot move."""
    others = np.delete(np.arange(len(values)), unit)
    chosen = np.unique(np.linspace(0, len(others) - 1, _MOST_PEERS).round().astype(int))
    differences = values[unit] - values[others[chosen]]
    if quantity is PHASE:
        mean_deg = np.angle(np.nansum(phasor(np.radians(differences)), axis=1, keepdims=True), deg=True)
        differences = (differences - mean_deg + 180) % 360 - 180
    ordered = np.sort(differences, axis=1)  # NaN comes last
    counts = np.isfinite(differences).sum(axis=1, keepdims=True)
    middles = np.take_along_axis(ordered, np.hstack([(counts - 1) // 2, counts // 2]), axis=1)
    return np.asarray(differences - middles.mean(axis=1, keepdims=True))


def _variances(differences: Floats) -> Floats:
    """Over the elements that both units have."""
    return np.asarray(np.ma.masked_invalid(differences).var(axis=1, ddof=1).filled(np.nan))


def _lower_median(values: Floats) -> Floats:
    """Along the first axis, by magnitude, and without NaN. Of two in the middle, it is the smaller."""
    order = np.argsort(np.abs(values), axis=0)  # NaN comes last
    middle = np.maximum(np.isfinite(values).sum(axis=0, keepdims=True) - 1, 0) // 2
    return np.asarray(np.take_along_axis(values, np.take_along_axis(order, middle, axis=0), axis=0)[0])
