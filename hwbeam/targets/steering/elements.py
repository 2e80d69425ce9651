"""What real elements add to the steering vector, as one factor for each that holds in every direction.

    g(n, d) = path(n, d) * feed(n) * e(n, d),        e(n, d) ~ c(d) * a(n)

The pattern c that all elements share needs no correction. The factors a, from coupling or from embedded
patterns, are undone like the feed. The rest changes with the direction d, so the controller cannot undo it.
"""

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.steering import path_factors, steering_vectors
from hwbeam.array.vectors import from_angles
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats, phasor, power, to_db
from hwbeam.targets.steering.taper import refusal

_THETAS = 9
_PHIS = 12
_POWER_ITERATIONS = 12  # the elements are much alike, so the first singular value stands far out
_SILENT = 0.05  # of the elements' strongest field; such a direction says nothing about their phases
_MAX_LOSS_DB = 1.0  # as where the host gives up a plain phase slope


def sample_directions(array: Array, theta_deg: tuple[float, float]) -> Floats:
    """Unit vectors across the range."""
    if not array.planar:
        return from_angles(np.radians(np.linspace(*theta_deg, _THETAS * _PHIS)), 0.0)
    theta, phi = np.meshgrid(np.radians(np.linspace(*theta_deg, _THETAS)), np.arange(_PHIS) / _PHIS)
    return from_angles(theta.ravel(), 2 * np.pi * phi.ravel())


def has_unlike_elements(array: Array) -> bool:
    model = array.element_model
    has_own_patterns = model is not None and (not model.is_shared or array.orientations is not None)
    return has_own_patterns or array.coupling is not None


def element_factors(array: Array, directions: Floats) -> Complexes:
    """a(n), the leading singular vector of e. Of elements that face different ways, only its phases."""
    if not has_unlike_elements(array):
        return np.ones(len(array), complex)
    fields = _element_fields(array, directions)
    factors = fields[np.argmax(power(fields).sum(axis=1))]
    for _ in range(_POWER_ITERATIONS):
        factors = (fields @ factors.conj()).conj() @ fields
        factors /= np.abs(factors).max() or 1.0
    factors = factors * phasor(-np.angle([factors.sum()]))
    return factors if array.orientations is None else phasor(np.angle(factors))


def check_coherence(array: Array, directions: Floats, amplitudes: Floats) -> None:
    """Refuse a range in which the elements fall out of phase. `amplitudes` are the taper's."""
    if not has_unlike_elements(array):
        return
    fields = _element_fields(array, directions)
    terms = fields * amplitudes * phasor(-np.angle(element_factors(array, directions)))
    in_phase = np.abs(terms).sum(axis=1)
    is_lit = in_phase > _SILENT * in_phase.max()
    if not is_lit.any():
        raise refusal("a beam where the elements do not radiate", "choose another range of directions")

    def worst(losses_db: Floats) -> tuple[float, str]:
        index = int(np.argmax(np.where(is_lit, losses_db, 0)))
        return float(losses_db[index]), Direction.toward(directions[index]).text(array, 0)

    loss_db, toward = worst(to_db(in_phase) - to_db(terms.sum(axis=1)))
    if loss_db > _MAX_LOSS_DB:
        raise refusal(
            f"the phases of these elements, which change with the direction and would cost {loss_db:.1f} dB "
            f"at {toward} degrees",
            "narrow the range of directions, or store an ordinary table",
        )
    # By Cauchy and Schwarz, (sum t |e|)^2 <= (sum t) (sum t |e|^2), with equality where all |e| are alike.
    loss_db, toward = worst(to_db(np.sqrt(amplitudes.sum() * (power(fields) @ amplitudes))) - to_db(in_phase))
    if loss_db > _MAX_LOSS_DB:
        warn(
            "the controller keeps one taper in every direction, also on elements that face away; "
            f"at {toward} degrees that costs about {loss_db:.1f} dB of gain, and raises the sidelobes"
        )


def _element_fields(array: Array, directions: Floats) -> Complexes:
    """e(n, d), by direction and element."""
    paths = path_factors(array, directions)
    return np.divide(steering_vectors(array, directions), paths, out=np.zeros_like(paths), where=paths != 0)
