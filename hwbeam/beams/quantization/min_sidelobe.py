"""The codes with the lowest peak sidelobe, within limits on the gain and the beamwidth."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import Metrics
from hwbeam.base.numeric import Bools, Complexes, Floats, from_db, power, to_db
from hwbeam.beams.quantization.limits import POINTING_LIMIT, BeamLimits, LobeCut
from hwbeam.beams.quantization.objective import Objective, Points, dense_grid, guiding, main_lobe_axes
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.quantization.search import SearchResult, search
from hwbeam.beams.synthesis.goals import MinSidelobe
from hwbeam.beams.synthesis.min_sidelobe import (
    NULL_DEPTH_DB,
    SidelobeProblem,
    metrics_with_gain,
    missed_limits,
)
from hwbeam.beams.synthesis.wide import null_directions

# Quantization raises the sidelobes, and so moves the edge where the main lobe meets them. From the edge for
# exact weights, it is moved by this factor for as long as that helps; the best is then searched again.
_EDGE_STEP = 1.14
_NEAREST_EDGE = 0.8  # lobe widths: where a uniform beam falls to its sidelobe level
_CLEARLY_WORSE_DB = 0.15  # two searches of one problem differ by about this much
_FINAL_EFFORT = 2.0  # of the last search, at the best edge
_NARROWEST = 0.6  # of the exact weights' width: no limit in effect, but it keeps the limits' model valid
_WIDEST = 1.6  # likewise, where no width is given
_ANY_RISE = 1e4  # in power: the gain has no upper limit, but the limits' model needs one
_LENIENCE = 1.0003  # the error of the quick measurement; the metrics themselves have the last word
_START_LOSS_DB = 0.2  # how far the scale of the starts varies
_MOST_FOR_SEVERAL_EDGES = 512  # elements; on more, the sidelobes hardly depend on the edge


@dataclass(frozen=True, eq=False, kw_only=True)
class _StatedLimits(BeamLimits):
    least_power: float
    widest_deg: tuple[float | None, float | None]

    @property
    def power_range(self) -> tuple[float, float]:
        return self.least_power, self.least_power * _ANY_RISE

    def width_ranges(self, index: int) -> tuple[tuple[float, float], tuple[float, float]]:
        axis = self.axes[index]
        widest = self._widest_rad(axis) / float(axis.width_angle(axis.low, axis.high))
        widest = _WIDEST if widest == math.inf else widest
        return (_NARROWEST, max(_WIDEST, widest)), (min(_NARROWEST, widest / 2), widest)

    def check(self, gains: Complexes, reference_power: Floats) -> tuple[Bools, Floats]:
        kept = np.ones(len(gains), bool)
        strongest = reference_power
        for axis in self.axes:
            peak, ends, peak_power = axis.measure(gains)
            strongest = np.maximum(strongest, peak_power)
            kept &= np.abs(peak - axis.aim) <= self.pointing * (ends[1] - ends[0])
            kept &= axis.width_angle(*ends) <= self._widest_rad(axis) * _LENIENCE
        return kept & (strongest * _LENIENCE >= self.least_power), np.zeros(len(gains))

    def relaxed(self) -> BeamLimits:
        return self

    def _widest_rad(self, axis: LobeCut) -> float:
        return axis.spanned_angle(self.widest_deg[axis.cut.axis] or math.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class _LowestSidelobe(Objective):
    goal: MinSidelobe

    @cached_property
    def rounding_db(self) -> float:
        """Rounded codes that break a limit are no result to beat."""
        judged = self.judge(self.limits.rounded[None])
        return (
            float(judged.objective_db[0])
            if judged.allowed[0] and self.is_clean(self.limits.rounded)
            else math.inf
        )

    @cached_property
    def sidelobe_ceiling(self) -> float:
        return math.inf

    def is_clean(self, gains: Complexes) -> bool:
        metrics = self.metrics(gains)
        return not missed_limits(self.goal, metrics) and self.has_no_new_lobe(
            gains, metrics["peak_sidelobe_db"]
        )

    def metrics(self, gains: Complexes) -> Metrics:
        return metrics_with_gain(self.problem.board.array, gains, self.problem.beam.steer)


def lowest_sidelobe(
    problem: Problem, goal: MinSidelobe, seed: int, effort: float
) -> tuple[SearchResult, str]:
    """Also, in words, any limit that no codes were found to keep."""
    array = problem.board.array
    beam = problem.beam
    exact = SidelobeProblem(array, beam.steer, beam.nulls, goal)
    # Independent errors of variance s^2 cost a share s^2 of the gain. The search can win that back by
    # easing the taper, unless the taper is in exact amplitudes, which have no codes.
    share = 1.5 if problem.board.exact == "amplitude" else 0.5
    loss_db = -10 * math.log10(1 - min(share * problem.rounding_error**2, 0.9))
    weights, edge = exact.solve(problem.amplitude_range(may_set_exact=True), loss_db)
    problem = problem.with_weights(weights)
    grid = dense_grid(array)
    distances = exact.distances(grid.u, grid.v)

    def attempt(goal: MinSidelobe, scale: float, round_seed: int, effort: float) -> SearchResult:
        objective = _objective(problem, goal, grid, distances >= scale * edge, exact.has_grating_lobes)
        return search(objective, round_seed, effort)

    def level_db(result: SearchResult) -> float:
        """By the metrics themselves, where they measure the same as the objective."""
        if beam.nulls or exact.has_grating_lobes:
            return result.objective_db
        metrics = metrics_with_gain(array, problem.gains(result.codes), beam.steer)
        return math.inf if missed_limits(goal, metrics) else metrics["peak_sidelobe_db"] or -math.inf

    tried = {1.0: attempt(goal, 1.0, seed, effort)}
    best = 1.0
    levels = {1.0: level_db(tried[1.0])}
    if len(array) <= _MOST_FOR_SEVERAL_EDGES:
        scale = 1.0
        while (scale := scale / _EDGE_STEP) * edge >= _NEAREST_EDGE:
            tried[scale] = attempt(goal, scale, seed, effort)
            levels[scale] = level_db(tried[scale])
            if levels[scale] > levels[best] + _CLEARLY_WORSE_DB:
                break
            best = min(levels, key=levels.__getitem__)
        if best == 1:
            tried[_EDGE_STEP] = attempt(goal, _EDGE_STEP, seed, effort)
            best = _EDGE_STEP if level_db(tried[_EDGE_STEP]) < levels[best] else best
        tried[best] = min(tried[best], attempt(goal, best, seed + 1, _FINAL_EFFORT * effort), key=level_db)
    if level_db(tried[best]) < math.inf:
        return tried[best], ""
    # The limits give way to what rounding reaches.
    rounded = metrics_with_gain(array, problem.gains(problem.rounded), beam.steer)
    level = abs(array.steering_vectors(beam.steer.u, beam.steer.v) @ problem.gains(problem.rounded))
    widths = rounded.get("hpbw_deg") or rounded.get("hpbw_x_deg"), rounded.get("hpbw_y_deg")
    x, y = (
        stated and max(stated, (width or 180) * 1.001)
        for stated, width in zip(goal.widest_deg, widths, strict=True)
    )
    eased = MinSidelobe(min(goal.min_gain_db, float(to_db(level / exact.full_gain_level)) - 1e-3), (x, y))
    result = attempt(eased, 1.0, seed, effort)
    missed = missed_limits(goal, metrics_with_gain(array, problem.gains(result.codes), beam.steer))
    return result, missed


def _objective(
    problem: Problem, goal: MinSidelobe, grid: DirectionGrid, outside: Bools, has_grating_lobe: bool
) -> Objective:
    """The tolerance is 1 in every sidelobe direction, so the objective is the sidelobe level itself."""
    array = problem.board.array
    steer = problem.beam.steer
    rounded = problem.gains(problem.rounded)
    vector = array.steering_vectors(steer.u, steer.v)
    u, v, depths = null_directions(array, problem.beam.nulls, NULL_DEPTH_DB)
    level = np.abs(grid.field(array, problem.ideal)) / abs(vector @ problem.ideal)
    noise = (
        problem.rounding_error * float(np.linalg.norm(vector * problem.ideal)) / abs(vector @ problem.ideal)
    )
    # A null then counts as much as a sidelobe at the level that can be expected.
    expected = math.hypot(level[outside].max(initial=0), noise)
    limits = _StatedLimits(
        main_lobe_axes(problem),
        _START_LOSS_DB,
        float(power(vector @ rounded)) + 1e-30,
        rounded,
        pointing=POINTING_LIMIT,
        bounds=problem.bounds,
        least_power=float(from_db(goal.min_gain_db) * array.full_gain_level_for(steer.u, steer.v)) ** 2,
        widest_deg=goal.widest_deg,
    )
    count = int(np.count_nonzero(outside))
    return _LowestSidelobe(
        problem,
        Points(grid.u[outside], grid.v[outside], np.zeros(count), np.ones(count)),
        guiding(grid, array, outside, per_lobe=6)[outside],
        Points(u, v, np.zeros_like(u), problem.bounds.null_tolerance(depths) / expected),
        Points.at(steer),
        limits,
        float(noise),
        has_grating_lobe,
        is_thorough=True,
        goal=goal,
    )
