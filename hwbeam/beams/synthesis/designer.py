"""From beam requests to checked ideal beams."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hwbeam.array.directions import BROADSIDE, MAX_RANGE_STEPS, Direction
from hwbeam.array.directivity import radiated_power
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak, grating_lobe, grating_remedy, peak_sidelobe_db
from hwbeam.array.patterns import pattern
from hwbeam.array.steering import path_factors
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, power, to_db
from hwbeam.base.operating import OperatingPoint
from hwbeam.beams.synthesis.aiming import on_real_array, weights_behind_feed
from hwbeam.beams.synthesis.axes import ResolvedMethod, steered
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.interference import Interference
from hwbeam.beams.synthesis.masktable import MaskTable
from hwbeam.beams.synthesis.misses import design_level_db, warn_of_misses
from hwbeam.beams.synthesis.nulls import constraint_basis, null_levels, project_onto_null_space
from hwbeam.beams.synthesis.registry import INPUTS, Method, all_methods, get_method
from hwbeam.beams.synthesis.spec import BeamSpec

MAX_BEAMS = MAX_RANGE_STEPS
MAX_WEIGHTS = 2**22

_MAIN_BEAM_DB = -8.0  # a null asked for above this level lies in the beam
_WARNED_LOSS_DB = 3.0  # of the beam's gain, for the sake of nulls
_REFUSED_LOSS_DB = 10.0
_SUPERDIRECTIVE_Q = 4.0  # power in the weights over power radiated; about 1 for an ordinary beam
_HIGHEST_SIDELOBE = 0.85  # of the peak; a higher lobe is a copy of the beam
_NO_DIP = 0.9  # a path that stays above this share of its end does not leave the lobe
_WARNED_OVERSHOOT_DB = 6.0  # of a shaped beam over its mask: twice the field


@dataclass(frozen=True, eq=False)
class IdealBeams:
    """Ideal beams for an array, and the requests that rebuild them."""

    array: Array
    beams: tuple[Beam, ...]
    specs: tuple[BeamSpec, ...]
    # One per beam; empty where the beams are all for the array as it is.
    points: tuple[OperatingPoint, ...] = ()
    frequency_hz: float | None = None  # with `points`: where the array's positions are in wavelengths

    @property
    def weights(self) -> Complexes:
        """One row a beam."""
        return np.array([beam.weights for beam in self.beams])


def design_all(
    array: Array,
    specs: Sequence[BeamSpec],
    channel_gains: Complexes | None = None,
    frequency_hz: float | None = None,
) -> IdealBeams:
    """`channel_gains` are the unit's measured errors, which raw samples hold."""
    _check_size(array, sum(len(spec.directions(array)) for spec in specs))
    beams: list[Beam] = []
    resolved = []
    for spec in specs:
        chosen = _method_of(array, spec)
        method = chosen.method
        if array.band is None:
            here = spec.at_frequency(frequency_hz).without_errors(channel_gains)
            made = _synthesize(array, here, chosen, len(beams))
        else:
            if what := method.for_one_frequency:
                raise InputError(f"{what} is made for one frequency, and not for a broadband board")
            from hwbeam.beams.synthesis.broadband import broadband_beams  # slow to import, and seldom needed

            narrowband = partial(_synthesize, chosen=chosen, beams_before=len(beams))
            # A goal holds at one frequency, and taps are only rounded.
            made = [replace(one, goal=None) for one in broadband_beams(array, method, spec, narrowband)]
        narrow = [one for one in made if not one.is_over_a_group]
        warn_of_misses(array, narrow, chosen.of_beams(array.planar), spec.correct)
        beams += made
        resolved.append(spec.with_defaults(method.name, chosen.params, array))
    if array.band is None:
        _warn_of_grating_lobes(array, beams)
    return IdealBeams(array, tuple(beams), tuple(resolved))


def resolved_spec(array: Array, spec: BeamSpec) -> BeamSpec:
    """The request as `design_all` records it, with nothing synthesized."""
    chosen = _method_of(array, spec)
    return spec.with_defaults(chosen.method.name, chosen.params, array)


