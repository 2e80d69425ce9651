"""What the shape of a list of taps says of how it was read."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Floats

_SAME = 1e-6  # of the largest tap, between two that mirror each other: a float32 has seven digits
_FEWEST_PAIRS = 3  # that mirror each other, before one that does not is a fault
_SHORTEST_SET = 5
_NOTICEABLE = 0.01  # of the largest tap; rounding may leave a pair a step apart
_SPIKE = 50  # times every other tap. A delay by 2% of a sample, or a notch that narrow, comes near it
_LARGEST_GAIN = 4  # of a filter whose taps are real numbers, before its middle tap is doubted


def is_mirrored(values: Sequence[complex] | Floats) -> bool:
    """Symmetric or antisymmetric, apart from zeros at either end."""
    taps = np.trim_zeros(np.array(values, complex))
    if len(taps) < 2 or not np.isfinite(taps).all():
        return False
    tolerance = _SAME * np.abs(taps).max()
    return any(np.abs(taps - sign * taps[::-1]).max() <= tolerance for sign in (1, -1))


def count_of_sets(taps: Floats) -> int:
    """Of linear-phase filters of one length that follow each other, as FIR Compiler's sets do."""
    if is_mirrored(taps):
        return 1
    for count in range(2, len(taps) // _SHORTEST_SET + 1):
        if len(taps) % count == 0 and all(map(is_mirrored, np.split(taps, count))):
            return count
    return 1


def warn_of_half_a_filter(path: Path, taps: Floats) -> None:
    """A folded filter in an FPGA stores its taps only as far as the middle one, which is the largest."""
    sizes = np.abs(taps)
    if len(taps) >= _SHORTEST_SET and sizes[-1] > sizes[:-1].max():
        warn(f"{path} ends at its largest tap; if it is half of a symmetric filter, add the other half")


def warn_of_a_spike(path: Path, taps: Floats) -> None:
    """A lost point, sign or digit leaves one tap out of line."""
    sizes = np.abs(taps)
    at = int(sizes.argmax())
    others = np.delete(sizes, at)
    are_whole = bool((taps == np.rint(taps)).all())
    if not are_whole and at == 0 and taps[0] == len(others) > _FEWEST_PAIRS:
        warn(f"{path}: its first number, {len(others)}, is read as a tap; remove it if it counts the taps")
        return
    is_excused = is_mirrored(taps) and (are_whole or sizes[at] < _LARGEST_GAIN)
    if np.count_nonzero(others) > _FEWEST_PAIRS and sizes[at] > _SPIKE * others.max() and not is_excused:
        warn(
            f"{path}: tap {at}, counted from 0, is {taps[at]:g}, an isolated spike "
            f"{sizes[at] / others.max():.0f} times as large as any other; check it"
        )
        return
    half = len(taps) // 2
    for sign in (1, -1):
        differences = np.abs(taps - sign * taps[::-1])[:half]
        matches = differences <= _SAME * others.max()
        noticeable = max(_NOTICEABLE * others.max(), 1 if are_whole else 0)
        is_one_off = np.count_nonzero(~matches) == 1 and differences.max() > noticeable
        if is_one_off and np.count_nonzero(matches & (sizes[:half] > 0)) >= _FEWEST_PAIRS:
            first = int(differences.argmax())
            last = len(taps) - 1 - first
            warn(
                f"{path}: taps {first} and {last}, counted from 0, are {taps[first]:g} and {taps[last]:g}, "
                "though all the others mirror each other; one may be an isolated spike"
            )
