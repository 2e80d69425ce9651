"""Channel errors, an element pattern and coupling, from power patterns that were measured at known codes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Bools, Complexes, Floats, Ints, from_db, phasor, power, to_db
from hwbeam.base.parallel import Progress
from hwbeam.hardware.board import Board
from hwbeam.lab.fitting.learned import channel_errors, with_errors
from hwbeam.lab.fitting.outliers import misfits, relative_scale, spikes
from hwbeam.lab.fitting.phase_retrieval import distances
from hwbeam.lab.fitting.room import Room
from hwbeam.lab.fitting.unit_model import Prior, UnitModel
from hwbeam.lab.fitting.unit_terms import Observations
from hwbeam.lab.measuring.readings import Readings

_POINTS_PER_LOBE = 16  # more only add time, since a pattern is smooth
_MAX_READINGS = 2400
_STARTS = 32
_PROJECTIONS = 200
_START_REACH = math.sin(math.radians(65))  # beyond it the element pattern, which a start lacks, is strong
_FITTED_STARTS = 3  # distinct starts that the whole model is fitted from
_DISTINCT = 0.1  # relative rms difference: 6 degrees or 0.9 dB
_STEPS = 8  # of Gauss-Newton; coupling of -13 dB takes three
_ALTERNATIVE_RATIO = 1.15  # gains whose residual is within this factor of the best explain the patterns too
_COUPLING_RATIO = 1.1  # by which coupling must lower the residual; its free terms alone give about 1.02
_WEAKEST_COUPLING_DB = -32.0  # the states' own errors pass for coupling weaker than this
_FLOOR_DB = -55.0  # a chamber's usual floor, from which the fit starts
_PRIORS = {
    "channel_gain": Prior(0.15),
    "channel_phase": Prior(0.3),
    "dwell_gain": Prior(1.0),  # each pattern has a scale of its own
    "gain_slope": Prior(0.0),
    "gain_wander": Prior(0.0),
    "floor": Prior(3.0),
}
# A state that one pattern alone has can explain any error in it, so models are compared without them.
_NO_STATES = {"state_gain": Prior(0.0), "state_phase": Prior(0.0)}
_NO_COUPLING = {"coupling": Prior(0.0), "pair_coupling": Prior(0.0)}
# A curvature is in radians at the array's edge, and from afar the channels' phases must move with it.
_FREE_DISTANCE = {"curvature": Prior(3.0)}
_ANY_DISTANCE = _FREE_DISTANCE | {"channel_phase": Prior(1.0)}
_LEAST_CURVATURE = 0.08  # 5 degrees; an echo can feign less
_DISTANCE_STEPS = 24
_LAST_STEP = 0.005  # of those: nepers or radians
_DISTANCE_RATIO = 1.05  # by which a distance must lower the residual; one more term gives about 1.001


@dataclass(frozen=True, eq=False)
class MeasuredPattern:
    codes: Ints
    u: Floats
    v: Floats
    level_db: Floats

    @property
    def amplitudes(self) -> Floats:
        """Relative to the highest reading."""
        return from_db(self.level_db - self.level_db.max())

    def without(self, is_left_out: Bools) -> "MeasuredPattern":
        kept = ~is_left_out
        return MeasuredPattern(self.codes, self.u[kept], self.v[kept], self.level_db[kept])

    def error_percent(self, predicted: Floats) -> float:
        """Rms, as a share of the peak, at the scale that fits best."""
        return 100 * float(np.sqrt(np.mean((self.amplitudes - self.scaled(predicted)) ** 2)))

    def scaled(self, predicted: Floats) -> Floats:
        return np.asarray(
            predicted * (self.amplitudes @ predicted) / max(float(predicted @ predicted), 1e-300)
        )


@dataclass(frozen=True)
class Outlier:
    pattern: int
    angle_deg: float
    excess_db: float  # over the fitted pattern


@dataclass(frozen=True, eq=False)
class FittedUnit:
    model: UnitModel
    has_coupling: bool
    is_ambiguous: bool  # other channel errors explain the patterns as well
    unexplained_percent: float  # the median rms error of the patterns, before the states take any of it
    patterns: Sequence[MeasuredPattern]  # without their outliers
    outliers: Sequence[Outlier] = ()

    @property
    def coupling_db(self) -> float | None:
        return round(_coupling_db(self.model), 1) if self.has_coupling else None


def nominal_level(board: Board, pattern: MeasuredPattern, room: Room) -> Floats:
    response = room.steering_vectors(board.array, pattern.u, pattern.v)
    return np.asarray(np.abs(response @ board.gains(pattern.codes)))


def fit_patterns(
    board: Board, patterns: Sequence[MeasuredPattern], room: Room, progress: Progress
) -> FittedUnit:
    """Spikes are left out before the first fit, and lesser outliers once that fit has shown them."""
    left_out = [spikes(one.amplitudes, _widest_step_lobes(board, one)) for one in patterns]
    unit = _fit_unit(board, list(map(MeasuredPattern.without, patterns, left_out)), room, progress)
    if room.curvature is None and (nearer := _near_source(board, unit)) is not None:
        room = nearer
        _warn_of_near_source(board, room)
        unit = _fit_unit(board, unit.patterns, room, progress)
    found = [misfits(one.amplitudes, _fitted_level(unit, one)) for one in patterns]
    if any((new & ~known).any() for new, known in zip(found, left_out, strict=True)):
        left_out = list(map(np.logical_or, found, left_out))
        unit = _fit_unit(board, list(map(MeasuredPattern.without, patterns, left_out)), room, progress)
    outliers = []
    for number, (one, is_outlier) in enumerate(zip(patterns, left_out, strict=True)):
        predicted = _fitted_level(unit, one)
        excess_db = to_db(one.amplitudes / relative_scale(one.amplitudes, predicted)) - to_db(predicted)
        angles_deg = np.degrees(np.arcsin(one.u + one.v))
        for point in np.flatnonzero(is_outlier):
            outliers.append(Outlier(number, round(float(angles_deg[point]), 3), float(excess_db[point])))
    return replace(unit, outliers=outliers)


def _near_source(board: Board, unit: FittedUnit) -> Room | None:
    """A room whose source is near, if the patterns call for one."""
    board = replace(board, detector=unit.model.board.detector)
    room = unit.model.room
    observed = _observations(board, unit.patterns, room)
    start = _gains(unit.model)
    # Coupling is held at first, as it would take the place of a distance that is still far off.
    near = _fitted(board, observed, room, start, _NO_STATES | _NO_COUPLING | _ANY_DISTANCE, _DISTANCE_STEPS)
    if near.values["curvature"][0] < _LEAST_CURVATURE:
        return None
    # No error of a state changes with the angle as a distance does, so these models have the states.
    far = _residual(unit.model, observed)
    near = _fitted(board, observed, near.room, _gains(near), _NO_COUPLING | _FREE_DISTANCE)
    is_shown = _DISTANCE_RATIO * _residual(near, observed) < far
    if unit.has_coupling:
        # Coupling can imitate a slight curvature. Of two models that fit alike, the simpler is taken.
        is_shown = _residual(near, observed) < _DISTANCE_RATIO * far
        # The states would hide coupling, which then biases the distance.
        near = _fitted(board, observed, near.room, _gains(near), _NO_STATES | _ANY_DISTANCE)
        near = _fitted(board, observed, near.room, _gains(near), _FREE_DISTANCE)
        is_shown |= _DISTANCE_RATIO * _residual(near, observed) < far
    change = near.room.curvature_for(board.array) - room.curvature_for(board.array)
    is_nearer = change > _LEAST_CURVATURE * near.room_terms.curvature_unit
    return near.room if is_shown and is_nearer else None


def _warn_of_near_source(board: Board, room: Room) -> None:
    distance_m = room.distance_m(board)
    distance = (
        f"{distance_m:.3g} m" if distance_m else f"{1 / room.curvature_for(board.array):.3g} wavelengths"
    )
    warn(
        f"the patterns show a near source, at about {distance}. The results are corrected to the far field, "
        f"but a bowed array looks the same; measure the distance, and give it as "
        f"{argument('source_distance_m')}"
    )


def _widest_step_lobes(board: Board, pattern: MeasuredPattern) -> float:
    return float(np.hypot(np.diff(pattern.u), np.diff(pattern.v)).max()) * max(board.array.aperture_wl)


def _fitted_level(unit: FittedUnit, pattern: MeasuredPattern) -> Floats:
    return unit.model.level_in_room(pattern.codes, pattern.u, pattern.v, with_floor=True)


def _fit_unit(
    board: Board, patterns: Sequence[MeasuredPattern], room: Room, progress: Progress
) -> FittedUnit:
    board = replace(board, detector=board.detector.model_copy(update={"floor_db": _FLOOR_DB}))
    observed = _observations(board, patterns, room)
    starts = _starts(board, observed, room)
    models = []
    total = len(starts) + 1
    for start in starts:
        models.append(_fitted(board, observed, room, start, _NO_STATES))
        progress("Fitting", len(models), total)
    best, *alternatives = sorted(models, key=lambda model: _residual(model, observed))
    least = _residual(best, observed)
    is_ambiguous = any(
        _residual(one, observed) < _ALTERNATIVE_RATIO * least
        and distances(_gains(one)[:, None], _gains(best))[0] > _DISTINCT
        for one in alternatives
    )
    plain = _fitted(board, observed, room, _gains(best), _NO_STATES | _NO_COUPLING)
    has_coupling = (
        _residual(plain, observed) > _COUPLING_RATIO * least and _coupling_db(best) > _WEAKEST_COUPLING_DB
    )
    model = _fitted(board, observed, room, _gains(best), {} if has_coupling else _NO_COUPLING)
    progress("Fitting", total, total)
    errors = [one.error_percent(best.level_in_room(one.codes, one.u, one.v)) for one in patterns]
    return FittedUnit(model, has_coupling, is_ambiguous, float(np.median(errors)), patterns)


def _coupling_db(model: UnitModel) -> float:
    """The mean over the elements of each one's strongest coupling."""
    return float(to_db(np.abs(model.coupling - np.eye(len(model.coupling))).max(axis=1).mean()))


