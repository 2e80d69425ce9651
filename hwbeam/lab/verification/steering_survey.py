"""The worst figures that a unit's steering data gives over its whole range, from the bit-true model.

Rounding errors change from one direction to the next, so the worst beam can lie anywhere. Thousands of
requests are therefore ranked on a coarse grid, and the worst get their figures as any other beam does.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid, onto_disc
from hwbeam.array.patterns import field_toward
from hwbeam.array.vectors import unit_vectors
from hwbeam.base.numeric import Bools, Complexes, Floats, to_db
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.parallel import Progress
from hwbeam.beams.synthesis.beam import Beam, Kind
from hwbeam.hardware.board import Board
from hwbeam.lab.verification.prediction import PredictedPattern
from hwbeam.lab.verification.requirements import Forecast
from hwbeam.lab.verification.scan import Scan
from hwbeam.lab.verification.specification import Specification
from hwbeam.lab.verification.steering_range import SteeringRange, SteeringRequest
from hwbeam.targets.steering.data import Steering

_FREQUENCIES = 7  # so that some lie between those of a calibration
_TEMPERATURES = 4
_LINE_GRID = (12, 129)  # points per lobe, and the fewest on an axis
_PLANE_GRID = (5, 41)
_PRODUCTS = 2e9  # requests times grid points times elements: about a second
_MOST_REQUESTS = 10_000
_FEWEST_AT_A_POINT = 8
_LEVELS_AT_ONCE = 2**21
_FINALLY_JUDGED = 8  # for each figure. The grid misjudges a lobe by a few tenths of a dB
_PROBE_LOBES = 0.1  # to each side of the direction, for the parabola that finds the peak
_OTHER_LOBE = 1.05  # a sample this much stronger than the direction asked for may be another lobe's
_ANY_LIMIT_DB = -1.0  # a forecast needs a limit, though its value does not depend on it


@dataclass(frozen=True)
class Worst:
    value: float
    request: SteeringRequest


@dataclass(frozen=True, eq=False)
class RangeSurvey:
    requests: int  # how many were tried
    worst: dict[str, Worst]  # by the figure's name. One that no beam has is left out
    limits: dict[str, float]  # of the specification, by the same names
    judged_deg: tuple[float, float] | None

    @property
    def missed(self) -> list[str]:
        return [
            name
            for name, limit in self.limits.items()
            if name in self.worst and self.worst[name].value > limit
        ]


def survey_range(
    board: Board, steering: Steering, kind: Kind, specification: Specification, progress: Progress
) -> RangeSurvey:
    """`board` has the unit's calibration. The scan loss is against the strongest beam at the same point."""
    steered = SteeringRange(board, steering, specification.judges_cut and board.array.planar)
    frequencies_hz = steered.frequencies_hz(_FREQUENCIES)
    conditions = list(product(steering.modes, steered.temperatures_c(_TEMPERATURES)))
    finest = _grid(steered, steered.board_at(OperatingPoint(frequencies_hz[-1], steering.modes[0])).array)
    total = min(_MOST_REQUESTS, _PRODUCTS / (len(finest.u) * len(board.array)))
    each = max(_FEWEST_AT_A_POINT, round(total / (len(frequencies_hz) * len(conditions))))
    edge = steered.edge()
    requests: list[SteeringRequest] = []
    scores = []
    for done, hertz in enumerate(frequencies_hz):
        first = len(requests)
        gains = []
        for number, (mode, celsius) in enumerate(conditions):
            point = OperatingPoint(hertz, mode, celsius)
            # Where few requests can be afforded, the points at one frequency share the edge between them.
            own_edge = edge if len(edge) <= each else edge[number :: len(conditions)]
            directions = own_edge + steered.spread(len(requests), each)
            requests += [SteeringRequest(one, point) for one in directions]
            gains.append(steered.board_at(point).gains(steering.codes(directions, point)))
        array = steered.board_at(requests[-1].point).array
        scores.append(_scores(steered, array, requests[first:], np.concatenate(gains), kind, specification))
        progress("Surveying the range", done + 1, len(frequencies_hz))
    ranked = {name: np.concatenate([one[name] for one in scores]) for name in scores[0]}
    worst = _worst(steered, requests, ranked, kind, specification)
    intent = Beam(np.ones(len(board.array), complex), kind, edge[0])
    limits = replace(specification, judged_deg=None).limits_for(board.array, intent)
    return RangeSurvey(len(requests), worst, limits, specification.judged_deg)


def _cut(steered: SteeringRange, array: Array) -> Scan | None:
    return Scan.of_cut(array, np.linspace(-90, 90, 181)) if steered.is_cut else None


def _grid(steered: SteeringRange, array: Array) -> DirectionGrid:
    cut = _cut(steered, array)
    return DirectionGrid.sized(cut.array if cut else array, line=_LINE_GRID, plane=_PLANE_GRID)


