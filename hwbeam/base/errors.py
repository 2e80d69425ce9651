"""One family of errors. Each carries the exit status that the command line gives for it."""

import difflib
import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from traceback import walk_stack


class HwbeamError(Exception):
    """The base of every error that hwbeam raises on purpose.

    Attributes
    ----------
    exit_status : int
        What the command line exits with: 1 for a failed check, 2 for bad input, and 3 for the rest.

    Examples
    --------
    >>> try:
    ...     hwbeam.load_board("ula9")
    ... except hwbeam.HwbeamError as error:
    ...     error.exit_status
    2
    """

    exit_status = 3


class RequirementError(HwbeamError):
    """A job could not meet a stated requirement, or the unit failed a check that the job depends on.

    Examples
    --------
    >>> try:
    ...     hwbeam.flash("ula8", port="sim://", require_hardware=True)
    ... except hwbeam.RequirementError as error:
    ...     error.exit_status
    1
    """

    exit_status = 1


class InputError(HwbeamError, ValueError):
    """A bad argument or file, or an impossible request. It is also a `ValueError`.

    Examples
    --------
    >>> try:
    ...     hwbeam.design("ula8", "kasier")
    ... except hwbeam.InputError as error:
    ...     print(error)
    unknown method 'kasier'; did you mean 'kaiser'?
    """

    exit_status = 2


class LinkError(HwbeamError):
    """The port, the link or the board behind it failed or refused.

    Examples
    --------
    >>> try:
    ...     hwbeam.connect("sim://?board=ula6", "ula8")
    ... except hwbeam.LinkError as error:
    ...     "is another board" in str(error)
    True
    """


class ToolchainError(HwbeamError):
    """A compiler, an uploader or a pool of workers failed.

    Examples
    --------
    >>> issubclass(hwbeam.ToolchainError, hwbeam.HwbeamError)
    True
    """


class HwbeamWarning(UserWarning):
    """The category of hwbeam's warnings: the result is valid, but is probably not what was wanted.

    A result also lists the warnings of its call in `warnings`.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", hwbeam.HwbeamWarning)
    ...     _ = hwbeam.design(hwbeam.Array.grid(8, spacing_wl=0.9), steer_deg=30)
    >>> "grating lobe" in str(caught[0].message)
    True
    """


class UrgentWarning(HwbeamWarning):
    """The command line shows it at once, so that the user can stop a measurement that will fail."""


_recorders: ContextVar[tuple[list[str], ...]] = ContextVar("recorders", default=())


def warn(message: str, category: type[HwbeamWarning] = HwbeamWarning) -> None:
    for texts in _recorders.get():
        if message not in texts:
            texts.append(message)
    warnings.warn(message, category, stacklevel=_levels_to_caller())


def _levels_to_caller() -> int:
    """So that a warning shows the user's own line, not one of hwbeam's."""
    packages = [
        frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in walk_stack(sys._getframe(1))
    ]
    return next(
        (
            level
            for level, name in enumerate(packages, 1)
            if name not in ("hwbeam", "functools", "contextlib")
        ),
        1,
    )


@contextmanager
def recording_warnings(texts: list[str]) -> Iterator[None]:
    """Also add each warning to `texts`, once. Unlike `warnings.catch_warnings`, this is safe in threads."""
    token = _recorders.set((*_recorders.get(), texts))
    try:
        yield
    finally:
        _recorders.reset(token)


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    """For trial work whose warnings would mislead."""
    token = _recorders.set(())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HwbeamWarning)
            yield
    finally:
        _recorders.reset(token)


def suggest(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """The advice for an unknown word: the closest choice, or else `otherwise` or the whole list."""
    known = sorted(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    close = close or [choice for choice in known if word and choice.startswith(word.lower())]
    if close:
        return f"did you mean {close[0]!r}?"
    return otherwise or f"choose from {', '.join(known)}"


def require_range(name: str, value: float, low: float, high: float) -> None:
    if (isinstance(value, float) and math.isnan(value)) or not low <= value <= high:
        raise InputError(f"{name} must be from {low:.12g} to {high:.12g}, not {value}")
