"""The figures of many perturbed patterns at once.

One matrix product gives every trial's pattern on a grid. The few lobes that could be the highest are then
evaluated exactly at their interpolated peaks.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import find_peak
from hwbeam.array.patterns import pattern
from hwbeam.array.steering import polarized_steering_vectors
from hwbeam.array.vectors import unit_vectors
from hwbeam.base.numeric import FLOOR_DB, Bools, Complexes, Floats, Ints, phasor, power
from hwbeam.beams.studies.model import TrialModel
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.lobes import lobe_maxima, main_lobe

FIGURES = ("peak_sidelobe_db", "mean_sidelobe_db", "gain_loss_db", "pointing_error_deg", "null_depth_db")

_FINE_PER_LOBE = 48  # beside the main lobe, where narrow lobes and faint shoulders arise
_COARSE_STRIDE = 8
_BATCH_VALUES = 2**17
_MAX_MATRIX_VALUES = 2**24
_SINGLE_PRECISION_FLOOR = 1e-12  # of the peak's power
_COMPASS = np.array([(du, dv) for du in (0, -1, 1) for dv in (0, -1, 1)], np.float32)
_CORE_LEVEL = 0.1  # of the peak's field: above -20 dB, a maximum within the main lobe is only its ripple
_SMOOTH_LEVEL = 0.5  # of the peak's field: above -6 dB, the main lobe needs no fine samples
_NEAR_LOBES = 1.25  # the fine samples reach this many lobes beyond the main lobe
_CANDIDATE_POWER = 0.75  # of the highest sampled sidelobe: a lower one cannot be the highest between samples
_REACHES = (0.45, 0.3, 0.12, 0.04)  # in steps of the grid, for each round of the search for a plane's maximum
_NEWTON_REACH = 0.1  # in steps of the grid: wide enough for single precision to show the curvature
_AS_HIGH = 1 - 1e-5  # in power: single precision tells no closer values apart
# From the samples at _COMPASS to the terms of c + g x + x H x / 2: c, g (u, v) and H (uu, vv, uv).
_QUADRATIC_FIT = np.linalg.pinv([(1, du, dv, du**2 / 2, dv**2 / 2, du * dv) for du, dv in _COMPASS.tolist()])


def chunk_trials(array: Array) -> int:
    """Trials in one piece of work. It depends on the array alone, so results do not depend on the workers."""
    width, height = array.aperture_wl
    directions = 110 * width * max(height, 2) if array.planar else 12 * width + 300
    return int(np.clip(2**27 // (directions * len(array)), 32, 2048))


class Evaluator:
    def __init__(self, model: TrialModel) -> None:
        self._model = model
        array = model.array
        beam = replace(model.beam, steer=model.squinted_steer)
        grid = (
            DirectionGrid.over(array, 6, 41)
            if array.planar
            else DirectionGrid.over(array, _FINE_PER_LOBE, 1025)
        )
        self._grid = grid
        field = grid.field(array.total_field, model.gains)
        level = np.abs(field)
        main = _nominal_main_lobe(array, replace(beam, weights=model.gains), grid, level)
        is_smooth_line = not array.planar and not array.has_sampled_elements
        kept = self._thinned(main, level) if is_smooth_line else np.arange(len(level))
        self._u = grid.u[kept]
        self._v = grid.v[kept]
        self._field = field[kept]
        main = main[kept]
        self._main = np.flatnonzero(main)
        # Maxima here are no sidelobes. On a smooth line's pencil beam only the peak is exempt.
        core = main & (level[kept] > _CORE_LEVEL * level.max()) if beam.kind == "pencil" else main
        self._core = self._main[:0] if is_smooth_line and beam.kind == "pencil" else np.flatnonzero(core)
        area = (
            np.ones(len(kept)) if array.planar else np.gradient(self._u) * _halved_ends(len(kept))
        ) * ~main
        self._shares = area / area.sum() if area.any() else None
        self._nominal_power = float(power(field[kept][main]).max())
        nulls = [null.points(array) for null in model.beam.all_nulls]
        gain_point = tuple(np.array([value]) for value in model.gain_direction)
        self._extra_u, self._extra_v = np.concatenate([gain_point, *nulls], axis=1)

    def _thinned(self, main: Bools, level: Floats) -> Ints:
        u = self._grid.u
        aperture = self._model.array.aperture_wl[0]
        near = (u > u[main][0] - _NEAR_LOBES / aperture) & (u < u[main][-1] + _NEAR_LOBES / aperture)
        keep = near & ~(main & (level > _SMOOTH_LEVEL * level.max()))
        keep[::_COARSE_STRIDE] = True
        keep[[-1, np.argmax(level * main)]] = True
        keep[:: _COARSE_STRIDE // 2] |= near[:: _COARSE_STRIDE // 2]
        return np.flatnonzero(keep)

    def theory(self) -> dict[str, float | None]:
        """The exact means of the powers behind two of the figures."""
        model = self._model
        u = self._extra_u[:1]
        v = self._extra_v[:1]
        gain = (
            model.mean_power(pattern(model.array.total_field, model.gains, u, v), u, v)[0]
            / model.ideal_level**2
        )
        mean = (
            None if self._shares is None else model.mean_power(self._field, self._u, self._v) @ self._shares
        )
        return {
            "gain_loss_db": -float(_db(gain)),
            "mean_sidelobe_db": None if mean is None else float(_db(mean / self._nominal_power)),
        }

    def run(self, seed: int, chunk: int, trials: int, gains: Complexes | None = None) -> Floats:
        """One row a trial, one column for each of FIGURES; NaN where a figure does not apply.

        `gains` are each trial's own, in place of the model's.
        """
        weights, moves = self._model.draw(np.random.default_rng([seed, chunk]), trials, gains)
        size = max(1, _BATCH_VALUES // len(self._u))
        batches = [slice(start, start + size) for start in range(0, trials, size)]
        return np.concatenate(
            [self._figures(weights[rows], None if moves is None else moves[rows]) for rows in batches]
        )

    def _figures(self, weights: Complexes, moves: Floats | None) -> Floats:
        model = self._model
        rows = np.arange(len(weights))
        powers = self._grid_powers(weights, moves)
        top = self._main[powers[:, self._main].argmax(axis=1)]
        lobes = np.where(self._is_maximum(powers), powers, np.float32(0))
        lobes[rows, top] = 0
        lobes[:, self._core] = 0
        if not self._grid.planar:  # two samples can tie for the peak
            lobes[rows, (top + 1).clip(max=len(self._u) - 1)] = 0
        threshold = np.maximum(
            _CANDIDATE_POWER * lobes.max(axis=1), _SINGLE_PRECISION_FLOOR * powers[rows, top]
        )
        trial, point = np.divmod(np.flatnonzero(lobes > threshold[:, None]), len(self._u))
        u, v, exact = self._refine(weights, moves, powers, np.append(rows, trial), np.append(top, point))
        peak = exact[rows]
        sidelobe = np.zeros(len(rows), np.float32)
        np.maximum.at(sidelobe, trial, exact[len(rows) :])

        count = len(self._extra_u)
        extra = self._exact(
            weights,
            moves,
            np.repeat(rows, count),
            np.tile(self._extra_u, len(rows)),
            np.tile(self._extra_v, len(rows)),
        ).reshape(-1, count)
        silent = peak == 0  # every element has failed
        peak = np.maximum(peak, 1e-30)
        figures = np.full((len(rows), len(FIGURES)), np.nan, np.float32)
        figures[:, 0] = np.where(silent, 0, _db(sidelobe / peak))
        if self._shares is not None:
            figures[:, 1] = _db(powers @ self._shares.astype(np.float32) / self._nominal_power)
        figures[:, 2] = -_db(extra[:, 0] / model.ideal_level**2)
        if model.beam.kind == "pencil":
            peak_u = u[rows].astype(float)
            peak_v = v[rows].astype(float)
            if self._grid.planar:
                peak_u, peak_v = self._newton_step(weights, moves, peak_u, peak_v)
            figures[:, 3] = _degrees_from(model.beam.aim, peak_u, peak_v)
        if count > 1:
            figures[:, 4] = np.where(silent, 0, _db(extra[:, 1:].max(axis=1) / peak))
        return figures

    @cached_property
    def _columns(self) -> Complexes:
        """By polarization, element and direction."""
        blocks = [slice(start, start + 1024) for start in range(0, len(self._u), 1024)]
        parts = [self._responses(self._u[block], self._v[block], None) for block in blocks]
        return np.ascontiguousarray(np.concatenate(parts, axis=1).swapaxes(1, 2))

    def _grid_powers(self, weights: Complexes, moves: Floats | None) -> Floats:
        array = self._model.array.total_field
        if len(self._u) * len(array) > _MAX_MATRIX_VALUES or (moves is not None and array.planar):
            arrays = (
                [array] * len(weights)
                if moves is None
                else [replace(array, positions_wl=array.positions_wl + move) for move in moves]
            )
            grid = self._grid
            fields = (
                grid.field(one, row) if array.planar else pattern(one, row, self._u)
                for one, row in zip(arrays, weights, strict=True)
            )
            return np.array([power(field) for field in fields], np.float32)
        if moves is None:
            return _total_power(weights @ self._columns)
        slopes = self._model.phase_slopes(self._u, self._v)[..., 0].T.astype(np.float32)
        return np.array(
            [
                _total_power(row @ (self._columns * phasor(move[:, :1] * slopes)))
                for row, move in zip(weights, moves, strict=True)
            ]
        )

    def _is_maximum(self, powers: Floats) -> Bools:
        is_top = np.ones(powers.shape, bool)
        if self._grid.planar:
            for side in self._grid.neighbours:
                is_top &= powers >= powers.take(side, axis=1)
        else:
            rising = powers[:, 1:] >= powers[:, :-1]
            is_top[:, 1:] = rising
            is_top[:, :-1] &= ~rising
        return is_top

    def _refine(
        self, weights: Complexes, moves: Floats | None, powers: Floats, trial: Ints, point: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """Where each given grid maximum really peaks, and its power there."""
        u = self._u[point]
        v = self._v[point]
        best = powers[trial, point]
        if not self._grid.planar:
            middle = point.clip(1, len(self._u) - 2)
            three = middle + np.array([[-1], [0], [1]])
            x0, x1, x2 = self._u[three]
            y0, y1, y2 = powers[trial, three]
            # A parabola's slope is linear, and is `left` and `right` at the middles of the two intervals.
            left = (y1 - y0) / (x1 - x0)
            right = (y2 - y1) / (x2 - x1)
            share = np.divide(left, left - right, out=np.zeros_like(left), where=left > right)
            vertex = np.where(left > right, ((x0 + x1) / 2 + share * (x2 - x0) / 2).clip(x0, x2), u)
            exact = self._exact(weights, moves, trial, vertex, v)
            return np.where(exact > best, vertex, u), v, np.maximum(exact, best)
        rows = np.arange(len(trial))
        for reach in _REACHES:
            us, vs = self._grid.around(u[:, None], v[:, None], *(reach * _COMPASS.T))
            around = self._exact(
                weights, moves, np.repeat(trial, len(_COMPASS)), us.ravel(), vs.ravel()
            ).reshape(us.shape)
            chosen = around.argmax(axis=1)
            u = us[rows, chosen]
            v = vs[rows, chosen]
            best = around[rows, chosen]
        return u, v, best

    def _newton_step(
        self, weights: Complexes, moves: Floats | None, u: Floats, v: Floats
    ) -> tuple[Floats, Floats]:
        """From near each trial's peak to the peak: x = -H^-1 g, for the power's slope and curvature."""
        trials = np.arange(len(u))
        us, vs = self._grid.around(u[:, None], v[:, None], *(_NEWTON_REACH * _COMPASS.T))
        around = self._exact(weights, moves, np.repeat(trials, len(_COMPASS)), us.ravel(), vs.ravel())
        terms = _QUADRATIC_FIT @ around.reshape(us.shape).astype(float).T
        _, slope_u, slope_v, curve_u, curve_v, twist = terms
        determinant = curve_u * curve_v - twist**2
        is_top = (determinant > 0) & (curve_u < 0)
        steps = np.array([twist * slope_v - curve_v * slope_u, twist * slope_u - curve_u * slope_v])
        steps = np.divide(steps, determinant, out=np.zeros_like(steps), where=is_top).clip(-1, 1)
        new_u, new_v = self._grid.around(u, v, *(_NEWTON_REACH * steps))
        # At the horizon the samples are moved onto it, and the fit may mislead.
        is_kept = self._exact(weights, moves, trials, new_u, new_v) >= around[:: len(_COMPASS)] * _AS_HIGH
        return np.where(is_kept, new_u, u), np.where(is_kept, new_v, v)

    def _exact(self, weights: Complexes, moves: Floats | None, trial: Ints, u: Floats, v: Floats) -> Floats:
        """The power of the given trials, each in its own direction."""
        result = np.empty(len(trial), np.float32)
        size = max(1, _BATCH_VALUES // weights.shape[1])
        for start in range(0, len(trial), size):
            block = slice(start, start + size)
            responses = self._responses(u[block], v[block], None if moves is None else moves[trial[block]])
            result[block] = _total_power(np.einsum("tn,ptn->pt", weights[trial[block]], responses))
        return result

    def _responses(self, u: Floats, v: Floats, moves: Floats | None) -> Complexes:
        """By polarization, direction and element. There are two only if the elements share none."""
        array = self._model.array
        cosines = np.column_stack([u, v]) if not array.has_depth else array.unit_vectors(u, v)
        if array.is_ideal:
            turns = cosines @ array.positions_wl.T
            # Whole turns go first, so that single precision serves a wide array too.
            responses = phasor((turns - np.rint(turns)).astype(np.float32) * np.float32(2 * math.pi))
        elif array.total_field.adds_polarizations:
            responses = polarized_steering_vectors(array, array.unit_vectors(u, v)).astype(np.complex64)
        else:
            responses = array.steering_vectors(u, v).astype(np.complex64)
        if moves is not None:
            slopes = self._model.phase_slopes(u, v).astype(np.float32)
            responses *= phasor((moves[..., : slopes.shape[-1]] * slopes).sum(axis=-1))
        return responses if responses.ndim == 3 else responses[None]


def _nominal_main_lobe(array: Array, beam: Beam, grid: DirectionGrid, level: Floats) -> Bools:
    """As in the metrics, a pencil beam's is the highest lobe, even if that is a grating lobe."""
    maxima = lobe_maxima(grid, level)
    main = main_lobe(array, beam, grid, level, maxima)
    if beam.kind != "pencil" or main[level.argmax()]:
        return main
    peak = find_peak(array.total_field, beam.weights, beam.steer)[0]
    return main_lobe(array, replace(beam, steer=peak), grid, level, maxima)


def _total_power(fields: Complexes) -> Floats:
    """Over the polarizations on the first axis."""
    return power(fields[0]) if len(fields) == 1 else np.asarray(power(fields).sum(axis=0))


def _db(power_ratio: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power_ratio, 10 ** (FLOOR_DB / 10))))


def _halved_ends(count: int) -> Floats:
    return np.concatenate([[0.5], np.ones(count - 2), [0.5]])


def _degrees_from(steer: Direction, u: Floats, v: Floats) -> Floats:
    chord = np.linalg.norm(unit_vectors(u, v) - unit_vectors(steer.u, steer.v), axis=-1)
    return np.asarray(np.degrees(2 * np.arcsin((chord / 2).clip(max=1))))
