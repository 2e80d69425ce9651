"""A survey of the room: random codes, read from several directions, and the unit model fitted to them.

The unit's errors turn with the array, and an echo stays in the room, which tells the two apart. Each element
takes only four states, so their errors are fitted too and hide nothing. What is left over, beyond the noise
that repeated readings show, is the part of the room that the fit does not explain.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Floats, Ints, power
from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.priors import ROOM_PRIORS, Prior
from hwbeam.lab.fitting.room import Echo, Room
from hwbeam.lab.fitting.room_search import MAX_ECHOES, are_certain, find_room
from hwbeam.lab.fitting.unit_model import UnitModel
from hwbeam.lab.fitting.unit_terms import Observations
from hwbeam.lab.measuring import patterns
from hwbeam.lab.measuring.directions import MeasurementDirections
from hwbeam.lab.measuring.readings import Meter
from hwbeam.lab.verification.room_findings import RoomFindings

_DWELLS = 11
_WIDEST_DEG = 65.0
_READINGS_PER_ELEMENT = (16, 10)  # up to `_SMALL` elements, and for each one more
_SMALL = 32
_FEWEST_READINGS = 264
_REPEATS = 6  # in each dwell, and at most a quarter of it
_PHASES = 4
_FIRST_STEPS = 8
_LAST_STEP = 0.01
_OPTIONAL = {
    "curvature": ROOM_PRIORS["curvature"],
    "axis_offset": ROOM_PRIORS["axis_offset"],
    "offset": Prior(math.radians(1.0)),  # about how well a source is aligned by eye
}
_MOST_OUTLIERS = 3
# Of the misses' power to the noise's, by whether a room shows otherwise. A chamber must stay under it.
_CHANCE_RATIO = {True: 1.3, False: 1.7}
_CLEARLY_LESS = 0.8  # of the misses' power
_CLAIMED_SIGMAS = 4.0  # of a curvature or an offset
_LEAST_UNEXPLAINED = 0.002  # -54 dB: less is the fit's own error, which shows on a bench with no noise
_REGULAR_COUPLING = {"pair_coupling": Prior(0.0)}
_FIRST_LEVEL = 0.001  # of an echo that is tried: with none, its angle could not be fitted
_ECHO_EVIDENCE = 20.0  # in chi-square: an echo's five unknowns gain as much by chance once in 800 times
_PLAIN_ECHO_DB = -30.0  # the check alone finds a stronger echo, if the elements see it
_NOISE_DOUBT = 1.35  # 66 repeats estimate the noise's power to 17%
_WEAK = 0.1  # of the rms reading: under it, the floor is more than the noise
_WELL_EXPLAINED = 0.02  # -34 dB
_MOST_UNEXPLAINED = 0.2  # -14 dB: with more, the unit is faulty or the fit has failed
_OTHER_DISTANCE = 0.15  # a fitted distance that differs by this share from the stated one is pointed out
_FAR_SHARE = 0.05  # of the stated curvature: with less, the fitted distance is mostly noise
_ROOM_TERMS = ("curvature", "axis_offset", "echo_level", "echo_angle", "echo_curvature", "offset")
_UNSEEN = 0.0012  # -58 dB: where there are echoes, what further ones under the survey's noise add to a level


@dataclass(frozen=True, eq=False)
class RoomSurvey:
    model: UnitModel
    observed: Observations
    findings: RoomFindings

    @property
    def offset_deg(self) -> float:
        """How far the source is from where the bench says, if that stands clear of chance."""
        offset = self.model.values["offset"]
        is_clear = (offset**2 > _CLAIMED_SIGMAS**2 * self.model.variances()["offset"]).any()
        return math.degrees(np.linalg.norm(offset)) if is_clear and self.findings.is_identified else 0.0

    def error(self, codes: Ints, u: Floats, v: Floats) -> float:
        """How far a model that holds this room may misplace the field of some codes in these directions.

        It is one standard deviation, as a share of the field in the first direction, which is the beam's.
        """
        model = self.model
        planned = replace(self.observed.only(np.zeros(len(u), int)), u=u, v=v)
        planned.readings.codes[:] = codes
        linear = model.linearize(planned, [name for name in _ROOM_TERMS if model.spreads[name]])
        changes = {name: one for name, one in linear.derivatives.items() if name in _ROOM_TERMS}
        variance = 0.0
        if changes:
            parts = [{name: part(one) for name, one in changes.items()} for part in (np.real, np.imag)]
            variance = float(np.mean([model.variances_of(rows) for rows in parts], axis=0)[1:].max())
        fitted = math.sqrt(variance / max(float(power(linear.field)[0]), 1e-300))
        return math.hypot(fitted, unexplained_error(self.findings))


def unexplained_error(findings: RoomFindings) -> float:
    """The standard deviation that unfitted echoes add to a level, as a share of the peak.

    An echo gives its whole level in one direction, and the fit has absorbed most of its power. Random rooms
    show that the unexplained field then stands for about one standard deviation.
    """
    return math.hypot(findings.unexplained, _UNSEEN if findings.echoes else 0.0)


def survey_readings(board: Board) -> int:
    live = int(np.count_nonzero(board.element_gains))
    count = _READINGS_PER_ELEMENT[0] * min(live, _SMALL) + _READINGS_PER_ELEMENT[1] * max(live - _SMALL, 0)
    return max(count + _DWELLS * _REPEATS, _FEWEST_READINGS)


def survey_room(
    meter: Meter, board: Board, directions: MeasurementDirections, stated: Room, budget: int | None = None
) -> RoomSurvey:
    count = survey_readings(board) if budget is None else min(budget, survey_readings(board))
    observed = _read(meter, board, directions, max(count // _DWELLS, 4))
    model = _fitted(board, observed, stated, [])
    unexplained = _unexplained(model, observed)
    if unexplained > _WELL_EXPLAINED:
        # A large phase error may have led the fit astray before the term that explains it was added.
        other = _fitted(board, observed, stated, list(_OPTIONAL))
        if (left := _unexplained(other, observed)) < unexplained / 2:
            model = other
            unexplained = left
    is_shown = _shows_room(model)
    if (unexplained or model.room.echoes) and not _shows_distance(model):
        # Irregular coupling would absorb diffuse scatter, so it counts only if it alone explains everything.
        coupled = UnitModel(board, room=stated)
        coupled.fit(observed, _FIRST_STEPS, _LAST_STEP)
        ratio = _missed(coupled, observed) / max(_missed(model, observed), 1e-300)
        if ratio < _CLEARLY_LESS and not _unexplained(coupled, observed):
            model = coupled
            unexplained = 0.0
            is_shown = _shows_room(model)
        elif ratio > 1 / _CLEARLY_LESS:  # neighbouring echoes may be certain only together
            is_shown = True
    findings = _findings(model, unexplained, stated) if is_shown or unexplained else RoomFindings()
    return RoomSurvey(model, observed, findings)


def _fitted(board: Board, observed: Observations, stated: Room, free: list[str]) -> UnitModel:
    """The terms that are not `free` from the start are added as the readings call for them."""
    model = UnitModel(board, _REGULAR_COUPLING | {name: _OPTIONAL[name] for name in free}, stated)
    model.fit(observed, _FIRST_STEPS * (1 + len(free)), _LAST_STEP)
    find_room(model, observed, _OPTIONAL)
    if _has_chance_echo(model):
        model.set_echoes([])
    model.most_outliers = _MOST_OUTLIERS
    model.fit(observed, _FIRST_STEPS, _LAST_STEP / 5)
    return _with_echo_beside_source(model, observed)


def _has_chance_echo(model: UnitModel) -> bool:
    """A lone echo that is strong and yet in doubt comes from behind, and fits the noise of a few readings.

    Toward the horizon, where the survey does not go, it would outweigh the source.
    """
    if len(model.room.echoes) != 1:
        return False
    echo = model.room.echoes[0]
    is_behind = math.cos(math.radians(echo.angle_deg)) < 0
    return is_behind and echo.level_db > _PLAIN_ECHO_DB and not any(are_certain(model))


def _with_echo_beside_source(model: UnitModel, observed: Observations) -> UnitModel:
    """On a small array, the channels' errors and the coupling absorb most of an echo from one lobe away.

    The search is linear, so it misses such an echo, and puts false ones in its place. A fit that starts with
    one there finds it. It is kept if it explains more than chance does.
    """
    if len(model.board.array) > _SMALL or len(model.room.echoes) == MAX_ECHOES:
        return model
    lobe_deg = math.degrees(1 / max(*model.board.array.aperture_wl, 1.0))
    others = []
    for angle_deg in (-lobe_deg, lobe_deg):
        other = model.copy()
        other.values["coupling"] = np.zeros_like(model.values["coupling"])
        other.set_echoes([*model.room.echoes, Echo(_FIRST_LEVEL, angle_deg)])
        other.fit(observed, 2 * _FIRST_STEPS, _LAST_STEP)
        others.append(other)

    def missed(one: UnitModel) -> float:
        return max(_missed(one, observed, is_relative=True), 1e-300)

    best = min(others, key=missed)
    return best if len(observed.u) * math.log(missed(model) / missed(best)) > _ECHO_EVIDENCE else model


def _read(meter: Meter, board: Board, directions: MeasurementDirections, each: int) -> Observations:
    """Amplitudes only. The first readings of each dwell are taken again at its end."""
    rng = np.random.default_rng(0)
    count = len(board.array)
    first = meter.count
    repeats = _repeats(each)
    places = []
    for angles_deg in directions.spread_deg(_DWELLS, _WIDEST_DEG):
        turns = rng.integers(_PHASES, size=(each - repeats, count)) / _PHASES
        codes = patterns.codes_for(board, np.exp(2j * np.pi * turns))
        meter.aim(*angles_deg)
        meter.read_all(np.concatenate([codes, codes[:repeats]]), stage="Surveying the room")
        places.append(Direction.from_angles(*angles_deg))
    readings = meter.since(first)
    readings = replace(readings, values=np.abs(readings.values).astype(complex), coherent=False)
    u, v = np.repeat([[one.u, one.v] for one in places], each, axis=0).T
    return Observations(readings, u, v, np.repeat(np.arange(_DWELLS), each))


def _repeats(each: int) -> int:
    return min(_REPEATS, each // 4)


def _misses(model: UnitModel, observed: Observations) -> tuple[Floats, Floats]:
    """Each reading's miss and its fitted amplitude, by dwell, as shares of the rms amplitude."""
    system = model.system(observed)
    levels = np.abs(system.linear.field)
    # A row's weight is |y| / (reading * deviation), which vanishes where no element sees the source.
    over_floor = levels / np.sqrt(levels**2 + model.floor_power)
    misses = system.residual * over_floor / np.abs(system.weights[0]).clip(1e-300)
    misses[model.outliers] = 0
    rms = math.sqrt(np.mean(levels**2))
    return misses.reshape(_DWELLS, -1) / rms, levels.reshape(_DWELLS, -1) / rms


