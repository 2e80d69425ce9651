"""Channels of a phase shifter, an attenuator, or both in series. Either may disturb what the other sets.

`build_channel` chooses between this and the other kinds of channel.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import FLOOR_DB, Complexes, Floats, Ints, from_db, phasor, to_db
from hwbeam.hardware.calibration import StateTable
from hwbeam.hardware.channels import Channel, CodeField, Elements, FirChannel, IqChannel
from hwbeam.hardware.parts import Part

_NUDGE = 1e-9  # in degrees or dB: far above rounding errors, and far below any step
_ROW_SPAN = 4096.0  # wider than any setting, so that the rows of a table sort as one array


class _Stage:
    """One part's states in order of effect: one row for all elements, or a measured row for each."""

    def __init__(self, part: Part, measured: StateTable | None) -> None:
        self.part = part
        self.sets_phase = part.kind == "phase-shifter"
        self.is_measured = measured is not None
        gain_db, phase_deg = np.atleast_2d(
            *((measured.gain_db, measured.phase_deg) if measured else part.states())
        )
        if gain_db.shape[1] != 2**part.bits:
            raise InputError(
                f"the calibration has {gain_db.shape[1]} states where {part.name} has {2**part.bits}"
            )
        self._gains = from_db(gain_db) * (gain_db > FLOOR_DB) * phasor(np.radians(phase_deg))
        settings = (phase_deg % 360 if self.sets_phase else -gain_db)[:, : part.usable]
        if part.off_word is not None:  # nearest below half of the weakest amplitude
            settings[:, -1] = settings[:, :-1].max(axis=1) + 40 * math.log10(2)
        self._order = np.argsort(settings, axis=1, kind="stable")
        self._rank = np.argsort(self._order, axis=1)
        settings = np.take_along_axis(settings, self._order, 1)
        choices = self._order
        if self.sets_phase:
            settings = np.hstack([settings[:, -1:] - 360, settings, settings[:, :1] + 360])
            choices = np.hstack([choices[:, -1:], choices, choices[:, :1]])
        borders = (settings[:, 1:] + settings[:, :-1]) / 2
        self._borders = (borders + _ROW_SPAN * np.arange(len(borders))[:, None]).ravel()
        self._choices = choices.ravel()

    def _rows(self, elements: Elements) -> Ints | int:
        if not self.is_measured:
            return 0
        return np.arange(len(self._gains)) if elements is None else elements

    def gains(self, codes: Ints, elements: Elements = None) -> Complexes:
        return np.asarray(self._gains[self._rows(elements), codes])

    def nearest(self, wanted: Complexes) -> Ints:
        rows = self._rows(None)
        value = np.degrees(np.angle(wanted)) % 360 if self.sets_phase else -to_db(wanted)
        # The nudge makes ties fall the same way on every machine. Each row has one border fewer than choices.
        return np.asarray(
            self._choices[np.searchsorted(self._borders, value - _NUDGE + _ROW_SPAN * rows) + rows]
        )

    def shifted(self, codes: Ints, steps: Ints, elements: Elements) -> Ints:
        rows = self._rows(elements)
        count = self._order.shape[1]
        rank = self._rank[rows, codes] + steps
        return np.asarray(self._order[rows, rank % count if self.sets_phase else rank.clip(0, count - 1)])

    @property
    def step(self) -> float:
        """In radians or nepers."""
        return math.radians(abs(self.part.step_deg or 0)) + (self.part.step_db or 0) * math.log(10) / 20


class StagedChannel(Channel):
    def __init__(self, parts: Sequence[Part], measured: Mapping[str, StateTable]) -> None:
        self.parts = tuple(sorted(parts, key=lambda part: part.kind != "phase-shifter"))
        self.fields = tuple(CodeField(part.field_names[0], part.bits) for part in self.parts)
        self._stages = [_Stage(part, measured.get(part.field_names[0])) for part in self.parts]

    def gains(self, codes: Ints, elements: Elements = None) -> Complexes:
        gains = self._stages[0].gains(codes[..., 0], elements)
        return gains if len(self._stages) == 1 else gains * self._stages[1].gains(codes[..., 1], elements)

    def nearest(self, wanted: Complexes) -> Ints:
        if len(self._stages) == 1:
            return self._stages[0].nearest(wanted)[..., None]
        shifter, attenuator = self._stages
        phase = shifter.nearest(wanted)
        atten = attenuator.nearest(wanted / shifter.gains(phase))
        if attenuator.part.phase_deg is not None or attenuator.is_measured:
            phase = shifter.nearest(wanted * attenuator.gains(atten).conj())
            atten = attenuator.nearest(wanted / shifter.gains(phase))
        codes = np.stack([phase, atten], axis=-1)
        return self._best_nearby(codes, wanted) if attenuator.is_measured else codes

    def _best_nearby(self, codes: Ints, wanted: Complexes) -> Ints:
        """Measured states each disturb what the other part sets, so the pair is chosen together."""
        best = codes
        least = np.abs(self.gains(codes) - wanted)
        for steps in itertools.product(range(-3, 4), range(-2, 3)):
            tried = self.shifted(codes, np.array(steps))
            error = np.abs(self.gains(tried) - wanted)
            best = np.where((error < least)[..., None], tried, best)
            least = np.minimum(error, least)
        return best

    def shifted(self, codes: Ints, steps: Ints, elements: Elements = None) -> Ints:
        moved = [
            stage.shifted(codes[..., index], steps[..., index], elements)
            for index, stage in enumerate(self._stages)
        ]
        return np.stack(moved, axis=-1)

    def rounding_noise(self, wanted: Complexes) -> Floats:
        return np.asarray(np.abs(wanted) ** 2 * sum(stage.step**2 for stage in self._stages) / 12)

    @property
    def range_db(self) -> float:
        last = self._stages[-1]
        return 0.0 if last.sets_phase else float(np.ptp(last.part.states()[0]))

    def all_codes(self) -> Ints:
        codes = super().all_codes()
        return np.asarray(codes[(codes < [part.usable for part in self.parts]).all(axis=1)])

    @property
    def turns_in_whole_steps(self) -> bool:
        first = self._stages[0]
        has_table = first.is_measured or any((first.part.phase_deg, first.part.gain_db, first.part.count))
        return (
            first.sets_phase and not has_table and math.isclose(first.step * 2**first.part.bits, 2 * math.pi)
        )


def build_channel(parts: Sequence[Part], array: Array, measured: Mapping[str, StateTable]) -> Channel:
    """`measured` has the states of a calibration, by field."""
    kinds = sorted(part.kind for part in parts)
    if array.band is not None and kinds == ["fir"]:
        return FirChannel(parts[0], array.band)
    if array.band is not None or "fir" in kinds:
        raise InputError("FIR taps and [broadband] go together, with channel.word_bits")
    if kinds == ["iq"]:
        return IqChannel(parts[0])
    if not kinds or "iq" in kinds or len(set(kinds)) < len(kinds):
        raise InputError(
            "a channel is a phase shifter, a delay, an attenuator, at most one of each, "
            f"or one I/Q part, not {kinds}"
        )
    if "delay" in kinds:
        from hwbeam.hardware.delay_channel import DelayChannel  # few boards have one

        others = [part for part in parts if part.kind != "delay"]
        return DelayChannel(parts, StagedChannel(others, measured) if others else None, measured, len(array))
    return StagedChannel(parts, measured)
