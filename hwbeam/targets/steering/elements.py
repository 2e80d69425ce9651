"""What real elements add to the steering vector, as one factor for each that holds in every direction.

    g(n, d) = path(n, d) * feed(n) * e(n, d),        e(n, d) ~ c(d) * a(n)

The factors a, from coupling or from embedded patterns, are undone like the feed. The pattern c that all
elements share, and the rest of e, change with the direction d, so the controller cannot undo them.
"""

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import Lobes, find_lobes
from hwbeam.array.steering import path_factors, steering_vectors
from hwbeam.array.vectors import from_angles
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats, phasor, power, to_db
from hwbeam.beams.synthesis.aiming import steering_phases
from hwbeam.targets.steering.taper import Taper, refusal

_THETAS = 9
_PHIS = 12
_POWER_ITERATIONS = 12  # the elements are much alike, so the first singular value stands far out
_SILENT = 0.05  # of the elements' strongest field; such a direction says nothing about their phases
_MAX_LOSS_DB = 1.0  # as where the host gives up a plain phase slope
_FITTED_UP_TO_DEG = 60.0  # from broadside: as far as the host's fit aims a beam on a flat array
_MAX_SQUINT_DEG = 0.5  # as in the host's warning
_MAX_SIDELOBE_RISE_DB = 3.0


def sample_directions(array: Array, theta_deg: tuple[float, float]) -> Floats:
    """Unit vectors across the range."""
    if not array.planar:
        return from_angles(np.radians(np.linspace(*theta_deg, _THETAS * _PHIS)), 0.0)
    theta, phi = np.meshgrid(np.radians(np.linspace(*theta_deg, _THETAS)), np.arange(_PHIS) / _PHIS)
    return from_angles(theta.ravel(), 2 * np.pi * phi.ravel())


def has_unlike_elements(array: Array) -> bool:
    model = array.element_model
    has_own_patterns = model is not None and (not model.is_shared or array.orientations is not None)
    has_unlike_subarrays = array.subarrays is not None and array.shared_subarray is None
    return has_own_patterns or has_unlike_subarrays or array.coupling is not None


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
        kind = "elements" if array.subarrays is None else "subarrays"
        raise refusal(
            f"the phases of these {kind}, which change with the direction and would cost {loss_db:.1f} dB "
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


def warn_of_distortion(array: Array, taper: Taper, theta_deg: tuple[float, float]) -> None:
    """Where the elements move the peak or raise the sidelobes, which the host's fit for each beam removes."""
    if not array.has_real_elements:
        return
    weights = taper.undoing(array.feed_factors * element_factors(array, sample_directions(array, theta_deg)))
    squints = []
    rises = []
    for direction in _trial_directions(array, theta_deg):
        if not array.steering_vectors(direction.u, direction.v).any():
            continue
        found = _lobes(array, weights, direction, taper)
        designed = _lobes(array.bare, taper.weights, direction, taper)
        steered = f"steered to {direction.text(array, 1)} degrees"
        squint_deg = found.peak.degrees_to(designed.peak)
        if squint_deg > _MAX_SQUINT_DEG and not taper.is_difference:
            squints.append((squint_deg, f"{steered}, it peaks {squint_deg:.1f} degrees off"))
        rise_db = found.sidelobe_db - designed.sidelobe_db
        if _MAX_SIDELOBE_RISE_DB < rise_db < np.inf:
            levels = f"{found.sidelobe_db:.1f} dB, not {designed.sidelobe_db:.1f}"
            rises.append((rise_db, f"{steered}, its sidelobes reach {levels}"))
    if worst := [max(misses)[1] for misses in (squints, rises) if misses]:
        warn(
            "the controller does not fit each beam to the elements' patterns or coupling: "
            f"{'; '.join(worst)}. The beams of an ordinary table can be fitted"
        )


def warn_of_fixed_axis(array: Array) -> None:
    """The range is a cone, though the channels may lie in one line."""
    if array.subarrays is not None and array.planar and not (array.has_depth or all(array.extent_wl)):
        steered, fixed = "yx" if array.extent_wl[1] else "xy"
        warn(
            f"the subarrays lie in one line, so the controller steers only along {steered}; "
            f"along {fixed} the beam stays where the subarrays point, whatever direction is asked for"
        )


def _trial_directions(array: Array, theta_deg: tuple[float, float]) -> list[Direction]:
    """The ends and the middle of the range. Off a line, the far end is tried along both axes."""
    ends_deg = np.array(theta_deg)
    if not array.whole_sphere:
        ends_deg = ends_deg.clip(-_FITTED_UP_TO_DEG, _FITTED_UP_TO_DEG).clip(*theta_deg)
    lowest, highest = ends_deg.tolist()
    angles_deg = [(lowest, 0.0), (highest, 0.0), ((lowest + highest) / 2, 45.0 if array.planar else 0.0)]
    if array.planar:
        angles_deg.append((highest, 90.0))
    return [Direction.from_angles(*angles, array.whole_sphere) for angles in dict.fromkeys(angles_deg)]


def _lobes(array: Array, weights: Complexes, direction: Direction, taper: Taper) -> Lobes:
    steered = weights * steering_phases(array.bare, direction)
    return find_lobes(array.total_field, steered / np.abs(steered).max(), direction, taper.is_difference)


def _element_fields(array: Array, directions: Floats) -> Complexes:
    """e(n, d), by direction and element."""
    paths = path_factors(array, directions)
    return np.divide(steering_vectors(array, directions), paths, out=np.zeros_like(paths), where=paths != 0)
