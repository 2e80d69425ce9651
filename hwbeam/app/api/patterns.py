"""The field of an array, and the figures of one beam."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.app.api.design import Design
from hwbeam.app.job.setup import Setup
from hwbeam.app.options.calls import checked
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords, one_of
from hwbeam.app.options.types import PathLike
from hwbeam.array import patterns
from hwbeam.array.geometry import Array, HasArray
from hwbeam.array.metrics import Metrics, pattern_metrics, warn_of_impossible_figures
from hwbeam.base.arguments import ArgumentError, argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.metrics import beam_metrics

ArrayOrBoard = Array | HasArray | PathLike | None
_TargetOption = Annotated[ArrayOrBoard, Option("An array, a board, or a board's name or file.")]
_BoardOption = Annotated[ArrayOrBoard, Option("The same as `target`.")]
_EQUAL_LOBES_DB = -0.1  # a sidelobe this close to the peak may be the beam itself


@checked
def pattern(
    target: _TargetOption = None,
    weights: Annotated[
        ArrayLike | None, Option("Complex, of shape (elements,) or (beams, elements).", required=True)
    ] = None,
    u: Annotated[
        ArrayLike | None, Option("The direction cosines sin(theta) cos(phi).", required=True)
    ] = None,
    v: Annotated[ArrayLike, Option("And sin(theta) sin(phi). The two broadcast.")] = 0.0,
    *,
    board: _BoardOption = None,
    behind: Annotated[
        bool, Option("Take the directions behind the x-y plane, where theta is over 90 degrees.")
    ] = False,
    polarization: Annotated[
        str | None,
        Option(
            'Of polarized elements: "x" or "y" (Ludwig 3), "theta", "phi", "rhcp" or "lhcp".',
            implied="the array's, which is the total field unless one was chosen",
        ),
    ] = None,
) -> Complexes:
    """Compute the complex field of an array: the array factor, times the element patterns if it has any.

    Returns
    -------
    ndarray of complex
        In the shape of `u` and `v`, after an axis for the beams if there are several.

    Examples
    --------
    >>> abs(hwbeam.pattern(hwbeam.Array.grid(4), np.ones(4), [0, 0.5])).round(6)
    array([4., 0.])
    """
    assert weights is not None and u is not None
    array = _array(one_of(target=target, board=board))
    try:
        u, v = np.broadcast_arrays(np.asarray(u, float), np.asarray(v, float))
    except (TypeError, ValueError) as error:
        raise InputError("the direction cosines u and v are numbers whose shapes broadcast") from error
    return patterns.pattern(array, _complex(weights), u, v, behind=behind, polarization=polarization)


@checked
def metrics(
    target: _TargetOption = None,
    weights: Annotated[
        ArrayLike | Design | Beam | None,
        Option(
            "One complex weight per element; or a design or a beam, for its ideal weights.", required=True
        ),
    ] = None,
    beam: Annotated[
        Design | Beam | int | None,
        Option(
            "The beam that the weights realize. Where `weights` is a design of several beams, its number."
        ),
    ] = None,
    *,
    board: _BoardOption = None,
) -> Metrics:
    """Compute the peak direction, beamwidths, highest sidelobe, directivity and efficiency of one beam.

    Weights alone do not say which of two equal lobes is the beam. Give the beam, one of `Design.beams`, for a
    difference pattern or where there are grating lobes, and the figures are those that the commands print.

    Returns
    -------
    dict
        With the keys of the JSON's `metrics`. Angles are in degrees and levels in dB. A figure that does not
        exist is None.

    Examples
    --------
    >>> array = hwbeam.Array.grid(16)
    >>> difference = hwbeam.design(array, "bayliss", sidelobe_db=30)
    >>> round(hwbeam.metrics(array, difference)["peak_sidelobe_db"])
    -30
    """
    assert weights is not None
    array = _array(one_of(target=target, board=board))
    if isinstance(beam, np.integer):
        beam = int(beam)
    if not isinstance(beam, Design | Beam | int | None):
        raise InputError(f"{argument('beam')} is a design, one of its beams or a number, not {beam!r}")
    intent: Beam | None
    if isinstance(weights, Design | Beam):
        intent = _one_beam(weights, beam if isinstance(beam, int) else None)
        weights = intent.weights
    elif isinstance(beam, int):
        raise InputError(f"beside weights, {argument('beam')} is one of a design's beams, not its number")
    else:
        intent = None if beam is None else _one_beam(beam, None)
    values = _complex(weights)
    if values.shape != (len(array),) or not np.isfinite(values).all() or not values.any():
        raise InputError(f"metrics need {len(array)} finite weights that are not all zero")
    found = pattern_metrics(array, values)[0] if intent is None else beam_metrics(array, intent, values)
    warn_of_impossible_figures(array, [found])
    if intent is not None:
        return found
    if found["peak_sidelobe_db"] is not None and found["peak_sidelobe_db"] > _EQUAL_LOBES_DB:
        warn(
            f"the pattern has two equal lobes; give {argument('beam')} to say which belongs to the main beam"
        )
    return found


def _array(given: ArrayOrBoard) -> Array:
    if given is None:
        raise ArgumentError(f"no array is given; name one with {argument('board')}")
    array = getattr(given, "array", given)
    return array if isinstance(array, Array) else Setup.of(Keywords(board=given)).array


def _complex(weights: ArrayLike) -> Complexes:
    try:
        return np.asarray(weights, complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument('weights')} are complex numbers, such as `Design.weights`") from error


def _one_beam(given: Design | Beam, number: int | None) -> Beam:
    if isinstance(given, Beam):
        return given
    if number is None and len(given.beams) != 1:
        raise InputError(f"the design has {len(given.beams)} beams; choose one with {argument('beam')}")
    require_range(argument("beam"), number or 0, 0, len(given.beams) - 1)
    return given.beams[number or 0]
