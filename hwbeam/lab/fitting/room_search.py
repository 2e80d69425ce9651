"""Which terms of the room the readings call for: echoes, the source's distance, errors of pointing.

Terms are added one at a time. With the columns B of a candidate in units of the noise and of its prior, the
misses e of the fit so far, and that fit's Jacobian J and covariance S, twice the log of the Bayes factor is

    evidence = s' inv(I + M) s - log det(I + M),    with s = B'e and M = B'B - B'J S J'B

The best candidate is kept if that exceeds what the number of candidates gives by chance. The noise is
scaled to the residual meanwhile, so what no candidate explains raises the bar for all of them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, power
from hwbeam.lab.fitting.posterior import Posterior
from hwbeam.lab.fitting.priors import ROOM_PRIORS, Prior
from hwbeam.lab.fitting.room import Echo, arrival_directions
from hwbeam.lab.fitting.unit_model import System, UnitModel
from hwbeam.lab.fitting.unit_terms import Observations

MAX_ECHOES = 16
_LEAST_EVIDENCE = 6.0  # a Bayes factor of 20
_STEPS = 4  # of Gauss-Newton, after each new term
_LAST_STEP = 0.01
_ANGLE_STEP = 1.2  # radians of phase at the array's edge: a wave between two candidates loses 0.5 dB
_COARSEST_STEP_DEG = 8.0
_MAX_ELEVATION_DEG = 60.0  # of an echo from the floor or the ceiling
_MAX_VALUES = 2**22  # candidates times directions times elements: 32 MB
_MAX_CURVATURES = 6
_BEST_CANDIDATES = 12  # by the quick score; they get the exact one
_LEAST_NEW_SHARE = 0.02  # of a wave's power: the quick score takes at least this as unlike channel errors
_CLAIMED_SIGMAS = 5.0  # an echo's level over its uncertainty


def find_room(model: UnitModel, observed: Observations, optional: Mapping[str, Prior] | None = None) -> None:
    """Add to a fitted model as many echoes, and those of the `optional` terms, as the readings support.

    By default those terms are the offset of the axes and, if the room has none, the source's distance.
    """
    if optional is None:
        names = ["axis_offset", *(["curvature"] if model.room.curvature is None else [])]
        optional = {name: ROOM_PRIORS[name] for name in names}
    grid = None
    for _ in range(MAX_ECHOES + len(optional)):
        held = {name: prior for name, prior in optional.items() if not model.spreads[name]}
        test = EvidenceTest(model, observed, held)
        evidence = {name: test.of_term(name, prior) for name, prior in held.items()}
        echo = None
        if len(model.room.echoes) < MAX_ECHOES:
            if grid is None or not grid.suits(model):
                grid = _EchoGrid(model, observed)
            evidence["echo"], echo = grid.best(test)
        best = max(evidence, key=evidence.__getitem__, default=None)
        if best is None or evidence[best] < _LEAST_EVIDENCE:
            return
        if best == "echo" and echo is not None:
            model.set_echoes([*model.room.echoes, echo])
        else:
            model.set_prior(best, held[best])
        model.fit(observed, _STEPS, _LAST_STEP)


def echo_uncertainties(model: UnitModel) -> Floats:
    """For each echo, the standard deviation of its complex level, and that of its angle in degrees."""
    count = len(model.room.echoes)
    if not count:
        return np.zeros((0, 2))
    levels = model.variances_of({"echo_level": np.eye(2 * count)}).reshape(-1, 2).sum(axis=1)
    angles = model.variances_of({"echo_angle": np.eye(2 * count)[::2]})
    return np.column_stack([np.sqrt(levels), np.sqrt(angles) * model.room_terms.angle_unit_deg])


def are_certain(model: UnitModel) -> list[bool]:
    """For each echo, whether its level stands clear of its uncertainty."""
    pairs = zip(model.room.echoes, echo_uncertainties(model), strict=True)
    return [bool(abs(echo.level) > _CLAIMED_SIGMAS * spreads[0]) for echo, spreads in pairs]


class EvidenceTest:
    def __init__(self, model: UnitModel, observed: Observations, held: Mapping[str, Prior]) -> None:
        self.system: System = model.system(observed, held)
        self._jacobian = model.jacobian(self.system, observed.readings.codes)
        self._is_kept = np.ones(self.system.weights.shape, bool)
        self._is_kept[:, model.outliers] = False
        self._jacobian[~self._is_kept.ravel()] = 0
        residual = self.system.residual * self._is_kept.ravel()
        self._posterior = Posterior.of(self._jacobian)
        step = self._posterior.step(self._jacobian, residual, model.unknowns)
        self.misses: Floats = residual - self._jacobian @ step

    def of_term(self, name: str, prior: Prior) -> float:
        return self.of(self.system.linear.derivatives[name], prior.spread)[0]

    def of(self, derivatives: Complexes, spread: float) -> tuple[float, Floats]:
        """The evidence for more unknowns, and their most probable values."""
        columns = self.system.rows(derivatives) * spread * self._is_kept.reshape(-1, 1)
        score = columns.T @ self.misses
        information = columns.T @ columns - self._posterior.covariance_of(columns.T @ self._jacobian)
        information += np.eye(len(score))
        values = np.linalg.solve(information, score)
        return float(score @ values - np.linalg.slogdet(information)[1]), values * spread


@dataclass(frozen=True)
class _Assumed:
    """What a grid's waves were computed for, in steps that change them noticeably."""

    curvature: int
    axis_offset: tuple[int, ...]
    cosine_power: int

    @classmethod
    def by(cls, model: UnitModel) -> "_Assumed":
        values = model.values
        offset = tuple(np.round(2 * values["axis_offset"]).astype(int).tolist())
        return cls(round(values["curvature"][0]), offset, round(4 * values["cosine_power"][0]))


