"""The objective that quantizers are judged by.

Each direction has a wanted level and a tolerance, both relative to the beam. The objective is the
worst ratio of error to tolerance, in dB. In the sidelobes the wanted level is 0 and the tolerance is
the ideal pattern's envelope, but no lower than the noise that rounding leaves.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hwbeam.array.cuts import Cut
from hwbeam.array.directions import Direction
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import find_peak, peak_sidelobe_db
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Bools, Complexes, Floats, Ints, from_db, power, to_db
from hwbeam.quantization.limits import Axis, Limits
from hwbeam.quantization.rounding import Problem
from hwbeam.synthesis.lobes import lobe_maxima, main_lobe

_SKIRT_DB = 12.0  # a grating lobe's flank at the horizon is pressed down if it stands no higher than this
_REACHABLE_PEAK = (1.6, 2.0)  # over the rms noise, on a line and on a plane: about what a search gets
_GRATING = 0.7  # a lobe this high is a copy of the beam; no codes can lower it
_WHOLE_GRATING = 0.98  # at the horizon, a lower one is only the copy's flank
_NULL_BONUS_DB = 24.0  # how far below rounding's noise a search can put one or two nulls
_DEEPEST_NULL_DB = -100.0
_DIFFERENCE_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Points:
    u: Floats
    v: Floats
    wanted: Floats
    tolerance: Floats

    @classmethod
    def join(cls, *parts: "Points") -> Self:
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__annotations__))

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, chosen: Bools | slice) -> "Points":
        return Points(self.u[chosen], self.v[chosen], self.wanted[chosen], self.tolerance[chosen])


NO_POINTS = Points(*np.zeros((4, 0)))


@dataclass(frozen=True, eq=False)
class Objective:
    problem: Problem
    points: Points
    coarse: Bools  # the few points that a walk follows
    nulls: Points
    reference: Points  # the beam's level is the rms over these, divided by their `wanted` level's rms
    limits: Limits
    noise: float
    has_grating_lobe: bool

    def reference_power(self, gains: Complexes) -> Floats:
        return _reference_power(self.problem, self.reference, gains)

    def assess(self, gains: Complexes) -> tuple[Floats, Floats]:
        """For each row of gains: the objective in dB, and the highest level where 0 is wanted."""
        points = Points.join(self.points, self.nulls)
        if len(points) == 0:
            return np.zeros(len(gains)), np.zeros(len(gains))
        level = np.abs(pattern(self.problem.board.array, gains, points.u, points.v))
        level /= np.sqrt(self.reference_power(gains))[:, None]
        worst = (np.abs(level - points.wanted) / points.tolerance).max(axis=1)
        return to_db(worst), (level * (points.wanted == 0)).max(axis=1)

    @cached_property
    def rounding_db(self) -> float:
        return float(self.assess(self.limits.rounded[None])[0][0])

    @cached_property
    def sidelobe_ceiling(self) -> float:
        """Rounding's highest sidelobe, which no gain elsewhere makes up for, unless a null needs it."""
        rounded = self.limits.rounded[None]
        if len(self.nulls) and replace(self, points=NO_POINTS).assess(rounded)[0][0] > 0:
            return math.inf
        return max(float(self.assess(rounded)[1][0]) * (1 + 1e-9), float(from_db(_DEEPEST_NULL_DB)))

    @property
    def nothing_to_gain(self) -> bool:
        """Nothing is asked; or the hardware's errors drown the beam; or they are too small to show."""
        if len(self.points) + len(self.nulls) == 0 or self.noise > 1 or self.limits.rounded_power < 1e-12:
            return True
        sidelobes = self.points.tolerance[self.points.wanted == 0]
        unseen = self.noise < 0.003 * sidelobes.min(initial=1.0)
        return bool(unseen and (len(self.nulls) == 0 or self.sidelobe_ceiling < math.inf))

    def best_of(self, gains: Complexes, to_beat_db: float) -> tuple[int, float] | None:
        """The best row that keeps the limits and beats `to_beat_db`, and its objective."""
        objective_db, sidelobe = self.assess(gains)
        rows = np.flatnonzero((objective_db < to_beat_db - 1e-9) & (sidelobe <= self.sidelobe_ceiling))
        if rows.size:
            rows = rows[self.limits.hold(gains[rows], self.reference_power(gains[rows]))]
        for row in rows[np.argsort(objective_db[rows], kind="stable")]:
            if self._is_clean(gains[row], float(sidelobe[row])):
                return int(row), float(objective_db[row])
        return None

    def _is_clean(self, gains: Complexes, sidelobe: float) -> bool:
        """By the metrics that users see: no new lobe on the beam's flank, and no higher peak sidelobe."""
        if self.problem.beam.kind != "pencil" or self.has_grating_lobe:
            return True
        ceiling_db = self._rounding_metric_db if self.sidelobe_ceiling < math.inf else math.inf
        return self._metric_db(gains) <= min(float(to_db(sidelobe)) + 0.5, ceiling_db)

    @cached_property
    def _rounding_metric_db(self) -> float:
        return self._metric_db(self.limits.rounded)

    def _metric_db(self, gains: Complexes) -> float:
        return peak_sidelobe_db(self.problem.board.array, gains, self.problem.beam.steer)


