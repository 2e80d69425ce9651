"""The objective that quantizers are judged by.

Each direction has a wanted level and a tolerance, both relative to the beam. The pattern's error is the
worst ratio of error to tolerance, in dB. In the sidelobes the wanted level is 0 and the tolerance is the
ideal pattern's envelope, but no lower than the noise that rounding leaves.

Until the design is met, that error is the objective. Among codes that meet it, the objective is the
deviation from the design's width, gain and pointing instead. docs/quantization.md has the equations.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from hwbeam.array.cuts import Cut
from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import find_peak, peak_sidelobe_db
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Bools, Complexes, Floats, Ints, from_db, power, to_db
from hwbeam.beams.quantization.limits import BeamLimits, LobeCut
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.lobes import lobe_maxima, main_lobe
from hwbeam.beams.synthesis.steering_matrix import SteeringMatrix, is_separable, steering_matrix
from hwbeam.hardware.spread import NEPERS_PER_DB

if TYPE_CHECKING:
    from hwbeam.beams.synthesis.quadrature import Conditions

MET_WITHIN_DB = 0.25  # a sidelobe this close to its level meets it: about what a range can measure

_MISS_SHARE = 0.25  # of the objective once met: the last 0.25 dB outweighs 1.6% of width
_FLANK_DB = 12.0  # a grating lobe's flank at the horizon is suppressed if it stands no higher than this
_REACHABLE_ON_LINE = 1.6  # the peak sidelobe over the rms noise: about what a search gets
_REACHABLE_ON_PLANE = 2.0
_PEAK_GROWTH = 0.13  # and how that grows with the elements beyond 256; fitted on 32x32 and 64x64
_GRATING = 0.7  # a lobe this high is a copy of the beam; no codes can lower it
_WHOLE_GRATING = 0.98  # at the horizon, a lower one is only the copy's flank
_NULL_BONUS_DB = 24.0  # how far below rounding's noise a search can put one or two nulls
_DEEPEST_NULL_DB = -100.0  # single precision holds no more
_NULL_RIPPLE_DB = 6.0  # the most by which placing nulls is taken to have rippled an even envelope
_LUCKY_NULL_DB = -65.0  # a null that rounding happens to leave deeper than this need not stay so
_DIFFERENCE_TOLERANCE = 0.05  # of the level, on a difference beam's lobes: as for a pencil beam's width
_INVISIBLE_NOISE = 0.003  # of the lowest sidelobe: such noise moves it by under 0.1 dB
_NEW_LOBE_DB = 0.5  # a peak sidelobe this far over the judged directions is a lobe on the main beam's flank
_KEPT_VALUES = 2**22  # directions times elements of a steering matrix that is worth keeping: 64 MB
_REFERENCE_LEVEL = 0.5  # of the peak: a shaped beam's level is the rms over the directions above this
_EVEN_DB = 0.3  # sidelobes this close to the highest are equal, but for the grid's sampling
_CLOSED_LOBES = 0.75  # to each side: a low lobe that is narrower than this is filled in


@dataclass(frozen=True, eq=False)
class Points:
    u: Floats
    v: Floats
    wanted: Floats
    tolerance: Floats

    @classmethod
    def join(cls, *parts: "Points") -> Self:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__annotations__))

    @classmethod
    def at(cls, direction: Direction) -> Self:
        return cls(*np.array([[direction.u], [direction.v], [1.0], [1.0]]))

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, chosen: Bools | slice) -> "Points":
        return Points(self.u[chosen], self.v[chosen], self.wanted[chosen], self.tolerance[chosen])


NO_POINTS = Points(*np.zeros((4, 0)))


class Judged(NamedTuple):
    """One value for each of a batch of candidates."""

    objective_db: Floats
    error_db: Floats
    deviation: Floats
    allowed: Bools  # it keeps the limits, and has no sidelobe above rounding's


@dataclass(frozen=True, eq=False)
class Objective:
    problem: Problem
    points: Points
    coarse: Bools  # the few points that the tabu search follows
    nulls: Points
    reference: Points  # the beam's level is the rms over these, divided by their `wanted` level's rms
    limits: BeamLimits
    noise: float
    has_grating_lobe: bool
    met_db: float = -math.inf  # the error at which the design's own sidelobe level is met
    is_thorough: bool = False  # the method asks for the best, so fine hardware gets the full search too
    alternatives: Complexes | None = None  # other weights to start from, one a row
    conditions: "Conditions | None" = None  # that codes must keep, with tolerances relative to the beam

    @property
    def is_absolute(self) -> bool:
        """With no reference, the wanted levels are gains, and only falling short of them is an error."""
        return len(self.reference) == 0

    @property
    def is_ceiling(self) -> Bools:
        """The points where only exceeding the wanted level is an error to the tabu search."""
        return np.zeros(len(self.points), bool)

    def reference_power(self, gains: Complexes) -> Floats:
        if self.is_absolute:
            return np.full(len(gains), self.limits.rounded_power)
        return _reference_power(self.problem, self.reference, gains)

    def assess(self, gains: Complexes) -> tuple[Floats, Floats]:
        """For each row of gains: the error in dB, and the highest level where 0 is wanted."""
        points = self._judged
        if len(points) == 0:
            return np.zeros(len(gains)), np.zeros(len(gains))
        errors = self._errors(gains)
        return to_db((errors / points.tolerance).max(axis=1)), (errors * (points.wanted == 0)).max(axis=1)

    @cached_property
    def _judged(self) -> Points:
        return Points.join(self.points, self.nulls)

    @cached_property
    def _matrix(self) -> SteeringMatrix | None:
        array = self.problem.board.array
        points = self._judged
        fits = is_separable(array) or len(points) * len(array) <= _KEPT_VALUES
        return steering_matrix(array, points.u, points.v, dtype=np.complex128) if fits else None

    def _errors(self, gains: Complexes) -> Floats:
        """The distance from the wanted level, in each direction."""
        array = self.problem.board.array
        points = self._judged
        field = self._matrix.fields(gains) if self._matrix else pattern(array, gains, points.u, points.v)
        errors = np.abs(field) / np.sqrt(self.reference_power(gains))[:, None] - points.wanted
        return np.abs(
            np.where(points.wanted > 0, np.minimum(errors, 0), errors) if self.is_absolute else errors
        )

    @cached_property
    def rounding_db(self) -> float:
        if self.problem.bounds.excludes_rounding:
            return math.inf
        return float(self.judge(self.limits.rounded[None]).objective_db[0])

    @cached_property
    def sidelobe_ceiling(self) -> float:
        """Rounding's highest sidelobe, which no gain elsewhere makes up for, unless a null needs it."""
        rounded = self.limits.rounded[None]
        misses_a_null = (self._errors(rounded)[0, len(self.points) :] > self.nulls.tolerance).any()
        if misses_a_null or self.problem.bounds.excludes_rounding:
            return math.inf
        return max(float(self.assess(rounded)[1][0]) * (1 + 1e-9), float(from_db(_DEEPEST_NULL_DB)))

    @property
    def nothing_to_gain(self) -> bool:
        """Nothing is asked; or the hardware's errors drown the beam; or they are too small to show."""
        if len(self.points) + len(self.nulls) == 0 or self.noise > 1 or self.limits.rounded_power < 1e-12:
            return True
        sidelobes = self.points.tolerance[self.points.wanted == 0]
        unseen = self.noise < _INVISIBLE_NOISE * sidelobes.min(initial=1.0)
        return bool(unseen and (len(self.nulls) == 0 or self.sidelobe_ceiling < math.inf))

    def judge(self, gains: Complexes) -> Judged:
        error_db, sidelobe = self.assess(gains)
        kept, deviation = self.limits.check(gains, self.reference_power(gains))
        kept &= self.limits.keeps_bounds(gains)
        # J = E until the design is met; then J = M + (max(E - M, 0) + 0.75 dB min(D, 1)) / 4.
        miss = np.clip((error_db - self.met_db) / MET_WITHIN_DB, 0, 1)
        once_met = _MISS_SHARE * miss + (1 - _MISS_SHARE) * np.minimum(deviation, 1)
        objective_db = np.where(miss < 1, self.met_db + MET_WITHIN_DB * once_met, error_db)
        return Judged(objective_db, error_db, deviation, kept & (sidelobe <= self.sidelobe_ceiling))

    def error_to_beat_db(self, objective_db: float) -> float:
        """No codes with a larger error have a lower objective than this one."""
        return max(objective_db, self.met_db + MET_WITHIN_DB)

    def best_of(self, gains: Complexes, to_beat_db: float) -> tuple[int, float] | None:
        """The best row that keeps the limits and beats `to_beat_db`, and its objective."""
        rows = np.flatnonzero(self.assess(gains)[0] < self.error_to_beat_db(to_beat_db))
        if rows.size == 0:
            return None
        judged = self.judge(gains[rows])
        better = np.flatnonzero(judged.allowed & (judged.objective_db < to_beat_db - 1e-9))
        for index in better[np.argsort(judged.objective_db[better], kind="stable")]:
            if self.is_clean(gains[rows[index]]):
                return int(rows[index]), float(judged.objective_db[index])
        return None

    def is_clean(self, gains: Complexes) -> bool:
        """By the metrics that users see: no new lobe on the beam's flank, and no higher peak sidelobe."""
        if self.problem.beam.kind != "pencil" or self.has_grating_lobe:
            return True
        metric_db = self._metric_db(gains)
        if not self.has_no_new_lobe(gains, metric_db):
            return False
        return self.sidelobe_ceiling == math.inf or metric_db <= self._rounding_metric_db

    def has_no_new_lobe(self, gains: Complexes, peak_sidelobe_db: float | None) -> bool:
        if peak_sidelobe_db is None or self.has_grating_lobe:
            return True
        return bool(peak_sidelobe_db <= to_db(self.assess(gains[None])[1][0]) + _NEW_LOBE_DB)

    def as_built(self, gains: Complexes) -> Floats:
        """For each row of gains, an estimate of the worst error once the board's random errors are added.

        The expected maximum of n normal variables is close to a log-sum-exp of their means, at a
        temperature of sigma / sqrt(2 ln n). So it counts how many lobes are nearly the highest.
        """
        board = self.problem.board
        points = self._judged
        steer = self.problem.beam.steer
        reference = np.sqrt(self.reference_power(gains))[:, None]
        tolerances = board.tolerances
        spread = math.hypot(
            tolerances.total_gain_db * NEPERS_PER_DB, math.radians(tolerances.total_phase_deg)
        )
        fields = gains * board.array.steering_vectors(steer.u, steer.v)
        sigma = spread / math.sqrt(2) * np.linalg.norm(fields, axis=1, keepdims=True) / reference + 1e-9
        # A null's tolerance lies under what the errors leave, so each tolerance is raised by them.
        scale = np.hypot(points.tolerance, sigma.mean())
        errors = np.hypot(self._errors(gains), sigma) / scale
        sigma = sigma / np.median(scale)
        temperature = sigma / math.sqrt(2 * math.log(gains.shape[1] + 1))
        worst = errors.max(axis=1, keepdims=True)
        crowding = np.log(np.exp((errors - worst) / temperature).sum(axis=1, keepdims=True))
        return np.asarray(worst + temperature * crowding + sigma)[:, 0]

    @cached_property
    def _rounding_metric_db(self) -> float:
        return self._metric_db(self.limits.rounded)

    def _metric_db(self, gains: Complexes) -> float:
        return peak_sidelobe_db(self.problem.board.array, gains, self.problem.beam.steer)


