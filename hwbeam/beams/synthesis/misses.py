"""The warnings for ideal beams that miss their level or a null, each with the figure and the cause."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hwbeam.array.cuts import Cut
from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import Lobes, beam_repeats, find_lobes, find_peak, grating_remedy, lobes_on_cut
from hwbeam.array.patterns import pattern
from hwbeam.base.arguments import argument
from hwbeam.base.errors import ignoring_warnings, warn
from hwbeam.base.numeric import Complexes, Floats, to_db
from hwbeam.beams.synthesis.axes import ResolvedMethod, steered
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.nulls import Null, null_levels
from hwbeam.beams.synthesis.sidelobes import DEFAULT_SIDELOBE_DB

MISS_DB = 1.0
SHALLOWEST_NULL_DB = -30.0  # where no depth is stated; a null above this is no lower than a good sidelobe

_MOST_CHECKED = 8  # of the beams of one request, as finding their lobes takes longer than rounding them
_CHECKED_ELEMENTS = 2048  # summed over those beams; but two are always checked
_MOST_SAMPLES = 2**21  # directions times beams, for the coarse grid: 32 MB
_MOST_PRODUCTS = 2**27  # and times elements: about a tenth of a second
_FEW_TO_TAPER = 3  # rows or columns
_PATH_POINTS = 256
_NO_DIP = 0.9  # in amplitude, on the way from a sidelobe to a grating lobe


@dataclass(frozen=True)
class MissedNull:
    null: Null
    level_db: float

    def text(self, array: Array) -> str:
        wanted = f", not {-self.null.depth_db:g}" if self.null.depth_db else ""
        return f"the null at {self.null.text(array)} degrees reaches only {self.level_db:.1f} dB{wanted}"


def design_level_db(chosen: ResolvedMethod) -> float | None:
    """The negative level that a method aims for in every direction. None if it has none along some axis."""
    levels = _levels_by_axis(chosen)
    return None if None in levels else max(level for level in levels if level is not None)


def beams_to_check(array: Array, beams: Sequence[Beam], weights: Sequence[Complexes]) -> list[int]:
    """All of a few beams. Of many, those whose `weights` give the highest sidelobes on a coarse grid.

    Where even that grid is too much work: the outermost and the innermost, and some from all over the list.
    """
    count = int(np.clip(_CHECKED_ELEMENTS // len(array), 2, _MOST_CHECKED))
    if len(beams) <= count:
        return list(range(len(beams)))
    grid = DirectionGrid.sized(array, line=(8, 129), plane=(4, 33))
    values = len(grid.u) * len(beams)
    if values <= _MOST_SAMPLES and values * len(array) <= _MOST_PRODUCTS:
        levels = np.abs(pattern(array.total_field, np.array(weights), grid.u, grid.v))
        sidelobes = [_sampled_sidelobe(grid, *pair) for pair in zip(beams, levels, strict=True)]
        return sorted(np.argsort(sidelobes, kind="stable")[-count:].tolist())
    u, v = np.array([(beam.steer.u, beam.steer.v) for beam in beams]).T
    radius = np.hypot(u, v)
    extremes = [radius.argmax(), radius.argmin(), u.argmin(), u.argmax(), v.argmin(), v.argmax()]
    spread = np.linspace(0, len(beams) - 1, _MOST_CHECKED).round()
    return sorted(list(dict.fromkeys(map(int, [*extremes, *spread])))[:count])


def _sampled_sidelobe(grid: DirectionGrid, beam: Beam, level: Floats) -> float:
    """The highest maximum after the main lobe, or after a difference beam's two, over the peak."""
    tops = np.sort(level[(level >= level[grid.neighbours]).all(axis=0)])[::-1]
    place = 2 if beam.kind == "difference" else 1
    return float(tops[place] / (tops[0] or 1)) if len(tops) > place else 0.0


def lobes_of(array: Array, beam: Beam, weights: Complexes, axis: int | None = None) -> Lobes:
    """As the metrics find them, or along one `axis` of a plane."""
    weights = weights / np.abs(weights).max()
    is_difference = beam.kind == "difference"
    if axis is None:
        return find_lobes(array.total_field, weights, beam.steer, is_difference)
    peak = find_peak(array, weights, beam.steer)[0]
    cut = Cut(array.total_field, weights, axis, peak.u if axis else peak.v)
    return lobes_on_cut(cut, beam.steer.v if axis else beam.steer.u, is_difference)


