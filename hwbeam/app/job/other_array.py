"""What holds of a design when the call names a board or an array beside it."""

import numpy as np

from hwbeam.app.job.job import Job
from hwbeam.app.job.request import GROUPING_KEYS, MODEL_KEYS, RequestKeys, override
from hwbeam.app.job.setup import Setup, board_object
from hwbeam.app.options.keywords import GEOMETRY, Keywords
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, ignoring_warnings, warn
from hwbeam.base.text import frequency_text
from hwbeam.beams.synthesis.designer import IdealBeams, scaled_to


def override_saved(
    saved: RequestKeys, own: Setup, keywords: Keywords, default_hz: float | None
) -> RequestKeys:
    """An array with the design's own positions keeps its element model, feed and focus."""
    if not keywords.given(*GEOMETRY):
        return override(saved, keywords)
    has_model = not saved.array.model_fields_set.isdisjoint(MODEL_KEYS)
    keeps_model = has_model and _names_same_array(saved, own, keywords, default_hz)
    request = override(saved, keywords, keeps_model)
    if lost := _lost_keys(saved, request, keywords, keeps_model):
        named = argument(keywords.given(*GEOMETRY)[0])
        warn(f"{named} replaces the design's array, so its {', '.join(lost)} must be given again to hold")
    return request


def _names_same_array(saved: RequestKeys, own: Setup, keywords: Keywords, default_hz: float | None) -> bool:
    placed = override(saved, keywords.without(MODEL_KEYS))
    try:
        with ignoring_warnings():  # the array that is used is built again, and reports for itself
            named = Setup(placed, board_object(keywords)).with_default_frequency(default_hz)
            return _is_same_array(named, own.with_default_frequency(default_hz))
    except InputError:  # a design's own board may be missing, which is one reason to name another
        return False


def _lost_keys(saved: RequestKeys, request: RequestKeys, keywords: Keywords, keeps_model: bool) -> list[str]:
    keys: list[str] = []
    if keywords.given("elements"):
        keys += ["layout"]
    if keywords.given("elements", "gaps") and not keywords.given("spacing_wl"):
        keys += ["spacing_wl", "spacing_mm"]
    if not keywords.given("board"):
        keys += GROUPING_KEYS
    if not keeps_model:
        keys += MODEL_KEYS
    stated = saved.array.model_dump(exclude_defaults=True)
    lost = [key for key in keys if key in stated and key not in request.array.model_fields_set]
    if saved.hardware.dead_elements and request.hardware.dead_elements is None:
        lost.append("dead_elements")
    return lost


def warn_of_lost_calibration(earlier: Job, setup: Setup, keywords: Keywords) -> None:
    has_its_own = setup.named_board is not None and setup.named_board.calibration is not None
    if earlier.calibration.given is not None and not (has_its_own or keywords.given("calibration")):
        warn(
            f"the design's calibration was for its own board; give {argument('calibration')} again to use it"
        )


def warn_of_other_weights(again: IdealBeams, earlier: IdealBeams) -> None:
    if again.weights.shape == earlier.weights.shape and not np.allclose(again.weights, earlier.weights):
        warn("the weights are not the design's: they are found again for the board that is named")


def takes_board_frequency(keywords: Keywords, earlier: Job) -> bool:
    """A design for one frequency also suits a board that has its spacing, in wavelengths, at another."""
    if not keywords.given("board") or keywords.given("frequency_hz"):
        return False
    if len(earlier.setup.grid.frequencies_hz) != 1:
        return False
    board = Setup.of(keywords.only(["board"])).named_board
    if board is None or board.frequency_hz is None or not board.array.has_positions_of(earlier.array):
        return False
    if board.frequency_hz != earlier.setup.frequency_hz:
        warn(
            f"the design is used at the frequency of {board.name}, {frequency_text(board.frequency_hz)}, "
            "where the board has the design's spacing in wavelengths"
        )
    return True


def check_same_array(setup: Setup, earlier: Setup) -> None:
    """Whoever holds a `Design` has seen its weights, and those of another array would be other ones."""
    if not _is_same_array(setup, earlier):
        name = "this one" if setup.named_board is None else f"{setup.named_board.name}'s"
        raise InputError(f"the design was made for another array than {name}; design it for this board")


def gives_same_beams(setup: Setup, earlier: Setup) -> bool:
    if setup.grid != earlier.grid:
        return False
    if setup.array is earlier.array:
        return True
    are_bare = all(one.is_ideal and one.band is None for one in (setup.array, earlier.array))
    has_no_points = setup.grid.is_single and "tx" not in setup.grid.modes
    return are_bare and has_no_points and setup.array.has_positions_of(earlier.array)


def _is_same_array(setup: Setup, earlier: Setup) -> bool:
    retuned = scaled_to(earlier.array, earlier.frequency_hz, setup.frequency_hz)
    return setup.array.has_positions_of(earlier.array) or setup.array.has_positions_of(retuned)