def build_objective(problem: Problem, max_loss_db: float) -> Objective:
    array = problem.board.array
    beam = problem.beam
    ideal = problem.ideal
    rounded = problem.gains(problem.rounded)
    pencil = beam.kind == "pencil"
    grid = dense_grid(array)
    level = np.abs(grid.field(array, ideal))
    maxima = lobe_maxima(grid, level)
    main = main_lobe(array, beam, grid, level, maxima)
    beam_level = (
        float(abs(pattern(array, ideal, beam.steer.u, beam.steer.v))) if pencil else float(level.max())
    )
    level /= beam_level
    noise = _noise(problem, rounded) / beam_level

    floor = (
        noise
        * (_REACHABLE_ON_PLANE if array.planar else _REACHABLE_ON_LINE)
        * max(len(array) / 256, 1) ** _PEAK_GROWTH
    )
    envelope, top = _envelope(problem, grid, level[maxima], main, maxima, floor)
    shaped = main & (level > envelope) & (not pencil)
    share = _DIFFERENCE_TOLERANCE if beam.kind == "difference" else 0.0
    tolerance = np.where(shaped, np.maximum(floor, share * level), envelope)
    everywhere = Points(grid.u, grid.v, np.where(shaped, level, 0.0), tolerance)
    judged = (~main if pencil else np.ones_like(main)) & np.isfinite(tolerance)
    coarse = guiding(grid, array, judged)
    if floor < top and not is_separable(array):  # the lobes will stay about where they are
        coarse[maxima] = True

    axes: tuple[LobeCut, ...] = ()
    edges = NO_POINTS
    if pencil:
        reference = Points.at(beam.steer)
        peak = _own_peak(problem)
        axes = main_lobe_axes(problem, peak)
        edges = NO_POINTS if array.planar else _first_minima(problem, peak.u, everywhere[judged])
    else:
        reference = replace(everywhere, wanted=level)[
            (coarse & main & (level > _REFERENCE_LEVEL)) | (level == level.max())
        ]
    rounded_power = float(_reference_power(problem, reference, rounded[None])[0])
    objective = Objective(
        problem,
        Points.join(everywhere[judged], edges),
        np.append(coarse[judged], np.ones(len(edges), bool)),
        _null_points(problem, noise, beam_level, rounded / math.sqrt(rounded_power)),
        reference,
        BeamLimits(axes, max_loss_db, rounded_power, rounded, bounds=problem.bounds),
        noise,
        bool(np.isinf(envelope).any()),
    )
    # Where rounding is lucky enough to stay under the envelope, its level is the one to hold.
    points = objective.points
    capped = np.where(
        points.wanted == 0, np.minimum(points.tolerance, objective.sidelobe_ceiling), points.tolerance
    )
    required = problem.bounds.sidelobe_tolerance(points.u, points.v, capped)
    capped = np.where(points.wanted == 0, required, capped)
    sidelobes = capped[points.wanted == 0]
    if beam.kind == "shaped":  # a shape names no level, so its error is simply made small
        met_db = -math.inf
    else:
        met_db = min(0.0, float(to_db(top / sidelobes.min()))) if sidelobes.size else 0.0
    return replace(objective, points=replace(points, tolerance=capped), met_db=met_db)


