"""A unit's channel errors between the temperatures at which they were measured."""

from collections.abc import Sequence

import numpy as np

from hwbeam.base.numeric import Floats, phasor
from hwbeam.hardware.channel_errors import ChannelErrors, blended

# How many times its own span a slope is extrapolated over. A run's noise of 2 degrees then grows to 30.
_MAX_EXTRAPOLATION = 10


def phase_steps_rad(series: Sequence[ChannelErrors], unknown_elements: Sequence[int]) -> Floats:
    """How far each channel turns from each of the rising temperatures to the next, by step and element.

    Each run has a common phase of its own, so a step is taken against the circular mean of all channels:

        step(n) = e(n) + arg( r(n) * conj(sum of r) ),    r(n) = exp(j * (high(n) - low(n) - e(n)))

    The expected step e is zero, which holds up to half a cycle. Where the slope over the narrower intervals
    explains the phases better, e follows that slope, so a wide interval may hold more than half a cycle.
    """
    changes = np.diff(np.radians([one.phase_deg for one in series]), axis=0)
    widths_c = np.diff([one.temperature_c or 0.0 for one in series])
    known = np.delete(np.arange(changes.shape[1]), list(unknown_elements))
    steps = np.zeros_like(changes)
    covered_c = 0.0
    for index in np.argsort(widths_c, kind="stable"):
        candidates = [np.zeros(changes.shape[1])]
        if widths_c[index] <= _MAX_EXTRAPOLATION * covered_c:
            candidates.append(steps.sum(axis=0) * widths_c[index] / covered_c)
        sums = [phasor(changes[index] - one)[known].sum() for one in candidates]
        best = int(np.argmax(np.abs(sums)))
        expected = candidates[best]
        steps[index] = expected + np.angle(phasor(changes[index] - expected) * np.conj(sums[best]))
        covered_c += widths_c[index]
    return steps


def interpolate_temperature(
    series: Sequence[ChannelErrors], temperature_c: float, dead_elements: Sequence[int]
) -> ChannelErrors:
    """Between the two nearest of the rising temperatures, gains in dB and unwrapped phases are linear."""
    temperatures_c = [one.temperature_c or 0.0 for one in series]
    index = int(np.clip(np.searchsorted(temperatures_c, temperature_c), 1, len(series) - 1))
    low = series[index - 1]
    high = series[index]
    share = (temperature_c - temperatures_c[index - 1]) / (temperatures_c[index] - temperatures_c[index - 1])
    phases_rad = np.radians(low.phase_deg) + share * phase_steps_rad(series, dead_elements)[index - 1]
    errors = blended(low, high, share, phases_rad, dead_elements)
    # States that were measured at only one of the two temperatures are still better than the nominal ones.
    states = low.states | high.states | errors.states
    return errors.model_copy(update={"temperature_c": temperature_c, "states": states})
