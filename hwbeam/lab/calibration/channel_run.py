"""Measuring the channels and the room: which readings are taken, and whether their fit is usable.

`boards` is the same board at each frequency of the meter's sweep. The readings are chosen for the middle one.
"""

import math
from collections.abc import Sequence

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import RequirementError
from hwbeam.base.numeric import Complexes, Ints, to_db
from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.channel_fit import MAX_RESIDUAL_RATIO as MAX_RESIDUAL_RATIO
from hwbeam.lab.fitting.channel_fit import (
    MAX_UNCERTAINTY_DB,
    MAX_UNCERTAINTY_DEG,
    ChannelFit,
    fit_without_outliers,
)
from hwbeam.lab.fitting.outliers import warn_of_outliers
from hwbeam.lab.fitting.room import Room
from hwbeam.lab.fitting.unit_terms import Observations
from hwbeam.lab.measuring import patterns
from hwbeam.lab.measuring.abilities import can_diagnose, can_measure_states
from hwbeam.lab.measuring.readings import Meter, reference_interval
from hwbeam.lab.measuring.source import Aim, Source

FEWEST_WITH_REFERENCE = 6  # readings per element; with fewer, none is spent on a drift reference
_UNMEASURED_STATES_RATIO = 4  # on that limit, while states that are far off are still to be measured
_WEAK_DB = -15.0  # against the median channel
FEWEST_PATTERNS = 12
_FIRST_READINGS = {False: 3, True: 2}  # per element, by coherence: enough for a first fit
_CANDIDATES_PER_READING = 8
_MAX_CANDIDATES = 1024
_CONFIDENCE_SIGMAS = 2.0
_CLEAR_OF_NULL = 8.0  # standard deviations. Closer to a null, it is unknown which way a magnitude changes
# Per element, by coherence: the first direction must give the channels by itself.
_READINGS_AT_FIRST = {False: 6, True: 4}
_FEWEST_TO_SPREAD = 10  # per element
_FEWEST_IN_DIRECTION = 4  # one of them only gives that direction's gain
_RETURN_SHARE = 0.04  # of the readings: they are taken in the first direction again, which shows the drift