def dense_grid(array: Array) -> DirectionGrid:
    """The directions that results are judged on. Between them, a lobe's peak hides by 0.15 dB at most."""
    return DirectionGrid.over(array, 9, 49) if array.planar else DirectionGrid.over(array, 32, 513)


def guiding(grid: DirectionGrid, array: Array, judged: Bools, per_lobe: int = 4) -> Bools:
    """The few directions that the tabu search follows: some in each lobe, and the rim of those judged."""
    chosen = _every_nth(grid, array.aperture_wl, per_lobe) | ~judged[grid.neighbours[:4]].all(axis=0)
    if not grid.planar:
        chosen[[0, -1]] = True
    return np.asarray(chosen)


def main_lobe_axes(problem: Problem, peak: Direction | None = None) -> tuple[LobeCut, ...]:
    array = problem.board.array
    peak = peak or _own_peak(problem)
    found = (
        LobeCut.find(array, problem.ideal, peak, problem.beam.steer, index) for index in range(array.axes)
    )
    return tuple(axis for axis in found if axis is not None)


def _reference_power(problem: Problem, reference: Points, gains: Complexes) -> Floats:
    field = pattern(problem.board.array, gains, reference.u, reference.v)
    return np.asarray(power(field).sum(axis=-1) / (reference.wanted**2).sum() + 1e-200)


