"""A local optimum of a power program on any array, by an augmented Lagrangian and damped Newton steps.

Each limit on the pattern f = G w has a miss c, which is positive where the limit is broken. With the
multipliers y, and a weight m that falls from stage to stage, the cost is

    m ln t + sum max(c + m y, 0)^2 / 2

(Nocedal and Wright, Numerical Optimization, 17.4). Only the directions near a limit enter a step. A gradient
alone would not do here, as the limits differ by 40 dB or more.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, power
from hwbeam.beams.synthesis.power_program import PowerProgram

_FIRST_DAMPING = 1e-4  # of the Hessian's mean diagonal
_DAMPING_RANGE = (1e-11, 1e3)
_SETTLED = 2e-4  # in ln t, 0.001 dB: a step that gains less ends a stage
_POWER_SCALE = 10.0  # makes a miss of the weights' power count about as much as one of the shape
_STEP_LENGTHS = (1.0, 0.4, 0.12, 0.03)
_LONGEST_LOG_STEP = 2.0  # of t


class Solution(NamedTuple):
    weights: Complexes
    t: float
    cost: float  # ln t, with a penalty for what is still missed
    miss: float  # the worst, as a share of the span between its limits


@dataclass(frozen=True, eq=False)
class PowerDescent:
    program: PowerProgram
    rows: Complexes  # G
    most_power: float

    def start(self, weights: Complexes) -> Solution:
        """Scaled to the shape, and with the t that its stop band suggests."""
        program = self.program
        limits = program.limits
        powers = power(self.rows @ weights)
        middle = (limits.lower * limits.upper)[limits.is_shape]
        scale = middle.sum() / (powers[limits.is_shape].sum() + 1e-300)
        moves = program.slope > 0
        needed = (scale * powers - program.base)[moves] / program.slope[moves]
        t = max(float(np.quantile(needed, 0.9)), program.least)
        return Solution(weights * math.sqrt(scale), t, math.inf, math.inf)

    def improve(self, start: Solution, stages: tuple[float, ...], steps: int) -> Solution:
        """`stages` are the values of m, and `shifts` below are m y."""
        weights = start.weights
        t = start.t
        shifts = np.zeros(2 * len(self.rows) + 1)
        for index, weight in enumerate(stages):
            stage = _Stage(self, t, weight, shifts)
            weights, t, cost = stage.minimize(weights, t, steps)
            penalized = stage.penalized(self.rows @ weights, weights, t)
            miss = float((penalized - shifts).max())
            # Far from the optimum the multipliers would mislead, so they start where a value first repeats.
            if index + 1 < len(stages) and (stages[index + 1] == weight or shifts.any()):
                shifts = penalized * stages[index + 1] / weight
        return Solution(weights, t, cost / weight, miss)


class _Stage:
    """The misses are, in order: of the upper limits, of the lower limits, and of the weights' power."""

    def __init__(self, descent: PowerDescent, t: float, weight: float, shifts: Floats) -> None:
        program = descent.program
        self._descent = descent
        self._weight = weight
        self._shifts = shifts
        # A miss of 1 is about the span between the limits, or in the stop band the limit itself.
        self._scale = np.where(program.limits.is_beam, 2 * program.ceiling(t) / program.span(t), 1)
        self._lower = program.limits.lower
        self._by_lower = self._scale * program.limits.is_shape / self._lower.clip(1e-30)

    def penalized(self, field: Complexes, weights: Complexes, t: float) -> Floats:
        level = np.abs(field)
        over = self._scale * (level / np.sqrt(self._descent.program.ceiling(t)) - 1)
        under = self._by_lower * (self._lower - level)
        too_strong = _POWER_SCALE * (power(weights).sum() / self._descent.most_power - 1)
        return np.maximum(np.concatenate([over, under, [too_strong]]) + self._shifts, 0)

    def _cost(self, misses: Floats, t: float) -> float:
        return self._weight * math.log(t) + float(misses @ misses) / 2

    def minimize(self, weights: Complexes, t: float, steps: int) -> tuple[Complexes, float, float]:
        rows = self._descent.rows
        least = self._descent.program.least
        count = len(weights)
        field = rows @ weights
        misses = self.penalized(field, weights, t)
        cost = self._cost(misses, t)
        damping = _FIRST_DAMPING
        slow_steps = 0
        for _ in range(steps):
            gradient, hessian = self._derivatives(field, weights, t, misses)
            if t <= least and gradient[-1] > 0:
                gradient[-1] = 0
                hessian[-1, :-1] = 0
                hessian[:-1, -1] = 0
            diagonal = np.append(
                np.full(2 * count, damping * hessian.diagonal()[:-1].mean() + 1e-9), self._weight / 2
            )
            step = -np.linalg.solve(hessian + np.diag(diagonal), gradient)
            step /= max(1.0, abs(step[-1]) / _LONGEST_LOG_STEP)
            change = step[:count] + 1j * step[count:-1]
            field_change = rows @ change
            for length in _STEP_LENGTHS:
                new_t = max(t * math.exp(length * step[-1]), least)
                new_misses = self.penalized(field + length * field_change, weights + length * change, new_t)
                gain = cost - self._cost(new_misses, new_t)
                if gain > 0:
                    weights = weights + length * change
                    field = field + length * field_change
                    t = new_t
                    misses = new_misses
                    cost -= gain
                    break
            damping = float(np.clip(damping * (0.25 if length == 1 else 1 / length), *_DAMPING_RANGE))
            slow_steps = slow_steps + 1 if gain < _SETTLED * self._weight else 0
            if slow_steps > 3:
                break
        return weights, t, cost

    def _derivatives(
        self, field: Complexes, weights: Complexes, t: float, misses: Floats
    ) -> tuple[Floats, Floats]:
        """By the real parts of w, its imaginary parts and ln t. Curvature that is negative is left out."""
        descent = self._descent
        active = np.flatnonzero(misses[:-1])
        is_upper = active < len(field)
        place = active % len(field)
        level = np.abs(field[place]) + 1e-30
        # With each row turned to its field's phase, Re(row dw) changes the level and Im(row dw) the phase.
        turned = descent.rows[place] * (field[place].conj() / level)[:, None]
        ceiling = descent.program.ceiling(t)[place]
        by_level = np.where(is_upper, self._scale[place] / np.sqrt(ceiling), -self._by_lower[place])
        by_log_t = (
            -is_upper.astype(float) * by_level * level * t * descent.program.slope[place] / (2 * ceiling)
        )
        jacobian = np.column_stack([np.hstack([turned.real, -turned.imag]) * by_level[:, None], by_log_t])
        gradient = misses[active] @ jacobian
        gradient[-1] += self._weight
        hessian = jacobian.T @ jacobian
        bends = np.sqrt((misses[active] * by_level / level)[is_upper])
        sideways = np.hstack([turned.imag, turned.real])[is_upper] * bends[:, None]
        hessian[:-1, :-1] += sideways.T @ sideways
        if misses[-1]:
            scale = 2 * _POWER_SCALE / descent.most_power
            by_weights = scale * np.append(weights.real, weights.imag)
            gradient[:-1] += misses[-1] * by_weights
            hessian[:-1, :-1] += np.outer(by_weights, by_weights) + misses[-1] * scale * np.eye(
                len(by_weights)
            )
        return gradient, hessian
