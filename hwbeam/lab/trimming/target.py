"""What trimming aims for, and how it compares two sets of codes.

The wanted levels and their tolerances are the quantizer's. Trimming improves three figures: the worst null,
the worst error in the rest of the pattern, and the peak sidelobe. None of them may end worse than it began,
and the main lobe must keep its shape and its gain.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, to_db
from hwbeam.beams.quantization.objective import build_objective
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.lab.verification.specification import Specification

NULL, PATTERN, PEAK_SIDELOBE, MAIN_LOBE = range(4)  # the figures, in order

_MAIN_LOBE_TOLERANCE = 0.025  # of the peak: at half power, that is 5% of the width
_GAIN_TOLERANCE = 0.04  # 0.35 dB
_POINTS_PER_LOBE = {False: 10, True: 3.5}  # on a line and on a plane
_SPECIFICATION_MARGIN_DB = 1.0  # a required level is aimed for with this much to spare
_NULL_ALLOWANCE_DB = 0.5  # how far sidelobes that meet the design may rise for the sake of a null
_LOWEST_RATIO = 0.5  # nothing is gained by doing more than 6 dB better than the tolerance
_VIOLATION_COST = 20.0  # per dB by which a figure is worse than it may be


@dataclass(frozen=True, eq=False)
class TrimTarget:
    """Directions in four runs: the reference for the beam's level, the main lobe, the pattern, the nulls."""

    u: Floats
    v: Floats
    wanted: Floats
    tolerance: Floats
    reference: slice
    main_lobe: slice
    pattern: slice
    nulls: slice

    @classmethod
    def of(cls, problem: Problem, specification: Specification) -> Self:
        array = problem.board.array
        beam = problem.beam
        objective = build_objective(problem, 0.5)
        unit_ideal = problem.ideal / np.sqrt(objective.reference_power(problem.ideal[None])[0])
        reference, points, nulls = (
            np.array([one.u, one.v, one.wanted, one.tolerance], float)
            for one in (objective.reference, objective.points, objective.nulls)
        )
        reference[3] = _GAIN_TOLERANCE
        points = _thinned(array, points, unit_ideal)
        ceiling = from_db(
            specification.ceiling_db(array, beam, points[0], points[1]) - _SPECIFICATION_MARGIN_DB
        )
        points[3] = np.where(points[2] == 0, np.minimum(points[3], ceiling), points[3])
        if not any(null.depth_db for null in beam.nulls):  # as deep as the detector can follow
            level = np.sqrt(objective.reference_power(problem.ideal[None])[0])
            floor = array.full_gain_level * from_db(problem.board.detector.floor_db) / level
            nulls[3] = np.minimum(nulls[3], floor)
        if specification.null_db is not None:
            nulls[3] = np.minimum(nulls[3], from_db(specification.null_db - _SPECIFICATION_MARGIN_DB))
        main_lobe = _main_lobe(problem, unit_ideal) if beam.kind == "pencil" else np.zeros((4, 0))
        parts = (reference, main_lobe, points, nulls)
        ends = np.cumsum([0, *(part.shape[1] for part in parts)]).tolist()
        u, v, wanted, tolerance = np.hstack(parts)
        return cls(u, v, wanted, tolerance, *(slice(*ends[index : index + 2]) for index in range(4)))

    @property
    def sidelobes(self) -> Ints:
        indexes = np.arange(len(self.u))[self.pattern]
        return np.asarray(indexes[self.wanted[self.pattern] == 0])

    @property
    def has_nulls(self) -> bool:
        return len(self.u[self.nulls]) > 0

    @property
    def design_sidelobe(self) -> float:
        return float(self.tolerance[self.sidelobes].max(initial=1e-9))

    def beam_level(self, amplitudes: Floats) -> Floats:
        squares = (amplitudes[..., self.reference] ** 2).sum(axis=-1, keepdims=True)
        return np.asarray(np.sqrt(squares / (self.wanted[self.reference] ** 2).sum() + 1e-30))

    def errors(self, amplitudes: Floats, variances: Floats | float = 0.0) -> Floats:
        """Relative to the beam, whose own level should be 1. Uncertainty counts as error."""
        level = self.beam_level(amplitudes)
        # error^2 = (|field| / level - wanted)^2 + variance
        errors = np.sqrt((amplitudes / level - self.wanted.astype(level.dtype)) ** 2 + variances)
        errors[..., self.reference] = np.abs(level - 1)
        return np.asarray(errors)

    def figures(self, errors: Floats) -> Floats:
        """Each as a ratio to its tolerance, on the last axis."""
        ratios = errors / self.tolerance
        parts = (
            ratios[..., self.nulls],
            ratios[..., self.pattern],
            errors[..., self.sidelobes] / self.design_sidelobe,
            ratios[..., : self.main_lobe.stop],
        )
        return np.stack([part.max(axis=-1, initial=_LOWEST_RATIO) for part in parts], axis=-1)

    def ceilings(self, start: Floats) -> Floats:
        """The highest figures that are no worse than those of the start."""
        allowance = float(from_db(_NULL_ALLOWANCE_DB)) if self.has_nulls else 0.0
        ceilings = np.maximum(start, [0.0, allowance, allowance, 1.0])
        ceilings[PEAK_SIDELOBE] = min(ceilings[PEAK_SIDELOBE], start[PEAK_SIDELOBE] * max(allowance, 1))
        return np.asarray(ceilings)

    def cost(self, figures: Floats, ceilings: Floats) -> Floats:
        """In dB."""
        excess = to_db(figures / ceilings).clip(0).sum(axis=-1)
        return np.asarray(to_db(figures[..., :MAIN_LOBE]).sum(axis=-1) + _VIOLATION_COST * excess)


def _thinned(array: Array, points: Floats, unit_ideal: Complexes) -> Floats:
    """One point for each small cell of directions: the one where the ideal pattern has least room."""
    u, v, wanted, tolerance = points
    order = np.argsort(-np.abs(np.abs(pattern(array, unit_ideal, u, v)) - wanted) / tolerance, kind="stable")
    sizes = np.maximum(array.aperture_wl, 3)[:, None] * _POINTS_PER_LOBE[array.planar]
    _, first = np.unique(np.rint(points[:2, order] * sizes).astype(int), axis=1, return_index=True)
    return points[:, np.sort(order[first])]


def _main_lobe(problem: Problem, unit_ideal: Complexes) -> Floats:
    """Points on the upper half of the main lobe, which hold its width and its direction."""
    array = problem.board.array
    steer = problem.beam.steer
    steps = np.linspace(-1, 1, 9)
    u, v = np.meshgrid(
        steer.u + steps / array.aperture_wl[0],
        steer.v + (steps / array.aperture_wl[1] if array.planar else 0),
    )
    level = np.abs(pattern(array, unit_ideal, u.ravel(), v.ravel()))
    points = np.array([u.ravel(), v.ravel(), level, np.full(len(level), _MAIN_LOBE_TOLERANCE)])
    return points[:, (level > 0.5) & (np.hypot(u, v).ravel() <= 1)]
