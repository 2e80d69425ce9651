"""A part's measured states, as they are read from a folder or a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import pairwise
from typing import Self

import numpy as np

from hwbeam.base.numeric import Floats, from_db

MAX_STATES = 2**16
MEASURED_IN = "States measured in"  # how an imported part's first source begins
BASE_NAMES = {2: " in binary", 8: " in octal", 10: "", 16: " in hexadecimal"}

_TOLERANCE = 1e-3  # of a state's complex gain: 0.06 deg or 0.009 dB, less than a VNA's uncertainty
_LARGEST_STEP_DEG = 90.0  # between frequencies that are kept, so that the phase can be unwrapped again
_FINEST_SETTING_DEG = 4  # smaller steps could be the codes of an 8-bit part
_SETTING_ERROR = 0.15  # of a step, by which a real phase shifter may miss it
_MOST_FREQUENCIES = 101
_MOST_VALUES = 2**13  # of each kind in a part file, which is parsed at every command


class Numbering(Enum):
    """What the file names or the header call the states' numbers."""

    CODES = auto()  # as in code_12, or in binary
    STATES = auto()  # codes too, unless they count the states from 1
    COUNTER = auto()  # as in an analyser's trace17
    INDEX = auto()  # a table's row numbers, if they count from 1; otherwise codes
    UNNAMED = auto()


@dataclass(frozen=True, eq=False)
class Sweep:
    """The states over frequency, with a row for each frequency."""

    frequencies_hz: Floats
    gain_db: Floats
    phase_deg: Floats
    chosen: int  # the row at the frequency that was asked for

    def thinned(self, phase_deg: Floats) -> Self:
        """The fewest rows that give the rest by linear interpolation, with phases counted from state 0.

        `phase_deg` is the chosen row, as the part file has it unwrapped.
        """
        hertz = self.frequencies_hz
        centre = self.frequencies_hz[self.chosen]
        phases = np.unwrap(self.phase_deg - self.phase_deg[:, :1], period=360, axis=0)
        phases += 360 * np.round((phase_deg - phases[self.chosen]) / 360)
        log_gain = np.log(from_db(self.gain_db)) + 1j * np.radians(phases)
        # If not all can be kept, noise far outside the part's band must not take the place of what is in it.
        priority = 1 / (1 + (4 * np.log(hertz / centre)) ** 2)
        kept = sorted({0, self.chosen, len(hertz) - 1})
        errors = np.zeros(len(hertz))

        def update(low: int, high: int) -> None:
            share = ((hertz[low : high + 1] - hertz[low]) / (hertz[high] - hertz[low]))[:, None]
            line = log_gain[low] + share * (log_gain[high] - log_gain[low])
            errors[low : high + 1] = np.abs(log_gain[low : high + 1] - line).max(axis=1)
            if high > low + 1 and np.abs(phases[high] - phases[low]).max() > _LARGEST_STEP_DEG:
                errors[(low + high) // 2] = np.pi

        for low, high in pairwise(kept):
            update(low, high)
        most = np.clip(_MOST_VALUES // phases.shape[1], 5, _MOST_FREQUENCIES)
        while len(kept) < most and errors.max() > _TOLERANCE:
            row = int((errors * priority * (errors > _TOLERANCE)).argmax())
            place = int(np.searchsorted(kept, row))
            kept.insert(place, row)
            update(kept[place - 1], row)
            update(row, kept[place + 1])
        return type(self)(hertz[kept], self.gain_db[kept], phases[kept], kept.index(self.chosen))


@dataclass(frozen=True, eq=False)
class MeasuredStates:
    source: str
    labels: list[str]  # each state's file or number
    gain_db: Floats | None
    phase_deg: Floats | None
    numbers: list[int] | None = None  # each state's code in the file; None where the file has none
    sweep: Sweep | None = None
    is_delay: bool = False  # the file says that its phases are delays
    numbering: Numbering = Numbering.UNNAMED

    def take(self, states: Sequence[int]) -> Self:
        chosen = list(states)
        sweep = self.sweep
        return replace(
            self,
            labels=[self.labels[state] for state in chosen],
            gain_db=None if self.gain_db is None else self.gain_db[chosen],
            phase_deg=None if self.phase_deg is None else self.phase_deg[chosen],
            numbers=[self.numbers[state] for state in chosen] if self.numbers else chosen,
            # The numbers that are made up for a table that has none are the codes of its rows.
            numbering=self.numbering if self.numbers else Numbering.CODES,
            sweep=sweep
            and replace(sweep, gain_db=sweep.gain_db[:, chosen], phase_deg=sweep.phase_deg[:, chosen]),
        )

    @property
    def steps(self) -> Floats:
        """From each state to the next: of the phase or of the gain, whichever moves the signal more."""
        changes = []
        if self.phase_deg is not None:
            changes.append(np.diff(np.unwrap(np.radians(self.phase_deg))))
        if self.gain_db is not None:
            changes.append(np.diff(np.log(from_db(self.gain_db))))
        return max(changes, key=lambda change: np.abs(change).sum())

    def with_phase_negated(self) -> Self:
        return replace(
            self,
            phase_deg=None if self.phase_deg is None else -self.phase_deg,
            sweep=self.sweep and replace(self.sweep, phase_deg=-self.sweep.phase_deg),
        )


def are_degrees(numbers: Sequence[float], phase_deg: Floats) -> bool:
    """As in 0, 45, 90: rising whole numbers that are no codes, but the phases that were set."""
    steps = np.diff(numbers)
    moved_deg = np.abs(np.diff(np.unwrap(phase_deg, period=360)))
    return bool(steps.min() > _FINEST_SETTING_DEG and np.abs(moved_deg / steps - 1).mean() < _SETTING_ERROR)