def missed_null(array: Array, beam: Beam, weights: Complexes, allowance_db: float) -> MissedNull | None:
    """The null that misses by most. A stated depth may be missed by `allowance_db`."""
    nulls = beam.all_nulls
    if not nulls or not weights.any():
        return None
    seen = array.total_field
    limits_db = [allowance_db - null.depth_db if null.depth_db else SHALLOWEST_NULL_DB for null in nulls]
    levels_db = to_db(null_levels(seen, weights, nulls))
    worst = int(np.argmax(levels_db - limits_db))
    # The peak is slow to find, and is no lower than the level where the beam is steered.
    if levels_db[worst] - to_db(pattern(seen, weights, beam.steer.u, beam.steer.v)) <= limits_db[worst]:
        return None
    level_db = float(levels_db[worst] - to_db(find_peak(seen, weights, beam.steer)[1]))
    return MissedNull(nulls[worst], level_db) if level_db > limits_db[worst] else None


def warn_of_misses(array: Array, beams: Sequence[Beam], chosen: ResolvedMethod, correct: bool | None) -> None:
    """For the beams of one request: at most one warning for the level, and one for the nulls."""
    _warn_of_missed_level(array, beams, chosen, correct)
    if beams[0].mask is not None and beams[0].goal is None and array.band is None:
        from hwbeam.beams.synthesis.fixed_phase import warn_of_better_shape  # most beams have no mask

        warn_of_better_shape(array, beams[0])
    for beam in beams:
        if miss := missed_null(array, beam, beam.weights, MISS_DB):
            warn(f"{miss.text(array)}, as {_why_null_is_missed(array, beam)}")
            return


def _levels_by_axis(chosen: ResolvedMethod) -> list[float | None]:
    """Along x and, for a product of two designs, along y."""
    levels: list[float | None] = []
    for one in filter(None, [chosen, chosen.cross]):
        level_db = one.sidelobe_db
        if level_db is None and one.method.remedy_for_level:
            level_db = DEFAULT_SIDELOBE_DB
        levels.append(None if level_db is None else -level_db)
    return levels[::-1] if chosen.params.get("axis") == "y" else levels


def _warn_of_missed_level(
    array: Array, beams: Sequence[Beam], chosen: ResolvedMethod, correct: bool | None
) -> None:
    levels = _levels_by_axis(chosen)
    by_axis: dict[int | None, float | None] = {None: levels[0]}
    if len(set(levels)) > 1:
        by_axis = dict(enumerate(levels))
    for axis, level_db in by_axis.items():
        if level_db is None or beams[0].kind == "shaped":
            continue
        indices = beams_to_check(array, beams, [beam.weights for beam in beams])
        checked = [beams[index] for index in indices]
        found = [(lobes_of(array, beam, beam.weights, axis), beam) for beam in checked]
        lobes, beam = max(found, key=lambda pair: pair[0].sidelobe_db)
        if lobes.sidelobe_db > level_db + MISS_DB:
            where = "" if axis is None else f" along {'xy'[axis]}"
            if len(beams) > 1:
                where += f" in the beam at {beam.steer.text(array)} degrees"
            cause = _grating_cause(array, beam, lobes)
            if not cause and correct is False and array.has_real_elements and not chosen.method.whole_array:
                cause = f"its weights leave out the elements' own patterns; try {argument('correct', True)}"
            cause = cause or _other_cause(array, beam, chosen, level_db, axis)
            found_db = round(lobes.sidelobe_db, 1) + 0.0
            warn(f"{beam.method} reaches {found_db:.1f} dB{where}, not {level_db:g}, as {cause}")
            return


