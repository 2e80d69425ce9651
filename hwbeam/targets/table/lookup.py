"""Finding a table's beam by its frequency, its mode and its direction."""

from dataclasses import dataclass
from typing import Self

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, to_db
from hwbeam.base.operating import Mode, OperatingPoint, is_same_frequency
from hwbeam.base.text import frequency_text
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import Board
from hwbeam.hardware.store import CalibrationStore
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.intent import coherence, inferred_beam, known_beams

_MAX_LOSS_DB = 3.0  # the direction must lie within the beam's half-power width
_NOTABLE_LOSS_DB = 0.5
_SAME_LOSS_DB = 1e-6
_SAME_DIRECTION_DEG = 0.01
_WIDE_BEAM_DB = 1.5  # of coherence: 2-bit phases cost 0.9 dB, and twice the width about 3 dB
# A narrow beam further down than its half-power width still serves, where no other is clearly stronger.
_AS_STRONG_DB = 1.5
_FLANK_DB = 6.0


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
    if is_same_frequency(nearest, wanted_hz):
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


@dataclass(frozen=True)
class _Candidate:
    """One beam of the table, as seen from the wanted direction."""

    number: int
    intent: Beam
    peak: Direction
    level_db: float
    loss_db: float  # against the beam's own peak
    coherence_db: float  # at its peak: 0 for a narrow beam, and less for one that is spread out

    @classmethod
    def of(cls, number: int, array: Array, gains: Complexes, intent: Beam, direction: Direction) -> Self:
        peak, top = find_peak(array, gains, direction)
        level_db = float(to_db(array.steering_vectors(direction.u, direction.v) @ gains))
        loss_db = float(to_db(top)) - level_db
        return cls(number, intent, peak, level_db, loss_db, float(to_db(coherence(array, gains, peak))))


def beam_toward(
    table: Table, board: Board, numbers: list[int], direction: Direction, store: CalibrationStore | None
) -> int:
    """Of these beams, which share an operating point, the one that serves the direction.

    That is the nearest narrow beam, or else a wide one that covers the direction, or else a difference beam
    whose null is there.
    """
    board = board.at(table.points[numbers[0]])
    array = board.array
    gains = board.gains(table.codes)
    known = known_beams(store, table, gains)
    candidates = []
    for number in numbers:
        if gains[number].any():
            intent = known[number] if known else inferred_beam(array, gains[number], direction)
            candidates.append(_Candidate.of(number, array, gains[number], intent, direction))
    if not candidates:
        raise InputError("every element of these beams is switched off, so none points anywhere")
    wanted = direction.text(array)
    if best := _sum_beam(candidates, direction, is_known=known is not None):
        if best.loss_db > _NOTABLE_LOSS_DB:
            found = best.peak.text(array)
            warn(f"beam {best.number} points to {found} deg: {best.loss_db:.1f} dB down at {wanted} deg")
        return best.number
    if best := _difference_beam(candidates, direction):
        warn(
            f"no sum beam covers {wanted} deg; beam {best.number} is a difference beam, "
            f"with its null at {best.intent.steer.text(array)} deg"
        )
        return best.number
    aims = [one.intent.steer if one.intent.kind == "difference" else one.peak for one in candidates]
    closest = min(aims, key=direction.degrees_to).text(array)
    raise InputError(f"no beam of the table covers {wanted} deg; the closest points to {closest} deg")


def _sum_beam(candidates: list[_Candidate], direction: Direction, is_known: bool) -> _Candidate | None:
    sums = [one for one in candidates if one.intent.kind != "difference"]
    covering = [one for one in candidates if one.loss_db <= _MAX_LOSS_DB]
    if not sums or not covering:
        return None
    least_db = max(one.coherence_db for one in sums) - _WIDE_BEAM_DB
    narrow = [
        one for one in sums if one.coherence_db >= least_db or (is_known and one.intent.kind == "pencil")
    ]
    # An element pattern pulls a peak aside, so the beam that was asked for need not be the nearest.
    # Nor need a shaped beam be, whose level at any one direction is a matter of its ripple.
    alike = sums if all(one.intent.kind == "shaped" for one in sums) else narrow
    asked = [one for one in alike if is_known and one.intent.aim.degrees_to(direction) <= _SAME_DIRECTION_DEG]
    if asked and _nearest_peak(asked).loss_db <= _MAX_LOSS_DB:
        return _nearest_peak(asked)
    strongest_db = max(one.level_db for one in covering)
    for best in (_nearest_peak(narrow), _nearest_peak(sums)):
        is_as_strong = best.level_db >= strongest_db - _AS_STRONG_DB and best.loss_db <= _FLANK_DB
        if best.loss_db <= _MAX_LOSS_DB or is_as_strong:
            return best
    return None


def _nearest_peak(candidates: list[_Candidate]) -> _Candidate:
    """The one that is least far down. Of equal ones, the first."""
    least_db = min(one.loss_db for one in candidates)
    return next(one for one in candidates if one.loss_db <= least_db + _SAME_LOSS_DB)


def _difference_beam(candidates: list[_Candidate], direction: Direction) -> _Candidate | None:
    """A difference beam serves the directions between its null and its lobes' peaks."""
    serving = [
        one
        for one in candidates
        if one.intent.kind == "difference"
        and one.intent.steer.degrees_to(direction) <= one.intent.steer.degrees_to(one.peak)
    ]
    return min(serving, key=lambda one: one.intent.steer.degrees_to(direction), default=None)
