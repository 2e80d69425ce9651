"""The distance from the array's centre to the source, or to the probe of an array that transmits."""

from hwbeam.array.geometry import SPEED_OF_LIGHT, Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError

MAX_DISTANCE_M = 1e9  # beyond the Moon, which amateurs do use as a source
_CLEARANCE_WL = 1.0  # nearer to an element than this, its pattern and the 1/d law no longer hold


def distance_in_wavelengths(
    distance_m: float | None, array: Array, frequency_hz: float | None, what: str | None = None
) -> float | None:
    """None stays None. A source that the array could touch as it turns is refused.

    `frequency_hz` is the one at which the array's positions are in wavelengths.
    """
    if distance_m is None:
        return None
    what = what or argument("source_distance_m")
    if not 0 < distance_m <= MAX_DISTANCE_M:
        raise InputError(f"{what} must be above 0 and at most {MAX_DISTANCE_M:g} m, not {distance_m:g}")
    if not frequency_hz:
        raise InputError(f"{what} is in metres, so it needs a frequency; add {argument('frequency_hz')}")
    wavelength_m = (array.wave_speed_m_s or SPEED_OF_LIGHT) / frequency_hz
    radius_m = array.diameter_wl / 2 * wavelength_m
    nearest_m = radius_m + _CLEARANCE_WL * wavelength_m
    if distance_m < nearest_m:
        raise InputError(
            f"{what} is {distance_m:g} m, but the array reaches {radius_m:.3g} m from its centre and the "
            f"source must be a wavelength beyond that, at {nearest_m:.3g} m or more; check the unit"
        )
    return distance_m / wavelength_m