def build_objective(problem: Problem, max_loss_db: float) -> Objective:
    array, beam, ideal = problem.board.array, problem.beam, problem.ideal
    rounded, pencil = problem.gains(problem.rounded), beam.kind == "pencil"
    sky = DirectionGrid.over(array, 9, 49) if array.planar else DirectionGrid.over(array, 32, 513)
    level = np.abs(sky.field(array, ideal))
    summits = lobe_maxima(sky, level)
    main = main_lobe(beam, sky, level, summits)
    beam_level = (
        float(abs(pattern(array, ideal, beam.steer.u, beam.steer.v))) if pencil else float(level.max())
    )
    level /= beam_level
    noise = _noise(problem, rounded) / beam_level

    floor = noise * _REACHABLE_PEAK[array.planar]
    envelope = _envelope(problem, sky, level[summits], main, summits, floor)
    shaped = main & (level > envelope) & (not pencil)
    share = _DIFFERENCE_TOLERANCE if beam.kind == "difference" else 0.0
    tolerance = np.where(shaped, np.maximum(floor, share * level), envelope)
    everywhere = Points(sky.u, sky.v, np.where(shaped, level, 0.0), tolerance)
    judged = (~main if pencil else np.ones_like(main)) & np.isfinite(tolerance)
    sparse = _every_nth(sky, array.aperture_wl)
    coarse = sparse | ~judged[sky.neighbours[:4]].all(axis=0)
    if not sky.planar:
        coarse[[0, -1]] = True

    axes: tuple[Axis, ...] = ()
    edges = NO_POINTS
    if pencil:
        reference = Points(*np.array([[beam.steer.u], [beam.steer.v], [1.0], [1.0]]))
        peak = _own_peak(problem)
        found = (Axis.find(array, ideal, peak, beam.steer, index) for index in range(1 + array.planar))
        axes = tuple(axis for axis in found if axis is not None)
        edges = NO_POINTS if array.planar else _first_minima(problem, peak.u, everywhere[judged])
    else:
        reference = replace(everywhere, wanted=level)[
            (sparse & main & (level > 0.5)) | (level == level.max())
        ]
    rounded_power = float(_reference_power(problem, reference, rounded[None])[0])
    goal = Objective(
        problem,
        Points.join(everywhere[judged], edges),
        np.append(coarse[judged], np.ones(len(edges), bool)),
        _null_points(problem, noise, beam_level, rounded / math.sqrt(rounded_power)),
        reference,
        Limits(axes, max_loss_db, rounded_power, rounded),
        noise,
        bool(np.isinf(envelope).any()),
    )
    # Where rounding is lucky enough to stay under the envelope, its level is the one to hold.
    points = goal.points
    capped = np.where(
        points.wanted == 0, np.minimum(points.tolerance, goal.sidelobe_ceiling), points.tolerance
    )
    return replace(goal, points=replace(points, tolerance=capped))


def _reference_power(problem: Problem, reference: Points, gains: Complexes) -> Floats:
    field = pattern(problem.board.array, gains, reference.u, reference.v)
    return np.asarray(power(field).sum(axis=-1) / (reference.wanted**2).sum() + 1e-200)


def _noise(problem: Problem, rounded: Complexes) -> float:
    """The rms error in the field: rounding's own, or more where a weight is out of reach."""
    array, steer = problem.board.array, problem.beam.steer
    noise = problem.board.channel.rounding_noise(problem.wanted) * power(problem.factors)
    errors = np.maximum(noise, power(rounded - problem.ideal) - 3 * noise)
    return math.sqrt(float(errors @ power(array.steering_vectors(steer.u, steer.v))))


def _own_peak(problem: Problem) -> Direction:
    """The ideal's peak, unless that is a grating lobe which the element pattern favours."""
    array, steer = problem.board.array, problem.beam.steer
    peak = find_peak(array, problem.ideal, steer)[0]
    lobes = math.hypot((peak.u - steer.u) * array.aperture_wl[0], (peak.v - steer.v) * array.aperture_wl[1])
    return peak if lobes < 1 else steer


