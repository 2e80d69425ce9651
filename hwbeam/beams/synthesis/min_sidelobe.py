"""The lowest peak sidelobe for a given beamwidth and gain, on any geometry and with bounded amplitudes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import Metrics, pattern_metrics
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Bools, Complexes, Floats, phasor, to_db
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.descent import AmplitudeRange, descend, soft_maximum
from hwbeam.beams.synthesis.goals import MinSidelobe
from hwbeam.beams.synthesis.lobes import lobe_maxima, lobe_scale
from hwbeam.beams.synthesis.nulls import Null
from hwbeam.beams.synthesis.registry import Param, method
from hwbeam.beams.synthesis.steering_matrix import MAX_DENSE_VALUES, is_separable, steering_matrix
from hwbeam.beams.synthesis.wide import co_phased, null_directions

NULL_DEPTH_DB = 60.0  # unless one is given: what the search reaches with 6 phase bits

_DEFAULT_GAIN_DB = -3.0  # with no limit given; the published phase-only designs give up as much
_LEAST_GAIN_DB = -20.0  # with only a width given; this keeps the weights from turning superdirective
_GRATING = 0.9  # a lobe of the co-phased beam that is this high is a copy of it, which no weights can lower
# The main lobe's edge, in lobe widths: a uniform beam falls to its sidelobe level at 0.8, and a -60 dB
# Chebyshev beam at 2.4. With a width given, the same in half-power half-widths: 1.85 and 3.2.
_EDGES = (0.8, 3.0)
_EDGES_BY_WIDTH = (1.5, 3.4)
_TRIED_EDGES = 8  # 12 to 20% apart, which the second pass narrows
_EDGE_COST_DB = 6.0  # for each neper that the edge moves out: a quarter of a Chebyshev beam's trade
# Sharpness on ln(power) and iterations: for all the edges, and then for a few near the best.
_ROUGH = ((2.0, 40), (8.0, 50), (30.0, 60))
_FINE = ((10.0, 100), (30.0, 150), (100.0, 150), (200.0, 80), (200.0, 40))
_STIFFNESS = 200.0  # of the augmented Lagrangian: a limit that is broken by 0.4 dB costs 4 dB of sidelobe
_MARGIN = 5e-4  # in ln(power): how far inside each limit the descent aims, as it ends about that near
_BISECTIONS = 40  # place a half-power point to 1e-12 in u
_MISSED_LIMIT_COST_DB = 100.0  # so that any weights within the limits come first
_LOWEST_DB = -100.0  # single precision holds no lower sidelobe


@method(
    "min-sidelobe",
    "The lowest peak sidelobe that the hardware can give, for a limit on the beamwidth or the gain",
    "descent on a soft maximum, then a tabu search on the codes; see docs/methods.md",
    params={
        "hpbw_deg": Param(None, "the widest half-power beamwidth allowed", 0.001, 180),
        "y_hpbw_deg": Param(None, "on a plane, the same along y (hpbw_deg)", 0.001, 180),
        "min_gain_db": Param(None, "the least gain, in dB of full gain (-3 if no width is given)", -60, 60),
    },
    example="--board ula8 --param hpbw_deg=17",
    steers=True,
    whole_array=True,
    places_nulls=True,
    max_elements=4096,
)
def min_sidelobe(
    request: Request, hpbw_deg: float | None, y_hpbw_deg: float | None, min_gain_db: float | None
) -> Beam:
    array = request.array
    steer = request.steer
    widths = hpbw_deg, (y_hpbw_deg or hpbw_deg) if array.planar else None
    most = np.abs(array.steering_vectors(steer.u, steer.v)).sum()
    most_db = float(to_db(most / array.full_gain_level_for(steer.u, steer.v)))
    if min_gain_db is None:
        min_gain_db = most_db + (_LEAST_GAIN_DB if any(widths) else _DEFAULT_GAIN_DB)
    elif min_gain_db > most_db + 1e-6:
        raise InputError(
            f"min_gain_db is {min_gain_db:g}, and the array gives at most {most_db + 0.0:.2f} dB; "
            "it counts from full gain, so it is 0 or negative"
        )
    goal = MinSidelobe(min_gain_db, widths)
    weights = SidelobeProblem(array, steer, request.nulls, goal).solve(AmplitudeRange.free(len(array)))[0]
    metrics = metrics_with_gain(array, weights, steer)
    if missed := missed_limits(goal, metrics, slack=0.01):
        raise InputError(
            f"min-sidelobe found no weights within its limits: {missed}; relax one, or add elements"
        )
    return Beam(weights, steer=steer, goal=goal)


def metrics_with_gain(array: Array, weights: Complexes, steer: Direction) -> Metrics:
    metrics, peak = pattern_metrics(array, weights, steer, total=False)
    return metrics | {"gain_db": float(to_db(peak / array.full_gain_level_for(steer.u, steer.v)))}


def missed_limits(goal: MinSidelobe, metrics: Metrics, slack: float = 0.0) -> str:
    """In words, or empty. `slack` is a share of the width and of the amplitude."""
    missed = []
    for keys, widest in zip((("hpbw_deg", "hpbw_x_deg"), ("hpbw_y_deg",)), goal.widest_deg, strict=True):
        width = next((metrics[key] for key in keys if key in metrics), None) or 180.0
        if widest is not None and width > widest * (1 + slack + 1e-9):
            missed.append(f"the HPBW is {width:.2f} degrees, not {widest:g} or less")
    if (gain_db := metrics["gain_db"] or 0.0) < goal.min_gain_db - to_db(1 + slack) - 1e-9:
        missed.append(f"the gain is {gain_db:.2f} dB, not {goal.min_gain_db:.4g} or more")
    return " and ".join(missed)


@dataclass(frozen=True, eq=False)
class SidelobeProblem:
    array: Array
    steer: Direction
    nulls: Sequence[Null]
    goal: MinSidelobe

    @property
    def full_gain_level(self) -> float:
        return self.array.full_gain_level_for(self.steer.u, self.steer.v)

    @property
    def has_grating_lobes(self) -> bool:
        return len(self._peaks) > 1

    def distances(self, u: Floats, v: Floats) -> Floats:
        """From the beam or its nearest grating lobe, in lobe widths: 1 at a uniform beam's first null."""
        directions = self.array.unit_vectors(u, v)
        return np.asarray(np.min([self._lobes(directions - peak) for peak in self._peaks], axis=0))

    def solve(self, amplitudes: AmplitudeRange, loss_db: float = 0.0) -> tuple[Complexes, float]:
        """The weights and their main lobe's edge. `loss_db` is gain to keep in hand for quantization.

        Where the main lobe ends is not known beforehand, so several edges are tried together.
        """
        probes = self._half_power_probes
        halves = self.distances(*probes) if probes.size else None
        ends = _EDGES if halves is None else np.multiply(_EDGES_BY_WIDTH, halves.max())
        edges = np.geomspace(min(ends[0], _EDGES[0] * 1.5), ends[1], _TRIED_EDGES)
        rng = np.random.default_rng(0)
        # Phase alone has no gradient at the co-phased weights, so they are jittered.
        jitter_rad = 0.21 if amplitudes.is_fixed else 0.01
        jitter = rng.normal(0, jitter_rad, (len(edges), len(self.array)))
        starts = co_phased(self.array, self.steer) * phasor(jitter) * (0.8 * amplitudes.high + 1e-9)
        weights, edge = self._best(edges, self._descend(edges, starts, amplitudes, loss_db, _ROUGH), 0.01)
        edges = edge * (edges[1] / edges[0]) ** np.array([-0.4, 0, 0.4])
        starts = np.tile(weights, (len(edges), 1))
        return self._best(edges, self._descend(edges, starts, amplitudes, loss_db, _FINE), 0.0)

    def _best(self, edges: Floats, found: Complexes, slack: float) -> tuple[Complexes, float]:
        best = np.argmin([self._score(*pair, slack) for pair in zip(found, edges, strict=True)])
        return found[best], float(edges[best])

    def _score(self, weights: Complexes, edge: float, slack: float) -> float:
        """The true peak sidelobe, with a small cost on a wide main lobe, lest it grow shoulders."""
        metrics = metrics_with_gain(self.array, weights, self.steer)
        if self.has_grating_lobes:  # the metrics would give the grating lobe
            level = np.abs(self._grid.field(self.array, weights))
            outside = self.distances(self._grid.u, self._grid.v) >= edge
            lobes = level[lobe_maxima(self._grid, level)]
            outside |= (lobes < level.max() / 2) & (level == lobes)
            sidelobe_db = float(to_db(level[outside].max(initial=0) / level.max()))
        else:
            sidelobe_db = metrics["peak_sidelobe_db"] or _LOWEST_DB
        score_db = max(sidelobe_db, _LOWEST_DB) + _EDGE_COST_DB * math.log(edge)
        if missed_limits(self.goal, metrics, slack):
            score_db += _MISSED_LIMIT_COST_DB
        return score_db

    def _descend(
        self,
        edges: Floats,
        starts: Complexes,
        amplitudes: AmplitudeRange,
        loss_db: float,
        stages: Sequence[tuple[float, int]],
    ) -> Complexes:
        array = self.array
        grid = self._grid
        probes = self._half_power_probes
        null_u, null_v, depths = null_directions(array, self.nulls, NULL_DEPTH_DB)
        pointing = self._pointing_probes
        count = len(grid.u)
        u, v = np.hstack(
            [[grid.u, grid.v], [null_u, null_v], [[self.steer.u], [self.steer.v]], probes, pointing]
        )
        matrix = steering_matrix(array, u, v, 1 / self.full_gain_level)
        rows, offsets = self._limit_rows(amplitudes, loss_db)
        limited = rows.shape[1]  # the last directions: the beam's own, and then the probes
        own_direction = np.eye(limited)[0]
        inside = np.where(self.distances(grid.u, grid.v) < edges[:, None], -1e4, 0).astype(np.float32)
        floor = np.float32(10 ** (_LOWEST_DB / 10))
        multipliers = np.zeros((len(edges), len(rows)))
        for sharpness, iterations in stages:

            def cost(
                powers: Floats, sharpness: float = sharpness, multipliers: Floats = multipliers
            ) -> tuple[Floats, Floats]:
                # softmax ln(sidelobes) - ln(beam) + nulls + sum max(multiplier + k limit, 0)^2 / 2k
                sidelobes = powers[:, :count] + floor
                last = powers[:, -limited:]
                level, shares = soft_maximum(np.log(sidelobes) + inside, sharpness)
                forces = np.maximum(multipliers + _STIFFNESS * (np.log(last) @ rows.T + offsets), 0)
                by_null = 1e-3 * sharpness / (depths**2 * last[:, :1])
                in_nulls = (by_null * powers[:, count:-limited]).sum(axis=1)
                by_last = (forces @ rows - (1 + in_nulls[:, None]) * own_direction) / last
                total = level - np.log(last[:, 0]) + (forces**2).sum(axis=1) / (2 * _STIFFNESS) + in_nulls
                return total, np.hstack([shares / sidelobes, by_null, by_last], dtype=np.float32)

            starts = descend(matrix, cost, starts, amplitudes, iterations)[0]
            last = np.abs(matrix.fields(starts)[:, -limited:]).astype(float) + 1e-10
            multipliers = np.maximum(multipliers + _STIFFNESS * (2 * np.log(last) @ rows.T + offsets), 0)
        headroom = (amplitudes.high / np.maximum(np.abs(starts), 1e-12))[:, amplitudes.high > 0]
        return np.asarray(starts * headroom.min(axis=1, keepdims=True))

    def _limit_rows(self, amplitudes: AmplitudeRange, loss_db: float) -> tuple[Floats, Floats]:
        """The limits as rows @ ln(P) + offsets <= 0, for the powers P of the beam and then of the probes."""
        widths = self._half_power_probes.shape[1]
        unit = np.eye(1 + widths + self._pointing_probes.shape[1])
        # The gain: ln(least) - ln P[0] <= 0.
        look = self.array.steering_vectors(self.steer.u, self.steer.v)
        most = np.abs(look) @ amplitudes.high / self.full_gain_level
        least = (self.goal.min_gain_db + loss_db) * math.log(10) / 10 + _MARGIN
        gain_offset = min(least, 2 * math.log(most) - 1e-4)
        # The width: ln P[k] - ln P[0] + ln 2 <= 0 at each half-power probe.
        width_rows = unit[1 : 1 + widths] - unit[0]
        width_offsets = np.full(widths, math.log(2) + _MARGIN)
        # The pointing: neither probe of a pair is above the other.
        beside = unit[1 + widths :]
        opposite = beside.reshape(-1, 2, len(unit))[:, ::-1].reshape(beside.shape)
        rows = np.vstack([-unit[0], width_rows, beside - opposite])
        return rows, np.concatenate([[gain_offset], width_offsets, np.zeros(len(beside))])

    @cached_property
    def _grid(self) -> DirectionGrid:
        array = self.array
        grid = DirectionGrid.sized(array, line=(12, 257), plane=(4, 41))
        if len(grid.u) * len(array) > MAX_DENSE_VALUES and not is_separable(array):
            raise InputError("this array is too large for min-sidelobe, as it is not on a grid; use a taper")
        return grid

    @cached_property
    def _peaks(self) -> Floats:
        """Unit vectors of the beam and of its grating lobes."""
        grid = self._grid
        array = self.array
        # Subarrays hold their grating lobes down, and what is left of those is a sidelobe like any other.
        seen = array.bare if array.subarrays is None else array
        in_phase = np.abs(seen.steering_vectors(self.steer.u, self.steer.v)).sum()
        level = np.abs(grid.field(seen, co_phased(seen, self.steer))) / in_phase
        tops = np.unique(lobe_maxima(grid, level))
        beam = array.unit_vectors([self.steer.u], self.steer.v)
        lobes = array.unit_vectors(grid.u[tops], grid.v[tops])
        is_copy: Bools = (level[tops] > _GRATING) & (self._lobes(lobes - beam) > 1)
        return np.vstack([beam, lobes[is_copy]])

    def _lobes(self, offsets: Floats) -> Floats:
        return np.asarray(np.linalg.norm(offsets @ lobe_scale(self.array), axis=1))

    @cached_property
    def _half_power_probes(self) -> Floats:
        """Rows of u and v: either side of the beam, where a beam of the widest HPBW is at half power."""
        probes = []
        for axis, widest in enumerate(self.goal.widest_deg):
            if not widest:
                continue
            low = 0.0
            high = 2.0
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                ends, reaches_horizon = self._beside(axis, middle)
                width = ends[0].degrees_to(ends[1])
                if reaches_horizon:  # as in the metrics, such a lobe joins its mirror image
                    width *= 2
                if width < widest:
                    low = middle
                else:
                    high = middle
            probes += [(end.u, end.v) for end in self._beside(axis, low, clip=False)[0]]
        return np.array(probes).reshape(-1, 2).T

    @cached_property
    def _pointing_probes(self) -> Floats:
        """Pairs either side of the beam, at which a beam that points right has equal levels."""
        axes = [
            axis
            for axis, extent in enumerate(self.array.aperture_wl)
            if axis == 0 or (self.array.planar and extent)
        ]
        pairs = [self._beside(axis, 0.15 / self.array.aperture_wl[axis], clip=False)[0] for axis in axes]
        return np.array([(end.u, end.v) for pair in pairs for end in pair]).T

    def _beside(self, axis: int, offset: float, clip: bool = True) -> tuple[list[Direction], bool]:
        place, fixed = (self.steer.v, self.steer.u) if axis else (self.steer.u, self.steer.v)
        horizon = math.sqrt(max(0.0, 1 - fixed**2)) if clip and not self.array.whole_sphere else math.inf
        ends = np.clip([place - offset, place + offset], -horizon, horizon).tolist()
        directions = [Direction(fixed, end) if axis else Direction(end, fixed) for end in ends]
        return directions, abs(place) + offset > horizon
