"""The delay of each channel of a recording, from its cross-spectrum with one other channel.

A channel that is t samples late has the cross-spectrum C(f) = S(f) exp(-j 2 pi f t), for the signal's
spectrum S, times a constant. So t is where the correlation, c(t) = sum of C(f) exp(+j 2 pi f t), is largest.
A tone has the same |c| at every t, and shows no delay.
"""

from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, phasor

_FEWEST_BINS = 16  # that a signal must fill; two tones from two directions would fit some delay too
_EQUAL_PEAK = 0.02  # of peaks this close, as a repeating signal gives, the one nearest to no delay is taken
_NOISE_SIGMAS = 6.0  # noise alone raises none of 65,536 lags this far


@dataclass(frozen=True)
class Delay:
    samples: float = 0.0
    uncertainty: float = np.inf  # one standard deviation, in samples
    centroid: float = 0.0  # of the signal's spectrum, in cycles a sample
    bandwidth: float = 0.0  # rms, about the centroid


def delay_of(coherences: Complexes, snapshots: int) -> Delay:
    """`coherences` is C for each bin of a transform, scaled so that |c| is 1 for channels without noise."""
    from scipy.optimize import minimize_scalar

    occupied = np.flatnonzero(coherences)
    frequencies = np.fft.fftfreq(len(coherences))[occupied]

    def aligned(delay: float) -> Complexes:
        return coherences[occupied] * phasor(2 * np.pi * frequencies * delay)

    lag = _peak_lag(coherences, snapshots)
    filled_bins = abs(aligned(lag).sum()) ** 2 / max(np.vdot(coherences, coherences).real, 1e-300)
    if filled_bins < _FEWEST_BINS:
        return Delay()
    best = minimize_scalar(lambda delay: -abs(aligned(delay).sum()), bounds=(lag - 1, lag + 1))
    centroid, bandwidth = _moments(frequencies, aligned(best.x))
    # Noise tilts the phase within the signal's band. Noise times noise does so across all the bins.
    noise = max(1 / abs(best.fun) - 1, 0)
    tilt = noise * bandwidth**2 + noise**2 * np.mean((frequencies - centroid) ** 2) / 2
    uncertainty = np.sqrt(tilt / snapshots) / (2 * np.pi * bandwidth**2)
    return Delay(float(best.x), float(uncertainty), centroid, bandwidth)


def _peak_lag(coherences: Complexes, snapshots: int) -> int:
    """The top of the peak of |c| that is nearest to no delay, of those that are about the highest."""
    middle = len(coherences) // 2
    correlation = np.fft.fftshift(np.abs(np.fft.ifft(coherences))) * len(coherences)
    peak = correlation.max()
    margin = _EQUAL_PEAK * peak + _NOISE_SIGMAS * (1 - min(peak, 1)) / np.sqrt(snapshots)
    high = np.flatnonzero(correlation >= peak - margin)
    peaks = np.split(high, np.flatnonzero(np.diff(high) > 1) + 1)
    nearest = min(peaks, key=lambda places: np.abs(places - middle).min())
    return int(nearest[correlation[nearest].argmax()]) - middle


def _moments(frequencies: Floats, aligned: Complexes) -> tuple[float, float]:
    """The centroid and the rms width of S. Noise cancels out of the part that is in phase with the sum."""
    shares = (aligned / aligned.sum()).real
    centroid = float(shares @ frequencies)
    # Noise can leave the sum too low, but a signal is no narrower than the bins that it fills.
    narrowest = _FEWEST_BINS * np.abs(np.diff(frequencies)).min() / np.sqrt(12)
    return centroid, float(np.sqrt(max(shares @ (frequencies - centroid) ** 2, narrowest**2)))
