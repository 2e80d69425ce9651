"""A check that a raw file interleaves as many channels as the array has, which the file does not state.

Read wrongly, a tone still looks coherent: the supposed channels are then the same ones at later times. So in
the file's own order, x[i + k] = c x[i] for one c at every i. The step k is 1 if the file holds one channel
after another, and otherwise its true number of channels. True channels have a c for each place in a row.
"""

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, power
from hwbeam.files.streams import BLOCK_VALUES, Stream

_MOST_ROWS = 4096
_FEWEST_ROWS = 32
_SIGMAS = 4.0
_ROUNDING = 1e-6  # of single-precision samples
_WIDEST_TOLERANCE = 0.1  # on c; beyond this, true channels would pass for alike
_COHERENT = 0.5  # the least |c|


def check_interleaving(source: str, stream: Stream) -> None:
    channels = stream.channels
    rows = min(stream.length, _MOST_ROWS, BLOCK_VALUES // 4 // channels)
    if rows < _FEWEST_ROWS or channels == 1:
        return
    values = stream.read(0, rows).astype(complex).ravel()
    for step in range(1, channels):
        if channels % step or (turn := _common_turn(values, channels, step)) is None:
            continue
        layout = f"only {step} channels" if step > 1 else "one channel, or one after another"
        problem = (
            f"{source} seems to hold {layout}, and not {channels} that are interleaved sample by sample; "
            "check the number of elements, or save the samples as .npy or as a file for each channel"
        )
        if turn:
            raise InputError(problem)
        warn(problem)  # equal channels look just the same
        return


def _common_turn(values: Complexes, channels: int, step: int) -> float | None:
    """The angle of c, or 0 if it does not show. None if no one c fits every place in a row."""
    earlier = values[:-channels].reshape(-1, channels)
    later = values[step : step - channels].reshape(-1, channels)
    with np.errstate(all="ignore"):  # an empty channel or a NaN fails the comparisons, and is named later
        energies = power(earlier).sum(axis=0)
        factors = (later * earlier.conj()).sum(axis=0) / energies
        misfit = np.max(power(later - factors * earlier).sum(axis=0) / energies)
        tolerance = _SIGMAS * np.sqrt(misfit / len(earlier)) + _ROUNDING
        common = factors.mean()
        is_common = np.abs(factors - common).max() < tolerance < _WIDEST_TOLERANCE and abs(common) > _COHERENT
    if not is_common:
        return None
    turn = float(np.angle(common))
    return turn if abs(turn) > tolerance else 0.0