def _missed(model: UnitModel, observed: Observations, is_relative: bool = False) -> float:
    """The misses' power for each degree of freedom that the fit leaves."""
    misses, levels = _misses(model, observed)
    if is_relative:
        misses = misses / np.hypot(levels, _WEAK)
    return float((misses**2).sum()) / max(misses.size - float((1 - model.posterior.variances).sum()), 1.0)


def _unexplained(model: UnitModel, observed: Observations) -> float:
    """The rms field that the fit leaves beyond the noise, as a share of the rms reading.

    Noise grows with the reading, so whether anything is left is judged from the relative misses.
    """
    misses, levels = _misses(model, observed)
    relative = misses / np.hypot(levels, _WEAK)
    repeats = _repeats(misses.shape[1])
    repeated = float(np.mean((relative[:, :repeats] - relative[:, -repeats:]) ** 2)) / 2
    stated = (model.board.detector.noise_db * NEPERS_PER_DB) ** 2
    noise = min(max(stated, repeated), _NOISE_DOUBT * repeated)
    if _missed(model, observed, is_relative=True) < _CHANCE_RATIO[_shows_room(model)] * noise:
        return 0.0
    # An amplitude shows only the half of an error's power that lies along the field.
    unexplained = math.sqrt(2 * max(_missed(model, observed) - repeated, 0.0))
    return min(unexplained, 1.0) if unexplained > _LEAST_UNEXPLAINED else 0.0


