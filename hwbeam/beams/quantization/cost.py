"""The objective as the tabu search evaluates it: in single precision, on a few directions a lobe."""

from typing import Any, NamedTuple

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints
from hwbeam.beams.quantization.limits import LimitModel
from hwbeam.beams.quantization.objective import Objective, Points
from hwbeam.beams.synthesis.steering_matrix import is_separable, steering_matrix

_TINY_POWER = np.float32(1e-20)  # keeps logarithms and ratios finite in an exact null
CONDITION_LIMIT = 16.0  # a condition at its limit costs a walk as much as a null with this squared error


class Scores(NamedTuple):
    """Of a batch of states. `errors` and `null_errors` are squared ratios to the tolerance."""

    field: Complexes
    powers: Floats
    reference: Floats
    errors: Floats
    null_errors: Floats
    excess: Floats  # over each limit; see LimitModel

    def pick(self, rows: Ints, columns: Ints) -> "Scores":
        return Scores._make(part[rows, columns] for part in self)


class CostFunction:
    """Its directions are, in order: the judged points, the nulls, the reference, and the limits' probes.

    The objective's conditions count as further nulls, of which only the real part is held down.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.model = LimitModel(objective.limits)
        points = objective.points[objective.coarse]
        nulls = objective.nulls
        reference = objective.reference
        if len(points) == 0:  # a pattern with nulls and no sidelobes
            points, nulls = nulls, points
        self.first_condition = len(nulls)
        if conditions := objective.conditions:
            tolerance = conditions.tolerance / np.sqrt(CONDITION_LIMIT)
            nulls = Points.join(nulls, Points(conditions.u, conditions.v, 0 * tolerance, tolerance))
        probes = Points(self.model.u, self.model.v, *np.ones((2, len(self.model.u))))
        ends = np.cumsum([len(points), len(nulls), len(reference), len(probes)])
        self.points, self.nulls, self.reference, self.probes = map(slice, [0, *ends], ends)
        self.has_nulls = len(nulls) > 0
        everything = Points.join(points, nulls, reference, probes)
        # Scaled so that a point's power is its squared error, when the reference power is 1.
        scale: Any = 1 / everything.tolerance  # complex where there are conditions
        scale[self.reference] = 1 / (np.linalg.norm(reference.wanted) or 1)
        scale[self.probes] = 1
        self._conditions = slice(self.nulls.start + self.first_condition, self.nulls.stop)
        if conditions:
            scale = scale.astype(complex)
            scale[self._conditions] *= conditions.phasors
        unit_power = objective.limits.rounded_power
        problem = objective.problem
        self._log_unit_power = np.float32(np.log(unit_power))
        self.matrix = steering_matrix(
            problem.board.array, everything.u, everything.v, scale / np.sqrt(unit_power), problem.factors
        )
        self.is_separable = is_separable(problem.board.array)
        self.null_columns = (
            problem.board.array.steering_vectors(nulls.u, nulls.v).T
            * np.outer(problem.factors, scale[self.nulls] / np.sqrt(unit_power))
        ).astype(np.complex64)
        self.wanted = (points.wanted / points.tolerance).astype(np.float32) if points.wanted.any() else None
        is_ceiling = objective.is_ceiling[objective.coarse]
        self._least_miss = np.where(is_ceiling, 0, -np.inf).astype(np.float32) if is_ceiling.any() else None
        self.sidelobe_scale = (
            ((points.tolerance * (points.wanted == 0) / objective.sidelobe_ceiling).clip(max=1e6)) ** 2
        ).astype(np.float32)

    def misses(self, levels: Floats) -> Floats:
        """From powers relative to the reference: the signed error of each point, over its tolerance."""
        assert self.wanted is not None
        misses = np.sqrt(levels) - self.wanted
        if self._least_miss is not None:
            misses = np.maximum(misses, self._least_miss)
        return np.asarray(np.minimum(misses, 0) if self.objective.is_absolute else misses)

    def score_codes(self, codes: Ints, tightening: Floats | float = 0.0) -> Scores:
        gains = self.objective.problem.board.channel.gains(codes).astype(np.complex64)
        return self.score(self.matrix.fields(gains), tightening)

    def score(self, field: Complexes, tightening: Floats | float) -> Scores:
        powers = np.abs(field)
        powers[..., self._conditions] = field[..., self._conditions].real
        powers *= powers
        powers += _TINY_POWER
        reference = powers[..., self.reference].sum(axis=-1, keepdims=True)
        if self.objective.is_absolute:
            reference += 1
        errors = powers[..., self.points] / reference
        if self.wanted is not None:
            errors = self.misses(errors) ** 2
        log_powers = np.log(np.concatenate([reference, powers[..., self.probes]], axis=-1))
        excess = self.model.excess(log_powers + self._log_unit_power) + tightening
        return Scores(field, powers, reference, errors, powers[..., self.nulls] / reference, excess)
