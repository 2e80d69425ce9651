"""Finding a table's beam by its frequency, its mode and its direction."""

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.metrics import find_peak
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import to_db
from hwbeam.base.operating import Mode, OperatingPoint
from hwbeam.base.text import frequency_text
from hwbeam.hardware.board import Board
from hwbeam.targets.table.image import Table

_SAME_FREQUENCY = 1e-4  # relative
_MAX_LOSS_DB = 3.0  # the direction must lie within the beam's half-power width
_NOTABLE_LOSS_DB = 0.5
_SAME_LOSS_DB = 1e-6


def beams_at(table: Table, frequency_hz: float | None, mode: Mode | None) -> list[int]:
    """Receive beams come before transmit beams, unless the mode is given."""
    mode = mode or ("rx" if "rx" in table.modes else "tx")
    numbers = [number for number, one in enumerate(table.modes) if one == mode]
    if not numbers:
        raise InputError(f"the table has no {OperatingPoint(None, mode)} beam")
    points = table.points
    frequencies = sorted({points[number].frequency_hz or 0.0 for number in numbers})
    if frequency_hz is None and len(frequencies) > 1:
        raise InputError(
            f"the table has beams for {_span(frequencies)}; choose with {argument('frequency_hz')}"
        )
    nearest = frequencies[0] if frequency_hz is None else _nearest(frequencies, frequency_hz)
    return [number for number in numbers if (points[number].frequency_hz or 0.0) == nearest]


def _nearest(frequencies: list[float], wanted_hz: float) -> float:
    if not frequencies[0]:
        raise InputError(f"the table states no frequency; drop {argument('frequency_hz')}")
    nearest = min(frequencies, key=lambda hertz: abs(hertz - wanted_hz))
    if abs(nearest - wanted_hz) <= _SAME_FREQUENCY * wanted_hz:
        return nearest
    if not frequencies[0] < wanted_hz < frequencies[-1]:
        raise InputError(
            f"the table has beams for {_span(frequencies)}, and none for {frequency_text(wanted_hz)}"
        )
    warn(
        f"the table has no beam for {frequency_text(wanted_hz)}; the nearest is for {frequency_text(nearest)}"
    )
    return nearest


def _span(frequencies: list[float]) -> str:
    return " to ".join(dict.fromkeys(map(frequency_text, (frequencies[0], frequencies[-1]))))


def beam_toward(table: Table, board: Board, numbers: list[int], direction: Direction) -> int:
    """Of these beams, which share an operating point, the one whose peak the direction is closest to."""
    board = board.at(table.points[numbers[0]])
    array, gains = board.array, board.gains(table.codes[numbers])
    levels = np.abs(gains @ array.steering_vectors(direction.u, direction.v))
    peaks = [find_peak(array, one, direction)[0] if one.any() else direction for one in gains]
    tops = np.abs(
        [one @ array.steering_vectors(peak.u, peak.v) for one, peak in zip(gains, peaks, strict=True)]
    )
    losses_db = -to_db(levels / tops.clip(1e-300))
    best = int(np.argmax(losses_db <= losses_db.min() + _SAME_LOSS_DB))
    wanted, found = (one.text(array) for one in (direction, peaks[best]))
    if losses_db[best] > _MAX_LOSS_DB:
        closest = min(peaks, key=direction.degrees_to).text(array)
        raise InputError(f"no beam of the table covers {wanted} deg; the closest points to {closest} deg")
    if losses_db[best] > _NOTABLE_LOSS_DB:
        warn(f"beam {numbers[best]} points to {found} deg: {losses_db[best]:.1f} dB down at {wanted} deg")
    return numbers[best]
