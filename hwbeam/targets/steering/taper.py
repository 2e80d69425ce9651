"""The part of a beam that is the same in every direction. What has no such part is refused by name."""

from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, ignoring_warnings
from hwbeam.base.numeric import Complexes, phasor
from hwbeam.beams.synthesis.aiming import steering_phases
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.designer import design_all
from hwbeam.beams.synthesis.registry import get_method
from hwbeam.beams.synthesis.spec import BeamSpec

# Two directions with no symmetry between them, in which a beam must have the same taper.
_TRIAL_ANGLES_DEG = ((7.0, 31.0), (38.0, 203.0))
_SAME_TAPER = 1e-3  # relative rms difference, which shows only 60 dB under the peak
_WEAKEST_FEED = 0.1  # as on the host, a feed's loss is made up for down to this share of the strongest field
_NEEDS_THE_HOST = {
    "nulls_deg": "nulls",
    "mask": "a shaped beam",
    "interferers": "an adaptive beam",
    "covariance": "an adaptive beam",
}


@dataclass(frozen=True, eq=False)
class Taper:
    """Weights without the phases of steering and of the feed. They may be negative, complex or 0."""

    weights: Complexes
    evens_amplitudes: bool = True  # whether it makes up for the feed's loss and for unequal elements
    aligns_elements: bool = True  # whether it undoes the phases of unequal or coupled elements
    is_difference: bool = False

    def undoing(self, factors: Complexes) -> Complexes:
        """The weights for channels that are multiplied by these factors."""
        weights = self.weights * phasor(-np.angle(factors))
        if not self.evens_amplitudes:
            return np.asarray(weights)
        return np.asarray(weights / np.abs(factors).clip(_WEAKEST_FEED * np.abs(factors).max()))


def refusal(what: str, advice: str = "store the beams as an ordinary table") -> InputError:
    return InputError(f"the controller cannot compute {what}; {advice}")


def check_array(array: Array) -> None:
    if array.band is not None:
        raise refusal("the FIR taps of a broadband board")
    if array.focus_wl is not None:
        raise refusal("a near-field focus", f"drop {argument('focus_m')}, or store an ordinary table")


def taper_of(array: Array, spec: BeamSpec) -> Taper:
    """The taper of one beam request, at the array's own frequency. The request's direction is not used."""
    check_array(array)
    for keyword, what in _NEEDS_THE_HOST.items():
        if getattr(spec, keyword):
            raise refusal(what, f"drop {argument(keyword)}, or store an ordinary table")
    method = get_method(spec.method or ("uniform" if spec.weights is None else "weights"))
    if method.needs_the_host:
        raise refusal(method.needs_the_host)
    # A method that is told the direction works on the real array, and its weights are then final. So are
    # given weights, which may hold the feed's phases, unless they are to be corrected.
    is_final = method.steers and not (method.is_given and spec.correct)
    plain = array if is_final else array.bare
    with ignoring_warnings():  # they would be about the trial directions
        beams = [_beam_toward(plain, spec, *angles_deg) for angles_deg in _TRIAL_ANGLES_DEG]
    if not method.is_given and beams[0][1].kind == "shaped":
        raise refusal(f"a shaped beam, as {method.name} makes")
    first, second = (beam.weights / steering_phases(plain, direction) for direction, beam in beams)
    alike = second * np.vdot(second, first) / np.vdot(second, second)
    if np.linalg.norm(first - alike) > _SAME_TAPER * np.linalg.norm(first):
        raise refusal(f"{method.name}, whose weights change with the direction", "use a taper such as taylor")
    taper = Taper(np.asarray(first), is_difference=beams[0][1].kind == "difference")
    if is_final:
        return replace(taper, evens_amplitudes=False, aligns_elements=False)
    evens = not method.names_weights if spec.correct is None else spec.correct
    return replace(taper, evens_amplitudes=evens, aligns_elements=spec.correct is not False)


def _beam_toward(array: Array, spec: BeamSpec, theta_deg: float, phi_deg: float) -> tuple[Direction, Beam]:
    direction = Direction.from_angles(theta_deg, phi_deg if array.planar else 0.0)
    steered = spec.model_copy(update={"steer_deg": direction.text(array)})
    try:
        steered.directions(array)
    except InputError as error:  # the elements radiate nothing that way
        raise refusal(
            f"{spec.method or 'these weights'} on elements that face away", "use a taper such as taylor"
        ) from error
    beams = design_all(array, [steered]).beams
    if len(beams) != 1:
        raise refusal(f"a set of {len(beams)} beams", "steering data holds one")
    return direction, beams[0]