def held_out_errors(board: Board, patterns: Sequence[MeasuredPattern], unit: FittedUnit) -> tuple[int, float]:
    """A pattern's number, and the error in percent with which a fit to the others predicts it."""
    number = len(patterns) // 2
    start = _gains(unit.model)
    room = unit.model.room
    left_out = patterns[number]
    others = [*patterns[:number], *patterns[number + 1 :]]
    board = replace(board, detector=unit.model.board.detector)
    model = _fitted(
        board, _observations(board, others, room), room, start, {} if unit.has_coupling else _NO_COUPLING
    )
    return number, left_out.error_percent(model.level_in_room(left_out.codes, left_out.u, left_out.v))


def _observations(board: Board, patterns: Sequence[MeasuredPattern], room: Room) -> Observations:
    most = min(2 * _POINTS_PER_LOBE * max(board.array.diameter_wl, 3), _MAX_READINGS / len(patterns))
    parts = []
    for number, one in enumerate(patterns):
        kept = np.unique(np.linspace(0, len(one.u) - 1, min(len(one.u), math.ceil(most))).round().astype(int))
        level = one.amplitudes[kept]
        nominal = nominal_level(board, one, room)[kept]
        level *= np.linalg.norm(nominal) / np.linalg.norm(level)
        parts.append(
            (
                np.tile(one.codes, (len(kept), 1, 1)),
                level,
                one.u[kept],
                one.v[kept],
                np.full(len(kept), number),
            )
        )
    codes, levels, u, v, numbers = map(np.concatenate, zip(*parts, strict=True))
    return Observations(Readings(codes, levels.astype(complex), np.zeros(len(u), int), False), u, v, numbers)


