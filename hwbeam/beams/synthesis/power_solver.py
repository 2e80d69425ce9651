"""Solves a power program on an array: exactly on a uniform line, and by descents from many starts elsewhere.

The starts come from a uniform line of the same length. Each choice of its zeros gives the same power with
another phase, and the real array is fitted to each of those patterns.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, phasor, power
from hwbeam.beams.synthesis.autocorrelation import WeightCost, best_autocorrelation, spectral_factors
from hwbeam.beams.synthesis.mask_limits import (
    COARSE_PER_LOBE,
    DENSE_PER_LOBE,
    Across,
    MaskLimits,
    SampledLimits,
)
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.power_descent import PowerDescent, Solution
from hwbeam.beams.synthesis.power_program import Posing, PowerProgram
from hwbeam.beams.synthesis.wide import spoiled_starts

MAX_LINE_ELEMENTS = 128  # the linear program then takes about ten seconds
MAX_DESCENT_ELEMENTS = 256
ALTERNATIVES = 32  # weights that are kept for the quantizer

_EXACT_PER_LOBE = 64  # directions, of which a lobe's top then hides 0.003 dB
_WIDER_SPAN = 1.25  # of the least that a shape needs: the room that is given for the sake of its stop band
_MOST_POWER = 2.0  # of the weights, over that of a plain beam of the same shape; more is superdirective
_MOST_VALUES = 2**23  # directions times elements in a descent: 128 MB
_FITTED = 256  # choices of zeros that the array is fitted to
_RIDGE = 1e-3  # of the mean squared singular value, in that fit
_STARTS = (3, 64)  # the least and most
_START_WORK = 2e8  # starts times directions times elements squared
# The weights m of each round of descents, the steps for each m, and the share of the starts that go on.
_ROUNDS = (((3.0,), 25, 0.35), ((1.0, 0.3), 40, 0.25))
_LAST_ROUND = ((1.0, 0.3, 0.3, 0.3, 0.03, 0.003), 80)
_REGAINING = ((3.0, 3.0, 3.0, 1.0), 80)
_FACTORED_WELL = 0.002  # of the span: the weights of a linear program miss its limits by no more
_LIFT = 1e-3  # of the stop band's power: parts the double zeros of a pattern's power
_AS_GOOD = 0.023  # in ln t, 0.1 dB: among such optima, the weights decide
_KEPT = 0.02  # of the span: a larger miss means that the limits cannot be kept


class Optimum(NamedTuple):
    weights: Complexes  # one a row, the best first
    t: float
    is_proven: bool


@dataclass(frozen=True, eq=False)
class PowerSolver:
    array: Array
    limits: MaskLimits
    cost: WeightCost
    taper: Complexes | None = None  # of a fan beam on a grid: each element's factor along y

    def optimum(self, seeks_margin: bool) -> Optimum | None:
        """Where the limits cannot all be kept, the stop band gives way, and then the shape."""
        if seeks_margin:
            found = self.solve(PowerProgram.widest_margin)
            if found and (found.t <= 1 or not self._cut.is_stop.any()):
                return found
        if found := self.solve(PowerProgram.lowest_stop_band):
            return found
        flattest = self.solve(PowerProgram.least_ripple)
        if flattest is None:
            return None
        return self.solve(partial(PowerProgram.lowest_stop_band, span=_WIDER_SPAN * flattest.t)) or flattest

    def solve(self, posing: Posing) -> Optimum | None:
        """None if no weights were found that keep the limits."""
        if self._channel_factors is not None:
            return self._on_uniform_line(posing, self._channel_factors)
        if len(self.array) > MAX_DESCENT_ELEMENTS:
            return self._product(posing)
        return self.descend(posing, self._starts(posing))

    @cached_property
    def _cut(self) -> SampledLimits:
        cut = self.limits.on_cut(self.array, _EXACT_PER_LOBE)
        if self.taper is None:
            return cut
        # A fan beam's factor along x also shows at each u that lies past the horizon on its own cut.
        u = self.limits.along_u(self.array, _EXACT_PER_LOBE)
        u = u[(u < cut.u.min()) | (u > cut.u.max())]
        past = MaskLimits(self.limits.lower, self.limits.upper).at(u, 0 * u)
        return SampledLimits.join(cut, replace(past, lower=0 * u))

    @cached_property
    def _element_power(self) -> Floats:
        """The mean over the elements, along the cut."""
        return np.asarray(power(self.array.steering_vectors(self._cut.u, self._cut.v)).mean(axis=1))

    @cached_property
    def _channel_factors(self) -> Complexes | None:
        """c, if the steering vectors are e(u) c[n] exp(j 2 pi x[n] u). The linear program is then exact."""
        array = self.array
        if (
            array.lattice is None
            or array.has_depth
            or (array.planar and (self.taper is None or self.limits.nulls))
        ):
            return None
        u = self._cut.u[:: _EXACT_PER_LOBE // 4]
        v = self._cut.v[:: _EXACT_PER_LOBE // 4]
        own = array.steering_vectors(u, v) / array.bare.steering_vectors(u, v)
        _, singular, right = np.linalg.svd(own, full_matrices=False)
        factors = right[0] * math.sqrt(len(array))
        is_shared = singular[1] < 1e-9 * singular[0] and np.abs(factors).min() > 1e-3
        return factors if is_shared else None

    def _on_uniform_line(self, posing: Posing, factors: Complexes) -> Optimum | None:
        lattice = self.array.lattice
        assert lattice is not None
        taper = np.ones(len(factors)) if self.taper is None else self.taper

        def on_array(weights: Complexes) -> Complexes:
            return np.asarray(weights[:, lattice.column_of] * taper / factors)

        line = _Line(lattice.columns, lattice.dx_wl, self._cut, self._element_power)
        found = line.solve(posing, lambda weights: self.cost(on_array(weights)), ALTERNATIVES)
        return found and Optimum(on_array(found[0]), found[1], not self.array.planar)

    def _line_along(self, axis: int) -> "_Line":
        """The uniform line that stands for the array along x or y."""
        array = self.array
        lattice = array.lattice
        if lattice is not None:
            count, spacing_wl = (lattice.rows, lattice.dy_wl) if axis else (lattice.columns, lattice.dx_wl)
        else:
            length_wl = array.extent_wl[axis]
            count = int(np.clip(round(2 * length_wl) + 1, 2, min(len(array), MAX_LINE_ELEMENTS)))
            spacing_wl = min(max(length_wl / (count - 1), 0.1), 0.55)  # more would bring in grating lobes
        if axis == 0:
            return _Line(count, spacing_wl, self._cut, self._element_power)
        cut = _along_v(self.limits).on_cut(Array.grid(count, 1, spacing_wl), _EXACT_PER_LOBE)
        middle = self._cut.u[self._cut.lower.argmax()]
        elements = power(array.steering_vectors(middle, cut.u.clip(-1, 1) * math.sqrt(1 - middle**2))).mean(
            axis=1
        )
        return _Line(count, spacing_wl, cut, elements / elements.max())

    def _on_lines(self, posing: Posing, most: int) -> list[tuple["_Line", Complexes, float]]:
        """The weights along x, and for a shape in two dimensions along y, each with half of the ripple."""
        across = self.limits.across
        lines = [self._line_along(axis) for axis in range(1 if across is None or across.is_fan else 2)]
        if len(lines) == 2:
            lines = [replace(line, cut=_with_half_the_ripple(line.cut)) for line in lines]
        solved = [(line, line.solve(posing, self.cost, most)) for line in lines]
        return [(line, *found) for line, found in solved if found] if all(one[1] for one in solved) else []

    def _product(self, posing: Posing) -> Optimum | None:
        """For a grid that is too large for a descent."""
        lattice = self.array.lattice
        if lattice is None or self.limits.nulls or self.array.coupling or self.array.has_depth:
            raise InputError(
                f"shaped takes more than {MAX_DESCENT_ELEMENTS} elements only on a flat rectangular grid, "
                "without coupling or nulls; use least-squares"
            )
        lines = self._on_lines(posing, 1)
        if not lines:
            return None
        along_y = lines[1][1][0, lattice.row_of] if len(lines) == 2 else self.taper
        assert along_y is not None
        weights = lines[0][1][:, lattice.column_of] * along_y / self.array.feed_factors
        return Optimum(weights, max(t for _, _, t in lines), False)

    @cached_property
    def _coarse(self) -> SampledLimits:
        return self.limits.sampled(self.array, COARSE_PER_LOBE[self.array.axes])

    @cached_property
    def _start_count(self) -> int:
        return int(np.clip(_START_WORK / (len(self._coarse.u) * len(self.array) ** 2), *_STARTS))

    def _starts(self, posing: Posing) -> Complexes:
        array = self.array
        shape = self._coarse[self._coarse.is_shape]
        count = self._start_count
        fitted = self._fitted(posing)[: math.ceil(0.75 * count)]
        spoiled = spoiled_starts(array, shape.u, shape.v, shape.lower, max(count - len(fitted), 2))
        return np.vstack([fitted, spoiled])

    def _fitted(self, posing: Posing) -> Complexes:
        """Least-squares fits to the uniform lines' patterns, with the closest first."""
        array = self.array
        points = self._coarse
        lines = self._on_lines(posing, _FITTED)
        if not lines:
            return np.zeros((0, len(array)), complex)
        rng = np.random.default_rng(0)
        wanted = np.ones((_FITTED if len(lines) == 2 else len(lines[0][1]), len(points.u)), complex)
        for (line, weights, _), place in zip(lines, (points.u, points.v), strict=False):
            chosen = rng.integers(len(weights), size=len(wanted)) if len(lines) == 2 else slice(None)
            wanted *= weights[chosen] @ Array.grid(line.count, 1, line.spacing_wl).steering_vectors(place).T
        if array.planar and len(lines) == 1:
            assert self.limits.across is not None
            taper = (
                phasor(-2 * np.pi * array.y * self.limits.across.middle) if self.taper is None else self.taper
            )
            wanted *= array.bare.steering_vectors(0, points.v) @ taper
        rows = array.steering_vectors(points.u, points.v)
        wanted *= np.sqrt(power(rows).mean(axis=1))
        emphasis = np.where(points.is_beam, np.where(points.is_shape, 1.0, 0.3), 3.0)
        rows = rows * emphasis[:, None]
        wanted = (wanted * emphasis).T
        normal = rows.conj().T @ rows
        ridge = _RIDGE * normal.trace().real / len(array) * np.eye(len(array))
        weights = np.linalg.solve(normal + ridge, rows.conj().T @ wanted)
        errors = power(rows @ weights - wanted).sum(axis=0) / power(wanted).sum(axis=0)
        # Of fits that are equally close, those with the better weights go first.
        order = (
            np.argsort(np.round(np.log(errors + 1e-4)), kind="stable")
            if len(lines) == 1
            else np.argsort(errors)
        )
        return np.asarray(weights.T[order])

    def descend(self, posing: Posing, starts: Complexes, is_live: Floats | float = 1.0) -> Optimum | None:
        """From each start, without the elements where `is_live` is 0."""
        array = self.array
        most_power = self._most_power()

        def descent_on(limits: SampledLimits) -> PowerDescent:
            return PowerDescent(
                posing(limits), array.steering_vectors(limits.u, limits.v) * is_live, most_power
            )

        coarse = descent_on(self._coarse)
        found = [coarse.start(weights * is_live) for weights in starts[: self._start_count + 2]]
        others: list[Solution] = []
        for stages, steps, share in _ROUNDS:
            found = sorted((coarse.improve(one, stages, steps) for one in found), key=lambda one: one.cost)
            others = found
            found = found[: math.ceil(share * len(found))]
        equals = [one for one in others if one.cost <= found[0].cost + _AS_GOOD]
        best = equals[int(self.cost(np.array([one.weights for one in equals])).argmin())]
        per_lobe: float = DENSE_PER_LOBE[array.axes]
        dense = self.limits.sampled(array, per_lobe)
        if len(dense.u) * len(array) > _MOST_VALUES:
            dense = self.limits.sampled(array, per_lobe * math.sqrt(_MOST_VALUES / len(dense.u) / len(array)))
        best = descent_on(dense).improve(best, *_LAST_ROUND)
        if best.miss > _KEPT:
            return None
        return Optimum(np.array([best.weights, *(one.weights for one in others)]), best.t, False)

    def _most_power(self) -> float:
        """By Parseval's theorem, each lobe width of the beam takes 1 / sum |g|^2 of the weights' power."""
        array = self.array
        plain = _plain_power(self._cut, self._element_power * len(array)) * array.aperture_wl[0]
        if (across := self.limits.across) is not None and not across.is_fan:
            plain *= max(1, (min(across.stop_above, 1) - max(across.stop_below, -1)) * array.aperture_wl[1])
        if self.taper is not None:
            plain *= float(power(self.taper).mean() / np.abs(self.taper).mean() ** 2)
        return _MOST_POWER * plain