def _method_of(array: Array, spec: BeamSpec) -> ResolvedMethod:
    method = get_method(spec.method or ("uniform" if spec.weights is None else "weights"))
    _check_inputs(spec, method)
    return ResolvedMethod.resolve(method, spec.params or {}, spec.level_db, array.planar)


def design_at_points(
    array: Array,
    frequency_hz: float | None,
    specs: Sequence[BeamSpec],
    points: Sequence[OperatingPoint],
    channel_gains: Complexes | None = None,
) -> IdealBeams:
    """The same requests at each point in turn. The ideal weights do not depend on the mode."""
    if len({point.frequency_hz for point in points}) > 1 and any(spec.covariance for spec in specs):
        raise InputError(f"a covariance holds at one frequency; give one {argument('frequency_hz')}")
    by_frequency: dict[float | None, IdealBeams] = {}
    for hertz in dict.fromkeys(point.frequency_hz for point in points):
        by_frequency[hertz] = design_all(scaled_to(array, frequency_hz, hertz), specs, channel_gains, hertz)
        _check_size(array, len(by_frequency[hertz].beams) * len(points))
    placed = [(beam, point) for point in points for beam in by_frequency[point.frequency_hz].beams]
    beams, beam_points = zip(*placed, strict=True)
    return IdealBeams(array, beams, by_frequency[points[0].frequency_hz].specs, beam_points, frequency_hz)


def scaled_to(array: Array, from_hz: float | None, to_hz: float | None) -> Array:
    return array.scaled(to_hz / from_hz) if from_hz and to_hz else array