def fit_by_method(
    boards: Sequence[Board], meter: Meter, source: Source, method: str, budget: int
) -> list[ChannelFit]:
    """The strongest of the first few readings is repeated throughout, as the drift's reference."""
    board = boards[len(boards) // 2]
    rng = np.random.default_rng(0)
    live = int(np.count_nonzero(board.element_gains))
    start = meter.count
    first = patterns.scattered(board, rng, max(4, live))
    reference = first[np.abs(meter.read_all(first, stage="Choosing a reference")).argmax()]
    spare = budget - len(first)
    fitting = (
        count for count in range(spare, 0, -1) if count + math.ceil(count / reference_interval(count)) < spare
    )
    count = max(next(fitting, 0), FEWEST_PATTERNS)
    guess = None
    if method == "rev":
        steps = count // live
        chosen = patterns.rotations(board, reference, steps)
        powers = np.abs(meter.read_all(chosen, reference)).reshape(live, steps) ** 2
        # The first harmonic of each element's curve is its own field times the conjugate of all the others'.
        harmonics = powers @ np.exp(-2j * np.pi * np.arange(steps) / steps)
        guess = harmonics * _conjugate_terms(board, reference, source)
    elif method == "hadamard":
        rounds = max(1, count // patterns.hadamard_order(len(board.array)))
        chosen = patterns.hadamard(board, rng, rounds)
    else:
        chosen = patterns.scattered(board, rng, count)
    if method != "rev":
        at_first = _READINGS_AT_FIRST[meter.coherent] * live - len(first)
        meter.read_all(chosen, reference, aims_deg=_aims(source, len(chosen), at_first))
    return _fit_all(boards, meter, start, source, guess)


def fit_adaptively(
    boards: Sequence[Board], meter: Meter, source: Source, budget: int, wanted_deg: float | None = None
) -> list[ChannelFit]:
    """After a first fit, each batch of readings is chosen to tell most, until `wanted_deg` is reached."""
    board = boards[len(boards) // 2]
    rng = np.random.default_rng(0)
    live = int(np.count_nonzero(board.element_gains))
    start = meter.count
    first = min(budget, max(math.ceil(_FIRST_READINGS[meter.coherent] * live), FEWEST_PATTERNS))
    is_orthogonal = meter.coherent and patterns.hadamard_order(len(board.array)) <= budget
    meter.read_all(
        patterns.hadamard(board, rng, 1) if is_orthogonal else patterns.scattered(board, rng, first)
    )
    fits = _fit_all(boards, meter, start, source, None)
    at_first = min(budget, _READINGS_AT_FIRST[meter.coherent] * live) if source.aims_deg else budget
    while (taken := meter.count - start) < at_first and not (wanted_deg and _reaches(fits, wanted_deg)):
        count = min(at_first - taken, max(math.ceil(live / 2), taken // 5))
        candidates = patterns.scattered(
            board, rng, max(min(_CANDIDATES_PER_READING * live, _MAX_CANDIDATES), 2 * count)
        )
        fit = fits[len(boards) // 2]
        u = np.full(len(candidates), source.direction.u)
        v = np.full(len(candidates), source.direction.v)
        chosen = fit.model.choose_readings(candidates, u, v, count, meter.coherent, _CLEAR_OF_NULL)
        meter.read_chosen(candidates, chosen)
        fits = _fit_all(boards, meter, start, source, fit.gains)
    # The accuracy in one direction says nothing of the room, so the other directions are always visited.
    guess = fits[len(boards) // 2].gains
    fewest = _FEWEST_IN_DIRECTION * len(source.aims_deg)
    while source.aims_deg and (left := budget - (meter.count - start)) >= fewest:
        count = max((meter.count - start) // 2, 2 * live, fewest)
        count = count if left - count >= fewest else left
        meter.read_all(patterns.scattered(board, rng, count), aims_deg=_aims(source, count, 0))
        fits = _fit_all(boards, meter, start, source, guess)
        if wanted_deg and _reaches(fits, wanted_deg):
            break
    return fits


def fewest_to_spread(board: Board, aims: int) -> int:
    """The readings an element that so many directions need."""
    spread = math.ceil(_FEWEST_IN_DIRECTION * aims / int(np.count_nonzero(board.element_gains)))
    return max(_FEWEST_TO_SPREAD, _READINGS_AT_FIRST[False] + 1 + spread)


def _aims(source: Source, count: int, at_first: int) -> list[Aim]:
    """For each of `count` readings. The run ends in the first direction, where the states are measured."""
    if not source.aims_deg:
        return []
    first, *others = source.aims_deg
    last = math.ceil(_RETURN_SHARE * count)
    at_first = min(at_first, count // 2)
    between = count - at_first - last
    return [
        *[first] * at_first,
        *(others[one * len(others) // between] for one in range(between)),
        *[first] * last,
    ]


def observations(
    meter: Meter, source: Source, start: int = 0, frequency_index: int | None = None
) -> Observations:
    readings = meter.since(start, frequency_index)
    if not source.aims_deg:
        return Observations.from_source(readings, source.direction)
    first = source.aims_deg[0]
    aims = [aim or first for aim in meter.aims_deg[start:]]
    directions = {aim: Direction.from_angles(*aim) for aim in set(aims)} | {first: source.direction}
    u, v, phi_deg = np.transpose([(directions[aim].u, directions[aim].v, aim[1]) for aim in aims])
    return Observations.toward(readings, u, v, phi_deg)


def accuracy_deg(fits: Sequence[ChannelFit]) -> float:
    """What the rms error of the channels stays below in 95% of runs.

    A gain error counts as the phase error of the same size: 0.15 dB is 1 degree.
    """
    variances = [
        np.mean(np.square(spreads))
        for fit in fits
        for spreads in (fit.phase_uncertainty_deg, np.degrees(fit.gain_uncertainty_db * NEPERS_PER_DB))
    ]
    # The spread of an rms over few channels, widened since their errors are correlated.
    return math.sqrt(max(variances)) * (1 + _CONFIDENCE_SIGMAS / math.sqrt(2 * (len(fits[0].gains) - 1)))


def _reaches(fits: Sequence[ChannelFit], wanted_deg: float) -> bool:
    is_sound = all(not fit.is_ambiguous and fit.residual_ratio <= MAX_RESIDUAL_RATIO for fit in fits)
    return is_sound and accuracy_deg(fits) <= wanted_deg


def check_fit(fit: ChannelFit, board: Board, states_follow: bool = False) -> None:
    check_residual(
        board, fit.residual_ratio, MAX_RESIDUAL_RATIO * (_UNMEASURED_STATES_RATIO if states_follow else 1)
    )
    check_gains(
        board, fit.gains, float(fit.gain_uncertainty_db.max()), float(fit.phase_uncertainty_deg.max())
    )
    if fit.is_ambiguous:
        raise RequirementError(
            f"two different sets of channel errors fit the readings equally well; "
            f"raise {argument('readings')}"
        )
    warn_of_outliers(fit.outliers)


def check_gains(board: Board, gains: Complexes, uncertainty_db: float, uncertainty_deg: float) -> None:
    weak = np.flatnonzero(board.element_gains)[to_db(gains) - np.median(to_db(gains)) < _WEAK_DB]
    if weak.size:
        element = int(weak[0])
        advice = "run `hwbeam diagnose`" if can_diagnose(board) else "repair it"
        raise RequirementError(
            f"element {element} gives almost no signal; {advice}, "
            f"or leave it out with {argument('dead_elements', element)}"
        )
    if not (uncertainty_db <= MAX_UNCERTAINTY_DB and uncertainty_deg <= MAX_UNCERTAINTY_DEG):
        raise RequirementError(
            f"the fit is uncertain by {uncertainty_db:.2g} dB and {uncertainty_deg:.2g} degrees; "
            f"raise {argument('readings')}, or average more"
        )


def check_residual(board: Board, ratio: float, limit: float = MAX_RESIDUAL_RATIO) -> None:
    if not ratio <= limit:
        diagnose = ", or run `hwbeam diagnose`" if can_diagnose(board) else ""
        states = f", or try {argument('states', True)}" if can_measure_states(board) else ""
        raise RequirementError(
            f"the residual of the fit is {ratio:.1f} times what the board's tolerances and the detector's "
            f"noise explain; check the source and the detector{diagnose}{states}"
        )


def _fit_all(
    boards: Sequence[Board], meter: Meter, start: int, source: Source, guess: Complexes | None
) -> list[ChannelFit]:
    return [
        fit_without_outliers(
            board, observations(meter, source, start, index), Room.of(board, source.distance_m), guess
        )
        for index, board in enumerate(boards)
    ]


def _conjugate_terms(board: Board, codes: Ints, source: Source) -> Complexes:
    u, v = np.array([[source.direction.u], [source.direction.v]])
    terms = (
        board.channel.gains(codes) * Room.of(board, source.distance_m).steering_vectors(board.array, u, v)[0]
    )
    return np.asarray(terms[board.element_gains != 0].conj())
