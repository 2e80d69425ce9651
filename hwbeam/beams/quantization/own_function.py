"""A user's own function as the quantizer: what it is given, and the checks of what it returns."""

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Ints
from hwbeam.beams.quantization.quantizer import QuantizerFunction
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.hardware.channels import Channel


class ChannelStates:
    """What the codes of a board's channels do. Your own quantizer gets one.

    Any `quantizer` keyword of a beam may be a `function(wanted, states, rng)`. `wanted` is the complex gain
    that each channel should give, with 1 as full gain and with any calibration's correction. `rng` is a
    seeded `numpy.random.Generator`. It returns whole numbers of shape (elements, fields).

    Attributes
    ----------
    field_names : tuple of str
        What the last axis of codes holds, such as ("phase", "atten").
    field_codes : tuple of range
        The codes that each field has.

    Methods
    -------
    nearest, gains

    Examples
    --------
    >>> def best_common_phase(wanted, states, rng):
    ...     turned = wanted * np.exp(1j * rng.uniform(0, 2 * np.pi, (50, 1)))
    ...     codes = states.nearest(turned)
    ...     return codes[np.abs(states.gains(codes) - turned).sum(axis=1).argmin()]
    >>> hwbeam.design("ula8", "hamming", steer_deg=20, quantizer=best_common_phase).table.codes.shape
    (1, 8, 2)
    """

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        usable = {name: part.usable for part in channel.parts for name in part.field_names}
        self.field_names = tuple(field.name for field in self._channel.fields)
        self.field_codes = tuple(
            field.values if field.signed else range(usable[field.name]) for field in self._channel.fields
        )

    def nearest(self, wanted: ArrayLike) -> Ints:
        """Round gains to the nearest codes.

        Parameters
        ----------
        wanted : array_like of complex, shape (..., elements)
            1 is full gain.

        Returns
        -------
        ndarray of int, shape (..., elements, fields)

        Examples
        --------
        >>> def plain_rounding(wanted, states, rng):
        ...     return states.nearest(wanted)
        """
        return self._channel.nearest(np.asarray(wanted, complex))

    def gains(self, codes: ArrayLike) -> Complexes:
        """Give the gain that each element's codes set.

        Parameters
        ----------
        codes : array_like of int, shape (..., elements, fields)
            With the fields in the order of `field_names`.

        Returns
        -------
        ndarray of complex, shape (..., elements)
            1 is full gain.

        Examples
        --------
        >>> def rounding_error(wanted, states):
        ...     return states.gains(states.nearest(wanted)) - wanted
        """
        return self._channel.gains(np.asarray(codes))


def codes_from(own: QuantizerFunction, problem: Problem, rng: np.random.Generator) -> Ints:
    """A dead element keeps its rounded codes. The function's own exceptions pass through."""
    states = ChannelStates(problem.channel)
    returned = own.function(problem.wanted.copy(), states, rng)
    codes = _checked(f"the quantizer {own.name}", returned, states, problem.rounded.shape)
    return np.where((problem.factors == 0)[:, None], problem.rounded, codes)


def _checked(who: str, returned: object, states: ChannelStates, shape: tuple[int, ...]) -> Ints:
    form = f"whole numbers of shape {shape}, with a column for each of {', '.join(states.field_names)}"
    try:
        codes = np.asarray(returned)
    except ValueError:
        raise InputError(f"{who} returned rows of unequal length; it must return {form}") from None
    if codes.dtype.kind == "c":
        raise InputError(f"{who} returned complex gains; `states.nearest(gains)` turns them into codes")
    if codes.dtype.kind not in "biuf":
        raise InputError(f"{who} returned {type(returned).__name__}; it must return {form}")
    if codes.ndim == 1 and shape[1] == 1:
        codes = codes[:, None]
    if codes.shape != shape:
        raise InputError(f"{who} returned the shape {codes.shape}; it must return {form}")
    for column, name, values in zip(codes.T, states.field_names, states.field_codes, strict=True):
        is_code = (column >= values[0]) & (column <= values[-1]) & (column == np.floor(column.astype(float)))
        if not is_code.all():
            element = int(is_code.argmin())
            raise InputError(
                f"{who} gave element {element} the {name} code {column[element]:g}; "
                f"those are whole numbers from {values[0]} to {values[-1]}"
            )
    return codes.astype(np.int64)