def _scores(
    steered: SteeringRange,
    array: Array,
    requests: list[SteeringRequest],
    gains: Complexes,
    kind: Kind,
    specification: Specification,
) -> dict[str, Floats]:
    """For requests at one frequency: estimates that rise with each figure."""
    grid = _grid(steered, array)
    is_judged = specification.judges(array, grid.u, grid.v)
    count = max(1, _LEVELS_AT_ONCE // len(grid.u))
    parts = [
        _lobes(grid, array, gains[start : start + count], is_judged, 2 if kind == "difference" else 1)
        for start in range(0, len(gains), count)
    ]
    tops, peaks, sidelobes, widths = (np.concatenate(one) for one in zip(*parts, strict=True))
    u, v = np.transpose([(one.direction.u, one.direction.v) for one in requests])
    aimed = _levels(array, gains, u, v)
    useful = peaks if kind == "difference" else aimed
    strongest: dict[OperatingPoint, float] = {}
    for request, level in zip(requests, useful.tolist(), strict=True):
        strongest[request.point] = max(strongest.get(request.point, 0.0), level)
    scores = {
        "sidelobe_db": to_db(sidelobes) - to_db(peaks),
        "scan_loss_db": to_db([strongest[one.point] for one in requests]) - to_db(useful),
    }
    if kind == "difference":
        return scores | {"null_db": to_db(aimed) - to_db(peaks)}
    peak_u, peak_v = _nearest_peak(array, gains, u, v, 1 if steered.is_cut else array.axes)
    is_elsewhere = peaks > _OTHER_LOBE * aimed
    tops = tops.astype(int)
    found = unit_vectors(
        np.where(is_elsewhere, grid.u[tops], peak_u), np.where(is_elsewhere, grid.v[tops], peak_v)
    )
    aims = unit_vectors(u, v)
    # On a flat array a beam's width in u and v changes little, and in angle it grows as 1 / cos(theta).
    foreshortening = np.ones(len(u)) if array.has_depth else aims[:, 2].clip(1e-3)
    return scores | {
        "pointing_deg": np.linalg.norm(found - aims, axis=1),
        "hpbw_deg": (widths / len(grid.u)) ** (0.5 if grid.planar else 1) / foreshortening,
    }


def _lobes(
    grid: DirectionGrid, array: Array, gains: Complexes, is_judged: Bools, main_lobes: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each beam: its peak's sample and level, its highest sidelobe, and its samples above half power."""
    fields = field_toward(array.total_field, gains, array.unit_vectors(grid.u, grid.v))
    levels = np.ascontiguousarray(np.abs(fields).T, np.float32)
    maxima = levels.copy()
    own = np.arange(len(levels))
    for side in grid.neighbours:
        beside = levels[side]
        # Of two equal samples the later one counts as higher, so that a flat top is one lobe.
        maxima[(beside > levels) | ((beside == levels) & (side > own)[:, None])] = 0
    beams = np.arange(len(gains))
    for _ in range(main_lobes):
        maxima[maxima.argmax(axis=0), beams] = 0
    peaks = levels.max(axis=0)
    widths = (levels >= peaks * math.sqrt(0.5)).sum(axis=0)
    return levels.argmax(axis=0), peaks, maxima[is_judged].max(axis=0, initial=0), widths


def _levels(array: Array, gains: Complexes, u: Floats, v: Floats) -> Floats:
    """Of each beam, in its own direction."""
    return np.asarray(np.abs((array.steering_vectors(u, v) * gains).sum(axis=1)))


def _nearest_peak(array: Array, gains: Complexes, u: Floats, v: Floats, axes: int) -> tuple[Floats, Floats]:
    """The top of a parabola through the levels in dB, along u and along v."""
    step = _PROBE_LOBES / max(array.aperture_wl)
    place = np.array([u, v])
    middle_db = to_db(_levels(array, gains, u, v))
    top = place.copy()
    for axis in range(axes):
        shift = step * np.eye(2)[axis][:, None]
        before_db, after_db = (
            to_db(_levels(array, gains, *_visible(array, *(place + side * shift)))) for side in (-1, 1)
        )
        curvature = np.maximum(2 * middle_db - before_db - after_db, 1e-6)
        top[axis] += step * ((after_db - before_db) / (2 * curvature)).clip(-10, 10)
    return _visible(array, *top)


def _visible(array: Array, u: Floats, v: Floats) -> tuple[Floats, Floats]:
    if not array.whole_sphere:
        return onto_disc(u, v)
    half_u, half_v = onto_disc(u / 2, v / 2)  # behind the array, the radius goes on to 2
    return 2 * half_u, 2 * half_v


def _worst(
    steered: SteeringRange,
    requests: list[SteeringRequest],
    scores: dict[str, Floats],
    kind: Kind,
    specification: Specification,
) -> dict[str, Worst]:
    losses_db = scores.pop("scan_loss_db")
    worst = {"scan_loss_db": Worst(float(losses_db.max()), requests[int(losses_db.argmax())])}
    limited = replace(specification, sidelobe_db=_ANY_LIMIT_DB, null_db=_ANY_LIMIT_DB)
    if specification.hpbw_deg is None:
        scores.pop("hpbw_deg", None)
    chosen = [number for one in scores.values() for number in np.argsort(-one)[:_FINALLY_JUDGED].tolist()]
    for number in dict.fromkeys(chosen):
        request = requests[number]
        board = steered.board_at(request.point)
        gains = board.gains(steered.steering.codes([request.direction], request.point)[0])
        intent = Beam(gains, kind, request.direction)
        forecast = Forecast(limited, PredictedPattern(board.array, gains, intent, _cut(steered, board.array)))
        for name in scores:
            value = forecast.value(name)
            if value is None and name == "hpbw_deg":  # the beam does not fall to half power by the horizon
                value = math.inf
            if value is not None and (name not in worst or value > worst[name].value):
                worst[name] = Worst(value, request)
    return worst
