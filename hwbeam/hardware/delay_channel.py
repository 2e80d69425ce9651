"""Channels with a true time delay: alone, or in series with a phase shifter and an attenuator.

A delay t gives exp(-j 2 pi f t). Delays are counted here in periods of the board's frequency, f t. Codes that
are a whole period apart give the same gain at f and at no other frequency, so one gain does not settle a
delay code. `DelayChannel.near` gives the channel of one beam, whose codes stay near that beam's true delays.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, Ints, from_db, phasor
from hwbeam.hardware.calibration import StateTable
from hwbeam.hardware.channels import Channel, CodeField, Elements
from hwbeam.hardware.parts import Part

_FIELD_ORDER = ("phase-shifter", "delay", "attenuator")
_NUDGE = 1e-9  # of a period, so that ties fall the same way on every machine


class DelayLine:
    """One delay part's states in order of delay, with a row for each element."""

    def __init__(self, part: Part, measured: StateTable | None, elements: int) -> None:
        gain_db, phase_deg = part.states()
        if measured is not None:
            if (count := len(measured.gain_db[0])) != len(gain_db):
                raise InputError(f"the calibration has {count} states where {part.name} has {len(gain_db)}")
            gain_db = np.array(measured.gain_db)
            phase_deg = phase_deg + (measured.phase_deg - phase_deg + 180) % 360 - 180
        periods = np.atleast_2d(-phase_deg / 360)
        order = np.argsort(periods[:, : part.usable], axis=1, kind="stable")
        self.part = part
        self.is_measured = measured is not None
        self.elements = np.arange(elements)
        self.periods = np.broadcast_to(periods, (elements, periods.shape[1]))  # by element and code
        self.gains = np.broadcast_to(from_db(gain_db) * phasor(-2 * np.pi * periods), self.periods.shape)
        self.order = np.broadcast_to(order, (elements, part.usable))  # the code at each rank
        self.ranks = np.broadcast_to(np.argsort(order, axis=1), self.order.shape)
        rising = np.take_along_axis(periods, order, 1)
        self.shortest = float(rising[:, 0].max())  # that all elements can give
        self.longest = float(rising[:, -1].min())
        self.step = float(np.diff(rising).mean())
        # Rows are set apart by more than their span, so that they sort as one array.
        self._span = float(np.abs(rising).max()) + 1
        self._rows = np.arange(elements) % len(rising)
        borders = (rising[:, 1:] + rising[:, :-1]) / 2
        self._borders = (borders + 2 * self._span * np.arange(len(rising))[:, None]).ravel()

    def nearest_ranks(self, periods: Floats) -> Ints:
        """The elements are on the last axis. A delay that is out of range gets the end of the range."""
        placed = periods.clip(-self._span, self._span) - _NUDGE + 2 * self._span * self._rows
        return np.asarray(np.searchsorted(self._borders, placed) - self._rows * (self.part.usable - 1))

    def rounded(self, periods: Floats) -> Floats:
        """The delays of the nearest states."""
        codes = self.order[self.elements, self.nearest_ranks(periods)]
        return np.asarray(self.periods[self.elements, codes])


