"""Measuring the states: a first series that a model needs, and more only where the model falls short."""

import math
from collections.abc import Sequence

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats, Ints, power
from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.calibration.channel_run import check_residual, observations
from hwbeam.lab.fitting.channel_fit import ChannelFit
from hwbeam.lab.fitting.outliers import warn_of_outliers
from hwbeam.lab.fitting.state_fit import StateFit, fit_states
from hwbeam.lab.measuring import patterns
from hwbeam.lab.measuring.abilities import MAX_STATE_VALUES, all_state_readings, first_state_readings
from hwbeam.lab.measuring.readings import Meter
from hwbeam.lab.measuring.source import Source

_LOWEST_SUM = 0.2  # of the rms over random phases; the detector's noise is then well below the states' errors
_HIGHEST_SUM = 0.5  # of the same rms; above it, too few codes would be left to choose from
_CLEAR_OF_NULL = 8.0  # times the states' scatter, so that a magnitude is still linear in their errors
_EXCHANGES = 24  # per element
_MAX_EXCHANGES = 256
GOOD_ENOUGH_DEG = 1.0  # rms per part: below the rounding error of a 6-bit phase shifter, which is 1.6


def first_series(board: Board) -> Ints:
    return patterns.useful_states(board, np.random.default_rng(1), first_state_readings(board))


def _near_nulls(fit: ChannelFit, response: Complexes, series: Ints) -> Ints:
    """The same states, exchanged between readings so that each reading is weak.

    A detector's noise is a share of its reading, and a state's error is not. `response` is each channel's.
    """
    board = fit.model.board
    live = np.flatnonzero(board.element_gains)
    tolerances = board.tolerances
    rng = np.random.default_rng(3)
    series = series.copy()
    scatter = math.hypot(tolerances.state_gain_db * NEPERS_PER_DB, math.radians(tolerances.state_phase_deg))
    share = max(_LOWEST_SUM, _CLEAR_OF_NULL * scatter * max(fit.residual_ratio, 1))
    if share > _HIGHEST_SUM or board.channel.parts[0].kind != "phase-shifter":
        return series

    def misses(codes: Ints) -> Floats:
        terms = board.channel.gains(codes) * response
        return np.asarray((np.abs(terms.sum(axis=1)) / np.sqrt(power(terms).sum(axis=1)) - share) ** 2)

    before = misses(series)
    for element in np.resize(live, min(_EXCHANGES * len(live), _MAX_EXCHANGES)):
        pairs = rng.permutation(len(series))[: len(series) // 2 * 2].reshape(2, -1)
        tried = series.copy()
        tried[pairs, element, 0] = series[pairs[::-1], element, 0]
        after = misses(tried)
        kept = pairs[:, (after - before)[pairs].sum(axis=0) < 0].ravel()
        series[kept] = tried[kept]
        before[kept] = after[kept]
    return series


def _beginning_with(taken: Ints, series: Ints) -> tuple[Ints, int]:
    """The series with its phase states exchanged so that it begins as `taken`, and for how many readings."""
    series = series.copy()
    elements = np.arange(series.shape[1])
    for number, codes in enumerate(taken):
        is_same = series[number:, :, 0] == codes[:, 0]
        if not is_same.any(axis=0).all():
            return series, number
        others = number + is_same.argmax(axis=0)
        series[others, elements, 0] = series[number, :, 0]
        series[number, :, 0] = codes[:, 0]
    return series, len(taken)


def measure_states(
    boards: Sequence[Board],
    meter: Meter,
    source: Source,
    channels: Sequence[ChannelFit],
    accuracy_deg: float | None,
) -> list[StateFit]:
    """`boards` and `channels` have an entry for each frequency of the meter's sweep."""
    board = boards[len(boards) // 2]
    at_first = observations(meter, source)
    at_first = at_first.only(at_first.in_first_direction)
    reference = at_first.readings.codes[np.abs(at_first.readings.values).argmax()]

    def measured(series: Ints) -> list[StateFit]:
        meter.read_all(series, reference, "Measuring states")
        return [fit_states(fit, observations(meter, source, 0, index)) for index, fit in enumerate(channels)]

    middle = channels[len(boards) // 2]
    terms = middle.model.linearize(at_first.only(np.zeros(1, int)), ()).terms[0]
    nominal = board.channel.gains(at_first.readings.codes[0])
    response = np.divide(terms, nominal, out=np.zeros_like(terms), where=nominal != 0)
    series = _near_nulls(middle, response, first_series(board))
    taken = meter.interrupted_patterns(series)
    if not np.array_equal(taken, series[: len(taken)]):  # another release's fit led to other exchanges
        series, count = _beginning_with(taken, series)
        series[count:] = _near_nulls(middle, response, series[count:])
    fits = measured(series)
    wanted_deg = accuracy_deg or GOOD_ENOUGH_DEG
    more = min(all_state_readings(board), MAX_STATE_VALUES // len(board.array)) - first_state_readings(board)
    if more > 0 and max(fit.worst_deg for fit in fits) > wanted_deg:
        fits = measured(patterns.every_state(board, np.random.default_rng(2), more))
    for states in fits:
        check_residual(board, states.residual_ratio)
    named = {number for one in channels for number in one.outliers}
    warn_of_outliers(sorted({number for fit in fits for number in fit.outliers} - named))
    if accuracy_deg is not None and (reached := max(fit.worst_deg for fit in fits)) > accuracy_deg:
        warn(f"the states are known to {reached:.2g} deg rms, not {accuracy_deg:g}; average more")
    return fits