def _envelope(
    problem: Problem, sky: DirectionGrid, lobe_level: Floats, main: Bools, summits: Ints, floor: float
) -> Floats:
    """Each sidelobe's height over its whole width, with the noise added; infinite over grating lobes."""
    at_horizon = np.hypot(sky.u[summits], sky.v[summits]) > 1 - 1e-9
    grating = ~main & (lobe_level > np.where(at_horizon, _WHOLE_GRATING, _GRATING))
    sidelobes = ~main & ~grating
    inner = lobe_level[sidelobes & ~at_horizon]
    top = float(inner.max() if inner.size else lobe_level[sidelobes].max(initial=0.0))
    skirt = sidelobes & (lobe_level > top * from_db(_SKIRT_DB))
    envelope = np.where(sidelobes, np.minimum(lobe_level, top), top)
    # A closing fills in lobes that are low only because two zeros fell close together.
    reach = round(0.75 / (problem.board.array.aperture_wl[0] * sky.steps[0]))
    for pick in (np.maximum, np.minimum):
        for _ in range(min(reach, 64)):
            envelope = pick(envelope, pick.reduce(envelope[sky.neighbours]))
    # Nulls ripple an even envelope by a few dB; that ripple is no part of the design's intent.
    envelope[envelope > top * from_db(-6 if problem.beam.nulls else -0.3)] = top
    envelope = np.where(skirt, lobe_level, np.minimum(np.hypot(envelope, floor), top))
    return np.where(grating, np.inf, np.maximum(envelope, floor))


def _every_nth(sky: DirectionGrid, aperture_wl: tuple[float, float]) -> Bools:
    """About 4 points a lobe on a line and 3 each way on a plane; more where they are cheap."""
    per_lobe, fewest = (3, 16) if sky.planar else (4, 96)
    strides = [
        max(1, int((len(axis) - 1) / max(2 * per_lobe * aperture, fewest)))
        for axis, aperture in zip((sky.u_axis, sky.v_axis), aperture_wl, strict=True)
    ]
    chosen = np.zeros(sky.cells.shape, bool)
    chosen[:: strides[1], :: strides[0]] = True
    return np.asarray(chosen[sky.cells])


def _first_minima(problem: Problem, peak_u: float, sidelobes: Points) -> Points:
    """The main lobe's exact edges: its flank is steep there, so the nearest sample would not do."""
    cut = Cut(problem.board.array, problem.ideal)
    u = np.array([edge for side in (-1, 1) if abs(edge := cut.first_minimum(peak_u, side)) < 1 - 1e-6])
    if len(sidelobes) == 0 or len(u) == 0:
        return NO_POINTS
    nearest = np.abs(sidelobes.u - u[:, None]).argmin(axis=1)
    return Points(u, np.zeros_like(u), np.zeros_like(u), sidelobes.tolerance[nearest])


def _null_points(problem: Problem, noise: float, beam_level: float, unit_rounded: Complexes) -> Points:
    array, nulls = problem.board.array, problem.beam.all_nulls
    if not nulls:
        return NO_POINTS
    places = []
    for null in nulls:
        u, v = null.points(array, 4)
        if null.order:  # a flat null is kept as a short stretch
            offsets = (
                0.08 * null.order * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]) / array.aperture_wl
            )
            u, v = (np.array([u[0], v[0]]) + offsets[: 5 if array.planar else 3]).T
        places.append((u, v))
    u, v = np.concatenate(places, axis=1)
    singular = np.linalg.svd(array.steering_vectors(u, v), compute_uv=False)
    freedoms = max(2, int(np.count_nonzero(singular > 0.1 * singular[0])))
    reachable_db = float(to_db(noise)) - _NULL_BONUS_DB * 2 / freedoms
    # Where rounding happens to do better than that, the search must too.
    rounded_db = max(float(to_db(np.abs(pattern(array, unit_rounded, u, v)).max())) + 0.01, -65.0)
    default_db = max(min(reachable_db, rounded_db), _DEEPEST_NULL_DB)
    depths_db = [-null.depth_db if null.depth_db else default_db for null in nulls]
    tolerance = np.repeat(from_db(depths_db), [len(place[0]) for place in places])
    return Points(
        u,
        v,
        np.zeros_like(u),
        np.maximum(tolerance, np.abs(pattern(array, problem.ideal, u, v)) / beam_level),
    )
