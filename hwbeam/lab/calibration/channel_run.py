"""Measuring the channels from one direction: which readings are taken, and whether their fit is usable.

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
from hwbeam.lab.fitting.channel_fit import ChannelFit, best_readings, fit_without_outliers
from hwbeam.lab.fitting.model import ReadingModel
from hwbeam.lab.fitting.outliers import warn_of_outliers
from hwbeam.lab.measuring import patterns
from hwbeam.lab.measuring.readings import Meter, reference_interval

MAX_RESIDUAL_RATIO = 3.0  # a sound unit gives about 1, and one stuck bit 4 or more
FEWEST_WITH_REFERENCE = 6  # readings per element; with fewer, none is spent on a drift reference
_UNMEASURED_STATES_RATIO = 4  # on that limit, while states that are far off are still to be measured
_WEAK_DB = -15.0  # against the median channel
_MAX_UNCERTAINTY_DB = 1.0
_MAX_UNCERTAINTY_DEG = 7.0  # either is no better than an uncalibrated board's gains
FEWEST_PATTERNS = 12
_FIRST_READINGS = {False: 3, True: 2}  # per element, by coherence: enough for a first fit
_CANDIDATES_PER_READING = 8
_MAX_CANDIDATES = 1024
_CONFIDENCE_SIGMAS = 2.0


def fit_by_method(
    boards: Sequence[Board], meter: Meter, source: Direction, method: str, budget: int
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
        meter.read_all(patterns.hadamard(board, rng, rounds), reference)
    else:
        meter.read_all(patterns.scattered(board, rng, count), reference)
    return _fit_all(boards, meter, start, source, guess)


def fit_adaptively(
    boards: Sequence[Board], meter: Meter, source: Direction, budget: int, wanted_deg: float | None = None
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
    while (taken := meter.count - start) < budget and not (wanted_deg and _reaches(fits, wanted_deg)):
        count = min(budget - taken, max(math.ceil(live / 2), taken // 5))
        candidates = patterns.scattered(
            board, rng, max(min(_CANDIDATES_PER_READING * live, _MAX_CANDIDATES), 2 * count)
        )
        fit = fits[len(boards) // 2]
        meter.read_all(
            candidates[best_readings(ReadingModel(board, meter.since(start), source), fit, candidates, count)]
        )
        fits = _fit_all(boards, meter, start, source, fit.gains)
    return fits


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
        fit.residual_ratio, MAX_RESIDUAL_RATIO * (_UNMEASURED_STATES_RATIO if states_follow else 1)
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
        raise RequirementError(
            f"element {element} gives almost no signal; run `hwbeam diagnose`, "
            f"or leave it out with {argument('dead_elements', element)}"
        )
    if not (uncertainty_db <= _MAX_UNCERTAINTY_DB and uncertainty_deg <= _MAX_UNCERTAINTY_DEG):
        raise RequirementError(
            f"the fit is uncertain by {uncertainty_db:.2g} dB and {uncertainty_deg:.2g} degrees; "
            f"raise {argument('readings')}, or average more"
        )


def check_residual(ratio: float, limit: float = MAX_RESIDUAL_RATIO) -> None:
    if not ratio <= limit:
        raise RequirementError(
            f"the residual of the fit is {ratio:.1f} times what the board's tolerances and the detector's "
            "noise explain; check the source and the detector, run `hwbeam diagnose`, "
            f"or try {argument('states', True)}"
        )


def _fit_all(
    boards: Sequence[Board], meter: Meter, start: int, source: Direction, guess: Complexes | None
) -> list[ChannelFit]:
    return [
        fit_without_outliers(ReadingModel(board, meter.since(start, index), source), guess)
        for index, board in enumerate(boards)
    ]


def _conjugate_terms(board: Board, codes: Ints, source: Direction) -> Complexes:
    terms = board.channel.gains(codes) * board.array.steering_vectors(source.u, source.v)
    return np.asarray(terms[board.element_gains != 0].conj())
