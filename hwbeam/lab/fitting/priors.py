"""How far each term of the forward model is expected to be from zero."""

import math
from dataclasses import dataclass

from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB

FIXED = math.inf
_LEAST_SPREAD = 1e-3  # nepers or radians, for a board file that states no tolerance


@dataclass(frozen=True)
class Prior:
    spread: float  # one standard deviation, in nepers or radians; 0 holds the term at its value
    weight: float = FIXED  # how many measured unknowns it is worth when the spread is fitted


BENCH_PRIORS = {
    "run_gain": Prior(1.0),
    "gain_slope": Prior(0.05),  # 1 dB in 100 readings
    "gain_wander": Prior(0.005, 1),
    "dwell_gain": Prior(0.005, 1),
    "phase_slope": Prior(0.1),
    "phase_wander": Prior(0.0),
    "dwell_phase": Prior(10.0),  # the axis of a positioner is never at the phase centre
    "cosine_power": Prior(0.3, 1),
    "element_shape": Prior(0.02, 1),
    "coupling": Prior(0.04, 0.5),  # -28 dB between neighbours; the fit reaches -15 dB from there
    "pair_coupling": Prior(0.004, 0.5),
    "offset": Prior(0.0),  # see `UnitModel.allow_offset`
    "floor": Prior(1.5),  # of its power: 6.5 dB
    "leakage": Prior(0.0),
}
# These terms are held until the readings call for them; see `room_search.py`.
ROOM_PRIORS = {
    "curvature": Prior(2.0),  # a fifth of the far-field distance
    "axis_offset": Prior(4.0),  # two wavelengths
    "pointing": Prior(0.1, 1),
    "echo_level": Prior(0.1),  # -20 dB
    "echo_angle": Prior(1.0),  # about the step of the search
    "echo_curvature": Prior(0.7),
    "scatter": Prior(0.01, 0.1),
}


def unit_priors(board: Board) -> dict[str, Prior]:
    """From the board's tolerances. The parts of a channel share the tolerance of a state."""
    tolerances = board.tolerances
    share = 1 / math.sqrt(len(board.channel.parts))
    return {
        "channel_gain": Prior(max(tolerances.gain_db * NEPERS_PER_DB, _LEAST_SPREAD), 4),
        "channel_phase": Prior(max(math.radians(tolerances.phase_deg), _LEAST_SPREAD), 4),
        "state_gain": Prior(max(share * tolerances.state_gain_db * NEPERS_PER_DB, _LEAST_SPREAD), 16),
        "state_phase": Prior(max(share * math.radians(tolerances.state_phase_deg), _LEAST_SPREAD), 16),
    }