def _starts(board: Board, observed: Observations, room: Room) -> list[Complexes]:
    """By alternating projections without coupling, with a free scale for each pattern."""
    live = board.element_gains != 0
    inner = np.hypot(observed.u, observed.v) <= _START_REACH
    inner |= np.count_nonzero(inner) < len(inner) / 2
    response = room.steering_vectors(board.array, observed.u, observed.v)
    terms = (response * board.gains(observed.readings.codes))[inner][:, live]
    sizes = np.abs(observed.readings.values[inner, None])
    numbers = observed.dwells[inner]
    members = (np.unique(numbers)[:, None] == numbers).astype(float)
    gains = phasor(
        np.random.default_rng(0).uniform(-np.pi, np.pi, (terms.shape[1], _STARTS))
        * np.linspace(0, 3, _STARTS).clip(max=1)
    )
    inverse = np.linalg.pinv(terms, rtol=1e-3)
    for _ in range(_PROJECTIONS):
        sums = terms @ gains
        wanted = sizes * (members.T @ np.sqrt((members @ power(sums)) / (members @ sizes**2 + 1e-300)))
        gains += inverse @ (sums * (wanted / (np.abs(sums) + 1e-12) - 1))
        gains /= np.sqrt(power(gains).mean(axis=0))
    errors = ((np.abs(sums) - wanted) ** 2).sum(axis=0) / power(sums).sum(axis=0)
    # Reversed and conjugated, gains give the same pattern under a symmetric taper. So those are tried too.
    best = gains[:, errors.argmin()]
    chosen: list[Complexes] = []
    for one in (best, best[::-1].conj(), *gains.T[errors.argsort(kind="stable")]):
        if len(chosen) < _FITTED_STARTS and (
            not chosen or distances(np.transpose(chosen), one).min() > _DISTINCT
        ):
            chosen.append(one)
    return chosen


def _fitted(
    board: Board,
    observed: Observations,
    room: Room,
    start: Complexes,
    priors: dict[str, Prior],
    steps: int = _STEPS,
) -> UnitModel:
    unknown = np.zeros(len(start))
    model = UnitModel(
        with_errors(board, channel_errors(board, start, unknown, unknown)),
        _PRIORS | priors,
        room,
    )
    model.fit(observed, steps, _LAST_STEP if steps > _STEPS else 0.0)
    return model


def _gains(model: UnitModel) -> Complexes:
    gains = model.board.element_gains * model.channel_factors
    return np.asarray(gains[gains != 0])


def _residual(model: UnitModel, observed: Observations) -> float:
    """On the square roots of the amplitudes, which weighs a fixed noise and a relative one about alike."""
    predicted = model.level_in_room(observed.readings.codes, observed.u, observed.v, with_floor=True) ** 0.5
    measured = np.abs(observed.readings.values) ** 0.5
    numbers = observed.dwells
    scales = np.bincount(numbers, predicted * measured) / np.bincount(numbers, predicted**2)
    return float(np.sqrt(np.mean((measured - scales[numbers] * predicted) ** 2)))