def _check_size(array: Array, beams: int) -> None:
    limit = min(MAX_BEAMS, MAX_WEIGHTS // len(array) // (array.band.taps if array.band else 1))
    if beams > limit:
        raise InputError(f"{beams} beams are more than the limit of {limit} for {len(array)} elements")


def _synthesize(array: Array, spec: BeamSpec, chosen: ResolvedMethod, beams_before: int) -> list[Beam]:
    method = chosen.method
    directions = spec.directions(array)
    weights = spec.given_weights(array)
    lacks_feed = np.zeros(0, bool)
    if weights is not None and array.feed is not None and spec.correct is None:
        weights, lacks_feed = weights_behind_feed(array, weights, is_steered=directions != [BROADSIDE])
    # Weights that are to be corrected leave out the feed, so their beam is found without it.
    is_unfed = weights is not None and array.feed is not None and spec.correct
    request = Request(
        replace(array, feed=None) if is_unfed else array,
        sidelobe_db=chosen.sidelobe_db,
        nulls=spec.nulls(array),
        mask=spec.mask.build() if isinstance(spec.mask, MaskTable) else None,
        weights=weights,
        interference=_interference(array, spec),
    )
    broadside = [] if chosen.steers else chosen.run(request)
    beams: list[Beam] = []
    for steer in directions:
        made = [steered(beam, array, steer) for beam in broadside] or chosen.run(
            replace(request, steer=steer)
        )
        _check_size(array, beams_before + len(made) * len(directions))
        made = [on_real_array(array, beam, method, spec.correct) for beam in made]
        beams += [
            _finish(array, replace(beam, nulls=request.nulls, method=method.name), method) for beam in made
        ]
    if spec.steer_deg is None and (array.focus_wl is None or weights is not None):
        beams = [replace(beam, asked_steer=None) for beam in beams]  # no direction was asked for
    elif directions == [BROADSIDE] and weights is not None:
        # That was asked for, wherever the beam peaks. But a set of beams keeps its own directions.
        for index in [0] if len(beams) == 1 else np.flatnonzero(lacks_feed).tolist():
            beams[index] = replace(beams[index], asked_steer=BROADSIDE)
    name = spec.name or method.name
    level_db = design_level_db(chosen.of_beams(array.planar))
    beams = [
        beam
        if beam.is_over_a_group
        else replace(
            beam, name=beam.name or name, asked_sidelobe_db=chosen.sidelobe_db, design_level_db=level_db
        )
        for beam in beams
    ]
    if beams[0].monopulse:
        from hwbeam.beams.synthesis.monopulse import paired  # seldom needed

        return paired(array, beams)
    return beams


def _interference(array: Array, spec: BeamSpec) -> Interference | None:
    if spec.covariance is None:
        if spec.raw_samples is not None:
            raise InputError(
                f"{argument('raw_samples')} describes {argument('samples')} or {argument('covariance')}"
            )
        if spec.snapshots is not None:
            raise InputError("snapshots describes a covariance, and there is none")
        return Interference.of_interferers(array, spec.interferers) if spec.interferers else None
    if spec.interferers:
        raise InputError(
            f"a measured covariance holds the interference already; drop {argument('interferers')}"
        )
    return Interference.measured(array, spec.covariance_matrix, spec.snapshots)


def _check_inputs(spec: BeamSpec, method: Method) -> None:
    for keyword, name in INPUTS.items():
        if getattr(spec, keyword, None) is not None and name not in method.inputs:
            takers = [other.name for other in all_methods().values() if name in other.inputs]
            given = argument("samples" if keyword == "covariance" and spec.snapshots else keyword)
            raise InputError(f"{method.name} does not use {given}; these methods do: {', '.join(takers)}")


def _finish(array: Array, beam: Beam, method: Method) -> Beam:
    vanishes = not method.is_given and np.abs(beam.weights).max() < 1e-12
    if vanishes or not np.isfinite(beam.weights).all():
        raise InputError(
            f"{method.name} gives no usable weights for {len(array)} elements; add elements or soften it"
        )
    if beam.nulls and not method.places_nulls:
        beam = _with_nulls(array, beam)
    gain = float(abs(path_factors(array, array.unit_vectors([beam.steer.u], beam.steer.v))[0] @ beam.weights))
    if gain < 0.5 * np.abs(beam.weights).sum():
        _warn_if_fragile(array, beam)
    if beam.kind == "pencil" and not method.is_given and gain > 0:
        beam = replace(beam, weights=beam.weights / gain)
    return beam


def _with_nulls(array: Array, beam: Beam) -> Beam:
    peak = find_peak(array, beam.weights, beam.steer)[1]
    for null, level in zip(beam.nulls, null_levels(array, beam.weights, beam.nulls), strict=True):
        if to_db(level / peak) > _MAIN_BEAM_DB and _in_main_beam(array, beam, null.start, level / peak):
            raise InputError(
                f"the null at {null.text(array)} degrees lies in the main beam "
                f"({to_db(level / peak):.1f} dB there); move the null or the beam, or use more elements"
            )
    weights = project_onto_null_space(constraint_basis(array, beam.nulls, beam.weights, peak), beam.weights)
    if beam.kind == "pencil":
        left = float(abs(pattern(array, weights, beam.steer.u, beam.steer.v)))
    else:
        left = find_peak(array, weights)[1] if weights.any() else 0.0
    loss_db = -float(to_db(left / peak))
    if loss_db > _REFUSED_LOSS_DB:
        raise InputError(f"these nulls cost the beam {loss_db:.0f} dB; {_remedy_for_nulls(array, beam)}")
    if loss_db > _WARNED_LOSS_DB:
        warn(f"the nulls cost the beam {loss_db:.1f} dB")
    sidelobe_db = peak_sidelobe_db(array, beam.weights, beam.steer) if beam.kind == "pencil" else None
    return replace(beam, weights=weights, sidelobe_db=sidelobe_db)


def _remedy_for_nulls(array: Array, beam: Beam) -> str:
    """A subarray's pattern can hide a grating lobe, but the channels cannot tell that lobe from the beam."""
    toward_beam = array.steering_vectors(beam.steer.u, beam.steer.v).ravel()
    for null in beam.nulls if beam.kind == "pencil" else ():
        toward_null = array.steering_vectors(null.start.u, null.start.v).ravel()
        most = np.linalg.norm(toward_beam) * np.linalg.norm(toward_null)
        if abs(np.vdot(toward_beam, toward_null)) > _HIGHEST_SIDELOBE * most:
            return (
                f"the one at {null.text(array)} degrees lies on a grating lobe, which is a copy of the beam, "
                "so move the null or the beam"
            )
    return "ask for fewer or narrower ones, or add elements"


def _in_main_beam(array: Array, beam: Beam, direction: Direction, level: float) -> bool:
    """Unless it is a sparse array's high sidelobe: well under the peak, with a dip between the two."""
    share = np.linspace(0, 1, 256)
    u = beam.steer.u + share * (direction.u - beam.steer.u)
    v = beam.steer.v + share * (direction.v - beam.steer.v)
    path = np.abs(pattern(array, beam.weights, u, v))
    return bool(beam.kind != "pencil" or level > _HIGHEST_SIDELOBE or path.min() > _NO_DIP * path[-1])


def _warn_if_fragile(array: Array, beam: Beam) -> None:
    isotropic = array.bare
    weights = beam.weights * array.feed_factors / np.abs(beam.weights).max()
    total = float(power(weights).sum())
    if total > _SUPERDIRECTIVE_Q * radiated_power(isotropic, weights):
        sensitivity = total / find_peak(isotropic, weights)[1] ** 2
        floor_db = 10 * math.log10(sensitivity * math.radians(1) ** 2)
        warn(
            f"{beam.method} is superdirective here: its sensitivity is {sensitivity:.3g} (uniform weights: "
            f"{1 / len(array):.3g}), so 1 degree of phase error puts a floor at {floor_db:+.0f} dB"
        )
    elif beam.mask is not None and not array.planar:
        overshoot_db = float(to_db(find_peak(array, beam.weights)[1] / beam.mask.level.max()))
        if overshoot_db > _WARNED_OVERSHOOT_DB:
            warn(f"the pattern rises {overshoot_db:.0f} dB over the mask in a gap; narrow the mask's gaps")


def _warn_of_wide_shape(array: Array, beams: Sequence[Beam]) -> bool:
    """A shaped beam is a sum of pencil beams, and those at its edges have the highest grating lobes."""
    from hwbeam.array.grating import grating_text  # the main job has no need of it

    masks = [beam.mask for beam in beams if beam.mask is not None]
    if not masks:
        return False
    lit = np.concatenate([mask.u[mask.level >= mask.level.max() / 2] for mask in masks])
    for u in sorted((lit.min(), lit.max()), key=abs, reverse=True):
        edge = Direction(float(np.clip(u, -1, 1)))
        if text := grating_text(array, edge):
            warn(
                f"the shape reaches {edge.text(array, 1)} degrees, where a beam has {text}; "
                "narrow the shape, or use smaller subarrays"
            )
            return True
    return False


def _warn_of_grating_lobes(array: Array, beams: Sequence[Beam]) -> None:
    others = ""
    if array.subarrays is not None and not array.planar and _warn_of_wide_shape(array, beams):
        return
    if array.subarrays is None:
        suspects = [beam for beam in beams if grating_lobe(array, beam.steer)]
        if len(suspects) > 1:
            others = f" (and {len(suspects) - 1} more beams have one)"
    else:  # their lobes rise with the angle, so the outermost beams show them
        u, v = np.array([(beam.steer.u, beam.steer.v) for beam in beams]).T
        outermost = [np.hypot(u, v).argmax(), u.argmin(), u.argmax(), v.argmin(), v.argmax()]
        suspects = [beams[index] for index in dict.fromkeys(outermost)]
    for beam in suspects:
        from hwbeam.array.grating import grating_text  # the main job has no need of it

        if text := grating_text(array, beam.steer, np.abs(beam.weights), beam.design_level_db):
            warn(f"the beam at {beam.steer.text(array)} degrees has {text}{others}; {grating_remedy(array)}")
            return
