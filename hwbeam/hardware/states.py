"""The states of a phase shifter, a delay, an attenuator or an I/Q multiplier, checked as they are loaded."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hwbeam.base.errors import warn
from hwbeam.base.numeric import FLOOR_DB, Floats
from hwbeam.base.text import frequency_text
from hwbeam.base.tomlfile import Section

BIT_RANGES = {
    "phase-shifter": (1, 16),
    "delay": (1, 12),
    "attenuator": (1, 12),
    "iq": (2, 32),
    "fir": (4, 32),
}
STEP_RANGE_PS = (1e-3, 1e10)  # from optical lines to sound, where a step is milliseconds
_STEP_KEYS = {"phase-shifter": "step_deg", "delay": "step_ps", "attenuator": "step_db"}
BAND_EDGE = 1e-6  # relative: a frequency this close to a range is in it


class StatesAtFrequency(Section):
    frequency_hz: float = Field(gt=0)
    phase_deg: list[float]
    gain_db: list[float]


class States(Section):
    kind: Literal["phase-shifter", "delay", "attenuator", "iq", "fir"]
    bits: int
    count: int | None = Field(default=None, ge=2)  # where there are fewer states than the bits could name
    step_deg: float | None = None  # change of S21 phase per code: negative for a part that delays
    step_db: float | None = Field(default=None, ge=0.001, le=60)  # attenuation per code
    step_ps: float | None = Field(default=None, ge=STEP_RANGE_PS[0], le=STEP_RANGE_PS[1])  # delay per code
    delay_ps: list[float] | None = None
    phase_deg: list[float] | None = None  # a delay's are worked out for each frequency, and do not wrap
    gain_db: list[float] | None = None
    by_frequency: list[StatesAtFrequency] | None = None  # those two tables, at rising frequencies
    words: list[int] | None = None  # what is sent for each state, where that is not its code
    word_bits: int | None = Field(default=None, ge=1, le=16)
    off_word: int | None = None  # gives an attenuator one more state, in which the channel is off
    max_backstep: float = Field(default=0.0, ge=0)
    max_ripple_db: float = Field(default=4.0, ge=0)

    @property
    def is_digital(self) -> bool:
        return self.kind in ("iq", "fir")

    @property
    def listed(self) -> int:
        """How many states the tables describe."""
        return int(self.count or 2**self.bits)

    @property
    def usable(self) -> int:
        return self.listed + (self.off_word is not None)

    @property
    def sent_bits(self) -> int:
        return self.word_bits or self.bits

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        low, high = BIT_RANGES[self.kind]
        if not low <= self.bits <= high:
            raise ValueError(f"{self.kind} bits must be from {low} to {high}, not {self.bits}")
        tables = {"phase_deg": self.phase_deg, "gain_db": self.gain_db, "words": self.words}
        tables["delay_ps"] = self.delay_ps
        step = _STEP_KEYS.get(self.kind)
        if self.delay_ps is not None and self.kind != "delay":
            raise ValueError(f"a part of kind {self.kind} has no delay_ps")
        for name in (*_STEP_KEYS.values(), *(() if step else (*tables, "count", "by_frequency"))):
            if (getattr(self, name) is not None) != (name == step):
                raise ValueError(f"a part of kind {self.kind} {'needs' if name == step else 'has no'} {name}")
        if self.usable > 2**self.bits:
            raise ValueError(f"{self.usable} states do not fit {self.bits} bits")
        for name, table in tables.items():
            if table is not None and len(table) != self.listed:
                need = f"count is {self.count}" if self.count else f"{self.bits} bits need {self.listed}"
                raise ValueError(f"{name} has {len(table)} entries; {need}")
        self._check_words()
        self._check_frequencies()
        if self.step_deg is not None:
            self._check_phase_shifter(self.step_deg)
        if self.step_db is not None and self.gain_db is not None:
            self._check_order("gain_db", -np.diff(self.gain_db), self.step_db, "dB")
        if self.step_ps is not None and self.delay_ps is not None:
            self._check_order("delay_ps", np.diff(self.delay_ps), self.step_ps, "ps")
        return self

    def _check_frequencies(self) -> None:
        tables = self.by_frequency or []
        if any(len(one.phase_deg) != self.listed or len(one.gain_db) != self.listed for one in tables):
            raise ValueError(f"each table in by_frequency needs {self.listed} entries")
        if (np.diff([one.frequency_hz for one in tables]) <= 0).any():
            raise ValueError("the frequencies in by_frequency must rise")

    def was_measured_at(self, frequency_hz: float) -> bool:
        if not self.by_frequency:
            return False
        low_hz = self.by_frequency[0].frequency_hz
        high_hz = self.by_frequency[-1].frequency_hz
        return low_hz * (1 - BAND_EDGE) <= frequency_hz <= high_hz * (1 + BAND_EDGE)

    def at_frequency(self, frequency_hz: float) -> Self:
        """With the tables interpolated, where the part was measured over frequency."""
        if not self.by_frequency:
            if self.kind != "delay":
                return self
            return self.model_copy(update={"phase_deg": self._delay_phases_deg(frequency_hz).tolist()})
        hertz = [one.frequency_hz for one in self.by_frequency]
        if not self.was_measured_at(frequency_hz):
            warn(
                f"the {self.kind} was measured from {frequency_text(hertz[0])} to "
                f"{frequency_text(hertz[-1])}; outside that range, its states at the nearer end are used"
            )
        shares = np.array([np.interp(frequency_hz, hertz, column) for column in np.eye(len(hertz))])
        phase_deg = np.array([one.phase_deg for one in self.by_frequency])
        phase_deg = phase_deg - phase_deg[:, :1]  # without the common delay
        # A delay turns too fast to be interpolated, so only what departs from it is.
        phase_deg -= [self._delay_phases_deg(one) for one in hertz]
        if self.kind == "delay":
            phase_deg = (phase_deg + 180) % 360 - 180
        phase_deg = shares @ np.unwrap(phase_deg, period=360, axis=0) + self._delay_phases_deg(frequency_hz)
        gain_db = np.array([one.gain_db for one in self.by_frequency])
        return self.model_copy(
            update={"phase_deg": phase_deg.tolist(), "gain_db": (shares @ gain_db).tolist()}
        )

    def _delay_phases_deg(self, frequency_hz: float) -> Floats:
        """Relative to the first state. All are 0 for a part that is no delay."""
        delay_ps = np.array(self.delay_ps or np.arange(self.listed) * (self.step_ps or 0.0))
        return np.asarray(-360e-12 * frequency_hz * (delay_ps - delay_ps[0]))

    def _check_words(self) -> None:
        if self.words is None and (self.word_bits is not None or self.off_word is not None):
            raise ValueError("word_bits and off_word need words")
        if self.off_word is not None and self.kind != "attenuator":
            raise ValueError("only an attenuator has an off_word")
        for word in self.sent_words() or ():
            if not 0 <= word < 2**self.sent_bits:
                raise ValueError(f"the word {word} does not fit {self.sent_bits} bits; set word_bits")

    def _check_phase_shifter(self, step_deg: float) -> None:
        if not 0 < abs(step_deg) <= 180:
            raise ValueError(f"step_deg must be within +-180 and not 0, not {step_deg}")
        if self.phase_deg is not None:
            steps = phase_steps(np.array(self.phase_deg), step_deg)
            self._check_order("phase_deg", steps * np.sign(step_deg), abs(step_deg), "degrees")
        if self.gain_db is not None and np.ptp(self.gain_db) > self.max_ripple_db:
            state = int(np.argmax(np.abs(np.array(self.gain_db) - np.median(self.gain_db))))
            raise ValueError(
                f"gain_db varies by {np.ptp(self.gain_db):g} dB, most at state {state}; "
                "correct the entry, or raise max_ripple_db"
            )

    def _check_order(self, name: str, steps: Floats, nominal: float, unit: str) -> None:
        worst = int(np.argmin(steps))
        if steps[worst] < -self.max_backstep - 1e-9:
            raise ValueError(
                f"{name} steps backwards by {-steps[worst]:g} {unit} from state {worst} to {worst + 1}; "
                "correct the entry or the step's sign, or allow it with max_backstep"
            )
        if not 0.5 * nominal <= steps.mean() <= 2 * nominal:
            raise ValueError(
                f"{name} moves {steps.mean():.3g} {unit} a state, far from the step of {nominal:g}"
            )

    def states(self) -> tuple[Floats, Floats]:
        """Gain in dB (0 at the strongest) and phase in degrees by code. Spare codes repeat the last state."""
        codes = np.arange(float(self.listed))
        gain = -codes * (self.step_db or 0) if self.gain_db is None else np.array(self.gain_db)
        phase = codes * (self.step_deg or 0) if self.phase_deg is None else np.array(self.phase_deg)
        gain = gain - gain.max()
        if self.off_word is not None:
            gain = np.append(gain, FLOOR_DB)
        size = 2**self.bits
        return np.pad(gain, (0, size - len(gain)), "edge"), np.pad(phase, (0, size - len(phase)), "edge")

    def sent_words(self) -> list[int] | None:
        """What is sent for every code; None where it is the code itself."""
        if self.words is None:
            spare = 2**self.bits - self.listed
            return [*range(self.listed), *[self.listed - 1] * spare] if spare else None
        last = self.words[-1] if self.off_word is None else self.off_word
        return self.words + [last] * (2**self.bits - len(self.words))


def phase_steps(phase_deg: Floats, nominal_deg: float) -> Floats:
    """Each step is unwrapped around the nominal one, so a table may wrap anywhere."""
    return np.asarray((np.diff(phase_deg) - nominal_deg + 180) % 360 - 180 + nominal_deg)
