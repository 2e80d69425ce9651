"""Which terms of the room the readings call for: echoes, the source's distance, errors of pointing.

Terms are added one at a time. With the columns B of a candidate in units of the noise and of its prior, the
misses e of the fit so far, and that fit's Jacobian J and covariance S, twice the log of the Bayes factor is

    evidence = s' inv(I + M) s - log det(I + M),    with s = B'e and M = B'B - B'J S J'B

The best candidate is kept if that exceeds what the number of candidates gives by chance. The noise is
scaled to the residual meanwhile, so what no candidate explains raises the bar for all of them.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, phasor, power
from hwbeam.lab.fitting.posterior import Posterior
from hwbeam.lab.fitting.priors import ROOM_PRIORS, Prior
from hwbeam.lab.fitting.room import Echo, Mount, arrival_directions
from hwbeam.lab.fitting.room_terms import AXIS_UNIT_WL, ECHO_TERMS
from hwbeam.lab.fitting.system import System
from hwbeam.lab.fitting.unit_model import UnitModel
from hwbeam.lab.fitting.unit_terms import Observations

MAX_ECHOES = 16
_LEAST_EVIDENCE = 6.0  # a Bayes factor of 20
# A room with one echo is likely to have more. A doubtful one is not reported, but widens the uncertainties.
_LEAST_FURTHER_EVIDENCE = -6.0
_ECHO_STEPS = 6  # of Gauss-Newton, after each new echo
_TERM_STEPS = 24  # and after another term, which may be far from zero
_DEPTHS_WL = np.arange(-12, 19) / 3  # of the array's centre in front of the axis, tried with the first echo
_DEPTH_SHARE = 0.8  # of its evidence: a depth must not win by making up for the steps between candidates
_LAST_STEP = 0.01
_ANGLE_STEP = 1.2  # radians of phase at the array's edge: a wave between two candidates loses 0.5 dB
_COARSEST_STEP_DEG = 8.0
_MAX_ELEVATION_DEG = 60.0  # of an echo from the floor or the ceiling
_MAX_VALUES = 2**24  # candidates times directions times elements: 130 MB
_QUIET_VALUES = 2**19  # the most where noise explains the residual, so that a clean chamber is quick
_QUIET_RATIO = 1.03
_CHUNK_VALUES = 2**18  # that are computed at once
_OTHER_MOUNTS: tuple[Mount, ...] = ("pan-first", "tilt-first")
_MAX_CURVATURES = 6
_BEST_CANDIDATES = 8  # by the quick score; they get the exact one
_LEAST_NEW_SHARE = 0.02  # of a wave's power: the quick score takes at least this as unlike channel errors
_CLAIMED_CHI_SQUARE = 36.0  # of an echo's level; the best of 10,000 chance candidates has about 20


def find_room(
    model: UnitModel,
    observed: Observations,
    optional: Mapping[str, Prior] | None = None,
    takes_doubtful: bool = False,
) -> None:
    """Add to a fitted model as many echoes, and those of the `optional` terms, as the readings support.

    By default those terms are the offset of the axes and, if the room has none, the source's distance.
    If it `takes_doubtful` echoes, those after the first need less evidence.
    """
    if optional is None:
        names = ["axis_offset", *(["curvature"] if model.room.curvature is None else [])]
        optional = {name: ROOM_PRIORS[name] for name in names}
    grid = None
    for _ in range(MAX_ECHOES + len(optional)):
        held = {name: prior for name, prior in optional.items() if not model.spreads[name]}
        test = EvidenceTest(model, observed, held)
        evidence = {name: test.of_term(name, prior) for name, prior in held.items()}
        candidate = None
        if len(model.room.echoes) < MAX_ECHOES:
            if grid is None or not grid.suits(model):
                grid = None  # its memory is needed
                grid = _EchoGrid(model, observed, model.room.mount)
            candidate = grid.best(test, "axis_offset" in optional and not model.room.echoes)
            if not model.room.echoes and observed.v.any() and model.residual_ratio > _QUIET_RATIO:
                grid = None
                candidate = _on_best_mount(model, observed, test, candidate)
            evidence["echo"] = candidate.evidence
            if model.room.echoes and takes_doubtful:
                evidence["echo"] += _LEAST_EVIDENCE - _LEAST_FURTHER_EVIDENCE
        best = max(evidence, key=evidence.__getitem__, default=None)
        if best is None or evidence[best] < _LEAST_EVIDENCE:
            return
        if best == "echo" and evidence.get("pointing", 0) > max(_LEAST_EVIDENCE, evidence["echo"] / 2):
            best = "pointing"  # a positioner that is a little off looks like an echo from beside the source
        if best != "echo" or candidate is None:
            model.set_prior(best, held[best])
            model.fit(observed, _TERM_STEPS, _LAST_STEP)
            continue
        model.room_terms.first = replace(model.room_terms.first, mount=candidate.mount)
        model.set_echoes([*model.room.echoes, candidate.echo])
        if candidate.depth_wl:
            model.values["axis_offset"] = model.values["axis_offset"] + [
                0,
                0,
                candidate.depth_wl / AXIS_UNIT_WL,
            ]
            model.set_prior("axis_offset", optional["axis_offset"])
        model.fit(observed, _ECHO_STEPS, _LAST_STEP)


def echo_uncertainties(model: UnitModel) -> Floats:
    """For each echo, the standard deviation of its amplitude, and that of its angle in degrees."""
    count = len(model.room.echoes)
    if not count:
        return np.zeros((0, 2))
    phases = np.angle([echo.level for echo in model.room.echoes])
    along = np.eye(count)[:, :, None] * np.column_stack([np.cos(phases), np.sin(phases)])
    levels = model.variances_of({"echo_level": along.reshape(count, -1)})
    angles = model.variances_of({"echo_angle": np.eye(2 * count)[::2]})
    return np.column_stack([np.sqrt(levels), np.sqrt(angles) * model.room_terms.angle_unit_deg])


def are_certain(model: UnitModel) -> list[bool]:
    """For each echo, whether the readings need it, with the other echoes as they are and all else free."""
    if not model.room.echoes:
        return []
    precision = np.linalg.inv(model.covariance(list(ECHO_TERMS)))
    certain = []
    for index, echo in enumerate(model.room.echoes):
        level = np.array([echo.level.real, echo.level.imag])
        own = slice(2 * index, 2 * index + 2)
        certain.append(bool(level @ precision[own, own] @ level > _CLAIMED_CHI_SQUARE))
    return certain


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
class _Candidate:
    evidence: float  # less what chance gives
    echo: Echo
    depth_wl: float  # to add to the offset of the axis, along z
    mount: Mount


@dataclass(frozen=True)
class _Assumed:
    """What a grid's waves were computed for, in steps that change them noticeably."""

    curvature: int
    axis_offset: tuple[int, ...]
    cosine_power: int
    most_values: int

    @classmethod
    def by(cls, model: UnitModel) -> "_Assumed":
        values = model.values
        offset = tuple(np.round(4 * values["axis_offset"]).astype(int).tolist())
        most = _QUIET_VALUES if model.residual_ratio < _QUIET_RATIO else _MAX_VALUES
        return cls(round(values["curvature"][0]), offset, round(4 * values["cosine_power"][0]), most)