def _shows_room(model: UnitModel) -> bool:
    """Whether the source is stated to be near, or its distance or an echo stands clear of chance."""
    if any(are_certain(model)) or model.room_terms.first.curvature is not None:
        return True
    return _shows_distance(model)


def _shows_distance(model: UnitModel) -> bool:
    return bool(model.values["curvature"][0] > _CLAIMED_SIGMAS * math.sqrt(model.variances()["curvature"][0]))


def _findings(model: UnitModel, unexplained: float, stated: Room) -> RoomFindings:
    board = model.board
    stated_m = stated.distance_m(board)
    if unexplained > _MOST_UNEXPLAINED:
        return RoomFindings(distance_m=stated_m, unexplained=unexplained, is_identified=False)
    room = model.room
    distance_m = room.distance_m(board)
    is_estimated = bool(model.spreads["curvature"]) and distance_m is not None
    if (
        model.spreads["curvature"]
        and stated_m is not None
        and room.curvature_for(board.array) < _FAR_SHARE * stated.curvature_for(board.array)
    ):
        warn(
            "the readings show a far source, and are corrected for that, but "
            f"{argument('source_distance_m')} is {stated_m:g} m"
        )
        stated_m = None
        is_estimated = False
    elif distance_m is not None and is_estimated:
        _warn_of_distance(distance_m, stated_m)
    certain = [echo for echo, is_certain in zip(room.echoes, are_certain(model), strict=True) if is_certain]
    strongest = sorted(room.echoes, key=lambda echo: -echo.level_db)[:1]
    named = strongest + [echo for echo in certain if echo not in strongest]
    echoes = sorted(((round(one.level_db, 1), round(one.angle_deg, 1)) for one in named), reverse=True)
    return RoomFindings(
        distance_m=round(distance_m, 3) if distance_m and is_estimated else stated_m,
        distance_estimated=is_estimated,
        echoes=tuple(echoes),
        unexplained=unexplained,
        is_corrected=not room.is_ideal,
    )


def _warn_of_distance(distance_m: float, stated_m: float | None) -> None:
    if stated_m is None:
        warn(
            f"the readings show a near source, about {distance_m:.2g} m away, and are corrected for that; "
            f"measure the distance, and give it as {argument('source_distance_m')}"
        )
    elif abs(distance_m - stated_m) > _OTHER_DISTANCE * stated_m:
        warn(
            f"the readings show a source about {distance_m:.2g} m away, and are corrected for that, but "
            f"{argument('source_distance_m')} is {stated_m:g} m"
        )