def _noise(problem: Problem, rounded: Complexes) -> float:
    """The rms error in the field: rounding's own, or more where a weight is out of reach."""
    array = problem.board.array
    steer = problem.beam.steer
    noise = problem.board.channel.rounding_noise(problem.wanted) * power(problem.factors)
    errors = np.maximum(noise, power(rounded - problem.ideal) - 3 * noise)
    return math.sqrt(float(errors @ power(array.steering_vectors(steer.u, steer.v))))


def _own_peak(problem: Problem) -> Direction:
    """The ideal's peak, unless that is a grating lobe which the element pattern favours."""
    array = problem.board.array
    steer = problem.beam.steer
    peak = find_peak(array, problem.ideal, steer)[0]
    lobes = math.hypot((peak.u - steer.u) * array.aperture_wl[0], (peak.v - steer.v) * array.aperture_wl[1])
    return peak if lobes < 1 else steer


def _envelope(
    problem: Problem, grid: DirectionGrid, lobe_level: Floats, main: Bools, maxima: Ints, floor: float
) -> tuple[Floats, float]:
    """Each sidelobe's height over its whole width, with the noise added; infinite over grating lobes.

    Also the design's own sidelobe level.
    """
    at_horizon = np.hypot(grid.u[maxima], grid.v[maxima]) > 1 - 1e-9
    grating = ~main & (lobe_level > np.where(at_horizon, _WHOLE_GRATING, _GRATING))
    sidelobes = ~main & ~grating
    inner = lobe_level[sidelobes & ~at_horizon]
    top = float(inner.max() if inner.size else lobe_level[sidelobes].max(initial=0.0))
    flank = sidelobes & (lobe_level > top * from_db(_FLANK_DB))
    envelope = np.where(sidelobes, np.minimum(lobe_level, top), top)
    # A closing fills in lobes that are low only because two zeros fell close together.
    reach = round(_CLOSED_LOBES / (problem.board.array.aperture_wl[0] * grid.steps[0]))
    for pick in (np.maximum, np.minimum):
        for _ in range(min(reach, 64)):
            envelope = pick(envelope, pick.reduce(envelope[grid.neighbours]))
    # Nulls ripple an even envelope by a few dB; that ripple is no part of the design's intent.
    envelope[envelope > top * from_db(-_NULL_RIPPLE_DB if problem.beam.nulls else -_EVEN_DB)] = top
    if problem.beam.sidelobe_db is not None and top > 0:
        top = float(np.clip(from_db(problem.beam.sidelobe_db), top * from_db(-_NULL_RIPPLE_DB), top))
    allowance = floor / 2 if problem.is_fine else floor  # fine steps leave room to put the noise elsewhere
    envelope = np.where(flank, lobe_level, np.minimum(np.hypot(envelope, allowance), top))
    return np.where(grating, np.inf, np.maximum(envelope, floor)), top