class _EchoGrid:
    """Candidate echoes all round the room, with their waves for each direction of the source."""

    def __init__(self, model: UnitModel, observed: Observations, mount: Mount) -> None:
        array = model.board.array
        room = model.room
        self._mount = mount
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
        angles = _directions_deg(model, self._assumed.most_values // (len(sources) * len(array) * count))
        arrivals = arrival_directions(sources, places[2], angles[:, :1], angles[:, 1:], mount).reshape(-1, 3)
        repeated = np.tile(sources, (len(angles), 1))
        cosine_power = float(model.values["cosine_power"][0])
        waves = np.zeros((count, len(arrivals), len(array)), np.complex64)
        chunks = np.array_split(np.arange(len(arrivals)), 1 + waves[0].size // _CHUNK_VALUES)
        for (index, curvature), some in itertools.product(enumerate(curvatures), chunks):
            waves[index, some] = room.waves(array, repeated[some], arrivals[some], curvature, cosine_power)
        self._waves = waves.reshape(-1, len(sources), len(array))
        self._powers = power(self._waves).reshape(len(self._waves), -1)
        # An array that stands further forward by z gives an echo the phase 2 pi z times this.
        self._leads = np.tile((arrivals - repeated)[:, 2].reshape(-1, len(sources)), (count, 1))
        self._echoes = [
            Echo(0j, angle, elevation, one) for one in curvatures for angle, elevation in angles.tolist()
        ]
        # Echoes in the plane of the turn are likelier than the others, and fewer.
        is_level = np.tile(angles[:, 1] == 0, count)
        self._chance = 2 * np.log(np.where(is_level, is_level.sum(), len(is_level) * 2))
        self._direct = room.direct_wave(array, sources)
        self._model = model

    def suits(self, model: UnitModel) -> bool:
        return self._assumed == _Assumed.by(model) and self._mount == model.room.mount

    def best(self, test: EvidenceTest, tries_depths: bool) -> _Candidate:
        """A quick score ranks all candidates, and the best few get the exact one."""
        system = test.system
        gains = system.linear.gains @ self._model.coupling.T
        misses = test.misses.reshape(system.weights.shape)
        # The score s of a wave w is the sum over directions and elements of w * by_element.
        by_element = self._members @ ((system.weights * misses).sum(axis=0)[:, None] * gains)
        scores = np.einsum("cdn,dn->cd", self._waves, by_element.astype(np.complex64))
        # What a wave has in common with the direct one in every direction is taken by the channels' errors.
        weights = self._members @ (power(system.weights).sum(axis=0)[:, None] * power(gains))
        whole = self._powers @ weights.ravel().astype(np.float32)
        common = np.einsum("cdn,dn->cn", self._waves, (weights * self._direct.conj()).astype(np.complex64))
        new = whole - power(common) @ (1 / (weights * power(self._direct)).sum(axis=0).clip(1e-300))
        least = ROOM_PRIORS["echo_level"].spread ** -2
        quick = power(scores.sum(axis=1)) / (np.maximum(new, _LEAST_NEW_SHARE * whole) / 2 + least)
        tried = [(index, 0.0) for index in _highest(quick - self._chance)]
        if tries_depths:
            sums = [(scores * phasor(2 * np.pi * depth * self._leads)).sum(axis=1) for depth in _DEPTHS_WL]
            quick = power(np.array(sums)) / (whole / 2 + least) - self._chance
            places = [divmod(one, len(scores)) for one in _highest(quick.ravel())]
            tried += [(index, float(_DEPTHS_WL[depth])) for depth, index in places]
        found = [self._tested(test, gains, *pair) for pair in tried]
        return max(found, key=lambda candidate: candidate.evidence)

    def _tested(self, test: EvidenceTest, gains: Complexes, index: int, depth_wl: float) -> _Candidate:
        wave = self._waves[index] * phasor(2 * np.pi * depth_wl * self._leads[index])[:, None]
        change = np.einsum("kn,kn->k", wave[self._where], gains)
        evidence, level = test.of(np.column_stack([change, 1j * change]), ROOM_PRIORS["echo_level"].spread)
        chance = float(self._chance[index])
        if depth_wl:
            chance += 2 * math.log(len(_DEPTHS_WL)) + _LEAST_EVIDENCE
            evidence *= _DEPTH_SHARE
        return _Candidate(
            evidence - chance, replace(self._echoes[index], level=complex(*level)), depth_wl, self._mount
        )


def _on_best_mount(
    model: UnitModel, observed: Observations, test: EvidenceTest, first: _Candidate
) -> _Candidate:
    """A positioner does not say how it is built, but the first echo shows it."""
    candidates = [first]
    for mount in _OTHER_MOUNTS:
        other = _EchoGrid(model, observed, mount).best(test, tries_depths=False)
        candidates.append(replace(other, evidence=other.evidence - _LEAST_EVIDENCE))
    return max(candidates, key=lambda candidate: candidate.evidence)


def _highest(scores: Floats) -> list[int]:
    return sorted(np.argpartition(-scores, _BEST_CANDIDATES)[:_BEST_CANDIDATES].tolist())


def _directions_deg(model: UnitModel, most: int) -> Floats:
    """Angles and elevations. If they are too many, the highest elevations are dropped."""
    step_deg = min(
        math.degrees(_ANGLE_STEP / (math.pi * max(model.board.array.aperture_wl))), _COARSEST_STEP_DEG
    )
    if model.board.array.planar:
        rising = np.arange(step_deg, _MAX_ELEVATION_DEG, step_deg)
        elevations = np.append(0.0, np.outer(rising, [1, -1]))
    else:  # a line sees only the cosine of the elevation
        lowest = math.cos(math.radians(_MAX_ELEVATION_DEG))
        elevations = np.degrees(np.arccos(np.arange(1, lowest, -math.radians(step_deg))))
    angles = np.arange(-180 + step_deg / 2, 180, step_deg)
    elevations = elevations[: max(most // len(angles), 1)]
    return np.column_stack([np.tile(angles, len(elevations)), np.repeat(elevations, len(angles))])
