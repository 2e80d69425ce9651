"""From the trials' figures to what a study reports."""

import math
from typing import Any

import numpy as np

from hwbeam.base.numeric import FLOOR_DB, Complexes, Floats
from hwbeam.beams.studies.model import Errors, beam_model
from hwbeam.beams.studies.trials import FIGURES, Evaluator, chunk_trials
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import Board

PERCENTILES = (5, 50, 90, 95, 99)
_TOLERANCE_TRIALS = 400  # 20 of them lie beyond the 95th percentile
_Z95 = 1.959964
# The sign that turns each figure into a power in dB. Those are averaged as powers, as theory does.
POWER_SIGN = {"mean_sidelobe_db": 1, "gain_loss_db": -1, "null_depth_db": 1}


def summarise(figures: Floats) -> dict[str, Any]:
    return {name: _distribution(name, figures[:, column]) for column, name in enumerate(FIGURES)}


def expected_under_tolerances(board: Board, beam: Beam, gains: Complexes) -> dict[str, Any]:
    """What a few hundred boards within their tolerances make of one beam's codes."""
    errors = Errors.of_board(board)
    trials = min(_TOLERANCE_TRIALS, chunk_trials(board.array))
    figures = Evaluator(beam_model(board.array, beam, board, gains, errors)).run(0, 0, trials)
    return {
        **errors.model_dump(include={"gain_error_db", "phase_error_deg"}),
        "trials": trials,
        **summarise(figures),
    }


def yield_of(figures: Floats, sidelobe_db: float) -> dict[str, float]:
    """The share of trials at or under the level, with Wilson's 95% interval."""
    trials = len(figures)
    share = float(np.count_nonzero(figures[:, 0] <= -sidelobe_db)) / trials
    pull = _Z95**2 / trials
    middle = (share + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return {
        "value": share,
        "low": min(share, max(0.0, middle - reach)),
        "high": max(share, min(1.0, middle + reach)),
    }


def _distribution(name: str, values: Floats) -> dict[str, Any] | None:
    if np.isnan(values[0]):
        return None
    found = np.percentile(values, PERCENTILES).tolist()
    missing = name == "peak_sidelobe_db"  # the floor stands for a pattern with no sidelobe
    result: dict[str, Any] = {
        f"p{level}": None if missing and value < FLOOR_DB / 2 else value
        for level, value in zip(PERCENTILES, found, strict=True)
    }
    if name in POWER_SIGN:
        sign = POWER_SIGN[name]
        powers = 10 ** (values.astype(float) * (sign / 10))
        mean = float(powers.mean())
        reach = _Z95 * float(powers.std()) / math.sqrt(max(len(powers) - 1, 1))
        ends = [sign * 10 * math.log10(max(mean + side * reach, 10 ** (FLOOR_DB / 10))) for side in (-1, 1)]
        result |= {"mean": sign * 10 * math.log10(mean), "mean_low": min(ends), "mean_high": max(ends)}
    return result
