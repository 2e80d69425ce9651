"""One beam on one board, and plain rounding."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Ints, from_db, phasor, power, to_db
from hwbeam.beams.quantization.requirements import NO_BOUNDS, SearchBounds
from hwbeam.beams.quantization.taps import board_taps
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.descent import AmplitudeRange
from hwbeam.hardware.board import Board
from hwbeam.hardware.channels import Channel
from hwbeam.hardware.datapath import to_fixed

if TYPE_CHECKING:
    from hwbeam.beams.quantization.delays import DelayPlan

# Rms error from weights too weak for the attenuator; it fills a stop band to about -26 dB.
OUT_OF_REACH = 0.05

_LOST_COHERENCE = 0.89  # of the sum in phase: 1 dB, twice what the search may give up by default
_FINE_ERROR = 0.085  # rms error of a rounded weight: between that of 4 phase bits (0.113) and 5 (0.057)
_SWITCHED_OFF_DB = 200  # a weight this weak is 0, but for rounding error
_SAME_PHASE_RAD = 0.01  # about half a degree, which no pattern shows


def has_one_phase_bit(board: Board) -> bool:
    return [part.usable for part in board.parts if part.kind != "attenuator"] == [2]


@dataclass(frozen=True, eq=False)
class Problem:
    board: Board
    beam: Beam
    bounds: SearchBounds = NO_BOUNDS
    sum_gains: Complexes | None = (
        None  # for a monopulse pair's difference beam: those of its sum beam's codes
    )

    @cached_property
    def delays(self) -> "DelayPlan | None":
        """None on a board without delay parts."""
        if not self.board.has_delays:
            return None
        from hwbeam.beams.quantization.delays import plan_delays  # few boards have them

        gains = self.board.element_gains
        wanted = np.divide(self._scaled, gains, out=np.zeros(len(gains), complex), where=gains != 0)
        return plan_delays(self.board, self.beam, wanted)

    @property
    def channel(self) -> Channel:
        """What quantizers choose from: the board's, without the codes that would wrap this beam's delays."""
        return self.delays.channel if self.delays else self.board.channel

    @cached_property
    def ideal(self) -> Complexes:
        """The weights, with the largest that a live element must give scaled to full gain."""
        return self._scaled * self.delays.common_gain if self.delays else self._scaled

    @cached_property
    def _scaled(self) -> Complexes:
        if self.beam.taps is not None:  # already scaled, for the whole band
            return self.beam.weights
        factors = np.abs(self.board.element_gains)
        needed = np.abs(self.beam.weights[factors > 0]) / factors[factors > 0]
        if not needed.any():
            raise InputError(f"the beam {self.beam.name} uses only dead elements")
        return np.asarray(self.beam.weights / needed.max())

    @cached_property
    def factors(self) -> Complexes:
        """What multiplies each channel's gain: the element's own factor, and whatever is exact."""
        exact = {"amplitude": np.abs(self.ideal), "phase": phasor(np.angle(self.ideal))}
        return np.asarray(self.board.element_gains * exact.get(self.board.exact or "", 1.0))

    @cached_property
    def wanted(self) -> Complexes:
        """What each channel should give. Correcting comes before rounding, never after."""
        return np.divide(self.ideal, self.factors, out=np.zeros_like(self.ideal), where=self.factors != 0)

    @cached_property
    def rounded(self) -> Ints:
        if self.beam.taps is not None:
            return to_fixed(board_taps(self.board, self.beam), self.board.parts[0].bits)
        return self.channel.nearest(self.wanted)

    @cached_property
    def rounding_error(self) -> float:
        """The rms error that the steps leave in a weight, relative to the rms weight."""
        noise = self.board.channel.rounding_noise(self.wanted) @ power(self.factors)
        return math.sqrt(noise / power(self.ideal).sum())

    @cached_property
    def is_fine(self) -> bool:
        """Whether the steps are so small that a short search does nearly as well as a long one."""
        found = np.linalg.norm(self.gains(self.rounded) - self.ideal) / np.linalg.norm(self.ideal)
        return bool(max(self.rounding_error, found / 2) < _FINE_ERROR)  # `found` counts if out of range

    def amplitude_range(self, may_set_exact: bool = False) -> AmplitudeRange:
        """What each element can give. An exact amplitude is the ideal's, unless it may be designed anew."""
        strongest = np.abs(self.board.element_gains)
        if self.board.exact == "amplitude":
            return (
                AmplitudeRange(0 * strongest, strongest)
                if may_set_exact
                else AmplitudeRange.fixed(np.abs(self.factors))
            )
        return AmplitudeRange(strongest * from_db(-self.board.channel.range_db), strongest)

    def with_weights(self, weights: Complexes) -> "Problem":
        return replace(self, beam=replace(self.beam, weights=weights))

    def gains(self, codes: Ints) -> Complexes:
        return self.board.channel.gains(codes) * self.factors

    def aligned(self, codes: Ints) -> Ints:
        """The same pattern, with its free common phase turned to lie closest to the ideal's."""
        channel = self.board.channel
        if not channel.turns_in_whole_steps:
            return codes
        angle = np.angle(np.vdot(self.gains(codes), self.ideal))
        before, after = channel.nearest(phasor(np.outer([0, angle], np.ones(len(codes)))))[:, 0, 0]
        codes = codes.copy()
        codes[:, 0] = (codes[:, 0] + (after - before) * (self.factors != 0)) % len(channel.fields[0].values)
        return codes

    @cached_property
    def follows_weights(self) -> bool:
        """Whether the search stays near the ideal weights.

        It does not where the method has a goal of its own, or where a shape needs amplitudes that are far out
        of the hardware's range.
        """
        if self.beam.goal is not None or self.loses_the_beam:
            return False
        if self.beam.kind != "shaped" or self.board.channel.fields[0].name not in ("phase", "delay"):
            return True
        lacking = np.maximum(self.amplitude_range().low - np.abs(self.ideal), 0)
        return bool(np.linalg.norm(lacking) <= OUT_OF_REACH * np.linalg.norm(self.ideal))

    @cached_property
    def loses_the_beam(self) -> bool:
        """Whether the weights rely on amplitudes that the hardware lacks, as a correction for coupling can.

        Their phases alone then point elsewhere.
        """
        array = self.board.array
        beam = self.beam
        if array.is_ideal or beam.kind != "pencil" or beam.goal or beam.nulls or beam.taps is not None:
            return False
        if beam.method == "weights" or self.range_needed_db <= self.board.channel.range_db:
            return False
        amplitudes = self.amplitude_range()
        reached = np.abs(self.ideal).clip(amplitudes.low, amplitudes.high) * phasor(np.angle(self.ideal))
        vector = array.steering_vectors(beam.steer.u, beam.steer.v)
        found, wanted = (
            abs(vector @ weights) / np.abs(vector * weights).sum() for weights in (reached, self.ideal)
        )
        return bool(found < _LOST_COHERENCE * (1 if amplitudes.is_fixed else wanted))

    @property
    def to_round(self) -> "Problem":
        """What a quantizer that does not search is given: in phase, if the weights would lose the beam."""
        if not self.loses_the_beam:
            return self
        from hwbeam.beams.synthesis.wide import co_phased  # seldom needed

        return self.with_weights(co_phased(self.board.array, self.beam.steer))

    @property
    def range_needed_db(self) -> float:
        return -float(to_db(self.wanted[self.factors != 0]).min())

    def warn_if_out_of_reach(self, follows_amplitudes: bool = True) -> None:
        channel = self.board.channel
        needed_db = self.range_needed_db
        if follows_amplitudes and needed_db > channel.range_db + 0.01:
            need = (
                f"{needed_db:.1f} dB of range"
                if needed_db < _SWITCHED_OFF_DB
                else "elements switched off, an unlimited range"
            )
            has = (
                f"the attenuator has {channel.range_db:g} dB"
                if channel.range_db
                else "there is no attenuator"
            )
            warn(f"the {self.beam.method} taper needs {need}, and {has}; weak elements will be too strong")
        if [field.name for field in channel.fields] == ["atten"] and np.ptp(
            np.angle(self.wanted)
        ) > _SAME_PHASE_RAD:
            warn("this board has no phase shifter, so the design's phases are lost")