class DelayChannel(Channel):
    """With no beam in view, `nearest` takes the shortest delays that will do."""

    def __init__(
        self, parts: Sequence[Part], others: Channel | None, measured: Mapping[str, StateTable], elements: int
    ) -> None:
        """`others` is the channel of the parts that are no delay."""
        self.parts = tuple(sorted(parts, key=lambda part: _FIELD_ORDER.index(part.kind)))
        self.fields = tuple(CodeField(part.field_names[0], part.bits) for part in self.parts)
        self.has_shifter = self.parts[0].kind == "phase-shifter"
        self.delay_field = int(self.has_shifter)
        self.line = DelayLine(self.parts[self.delay_field], measured.get("delay"), elements)
        self._others = others
        self._other_fields = [index for index in range(len(self.parts)) if index != self.delay_field]
        self._centres: Floats | None = None
        # The ranks that each element may take.
        self._lowest = np.zeros(elements, np.int64)
        self._highest = np.full(elements, self.line.part.usable - 1)

    def near(self, periods: Floats, reach: float) -> Self:
        """The channel whose delays stay within `reach` of each element's own, or at least within a step.

        Beside a phase shifter they stay at the nearest state, as the shifter makes every other change.
        """
        held = copy.copy(self)
        held._centres = periods
        ranks = self.line.nearest_ranks(periods)
        steps = 0 if self.has_shifter else max(1, math.floor(reach / self.line.step))
        held._lowest = np.maximum(ranks - steps, 0)
        held._highest = np.minimum(ranks + steps, self.line.part.usable - 1)
        return held

    def gains(self, codes: Ints, elements: Elements = None) -> Complexes:
        gains = self.line.gains[self._rows(elements), codes[..., self.delay_field]]
        if self._others is None:
            return np.asarray(gains)
        return np.asarray(gains * self._others.gains(codes[..., self._other_fields], elements))

    def nearest(self, wanted: Complexes) -> Ints:
        """Near a beam's delays and with no phase shifter, the gains are right but for a common phase."""
        if self.has_shifter:
            delays = np.broadcast_to(self.line.order[self.line.elements, self._lowest], wanted.shape)
            return self._completed(delays, wanted)
        codes = self._completed(self._delays_for(wanted), wanted)
        if self._others is None:
            return codes
        attenuations = self._others.gains(codes[..., self._other_fields])  # which may turn the phase too
        return self._completed(self._delays_for(wanted * phasor(-np.angle(attenuations))), wanted)

    def _delays_for(self, wanted: Complexes) -> Ints:
        line = self.line
        if self._centres is None:
            # The circle is cut in the middle of the phases that the range lacks, if it is under a period.
            start = line.shortest - max(line.step, 1 - (line.longest - line.shortest)) / 2
            periods = start + (-np.angle(wanted) / (2 * np.pi) - start) % 1
        else:
            # A common turn of up to half a period would carry some elements past the next period.
            departures = wanted * phasor(2 * np.pi * self._centres)
            common = np.angle(departures.sum(axis=-1, keepdims=True))
            own = np.angle(departures * phasor(-common)) * (wanted != 0)
            within_step = (common / (2 * np.pi) + line.step / 2) % line.step - line.step / 2
            periods = self._centres - own / (2 * np.pi) - within_step
        ranks = line.nearest_ranks(periods).clip(self._lowest, self._highest)
        return np.asarray(line.order[line.elements, ranks])

    def _completed(self, delays: Ints, wanted: Complexes) -> Ints:
        """With the other parts set to what the delays leave."""
        if self._others is None:
            return delays[..., None]
        others = self._others.nearest(wanted / self.line.gains[self.line.elements, delays])
        return np.insert(others, self.delay_field, delays, axis=-1)

    def shifted(self, codes: Ints, steps: Ints, elements: Elements = None) -> Ints:
        rows = self._rows(elements)
        ranks = self.line.ranks[rows, codes[..., self.delay_field]] + steps[..., self.delay_field]
        delays = self.line.order[rows, ranks.clip(self._lowest[rows], self._highest[rows])]
        if self._others is None:
            return np.asarray(delays[..., None])
        fields = self._other_fields
        others = self._others.shifted(codes[..., fields], steps[..., fields], elements)
        return np.insert(others, self.delay_field, delays, axis=-1)

    def rounding_noise(self, wanted: Complexes) -> Floats:
        step_rad = 0.0 if self.has_shifter else 2 * np.pi * self.line.step
        noise = np.abs(wanted) ** 2 * step_rad**2 / 12
        return np.asarray(noise if self._others is None else noise + self._others.rounding_noise(wanted))

    @property
    def range_db(self) -> float:
        return 0.0 if self._others is None else self._others.range_db

    @property
    def turns_in_whole_steps(self) -> bool:
        return self._others is not None and self._others.turns_in_whole_steps

    def all_codes(self) -> Ints:
        return self._with_delays(np.arange(self.line.part.usable))

    def codes_of(self, element: int) -> Ints:
        return self._with_delays(self.line.order[element, self._lowest[element] : self._highest[element] + 1])

    def _with_delays(self, delays: Ints) -> Ints:
        others = np.zeros((1, 0), np.int64) if self._others is None else self._others.all_codes()
        every = np.tile(others, (len(delays), 1))
        return np.insert(every, self.delay_field, np.repeat(delays, len(others)), axis=1)

    def _rows(self, elements: Elements) -> Ints | int:
        if elements is not None:
            return elements
        return self.line.elements if self.line.is_measured or self._centres is not None else 0
