"""One family of errors. Each carries the exit status that the command line gives for it."""

import difflib
import math
import warnings
from collections.abc import Iterable


class HwbeamError(Exception):
    """Base of every error that hwbeam raises on purpose."""

    exit_status = 3


class RequirementError(HwbeamError):
    """A requirement that the user stated does not hold."""

    exit_status = 1


class InputError(HwbeamError, ValueError):
    """A bad argument or file, or an impossible request."""

    exit_status = 2


class LinkError(HwbeamError):
    """The port, the link or the board behind it failed or refused."""


class ToolchainError(HwbeamError):
    """A compiler or a worker pool failed."""


class HwbeamWarning(UserWarning):
    """The result stands, but is probably not what was wanted."""


def warn(message: str) -> None:
    warnings.warn(message, HwbeamWarning, stacklevel=2)


def suggest(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """The mend for an unknown word: the closest choice, or else `otherwise` or the whole list."""
    known = sorted(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    close = close or [choice for choice in known if word and choice.startswith(word.lower())]
    if close:
        return f"did you mean {close[0]!r}?"
    return otherwise or f"choose from {', '.join(known)}"


def require_range(name: str, value: float, low: float, high: float) -> None:
    if (isinstance(value, float) and math.isnan(value)) or not low <= value <= high:
        raise InputError(f"{name} must be from {low:.12g} to {high:.12g}, not {value}")