def _grating_cause(array: Array, beam: Beam, lobes: Lobes) -> str:
    """Empty unless the array factor rises from the sidelobe to a repeat of the beam."""
    assert lobes.sidelobe is not None
    start = lobes.sidelobe[0]
    peak = lobes.peak
    repeats = beam_repeats(array, peak)
    if beam.kind == "difference":  # its other lobe repeats too
        repeats += beam_repeats(array, Direction(2 * beam.steer.u - peak.u, 2 * beam.steer.v - peak.v))
    if not repeats:
        return ""
    repeat = min(repeats, key=lambda one: math.hypot(one.u - start.u, one.v - start.v))
    held = array.steering_vectors(peak.u, peak.v) / array.bare.steering_vectors(peak.u, peak.v)
    path_u = np.linspace(start.u, repeat.u, _PATH_POINTS)
    path_v = np.linspace(start.v, repeat.v, _PATH_POINTS)
    factor = np.abs(pattern(array.bare, held * beam.weights, path_u, path_v))
    if beam.kind == "difference":  # the repeat of either lobe will do, so stop at the first top
        factor = factor[: np.argmax(factor >= _NO_DIP * factor[-1]) + 1]
    if factor.min() < _NO_DIP * factor[0]:
        return ""
    what = "a grating lobe" if math.hypot(repeat.u, repeat.v) <= 1 else "the flank of a grating lobe"
    cause = f"{what} stands at {start.text(array, 1)} degrees"
    if array.planar and array.lattice is not None:
        is_along_y = abs(repeat.v - peak.v) > abs(repeat.u - peak.u)
        count, name = (array.lattice.rows, "rows") if is_along_y else (array.lattice.columns, "columns")
        if count <= _FEW_TO_TAPER:
            cause += f", and with {count} {name} it is wide"
    return f"{cause}; {grating_remedy(array)}"


def _other_cause(array: Array, beam: Beam, chosen: ResolvedMethod, level_db: float, axis: int | None) -> str:
    method = chosen.method
    better = "use max-directivity or min-sidelobe"
    if method.cause_of_miss:
        return method.cause_of_miss
    if array.band is not None:
        return "the filters only approximate its pattern over the band; ask for a lower level than you need"
    if method.whole_array:
        if array.total_field.adds_polarizations:
            return f"it holds down one polarization only; choose one with {argument('polarization')}"
        return "no weights were found that hold it; ask for less, or add elements"
    if array.subarrays is not None and not beam.nulls:
        return "no weight tapers the inside of a subarray; use smaller subarrays, or a subarray_taper"
    if array.lattice is None or array.has_depth:
        return f"it is a taper for {'rectangular grids' if array.planar else 'even spacing'}; {better}"
    plain = _on_isotropic_elements(array, beam, chosen)
    if lobes_of(array.bare, plain, plain.weights, axis).sidelobe_db > level_db + MISS_DB:
        advice = method.remedy_for_level or "chebyshev"
        return f"its weights only approximate the level on this array; try {advice}"
    if array.focus_wl is not None:
        return f"it is a taper for the far field; {better}"
    is_met_without_nulls = beam.sidelobe_db is None or beam.sidelobe_db <= level_db + MISS_DB
    if beam.nulls and is_met_without_nulls:
        return f"placing the nulls raises the sidelobes; {better}"
    if array.has_real_elements:
        return f"the elements' own patterns or coupling raise the sidelobes against the beam; {better}"
    if not array.is_ideal:
        return f"the feed lights the elements unevenly; {better}"
    return f"this beam is not the taper's own pattern; {better}"


def _on_isotropic_elements(array: Array, beam: Beam, chosen: ResolvedMethod) -> Beam:
    """The method's own weights, without nulls."""
    steer = beam.steer if chosen.steers else Direction()
    with ignoring_warnings():
        made = chosen.run(Request(array.bare, steer, chosen.sidelobe_db))[0]
    return made if chosen.steers else steered(made, array.bare, beam.steer)


def _why_null_is_missed(array: Array, beam: Beam) -> str:
    if array.total_field.adds_polarizations:
        return (
            "the elements are not polarized alike there, and only what they share is nulled; "
            f"{argument('polarization')} chooses the component that counts"
        )
    if beam.nulls:
        return f"{beam.method} trades it against its other aims; ask for fewer nulls, or add elements"
    if array.focus_wl is not None and not array.has_real_elements:
        return "the method is for the far field, and at the focus the nearer elements are stronger"
    if array.feed is not None and not array.has_real_elements:
        return f"the feed drives the elements unequally; {argument('correct', True)} allows for that"
    return f"the elements' patterns differ; {argument('correct', True)} allows for that"
