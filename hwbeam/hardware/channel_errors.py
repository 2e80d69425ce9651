"""A unit's measured channel errors at one operating point, and their interpolation over frequency."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from hwbeam.base.numeric import Complexes, Floats, from_db, phasor
from hwbeam.base.operating import (
    MAX_TEMPERATURE_C,
    MIN_TEMPERATURE_C,
    Mode,
    OperatingPoint,
    checked_temperature,
    is_same_frequency,
)
from hwbeam.base.tomlfile import Section

_DELAYS_PER_PERIOD = 16  # trial delays per 1 / bandwidth, so the best is within 12 degrees across the band
_MAX_TRIAL_DELAYS = 4096
_EQUAL_FIT = 0.98  # of delays that fit about equally well (within 12 degrees rms), the shortest is taken

Decibels = Annotated[float, Field(ge=-300, le=100)]
Celsius = Annotated[
    float, Field(ge=MIN_TEMPERATURE_C, le=MAX_TEMPERATURE_C), AfterValidator(checked_temperature)
]


class StateTable(Section):
    """One row per element, and one entry for each code of a field."""

    gain_db: list[list[Decibels]]
    phase_deg: list[list[float]]
    uncertainty: list[list[float]] | None = None  # the rms error that is left, relative to the state's gain

    @property
    def columns(self) -> list[list[list[float]]]:
        return [self.gain_db, self.phase_deg, *([self.uncertainty] if self.uncertainty else [])]


class ChannelErrors(Section):
    frequency_hz: float = Field(ge=0)  # 0: the board states none
    mode: Mode = "rx"
    temperature_c: Celsius | None = None  # None: not stated
    misfit: float | None = None  # the fit's residual, relative to what the board's tolerances explain
    drift_db: float | None = None
    gain_db: list[Decibels] = Field(min_length=1)
    phase_deg: list[float]
    delay_ps: list[float] | None = None  # if these are known, the errors follow from them at any frequency
    gain_uncertainty_db: list[float] | None = None  # one standard deviation
    phase_uncertainty_deg: list[float] | None = None
    state_uncertainty_db: float | None = None
    state_uncertainty_deg: float | None = None
    states: dict[str, StateTable] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_one_entry_per_element(self) -> Self:
        tables = [rows for table in self.states.values() for rows in table.columns]
        uncertainties = (self.gain_uncertainty_db, self.phase_uncertainty_deg)
        for values in (self.phase_deg, self.delay_ps, *uncertainties, *tables):
            if values is not None and len(values) != len(self.gain_db):
                raise ValueError(f"every list needs one entry for each of the {len(self.gain_db)} elements")
        for name, table in self.states.items():
            if len({len(row) for rows in table.columns for row in rows}) > 1:
                raise ValueError(f"the rows of states.{name} differ in length")
        return self

    @property
    def gains(self) -> Complexes:
        return from_db(self.gain_db) * phasor(np.radians(self.phase_deg))

    @property
    def point(self) -> OperatingPoint:
        return OperatingPoint(self.frequency_hz or None, self.mode, self.temperature_c)

    def is_for(self, point: OperatingPoint) -> bool:
        """A point that states no temperature accepts any."""
        if point.temperature_c not in (None, self.temperature_c):
            return False
        return self.mode == point.mode and is_same_frequency(self.frequency_hz, point.frequency_hz or 0)

    def as_keys(self) -> dict[str, Any]:
        """Without the keys that a subclass adds."""
        return {name: getattr(self, name) for name in ChannelErrors.model_fields}


def rounded(values: Floats, digits: int) -> Any:
    """As the lists that a file holds, with no negative zero."""
    return (np.round(values, digits) + 0.0).tolist()


def relative_phases_deg(gains: Complexes) -> Floats:
    """The common phase cannot be measured, so each phase is given relative to the circular mean."""
    return np.asarray(np.angle(gains * phasor(np.angle(gains[gains != 0])).sum().conj(), deg=True))


def unwrap_by_delay(frequencies_hz: Floats, phases_rad: Floats) -> Floats:
    """Unwrap each column over rising frequencies, about the delay that fits it best.

    A delay is unambiguous while it turns the phase by less than half a cycle between the closest frequencies.
    """
    offsets_hz = frequencies_hz - frequencies_hz[0]
    longest_s = 0.5 / np.diff(offsets_hz).min()
    count = min(int(2 * longest_s * offsets_hz[-1] * _DELAYS_PER_PERIOD), _MAX_TRIAL_DELAYS)
    ramps = -2 * np.pi * np.outer(offsets_hz, np.linspace(-longest_s, longest_s, count | 1))
    scores = np.abs(phasor(-ramps).T @ phasor(phases_rad))
    best = ramps[
        :, np.where(scores >= _EQUAL_FIT * scores.max(axis=0), -np.abs(ramps[-1:].T), -np.inf).argmax(axis=0)
    ]
    return np.asarray(best + np.unwrap(phases_rad - best, axis=0))


def unwrapped_phases_rad(sweep: Sequence[ChannelErrors], dead_elements: Sequence[int]) -> Floats:
    """By frequency and element. The common phase differs at each frequency, so one element is held at 0."""
    phases = np.radians([one.phase_deg for one in sweep])
    live = np.delete(np.arange(phases.shape[1]), list(dead_elements))
    frequencies_hz = np.array([one.frequency_hz for one in sweep])
    phases[:, live] -= phases[:, live[len(live) // 2], None]
    return unwrap_by_delay(frequencies_hz, phases)


def delays_s(sweep: Sequence[ChannelErrors], dead_elements: Sequence[int]) -> Floats:
    """The straight-line fit to each channel's phase, relative to the mean of the live ones."""
    offsets_hz = np.array([one.frequency_hz - sweep[0].frequency_hz for one in sweep])
    delays = np.polyfit(offsets_hz, unwrapped_phases_rad(sweep, dead_elements), 1)[0] / (-2 * np.pi)
    delays -= np.delete(delays, list(dead_elements)).mean()
    delays[list(dead_elements)] = 0
    return np.asarray(delays)