def _every_nth(grid: DirectionGrid, aperture_wl: tuple[float, float], per_lobe: int) -> Bools:
    """So many points a lobe on a line, and 3 each way on a plane; more where they are cheap."""
    per_lobe, fewest = (3, 16) if grid.planar else (per_lobe, 96)
    strides = [
        max(1, int((len(axis) - 1) / max(2 * per_lobe * aperture, fewest)))
        for axis, aperture in zip((grid.u_axis, grid.v_axis), aperture_wl, strict=True)
    ]
    chosen = np.zeros(grid.cells.shape, bool)
    chosen[:: strides[1], :: strides[0]] = True
    return np.asarray(chosen[grid.cells])


def _first_minima(problem: Problem, peak_u: float, sidelobes: Points) -> Points:
    """The main lobe's exact edges: its flank is steep there, so the nearest sample would not do."""
    cut = Cut(problem.board.array, problem.ideal)
    u = np.array([edge for side in (-1, 1) if abs(edge := cut.first_minimum(peak_u, side)) < 1 - 1e-6])
    if len(sidelobes) == 0 or len(u) == 0:
        return NO_POINTS
    nearest = np.abs(sidelobes.u - u[:, None]).argmin(axis=1)
    return Points(u, np.zeros_like(u), np.zeros_like(u), sidelobes.tolerance[nearest])


def _null_points(problem: Problem, noise: float, beam_level: float, unit_rounded: Complexes) -> Points:
    array = problem.board.array
    nulls = problem.beam.all_nulls
    if not nulls:
        return NO_POINTS
    places = [null.stretch(array) for null in nulls]
    u, v = np.concatenate(places, axis=1)
    singular = np.linalg.svd(array.steering_vectors(u, v), compute_uv=False)
    freedoms = max(2, int(np.count_nonzero(singular > 0.1 * singular[0])))
    reachable_db = float(to_db(noise)) - _NULL_BONUS_DB * 2 / freedoms
    # Where rounding happens to do better than that, the search must too.
    rounded_db = max(float(to_db(np.abs(pattern(array, unit_rounded, u, v)).max())) + 0.01, _LUCKY_NULL_DB)
    default_db = max(min(reachable_db, rounded_db), _DEEPEST_NULL_DB)
    depths_db = [-null.depth_db if null.depth_db else default_db for null in nulls]
    tolerance = np.repeat(from_db(depths_db), [len(place[0]) for place in places])
    tolerance = problem.bounds.null_tolerance(tolerance)
    return Points(
        u,
        v,
        np.zeros_like(u),
        np.maximum(tolerance, np.abs(pattern(array, problem.ideal, u, v)) / beam_level),
    )
