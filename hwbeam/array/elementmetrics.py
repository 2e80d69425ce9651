"""The figures that only real elements have: realized gain, polarization, scan loss and active reflection."""

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.patterns import polarized_field
from hwbeam.array.polarization import component, orthogonal, polarization_vector
from hwbeam.base.numeric import Complexes, Floats, power, to_db

_NO_CROSS_POLAR_DB = -200.0  # below this it is rounding noise
_DRIVEN = 1e-6  # of the strongest weight; a port that is not driven has no reflection coefficient
_FACES_BROADSIDE = 0.5  # of the most field that the elements can give in any direction
_STENCIL = np.array([(du, dv) for du in (-1, 0, 1) for dv in (-1, 0, 1)], float).T


def element_metrics(
    array: Array, weights: Complexes, peak: Direction, peak_power: float
) -> dict[str, float | None]:
    result: dict[str, float | None] = {"scan_loss_db": scan_loss_db(array, weights, peak)}
    if (scale := _gain_scale(array)) is not None:
        fed = power(array.aperture_weights(weights)).sum()
        result["realized_gain_dbi"] = float(to_db(scale * peak_power / fed)) / 2
    if is_polarized(array):
        result |= _polarization_levels(array, weights, peak, peak_power)
    if array.coupling is not None:
        incident = array.radiator_weights(weights) * array.radiators.feed_factors
        reflected = array.coupling.s @ incident
        driven = np.abs(incident) > _DRIVEN * np.abs(incident).max()
        result["active_reflection_db"] = float(to_db(reflected[driven] / incident[driven]).max())
        result["total_active_reflection_db"] = float(
            to_db(np.linalg.norm(reflected) / np.linalg.norm(incident))
        )
    return result


def scan_loss_db(array: Array, weights: Complexes, toward: Direction) -> float:
    """What the elements lose toward a direction, against broadside, with the same amplitudes in phase.

    An array that does not face broadside, such as a cylinder, is compared with its strongest direction.
    """
    here, reference = np.abs(array.steering_vectors([toward.u, 0], [toward.v, 0]))
    if reference.sum() < _FACES_BROADSIDE * array.full_gain_level or array.whole_sphere:
        return float(to_db(max(array.full_gain_level, here.sum())) - to_db(here.sum()))
    return float(to_db(reference @ np.abs(weights)) - to_db(here @ np.abs(weights)))


def is_polarized(array: Array) -> bool:
    model = array.element_model
    return model is not None and model.fields(np.array([[[0.0, 0.0, 1.0]]])).shape[-1] == 2


def co_and_cross(array: Array, weights: Complexes, u: Floats, v: Floats) -> tuple[Complexes, Complexes]:
    directions = array.unit_vectors(u, v)
    fields = polarized_field(array, weights[None], directions).swapaxes(0, 1)
    wanted = polarization_vector(array.co_polarization, directions)
    return component(fields, wanted)[:, 0], component(fields, orthogonal(wanted))[:, 0]


def _gain_scale(array: Array) -> float | None:
    """None where the weights are not the waves into the ports for which the patterns give the gain."""
    model = array.element_model
    is_lit = array.feed is not None and array.feed.is_wave
    is_modelled = array.coupling is not None and array.coupling.drive is not None
    return None if model is None or is_lit or is_modelled or array.focus_wl is not None else model.gain_scale


def _polarization_levels(
    array: Array, weights: Complexes, peak: Direction, peak_power: float
) -> dict[str, float | None]:
    co, cross = (field[0] for field in co_and_cross(array, weights, np.array([peak.u]), np.array([peak.v])))
    grid = DirectionGrid.sized(array, line=(16, 257), plane=(4, 33))
    u = grid.u
    v = grid.v
    for reach in (0.5, 0.25, 0.125, 0.0):
        levels = np.abs(co_and_cross(array, weights, u, v)[1])
        best = int(levels.argmax())
        u, v = grid.around(u[best], v[best], *(reach * _STENCIL))

    def below_co_polar(level: float) -> float | None:
        level_db = float(to_db(level) - to_db(co))
        return level_db if level_db > _NO_CROSS_POLAR_DB else None

    return {
        "co_polar_db": float(to_db(co / np.sqrt(peak_power))),
        "cross_polar_db": below_co_polar(max(float(levels.max()), abs(cross))),
        "cross_polar_at_peak_db": below_co_polar(abs(cross)),
    }