@dataclass(frozen=True, eq=False)
class _Line:
    count: int
    spacing_wl: float
    cut: SampledLimits
    element_power: Floats

    def solve(self, posing: Posing, cost: WeightCost, most: int) -> tuple[Complexes, float] | None:
        if self.count > MAX_LINE_ELEMENTS:
            raise InputError(
                f"shaped takes at most {MAX_LINE_ELEMENTS} elements along an axis; use least-squares"
            )
        # No beam is narrower than a lobe.
        one_lobe = (
            float((self.cut.upper**2 / self.element_power.clip(1e-12))[self.cut.is_shape].max()) / self.count
        )
        plain = max(_plain_power(self.cut, self.element_power) * self.spacing_wl, one_lobe)
        program = posing(self.cut)
        found = best_autocorrelation(
            program, self.count, self.spacing_wl, self.element_power, _MOST_POWER * plain
        )
        if found is None:
            return None
        autocorrelation, t = found
        factors = spectral_factors(autocorrelation, cost, most)
        rows = Array.grid(self.count, 1, self.spacing_wl).steering_vectors(self.cut.u)
        rows = rows * np.sqrt(self.element_power)[:, None]
        if program.worst_miss(power(rows @ factors[0]), t) <= _FACTORED_WELL:
            return factors, t
        # A very low stop band is lost in the power's rounding errors, and is regained in the field.
        descent = PowerDescent(program, rows, _MOST_POWER * plain)
        best = descent.improve(descent.improve(descent.start(factors[0]), *_REGAINING), *_LAST_ROUND)
        autocorrelation = np.correlate(best.weights, best.weights, "full")[self.count - 1 :]
        autocorrelation[0] += (
            _LIFT * best.t * program.slope[program.slope > 0].min(initial=1.0) / self.element_power.max()
        )
        return spectral_factors(autocorrelation, cost, most), best.t


def _plain_power(cut: SampledLimits, element_power: Floats) -> float:
    """The integral over u of the upper limit's power over the elements', in the shape and its transitions."""
    order = np.argsort(cut.u, kind="stable")
    weakest = element_power[cut.is_shape].min()
    powers = cut.is_beam * cut.upper**2 / np.maximum(element_power, weakest)
    return float(powers[order][1:] @ np.diff(cut.u[order]))


def _with_half_the_ripple(cut: SampledLimits) -> SampledLimits:
    return replace(cut, upper=np.where(cut.is_beam, np.sqrt(cut.upper * cut.floor), cut.upper))


def _along_v(limits: MaskLimits) -> MaskLimits:
    """The limits across the top of a shape in two dimensions, as those of a line."""
    across: Across | None = limits.across
    assert across is not None
    edges = np.clip([-1, across.stop_below, across.stop_above, 1], -1, 1)
    levels = np.array([[limits.stop_level], [limits.top], [limits.stop_level]])
    upper = Mask.of(np.column_stack([edges[:-1], edges[1:]]), levels, 1.0)
    return MaskLimits(Mask.of([[across.low, across.high]], limits.lower.level.max(), 1.0), upper)
