"""A gate in time, which keeps the direct path of a network analyser's sweep and drops later echoes.

For a sweep S at the offsets d_k from the frequency wanted, and a direct path of delay t0, the gated value is

    y = sum_k h_k S_k exp(j 2 pi d_k t0),    h_k = w_k sinc(2 d_k edge),  with sum_k h_k = 1

which equals a transform to time, a gate from t0 - edge to t0 + edge, and a transform back. With Kaiser's
window w, the gate is flat over the array's own spread of delays. The delays that a sweep can tell apart
repeat every 1 / step, and so does the gate, so cables of any length will do.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hwbeam.array.geometry import SPEED_OF_LIGHT
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats, phasor, power
from hwbeam.base.text import frequency_text
from hwbeam.devices.instruments.benchfile import MAX_GATE_POINTS, DetectorSpec
from hwbeam.hardware.board import Board

_REJECTION_DB = 60.0  # of an echo. The ripple on the direct path is as small: 0.01 dB
# Kaiser's formulas for a filter with that rejection. The transition is in units of 1 / span.
_BETA = 0.1102 * (_REJECTION_DB - 8.7)
_TRANSITION = (_REJECTION_DB - 7.95) / (2 * math.pi * 2.285)
_CHANNEL_CYCLES = 6.0  # assumed: by how much a channel's lines and phase shifter may differ from the mean
_ROOM_PATH_M = 60.0  # an echo that has gone this much farther than the direct path is taken to be gone
_LEAST_POINTS = 51
_USEFUL_PATH_M = 10.0  # the strong echoes of a room have a shorter detour than this
_OVERSAMPLING = 8  # of the delay profile
# Against the direct path. The window's own sidelobes are at -41 dB.
_NOTICED_DB = -32.0
_RIVAL_DB = -6.0
_HARMLESS_SLOPE = 0.1  # this share of the way down the gate's slope, a path has lost 0.2 dB
_WEAKEST_CHANNEL = 0.1  # in power, against the median one. A weaker one's strongest path may be an echo
_ABOVE_NOISE = 30.0  # in power, against the median over all delays, which noise alone does not reach


@dataclass(frozen=True)
class TimeGate:
    step_hz: float
    points: int  # odd, so that the middle one is the frequency wanted
    flat_s: float  # delays this near to the direct path's are kept whole
    speed_m_s: float

    @classmethod
    def of(cls, spec: DetectorSpec, board: Board) -> Self:
        """The bench file's gate. It is refused if it cannot work, with a warning if it will help little."""
        span_hz = spec.gate_span_hz
        frequency_hz = board.frequency_hz
        assert span_hz is not None
        if board.array.band is not None:
            raise InputError("a gate would cut a broadband board's filters short; remove gate_span_hz")
        if not frequency_hz or span_hz > frequency_hz:
            raise InputError(
                f"gate_span_hz is {frequency_text(span_hz)}, and can be at most the board's frequency"
            )
        speed_m_s = board.array.wave_speed_m_s or SPEED_OF_LIGHT
        flat_s = _own_cycles(board) / frequency_hz if spec.gate_ns is None else spec.gate_ns * 1e-9
        points = spec.gate_points or math.ceil(span_hz * _ROOM_PATH_M / speed_m_s) + 1
        if spec.gate_points is None:
            points = min(max(points, _LEAST_POINTS), MAX_GATE_POINTS)
        points |= 1
        gate = cls(max(1, round(span_hz / (points - 1))), points, flat_s, speed_m_s)
        if 2 * gate.resolved_s >= gate.period_s:
            raise InputError(
                f"the gate is {gate.text(2 * gate.resolved_s)} wide, and a sweep of {points} points tells "
                f"delays apart only over {gate.text(gate.period_s)}; raise gate_points, or lower gate_ns"
            )
        if gate.resolved_s * speed_m_s > _USEFUL_PATH_M:
            warn(
                f"the gate removes only echoes that are over {gate.text(gate.resolved_s)} late, and a room's "
                "strongest come sooner; widen gate_span_hz, or calibrate with a positioner"
            )
        return gate

    @property
    def period_s(self) -> float:
        return 1 / self.step_hz

    @property
    def resolved_s(self) -> float:
        """An echo that is this much later than the direct path is removed."""
        return self.flat_s + _TRANSITION / (self.step_hz * (self.points - 1))

    def text(self, delay_s: float) -> str:
        return f"{round(delay_s * 1e9, 1):g} ns ({delay_s * self.speed_m_s:.3g} m)"

    def frequencies_hz(self, centre_hz: float) -> list[float]:
        if centre_hz + self._offsets_hz[0] <= 0:
            raise InputError(f"gate_span_hz is too wide for a sweep around {frequency_text(centre_hz)}")
        return list((centre_hz + self._offsets_hz).tolist())

    def value(self, sweep: Complexes, direct_s: float) -> complex:
        return complex(sweep @ (self._taps * phasor(2 * np.pi * self._offsets_hz * direct_s)))

    def find_direct_path(self, sweeps: Complexes) -> float:
        """Its delay, modulo the period, from sweeps at random phases of the channels.

        It is the strongest part of what changes with the phases, which leakage past the array does not.
        """
        profile = self._profile(sweeps)
        return float(self._delays_s[profile.argmax()])

    def shortcoming(self, sweeps: Complexes) -> str | None:
        """What those sweeps show that the gate cannot deal with."""
        profile = self._profile(sweeps)
        level_db = 10 * np.log10((profile / (profile.max() or 1)).clip(1e-30))
        late_s = self._late_s(self._delays_s[profile.argmax()])
        outside_db = level_db[np.abs(late_s) > self.resolved_s]
        if not profile.any() or (len(outside_db) and np.median(outside_db) > _NOTICED_DB):
            return (
                f"noise or echoes fill all {self.text(self.period_s)} that the sweep tells apart, so the "
                "gate keeps some; raise gate_points or the source's power"
            )
        if outside_db.max(initial=-np.inf) > _RIVAL_DB:
            return (
                f"a second path is only {-outside_db.max():.0f} dB weaker than the one that the gate keeps, "
                "which may not be the direct one; check the line of sight"
            )
        # The window's main lobe is as wide as the transition, so at the edge it sees that and nothing else.
        edge_db = max(level_db[np.abs(late_s - side * self._edge_s).argmin()] for side in (-1, 1))
        if edge_db > _NOTICED_DB:
            return (
                f"a signal of {edge_db:.0f} dB lies at the edge of the gate, from {self.text(self.flat_s)} "
                f"to {self.text(self.resolved_s)} off the direct path, and is partly kept. If it is an echo, "
                "widen gate_span_hz; if it is the ringing of narrowband antennas, raise gate_ns"
            )
        return None

    def check_channels(self, sweeps: Mapping[int, Complexes], direct_s: float) -> None:
        """Each sweep is of one element alone. What the gate takes off it would be stored as its error."""
        profiles = np.array([self._powers(sweep) for sweep in sweeps.values()])
        peaks = profiles.max(axis=1)
        least = np.maximum(_WEAKEST_CHANNEL * np.median(peaks), _ABOVE_NOISE * np.median(profiles, axis=1))
        apart_s = np.where(peaks > least, np.abs(self._late_s(direct_s))[profiles.argmax(axis=1)], 0)
        if apart_s.max() > self.flat_s + _HARMLESS_SLOPE * (self.resolved_s - self.flat_s):
            raise InputError(
                f"the delay of element {list(sweeps)[apart_s.argmax()]} is {self.text(apart_s.max())} off "
                "that of the others, so the gate would take some of its signal; set gate_ns to "
                f"{math.ceil(1e9 * (apart_s.max() + self.flat_s))}, or remove gate_span_hz"
            )

    def _late_s(self, direct_s: float) -> Floats:
        """Each of `_delays_s` against the direct path, within half a period."""
        half_s = self.period_s / 2
        return (self._delays_s - direct_s + half_s) % self.period_s - half_s

    def _powers(self, sweeps: Complexes) -> Floats:
        """Of each sweep, at each of `_delays_s`."""
        return power(np.fft.ifft(sweeps * self._window, len(self._delays_s)))

    def _profile(self, sweeps: Complexes) -> Floats:
        """The power of what changes between the sweeps."""
        return np.asarray(self._powers(sweeps - sweeps.mean(axis=0)).sum(axis=0))

    @property
    def _edge_s(self) -> float:
        return (self.flat_s + self.resolved_s) / 2

    @cached_property
    def _delays_s(self) -> Floats:
        return np.linspace(0, self.period_s, _OVERSAMPLING * self.points, endpoint=False)

    @cached_property
    def _offsets_hz(self) -> Floats:
        return self.step_hz * (np.arange(self.points, dtype=float) - self.points // 2)

    @cached_property
    def _window(self) -> Floats:
        return np.kaiser(self.points, _BETA)

    @cached_property
    def _taps(self) -> Floats:
        taps = self._window * np.sinc(2 * self._edge_s * self._offsets_hz)
        return np.asarray(taps / taps.sum())


def _own_cycles(board: Board) -> float:
    """By how much an element's delay can differ from the array's mean, at any angle."""
    array = board.array
    feed_wl = 0.0 if array.feed is None else float(np.abs(array.feed.path_lengths_wl(array.xyz_wl)).max())
    return array.diameter_wl / 2 + feed_wl + _CHANNEL_CYCLES
