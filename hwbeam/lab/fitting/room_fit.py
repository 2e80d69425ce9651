"""The room of a calibration from several directions, and what can be said of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hwbeam.base.numeric import Floats, power, to_db
from hwbeam.lab.fitting.priors import BENCH_PRIORS, ROOM_PRIORS, Prior
from hwbeam.lab.fitting.room import Room, wavelength_m
from hwbeam.lab.fitting.room_search import are_certain, echo_uncertainties, find_room
from hwbeam.lab.fitting.unit_model import UnitModel
from hwbeam.lab.fitting.unit_terms import Observations

_OPTIONAL = {
    **{name: ROOM_PRIORS[name] for name in ("curvature", "axis_offset", "pointing")},
    "coupling": BENCH_PRIORS["coupling"],
    "offset": Prior(math.radians(2.0)),  # of a source that was aligned by eye, without care
}
_CURVATURE_STEP = 1.0  # radians at the array's edge: well within the reach of Gauss-Newton steps
_READINGS_FOR_DISTANCE = 400
_SHOWN_SIGMAS = 3.5  # of a distance or an offset, once the scatter is in the model
_MISFIT_RATIO = 1.2  # a residual that noise does not give
_STEPS = 6
_LAST_STEP = 1e-3
_MAX_SCATTER_UNKNOWNS = 1600  # with more, the noise is scaled to the residual instead
_SCATTER_SIGMAS = 1.5  # of the residual's chi-square; scatter that is not there only fades away
# What arrives from near the source is alike in all directions, and passes for channel errors. It is taken as
# a share of the unexplained power, and as one lobe's share of the faint echoes that were found elsewhere.
# With these, the stated uncertainties match the errors in the rooms of `benchmarks/room.py`.
_HIDDEN_SHARE = 0.3
_HIDDEN_LOBES = 1.2
_FAINT_ECHO = 0.04  # -28 dB. A stronger echo counts as one of this level, since it would show even there
# A small array also merges neighbouring echoes, and its few readings miss faint ones. Each effect falls as
# 1 / elements. In simulated rooms with many echoes, an array of this size misses one for each that it finds.
_RESOLVING_ELEMENTS = 9
_MISSED_ECHO = 0.02  # -34 dB: about the faintest that such an array finds
_MAX_SCATTER = 0.35  # rms on one channel: -9 dB, which is rather an element in the wrong place
_MAX_ECHO = 0.8  # of the direct wave; a positioner that turns wrongly passes for more
_MAX_COUPLING = 0.4  # -8 dB; half-wave dipoles have -13


@dataclass(frozen=True)
class FoundEcho:
    level_db: float
    angle_deg: float  # from the source, in the sense of the positioner's theta
    elevation_deg: float  # a line of elements cannot tell its sign
    level_uncertainty_db: float
    angle_uncertainty_deg: float


@dataclass(frozen=True)
class RoomFindings:
    directions: int  # of the source, from which readings were fitted
    source_distance_m: float | None  # as the fit took it
    source_distance_wl: float | None
    distance_uncertainty: float | None  # relative, if the distance was estimated
    echoes: tuple[FoundEcho, ...]  # the strongest first
    unexplained_db: float | None  # scatter and doubtful echoes, against the direct wave
    coupling_db: float | None  # between neighbours, beyond what the board file describes
    source_offset_deg: float | None  # from where the bench says, if the readings show that
    is_far_instead: bool  # the source was taken to be near, but the readings show a plane wave
    is_unexplained: bool = False  # readings from further directions were taken, but no room explains them

    @classmethod
    def of(cls, model: UnitModel, observed: Observations, known: Room) -> Self:
        room = model.room
        echoes = []
        unexplained = _unexplained_power(model, observed)
        for echo, is_certain, spreads in zip(
            room.echoes, are_certain(model), echo_uncertainties(model).tolist(), strict=True
        ):
            if not is_certain:
                continue
            level_spread_db = float(to_db(1 + spreads[0] / abs(echo.level)))
            elevation_deg = echo.elevation_deg if model.board.array.planar else abs(echo.elevation_deg)
            angle_deg = (echo.angle_deg + 180) % 360 - 180
            echoes.append(FoundEcho(echo.level_db, angle_deg, elevation_deg, level_spread_db, spreads[1]))
        is_estimated = room.curvature != known.curvature
        spread = _curvature_spread(model) * model.room_terms.curvature_unit if is_estimated else 0.0
        curvature = room.curvature or 0.0
        distance_wl = 1 / curvature if curvature > _SHOWN_SIGMAS * spread else None
        wavelength = wavelength_m(model.board)
        return cls(
            np.unique([observed.u, observed.v], axis=1).shape[1],
            distance_wl * wavelength if distance_wl and wavelength else None,
            distance_wl,
            spread * distance_wl if is_estimated and distance_wl else None,
            tuple(sorted(echoes, key=lambda echo: -echo.level_db)),
            10 * math.log10(unexplained) if unexplained else None,
            float(to_db(_strongest_coupling(model))) if model.spreads["coupling"] else None,
            _shown_offset_deg(model),
            is_estimated and distance_wl is None,
        )


def start_at_best_distance(model: UnitModel, observed: Observations) -> None:
    """The model's gains fit the first direction. The others tell how much of their phase is the distance's.

    Gauss-Newton steps would find only a curvature within about a radian of their start.
    """
    array = model.board.array
    room = model.room
    some = observed.only(np.arange(0, len(observed.u), 1 + len(observed.u) // _READINGS_FOR_DISTANCE))
    first, visit = some.visits
    sources = array.unit_vectors(some.u[first], some.v[first])
    assumed = room.direct_wave(array, sources)
    gains = model.gains(some.readings.codes)
    measured = np.abs(some.readings.values)
    step = _CURVATURE_STEP * model.room_terms.curvature_unit
    curvatures = [room.curvature_for(array), *np.arange(0, 1 / array.diameter_wl, step).tolist()]
    likenesses = []
    factors = []
    for curvature in curvatures:
        waves = room.waves(array, sources, sources, curvature)
        factors.append(np.divide(assumed[0], waves[0], out=np.ones(len(array), complex), where=waves[0] != 0))
        predicted = np.abs(np.einsum("kn,kn->k", (waves * factors[-1])[visit], gains))
        # The squared cosine between readings and prediction, as each visit has a gain of its own.
        norms = np.bincount(visit, predicted**2) * np.bincount(visit, measured**2)
        likenesses.append((np.bincount(visit, predicted * measured) ** 2 / norms.clip(1e-300)).sum())
    best = int(np.argmax(likenesses))
    if abs(curvatures[best] - curvatures[0]) > 1.5 * step:
        change = (curvatures[best] - curvatures[0]) / model.room_terms.curvature_unit
        model.values["curvature"] = np.array([change])
        model.first_gains = model.first_gains * factors[best]
        model.set_prior("curvature", Prior(abs(change) + ROOM_PRIORS["curvature"].spread))


def fit_room(model: UnitModel, observed: Observations, noise_ratio: Callable[[], float]) -> Floats:
    """Adds to a fitted model what its readings call for. Returns their misses, for the search for outliers.

    `noise_ratio` gives the residual ratio in the first direction alone, where the room does not show.
    """
    if model.room.curvature is None and model.residual_ratio > _MISFIT_RATIO:
        # On a small array, a few echoes could take the place of a distance that is freed after them.
        model.set_prior("curvature", _OPTIONAL["curvature"])
        model.fit(observed, _STEPS, _LAST_STEP)
    find_room(model, observed, _OPTIONAL, takes_doubtful=True)
    misses = model.reading_misses(observed)
    ratio = model.residual_ratio
    _add_scatter(model, observed, noise_ratio)
    if model.spreads["curvature"] and not _is_distance_shown(model):
        model.values["curvature"] = np.zeros(1)
        model.set_prior("curvature", Prior(0.0))
        model.fit(observed, _STEPS, _LAST_STEP)
    return misses * model.residual_ratio / ratio


def _add_scatter(model: UnitModel, observed: Observations, noise_ratio: Callable[[], float]) -> None:
    spare = max(len(model.misses) - len(model.unknowns), 1)
    chance = 1 + _SCATTER_SIGMAS * math.sqrt(2 / spare)
    if model.residual_ratio**2 < chance or len(model.values["scatter"]) > _MAX_SCATTER_UNKNOWNS:
        return
    noise = noise_ratio()
    if model.residual_ratio**2 < chance * noise**2:
        return
    # Scatter of the spread s adds s^2 sum |term|^2 to a reading's variance.
    terms = model.linearize(observed, ()).terms
    shares = power(terms).sum(axis=1) / model.stated_variances(terms)
    model.set_prior("scatter", Prior(math.sqrt((model.residual_ratio**2 - noise**2) / shares.mean()), 1))
    model.residual_ratio = noise
    model.fit(observed, _STEPS, _LAST_STEP)


def _curvature_spread(model: UnitModel) -> float:
    return math.sqrt(model.variances_of({"curvature": np.ones((1, 1))})[0])


def _is_distance_shown(model: UnitModel) -> bool:
    """Whether the fitted distance is possible, and stands clear of what the scatter could feign."""
    least = _SHOWN_SIGMAS * _curvature_spread(model)
    curvature = model.room.curvature_for(model.board.array) / model.room_terms.curvature_unit
    return bool(abs(model.values["curvature"][0]) > least and curvature > -least)


def _shown_offset_deg(model: UnitModel) -> float | None:
    if not model.spreads["offset"]:
        return None
    offset = model.values["offset"]
    chi_square = (offset**2 / model.variances_of({"offset": np.eye(len(offset))})).sum()
    return math.degrees(float(np.linalg.norm(offset))) if chi_square > _SHOWN_SIGMAS**2 else None


def hidden_variance(model: UnitModel, observed: Observations) -> float:
    """Of a channel's log gain or phase: what no readings can tell from the channel's own error."""
    count = len(model.board.array)
    further = np.sort([abs(echo.level) ** 2 for echo in model.room.echoes])[:-1]
    beside_source = _HIDDEN_LOBES / count * float(further.clip(max=_FAINT_ECHO**2).sum())
    unresolved = (_RESOLVING_ELEMENTS / count) ** 2 * float(further.clip(max=_MISSED_ECHO**2).sum())
    return (_HIDDEN_SHARE * _unexplained_power(model, observed) + max(beside_source, unresolved)) / 2


def _unexplained_power(model: UnitModel, observed: Observations) -> float:
    """Against the direct wave: the scatter, and what the doubtful echoes change between directions."""
    room = model.room
    pairs = zip(room.echoes, are_certain(model), strict=True)
    doubtful = replace(room, echoes=tuple(echo for echo, is_certain in pairs if not is_certain))
    scatter = 2 * model.spreads["scatter"] ** 2
    if not doubtful.echoes:
        return scatter
    first = observed.visits[0]
    phi_deg = None if observed.phi_deg is None else observed.phi_deg[first]
    place = model.board.array, observed.u[first], observed.v[first], phi_deg, model.values["cosine_power"][0]
    is_live = model.board.element_gains != 0
    direct = replace(room, echoes=()).steering_vectors(*place)[:, is_live]
    return scatter + float(np.var(doubtful.steering_vectors(*place)[:, is_live] / direct, axis=0).mean())


def is_credible(model: UnitModel) -> bool:
    """Whether a real room and a real array could be like this."""
    scatter = model.values["scatter"].reshape(-1, 2, len(model.board.array))
    return bool(
        np.sqrt(np.square(scatter).sum(axis=1).mean(axis=0)).max() <= _MAX_SCATTER
        and all(abs(echo.level) <= _MAX_ECHO for echo in model.room.echoes)
        and _strongest_coupling(model) <= _MAX_COUPLING
    )


def _strongest_coupling(model: UnitModel) -> float:
    return float(np.abs(model.coupling - np.eye(len(model.coupling))).max())
