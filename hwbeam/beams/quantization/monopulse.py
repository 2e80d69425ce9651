"""A monopulse pair's difference beam, searched against the codes that its sum beam really has."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Complexes
from hwbeam.beams.quantization.objective import Judged, Objective, build_objective
from hwbeam.beams.quantization.quantizer import Quantized, QuantizerSpec
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.quantization.search import search
from hwbeam.beams.synthesis.discriminator import PHASE_LIMIT_DEG, Curve, SumCut
from hwbeam.beams.synthesis.quadrature import in_quadrature, pair_conditions, turned_to_sum

_MARGIN = 0.85  # of each limit: the conditions are linear, and hold in a few directions only
_INSIDE = 0.95  # of each limit, on the curve itself: it then holds however the null is located
_LOBE_TOLERANCE = 0.25  # of the level on the two lobes, whose exact shape the discriminator curve allows for


class _Easing(NamedTuple):
    """Multiples of the two limits."""

    phase: float
    null: float


# Tried in turn where the hardware is too coarse. The null gives way first, as the curve allows for its place.
_EASINGS = (_Easing(1, 1), _Easing(1, 3), _Easing(1, 9), _Easing(2, 9), _Easing(4, 27), _Easing(8, 81))


@dataclass(frozen=True, eq=False, kw_only=True)
class _PairedDifference(Objective):
    """A difference beam's objective. Only codes that keep the phase and the null are allowed."""

    cut: SumCut
    easing: _Easing

    @cached_property
    def rounding_db(self) -> float:
        """Rounded codes that miss the phase or the null are no result to beat."""
        rounded = self.limits.rounded
        if self.problem.bounds.excludes_rounding or not self.is_clean(rounded):
            return math.inf
        return float(self.judge(rounded[None]).objective_db[0])

    @cached_property
    def sidelobe_ceiling(self) -> float:
        return math.inf

    @property
    def nothing_to_gain(self) -> bool:
        return super().nothing_to_gain and self.is_clean(self.limits.rounded)

    def judge(self, gains: Complexes) -> Judged:
        assert self.conditions is not None
        u, v, phasors, tolerance = self.conditions
        errors = np.abs((pattern(self.cut.array, gains, u, v) * phasors).real)
        levels = np.sqrt(self.reference_power(gains))[:, None]
        judged = super().judge(gains)
        return judged._replace(allowed=judged.allowed & (errors <= tolerance * levels).all(axis=1))

    def is_clean(self, gains: Complexes) -> bool:
        curve = Curve(self.cut, gains)
        keeps_phase = curve.phase_error_deg <= _INSIDE * self.easing.phase * PHASE_LIMIT_DEG
        return keeps_phase and curve.null_error_deg <= _INSIDE * self.easing.null * self.cut.null_limit_deg


def paired_difference(spec: QuantizerSpec, problem: Problem, may_ease: bool = True) -> Quantized:
    """The lowest sidelobes that keep the phase and the null, or else the least multiple of their limits."""
    cut = sum_cut(problem)
    # The sum beam's search chose its common phase freely, and this beam must follow.
    turned = problem.with_weights(turned_to_sum(cut, problem.beam.weights))
    plain = Quantized.rounded(problem)
    if not (cut.weights.any() and plain.gains.any()):
        return plain
    for easing in _EASINGS if may_ease else _EASINGS[:1]:
        objective = _objective(turned, cut, spec.max_loss_db, easing)
        result = search(objective, spec.seed, spec.effort)
        if math.isfinite(result.objective_db):
            break
    gains = turned.gains(result.codes)
    found_db, rounding_db = objective.judge(np.array([gains, plain.gains])).objective_db.tolist()
    return Quantized(result.codes, gains, plain.codes, plain.gains, found_db, rounding_db)


def sum_cut(problem: Problem) -> SumCut:
    assert problem.sum_gains is not None
    return SumCut(problem.board.array, problem.sum_gains, problem.beam.steer, problem.beam.split_axis)


def _objective(problem: Problem, cut: SumCut, max_loss_db: float, easing: _Easing) -> Objective:
    beam = problem.beam
    alone = build_objective(problem, max_loss_db)
    # These allow for the sum beam's own errors, and for dead elements.
    fitted = in_quadrature(cut, problem.ideal * (problem.factors != 0), beam.nulls)
    conditions = pair_conditions(cut, fitted)
    level = math.sqrt(float(alone.reference_power(fitted[None])[0]))
    eased = np.append(np.full(len(conditions.u) - 1, easing.phase), easing.null)
    points = alone.points
    changes: dict[str, Any] = {
        "points": replace(points, tolerance=np.maximum(points.tolerance, _LOBE_TOLERANCE * points.wanted)),
        "conditions": conditions._replace(tolerance=conditions.tolerance * _MARGIN * eased / level),
        "alternatives": np.array([fitted, problem.ideal]),
    }
    if not beam.nulls and problem.bounds.null_db == math.inf:
        changes["nulls"] = alone.nulls[:0]  # the conditions hold the central null
    same = {field.name: getattr(alone, field.name) for field in fields(alone)}
    return _PairedDifference(**same | changes, cut=cut, easing=easing)
