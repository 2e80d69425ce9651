"""Gradient descent on weights of bounded amplitude, from many starts at once.

It is L-BFGS (Nocedal and Wright, Numerical Optimization, algorithm 7.4) with one start in each row of an
array. SciPy's takes one start at a time, and its overhead for each would be most of the work.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, phasor, power
from hwbeam.beams.synthesis.steering_matrix import SteeringMatrix

PowerCost = Callable[[Floats], tuple[Floats, Floats]]
"""From the power in each direction, one row a start: each row's cost, and its gradient by those powers."""

_HISTORY = 8  # pairs of steps and gradient changes; the book suggests 3 to 20
_FIRST_STEP = 0.1  # radians, on the variable that moves most
_LONGEST_STEP = 1.0  # radians; beyond this, the phases wrap and no quadratic model holds
_SHRINK = 0.3  # of a step that failed
_STALLED = 1e-5  # of a full step: single precision resolves no further gain
_OFF_THE_BOUND = 0.98  # of the way to an amplitude's bound; right at it, the gradient vanishes


@dataclass(frozen=True, eq=False)
class AmplitudeRange:
    """The least and the most amplitude that each element can have."""

    low: Floats
    high: Floats

    @classmethod
    def free(cls, count: int) -> Self:
        return cls(np.zeros(count), np.ones(count))

    @classmethod
    def fixed(cls, amplitudes: Floats) -> Self:
        return cls(amplitudes, amplitudes)

    @property
    def is_fixed(self) -> bool:
        return bool((self.low >= self.high).all())


def descend(
    matrix: SteeringMatrix, cost: PowerCost, starts: Complexes, amplitudes: AmplitudeRange, iterations: int
) -> tuple[Complexes, Floats]:
    """Improved weights from each row of `starts`, and their costs."""
    count = starts.shape[1]
    is_fixed = amplitudes.is_fixed
    middle = (amplitudes.high + amplitudes.low) / 2
    swing = (amplitudes.high - amplitudes.low) / 2

    def weights_of(variables: Floats) -> tuple[Complexes, Complexes]:
        """The phases, and then angles whose sines place each amplitude within its range."""
        unit = phasor(variables[:, :count])
        return unit * (middle if is_fixed else middle + swing * np.sin(variables[:, count:])), unit

    def evaluate(variables: Floats) -> tuple[Floats, Floats]:
        weights, unit = weights_of(variables)
        field = matrix.fields(weights)
        costs, by_power = cost(power(field) + np.float32(1e-20))
        # For the cost J and the field f = G w: dJ = Re(slope dw), with slope = 2 (dJ/d|f|^2 f*) G.
        slope = 2 * matrix.transposed(by_power.astype(field.real.dtype, copy=False) * field.conj())
        by_phase = -(slope * weights).imag
        if is_fixed:
            return costs, by_phase
        return costs, np.hstack([by_phase, (slope * unit).real * swing * np.cos(variables[:, count:])])

    variables = np.angle(starts)
    if not is_fixed:
        place = (np.abs(starts) - middle) / np.maximum(swing, 1e-12)
        variables = np.hstack([variables, np.arcsin(place.clip(-_OFF_THE_BOUND, _OFF_THE_BOUND))])
    variables, costs = _lbfgs(evaluate, variables, iterations)
    return weights_of(variables)[0], costs


def soft_maximum(values: Floats, sharpness: float) -> tuple[Floats, Floats]:
    """The log-sum-exp of each row, which tends to its maximum as `sharpness` grows, and its gradient."""
    top = values.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(sharpness * (values - top), -30))  # denormal numbers would be slow
    total = shares.sum(axis=1, keepdims=True)
    return (top + np.log(total) / sharpness)[:, 0], shares / total


def _lbfgs(
    evaluate: Callable[[Floats], tuple[Floats, Floats]], variables: Floats, iterations: int
) -> tuple[Floats, Floats]:
    """A row whose step fails stays where it is, and tries a shorter step in the next iteration."""
    costs, gradient = evaluate(variables)
    history: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=_HISTORY)
    scale = _FIRST_STEP / (np.abs(gradient).max(axis=1, keepdims=True) + 1e-30)
    length = np.ones_like(scale)
    for _ in range(iterations):
        direction = gradient.astype(float)
        shares = []
        for step, change, inverse in reversed(history):
            shares.append(inverse * _dot(step, direction))
            direction -= shares[-1] * change
        direction *= scale
        for (step, change, inverse), share in zip(history, reversed(shares), strict=True):
            direction += step * (share - inverse * _dot(change, direction))
        largest = np.abs(direction).max(axis=1, keepdims=True)
        step = -direction * (length / np.maximum(largest / _LONGEST_STEP, 1))
        new_costs, new_gradient = evaluate(variables + step)
        # A failed step still tells the curvature along it.
        change = new_gradient - gradient
        curvature = _dot(step, change)
        useful = curvature > 1e-30
        history.append((step, change, useful / np.where(useful, curvature, 1)))
        scale = np.where(useful, curvature / (_dot(change, change) + 1e-300), scale)
        better = (new_costs < costs)[:, None]
        variables = variables + step * better
        gradient = np.where(better, new_gradient, gradient)
        costs = np.where(better[:, 0], new_costs, costs)
        length = np.where(better, np.where(useful, 1.0, 2 * np.maximum(length, 1)), length * _SHRINK)
        if (length < _STALLED).all():
            break
    return variables, costs


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", first, second)[:, None])