def rms_difference_deg(first: ChannelErrors, second: ChannelErrors, dead_elements: Sequence[int]) -> float:
    ratios = np.delete(first.gains / second.gains, list(dead_elements))
    return float(np.sqrt(np.mean(relative_phases_deg(ratios) ** 2)))


def interpolate(
    sweep: Sequence[ChannelErrors], frequency_hz: float, dead_elements: Sequence[int]
) -> ChannelErrors:
    """Between the two nearest of the rising frequencies: gains are linear in dB, and phases follow delays."""
    frequencies_hz = np.array([one.frequency_hz for one in sweep])
    index = int(np.clip(np.searchsorted(frequencies_hz, frequency_hz), 1, len(sweep) - 1))
    low, high = sweep[index - 1 : index + 1]
    share = (frequency_hz - low.frequency_hz) / (high.frequency_hz - low.frequency_hz)
    phases = unwrapped_phases_rad(sweep, dead_elements)
    between = np.round((1 - share) * phases[index - 1] + share * phases[index], 9)
    return blended(low, high, share, between, dead_elements).model_copy(update={"frequency_hz": frequency_hz})


def delayed_to(errors: ChannelErrors, frequency_hz: float, dead_elements: Sequence[int]) -> ChannelErrors:
    """At another frequency f, each channel's delay t turns it by a further exp(-j 2 pi (f - f0) t)."""
    turns = (frequency_hz - errors.frequency_hz) * 1e-12 * np.array(errors.delay_ps)
    gains = phasor(np.radians(errors.phase_deg) - 2 * np.pi * turns)
    gains[list(dead_elements)] = 0
    changes = {"frequency_hz": frequency_hz, "phase_deg": rounded(relative_phases_deg(gains), 3)}
    if (table := errors.states.get("delay")) and errors.frequency_hz:
        phase_deg = rounded(np.multiply(table.phase_deg, frequency_hz / errors.frequency_hz), 2)
        changes["states"] = errors.states | {"delay": table.model_copy(update={"phase_deg": phase_deg})}
    return ChannelErrors(**errors.as_keys() | changes)


def blended(
    low: ChannelErrors, high: ChannelErrors, share: float, phases_rad: Floats, dead_elements: Sequence[int]
) -> ChannelErrors:
    """With the channels' phases as given, and all else a `share` of the way from `low` to `high`."""

    def blend(first: Any, second: Any) -> Any:
        if first is None or second is None:
            return None
        return rounded((1 - share) * np.array(first) + share * np.array(second), 4)

    states = {}
    for name in sorted(low.states.keys() & high.states.keys()):
        first = low.states[name]
        second = high.states[name]
        step_deg = np.subtract(second.phase_deg, first.phase_deg)
        if name != "delay":  # whose phases do not wrap
            step_deg = (step_deg + 180) % 360 - 180
        states[name] = StateTable(
            gain_db=blend(first.gain_db, second.gain_db),
            phase_deg=blend(first.phase_deg, first.phase_deg + step_deg),
            uncertainty=blend(first.uncertainty, second.uncertainty),
        )
    gains = phasor(phases_rad)
    gains[list(dead_elements)] = 0
    return ChannelErrors(
        frequency_hz=low.frequency_hz,
        mode=low.mode,
        temperature_c=low.temperature_c,
        gain_db=blend(low.gain_db, high.gain_db),
        phase_deg=rounded(relative_phases_deg(gains), 3),
        gain_uncertainty_db=blend(low.gain_uncertainty_db, high.gain_uncertainty_db),
        phase_uncertainty_deg=blend(low.phase_uncertainty_deg, high.phase_uncertainty_deg),
        states=states,
    )
