"""The frequencies and temperatures that are stored: enough that interpolation gives what the host gives."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, from_db, phasor, to_db
from hwbeam.base.operating import TEMPERATURE_STEPS_PER_C, Mode, OperatingPoint
from hwbeam.targets.steering.layout import MAX_STORED_VALUES
from hwbeam.targets.steering.taper import refusal

# How far into an interval it is tried. No small number of whole turns, missed in unwrapping, vanishes there.
_TRIAL_SHARE = (3 - 5**0.5) / 2
_MAX_ERROR = 0.004  # relative: 0.23 degrees or 0.035 dB, far below what a calibration can measure
_MAX_LOSS_DB = 0.5  # of the whole beam, where the strongest channel changes; what the search may give up too
# Narrower intervals are not split. They hold a step, as at the edge of a calibration that was forced.
_NARROWEST_BAND = 1e-3  # relative
_NARROWEST_C = 0.5

Wanted = Callable[[OperatingPoint], Complexes]


@dataclass(frozen=True)
class Grid:
    modes: Sequence[Mode]
    temperatures_c: Sequence[float]  # empty where the temperature does not matter
    frequencies_hz: Sequence[float]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.modes), len(self.temperatures_c) or 1, len(self.frequencies_hz)

    @property
    def points(self) -> list[OperatingPoint]:
        temperatures_c: Sequence[float | None] = self.temperatures_c or [None]
        every = itertools.product(self.modes, temperatures_c, self.frequencies_hz)
        return [OperatingPoint(hertz, mode, celsius) for mode, celsius, hertz in every]

    def sample(self, wanted: Wanted) -> Complexes:
        """By mode, temperature, frequency and element."""
        return np.array([wanted(point) for point in self.points]).reshape(*self.shape, -1)


def unwrapped_turns(gains: Complexes) -> Floats:
    """Phases by mode, temperature, frequency and element, with the whole turns between neighbours.

    Each point has a common phase of its own, so a step is taken against the circular mean of all steps.
    """

    def walk(series: Complexes, axis: int) -> Floats:
        steps = phasor(np.diff(np.angle(series), axis=axis, prepend=np.angle(series.take([0], axis))))
        common = np.angle(steps.sum(axis=-1, keepdims=True))
        return np.asarray(np.cumsum(common + np.angle(steps * phasor(-common)), axis=axis))

    return np.asarray(np.angle(gains[:, :1, :1]) + walk(gains[:, :1], 2) + walk(gains, 1)) / (2 * np.pi)


def with_narrow_bands(grid: Grid, is_too_wide: Callable[[Grid], bool], cause: str) -> Grid:
    """With each interval of frequency halved until `is_too_wide` accepts the grid of its two ends."""
    stored_hz = list(grid.frequencies_hz[:1])
    pending_hz = list(grid.frequencies_hz[:0:-1])
    while pending_hz:
        ends_hz = [stored_hz[-1], pending_hz[-1]]
        middle_hz = float(round(sum(ends_hz) / 2))
        if middle_hz not in ends_hz and is_too_wide(replace(grid, frequencies_hz=ends_hz)):
            pending_hz.append(middle_hz)
        else:
            stored_hz.append(pending_hz.pop())
        if len(stored_hz) + len(pending_hz) > MAX_STORED_VALUES:
            raise refusal(
                f"{cause}, as that takes over {MAX_STORED_VALUES} stored frequencies", "narrow the band"
            )
    return replace(grid, frequencies_hz=stored_hz)


def refined(grid: Grid, wanted: Wanted, is_in_db: bool) -> Grid:
    """With intervals halved until each follows `wanted`, the gains of the channels that are on."""
    while True:
        check_size(grid)
        finer = _halved_where_needed(grid, wanted, is_in_db)
        if finer.shape == grid.shape:
            return grid
        grid = finer


def check_size(grid: Grid) -> None:
    if max(grid.shape) > MAX_STORED_VALUES:
        raise refusal(
            f"corrections that need over {MAX_STORED_VALUES} frequencies or temperatures",
            "narrow the band, or calibrate at fewer points",
        )


def _halved_where_needed(grid: Grid, wanted: Wanted, is_in_db: bool) -> Grid:
    frequencies_hz = _with_trials(grid.frequencies_hz, lambda low: _NARROWEST_BAND * low)
    temperatures_c = _with_trials(grid.temperatures_c, lambda low: _NARROWEST_C)
    temperatures_c = [
        round(one * TEMPERATURE_STEPS_PER_C) / TEMPERATURE_STEPS_PER_C for one in temperatures_c
    ]
    exact = Grid(grid.modes, temperatures_c, frequencies_hz).sample(wanted)
    stored = grid.sample(wanted)
    by_temperature = _shares(temperatures_c, grid.temperatures_c)
    by_frequency = _shares(frequencies_hz, grid.frequencies_hz)

    def interpolated(values: Floats) -> Floats:
        return np.asarray(np.einsum("at,bf,mtfn->mabn", by_temperature, by_frequency, values, optimize=True))

    amplitudes = from_db(interpolated(to_db(stored))) if is_in_db else interpolated(np.abs(stored))
    ratios = amplitudes * phasor(2 * np.pi * interpolated(unwrapped_turns(stored))) / exact
    common = ratios.mean(axis=-1, keepdims=True)
    strays = (np.abs(ratios - common) > _MAX_ERROR * np.abs(common)) | (to_db(common) < -_MAX_LOSS_DB)
    misses = strays.any(axis=(0, 3))  # by temperature and frequency
    # A miss at a stored temperature is the frequency's, and the reverse. Failing those, both are halved.
    at_stored_c = by_temperature.max(axis=1) == 1
    at_stored_hz = by_frequency.max(axis=1) == 1
    on_edges = misses & (at_stored_c[:, None] | at_stored_hz)
    misses = on_edges if on_edges.any() else misses
    return Grid(
        grid.modes,
        _halved(grid.temperatures_c, temperatures_c, misses.any(axis=1).tolist(), TEMPERATURE_STEPS_PER_C),
        _halved(grid.frequencies_hz, frequencies_hz, misses.any(axis=0).tolist(), 1),
    )


def _with_trials(stored: Sequence[float], narrowest: Callable[[float], float]) -> list[float]:
    wide = [(low, high) for low, high in itertools.pairwise(stored) if high - low > narrowest(low)]
    return sorted([*stored, *(low + _TRIAL_SHARE * (high - low) for low, high in wide)])


def _shares(values: Sequence[float], stored: Sequence[float]) -> Floats:
    """Each stored value's weight in linear interpolation, with a row for each of `values`."""
    if not stored:
        return np.ones((1, 1))
    return np.array([np.interp(values, stored, column) for column in np.eye(len(stored))]).T


def _halved(stored: Sequence[float], tried: Sequence[float], misses: list[bool], steps: int) -> list[float]:
    """The middles are rounded to 1 / steps."""
    missed = [value for value, miss in zip(tried, misses, strict=False) if miss]
    middles = [
        round((low + high) / 2 * steps) / steps
        for low, high in itertools.pairwise(stored)
        if any(low < value < high for value in missed)
    ]
    return sorted({*stored, *middles})