class _EchoGrid:
    """Candidate echoes all round the room, with their waves for each direction of the source."""

    def __init__(self, model: UnitModel, observed: Observations) -> None:
        array = model.board.array
        room = model.room
        self._assumed = _Assumed.by(model)
        phi_deg = room.rolls_deg(observed.u, observed.v) if observed.phi_deg is None else observed.phi_deg
        places, where = np.unique([observed.u, observed.v, phi_deg], axis=1, return_inverse=True)
        self._where = where.ravel()
        self._members = (np.arange(places.shape[1])[:, None] == self._where).astype(float)
        sources = array.unit_vectors(places[0], places[1])
        source_curvature = max(room.curvature_for(array), 0.0)
        # An echo has come further than the direct wave. In a near field, how much further shows.
        count = min(1 + int(source_curvature / model.room_terms.curvature_unit / 1.5), _MAX_CURVATURES)
        curvatures = np.linspace(0, source_curvature, count).tolist() if count > 1 else [source_curvature / 2]
        angles = _directions_deg(model, _MAX_VALUES // (len(sources) * len(array) * count))
        arrivals = arrival_directions(sources, places[2], angles[:, :1], angles[:, 1:]).reshape(-1, 3)
        repeated = np.tile(sources, (len(angles), 1))
        cosine_power = float(model.values["cosine_power"][0])
        waves = [
            room.waves(array, repeated, arrivals, one, cosine_power).astype(np.complex64)
            for one in curvatures
        ]
        self._waves = np.concatenate(waves).reshape(-1, len(sources), len(array))
        self._echoes = [
            Echo(0j, angle, elevation, one) for one in curvatures for angle, elevation in angles.tolist()
        ]
        # Echoes in the plane of the turn are likelier than the others, and fewer.
        is_level = np.tile(angles[:, 1] == 0, count)
        self._chance = 2 * np.log(np.where(is_level, is_level.sum(), len(is_level) * 2))
        self._direct = room.direct_wave(array, sources)
        self._model = model

    def suits(self, model: UnitModel) -> bool:
        return self._assumed == _Assumed.by(model)

    def best(self, test: EvidenceTest) -> tuple[float, Echo]:
        """The evidence for the best candidate, less what chance gives, and that echo with its level."""
        system = test.system
        gains = system.linear.gains @ self._model.coupling.T
        misses = test.misses.reshape(system.weights.shape)
        # The score s of a wave w is the sum over directions and elements of w * by_element.
        by_element = self._members @ ((system.weights * misses).sum(axis=0)[:, None] * gains)
        scores = power(self._waves.reshape(len(self._waves), -1) @ by_element.ravel().astype(np.complex64))
        # What a wave has in common with the direct one in every direction is taken by the channels' errors.
        weights = self._members @ (power(system.weights).sum(axis=0)[:, None] * power(gains))
        whole = power(self._waves).reshape(len(scores), -1) @ weights.ravel()
        common = np.einsum("cdn,dn->cn", self._waves, (weights * self._direct.conj()).astype(np.complex64))
        new = whole - power(common) @ (1 / (weights * power(self._direct)).sum(axis=0).clip(1e-300))
        spread = ROOM_PRIORS["echo_level"].spread
        quick = scores / (np.maximum(new, _LEAST_NEW_SHARE * whole) / 2 + spread**-2) - self._chance
        found = []
        for index in np.argsort(-quick, kind="stable")[:_BEST_CANDIDATES].tolist():
            change = np.einsum("kn,kn->k", self._waves[index][self._where], gains)
            evidence, level = test.of(np.column_stack([change, 1j * change]), spread)
            echo = replace(self._echoes[index], level=complex(*level))
            found.append((evidence - float(self._chance[index]), echo))
        return max(found, key=lambda pair: pair[0])


def _directions_deg(model: UnitModel, most: int) -> Floats:
    """Angles and elevations. If they are too many, the highest elevations are dropped."""
    step_deg = min(_ANGLE_STEP * model.room_terms.angle_unit_deg, _COARSEST_STEP_DEG)
    if model.board.array.planar:
        rising = np.arange(step_deg, _MAX_ELEVATION_DEG, step_deg)
        elevations = np.append(0.0, np.outer(rising, [1, -1]))
    else:  # a line sees only the cosine of the elevation
        lowest = math.cos(math.radians(_MAX_ELEVATION_DEG))
        elevations = np.degrees(np.arccos(np.arange(1, lowest, -math.radians(step_deg))))
    angles = np.arange(-180 + step_deg / 2, 180, step_deg)
    elevations = elevations[: max(most // len(angles), 1)]
    return np.column_stack([np.tile(angles, len(elevations)), np.repeat(elevations, len(angles))])
