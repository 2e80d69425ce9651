"""The RF side of one simulated unit: its seeded errors, its faults, a turntable and a detector.

The field is summed here from the parts' states, not by the host's code, so that an error in either shows.
"""

import cmath
import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hwbeam.base.errors import InputError, ignoring_warnings, require_range
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.operating import ROOM_TEMPERATURE_C, Mode
from hwbeam.devices.sim.options import Options
from hwbeam.devices.sim.room import Room
from hwbeam.hardware.array_record import completed
from hwbeam.hardware.board import Board

_RAW_GAIN_DB = 1.0
_RAW_DELAY_CYCLES = 1.5  # rms: lines that differ by a wavelength or two, which any phase error implies
_RAW_CABLE_CYCLES = 0.25  # rms, on a board with delay parts, whose cables are cut to match: 5 mm at 10 GHz
_DELAY_SHARE = 0.5  # of a typical channel's phase error, the part that grows with frequency
# How a raw unit's channels drift apart with temperature, rms. These sizes are assumed, not measured.
_THERMAL_DB_PER_C = 0.01
_THERMAL_DEG_PER_C = 0.3
_THERMAL_BEND_PER_C = 0.001  # the slope's relative change, so that a straight line does not fit exactly
_THERMAL_SHARE = {"raw": 1.0, "typical": 0.1, "ideal": 0.0}
_PATH_LOSS_DB = 37.0  # the host must not count on the detector's reference
_PATH_DEG = 71.0
_DRIFT_DEG_PER_DB = 10.0
_MAX_DRIFT_DB = 100.0
_TUNED_WITHIN_HZ = 1e5
# Each kind of error has a random stream for each mode, so that one never changes another.
_CHANNEL_STREAM = {"rx": 0, "tx": 4}
_STATE_STREAM = {"rx": 2, "tx": 5}
_DELAY_STREAM = {"rx": 6, "tx": 7}
_THERMAL_STREAM = {"rx": 20, "tx": 21}
_NOISE_STREAM = 1
_KEPT_STATES = 2**16  # a calibration of 64 elements sets fewer; they take about 20 MB
_PART_KINDS = {"phase": "phase-shifter", "delay": "delay", "atten": "attenuator"}

_PartState = tuple[str, int, complex]  # the part's kind, its code, and that state's error


class RadioUnit:
    def __init__(self, board: Board, options: Options) -> None:
        self._board = board.with_dead(board.dead_elements).calibrated(None)
        self._options = options
        self._mode = board.mode
        self._check_faults()
        self._errors = {mode: self._draw_channel_errors(mode) for mode in _CHANNEL_STREAM}
        self._delays = {mode: self._draw_delays(mode) for mode in _DELAY_STREAM}
        self._noise = np.random.default_rng([options.seed, _NOISE_STREAM])
        self._states: dict[float | None, dict[str, Complexes]] = {}
        self._words: list[bytes] = []
        self._decoded: dict[tuple[Mode, int, bytes], complex | list[_PartState]] = {}
        self._gains = np.zeros(len(board.array), complex)
        self._frequency_hz = board.frequency_hz
        self._tuned_boards = {board.frequency_hz: self._board}
        self._room = Room(options, self._board)
        self._paths: dict[float | None, Complexes] = {}  # by frequency, until the turntable moves
        self._floor_power = _floor_power(board)
        self._noise_db = board.detector.noise_db * (options.unit != "ideal")
        self._drift_db = 0.0
        self._theta_deg = options.source
        self._phi_deg = 0.0

    def _draw_channel_errors(self, mode: str) -> Complexes:
        count = len(self._board.array)
        tolerances = self._board.tolerances
        options = self._options
        rng = np.random.default_rng([options.seed, _CHANNEL_STREAM[mode]])
        gain_db, phase_deg = rng.standard_normal((2, count))
        if options.unit == "raw" and self._board.channel.fields[0].name == "delay":
            # With no phase shifter, little but its cable turns a channel's phase.
            cables_deg = -360 * self._draw_delays(mode)
            errors = _gain(_RAW_GAIN_DB * gain_db, cables_deg + tolerances.phase_deg * phase_deg)
        elif options.unit == "raw":
            errors = _gain(_RAW_GAIN_DB * gain_db, rng.uniform(-180, 180, count))
        else:
            scale = options.unit == "typical"
            errors = _gain(scale * tolerances.gain_db * gain_db, scale * tolerances.phase_deg * phase_deg)
        errors = errors * self._draw_thermal_drift(mode)
        errors[[*self._board.dead_elements, *(numbers[0] for numbers in self._faults("dead"))]] = 0
        return errors

    def _draw_thermal_drift(self, mode: str) -> Complexes:
        """Gain in dB and phase are each a * t + b * t^2, t degrees above room temperature. There it is 1."""
        warming_c = self._options.temperature - ROOM_TEMPERATURE_C
        rng = np.random.default_rng([self._options.seed, _THERMAL_STREAM[mode]])
        slopes, bends = rng.standard_normal((2, 2, len(self._board.array)))
        gain, phase = (
            (slopes + bends * _THERMAL_BEND_PER_C * warming_c)
            * warming_c
            * _THERMAL_SHARE[self._options.unit]
        )
        return _gain(_THERMAL_DB_PER_C * gain, _THERMAL_DEG_PER_C * phase)

    def _draw_delays(self, mode: str) -> Floats:
        """In cycles of the nominal frequency. The channels of a broadband board are matched in delay."""
        typical = _DELAY_SHARE * self._board.tolerances.phase_deg / 360
        raw = _RAW_CABLE_CYCLES if self._board.has_delays else _RAW_DELAY_CYCLES
        spread = {"raw": raw, "typical": typical}.get(self._options.unit, 0.0)
        rng = np.random.default_rng([self._options.seed, _DELAY_STREAM[mode]])
        return rng.standard_normal(len(self._board.array)) * spread * (self._board.array.band is None)

    @property
    def channel_errors(self) -> Complexes:
        """In the present mode, and at the present frequency."""
        return np.asarray(
            self._errors[self._mode] * np.exp(-2j * np.pi * self._detuning * self._delays[self._mode])
        )

    @property
    def _detuning(self) -> float:
        """As a share of the nominal frequency."""
        nominal_hz = self._board.nominal_hz or self._board.frequency_hz
        return self._frequency_hz / nominal_hz - 1 if self._frequency_hz and nominal_hz else 0.0

    @property
    def gains(self) -> Complexes:
        """What each channel truly gives now. For tests and benchmarks: the host has no way to it."""
        return self._gains

    @property
    def has_delayed_echoes(self) -> bool:
        return any(echo.delay_ns for echo in self._options.echoes)

    @property
    def carrier_hz(self) -> float | None:
        """None for a broadband board."""
        return self._board.frequency_hz if self._board.array.band is None else None

    def latch(self, codes: bytes, mode: Mode = "rx") -> None:
        """Take one beam's codes."""
        size = len(codes) // len(self._gains)
        words = [codes[start : start + size] for start in range(0, len(codes), size)]
        for first, second in self._faults("swap"):
            words[first], words[second] = words[second], words[first]
        self._words = words
        if len(self._decoded) > _KEPT_STATES:
            self._decoded.clear()
        self._mode = mode
        self._update_gains()

    def complete_array(self, board: Board) -> None:
        """Take what this array lacks of another's feed, focus and elements, as a real bench would have it."""
        own = self._board
        if board.array.is_ideal or len(board.array) != len(own.array):
            return
        with suppress(InputError), ignoring_warnings():  # sampled patterns hold at one frequency
            own = own.at_frequency(board.frequency_hz)
        self._board = replace(own, array=completed(own.array, board.array))
        self._tuned_boards = {own.frequency_hz: self._board}
        self._floor_power = _floor_power(self._board)
        self._paths.clear()

    def tune(self, frequency_hz: float) -> None:
        board_hz = self._board.frequency_hz
        # The link carries whole hertz.
        tuned_hz = (
            frequency_hz if frequency_hz and board_hz and abs(frequency_hz - board_hz) >= 1 else board_hz
        )
        if tuned_hz != self._frequency_hz:
            self._frequency_hz = tuned_hz
            self._update_gains()

    @property
    def _tuned_board(self) -> Board:
        hertz = self._frequency_hz
        if hertz not in self._tuned_boards:
            self._tuned_boards[hertz] = self._board_at(hertz)
        return self._tuned_boards[hertz]

    def _board_at(self, hertz: float | None) -> Board:
        band = self._board.array.band
        if band is not None and hertz is not None:
            hertz = min(max(hertz, band.low_hz), band.high_hz)  # whole hertz can lie just outside
        # It is the host that warns of a part's range, and refuses sampled patterns at another frequency.
        with suppress(InputError), ignoring_warnings():
            return self._board.at_frequency(hertz)
        return self._board

    def _update_gains(self) -> None:
        if not self._words:
            return
        if (band := self._board.array.band) is None:
            gains = np.array([self._state_gain(element, word) for element, word in enumerate(self._words)])
        else:
            taps = np.array([self._taps_in(word) for word in self._words])
            radians_per_sample = 2 * math.pi * (self._frequency_hz or band.frequency_hz) / band.sample_rate_hz
            gains = np.polynomial.polynomial.polyval(cmath.rect(1, -radians_per_sample), taps.T)
        self._gains = self.channel_errors * gains

    def _part_states(self) -> dict[str, Complexes]:
        hertz = self._frequency_hz
        if hertz not in self._states:
            self._states[hertz] = {part.kind: _gain(*part.states()) for part in self._tuned_board.parts}
        return self._states[hertz]

    def _taps_in(self, word: bytes) -> Floats:
        field = self._board.channel.fields[0]
        padded = np.pad(
            np.frombuffer(word, np.uint8).reshape(-1, field.size_bytes), ((0, 0), (0, 8 - field.size_bytes))
        )
        return np.asarray((padded.view("<i8")[:, 0] << 64 - field.bits) / 2.0**63)

    def turn(self, theta_deg: float, phi_deg: float) -> None:
        """Move the motors. The table follows each only once its play is taken up."""
        play_deg = self._options.backlash / 2
        self._theta_deg = min(max(self._theta_deg, theta_deg - play_deg), theta_deg + play_deg)
        self._phi_deg = min(max(self._phi_deg, phi_deg - play_deg), phi_deg + play_deg)
        self._paths.clear()

    def is_tuned(self, frequency_hz: float) -> bool:
        """Whether an instrument at this frequency hears the test signal."""
        return abs(frequency_hz - (self._frequency_hz or frequency_hz)) < _TUNED_WITHIN_HZ

    def detect_db(self) -> float:
        noise_db = self._noise.normal(0, self._noise_db)
        return 10 * math.log10(abs(self._field()) ** 2 + self._floor_power) + noise_db - _PATH_LOSS_DB

    def detect_field(self, frequency_hz: float | None = None) -> complex:
        """As a network analyser sees it: the same noise on the phase too, and a floor that is random.

        The analyser brings its own source, so it may ask for any frequency.
        """
        if frequency_hz is not None:
            tuned_hz = self._frequency_hz
            gains = self._gains
            self.tune(frequency_hz)
            field = self.detect_field()
            self._frequency_hz = tuned_hz
            self._gains = gains
            return field
        gain, phase, *floor = self._noise.standard_normal(4)
        noise = np.exp(complex(gain, phase) * self._noise_db * math.log(10) / 20)
        floor_field = complex(*floor) * math.sqrt(self._floor_power / 2) * (self._noise_db > 0)
        return complex(
            (self._field() * noise + floor_field) * _gain(np.array(-_PATH_LOSS_DB), np.array(_PATH_DEG))
        )

    def _field(self) -> complex:
        if self._frequency_hz not in self._paths:
            self._paths[self._frequency_hz] = self._trace_paths()
        self._drift_db = min(max(self._drift_db + self._options.drift / 100, -_MAX_DRIFT_DB), _MAX_DRIFT_DB)
        drift = cmath.rect(10 ** (self._drift_db / 20), math.radians(_DRIFT_DEG_PER_DB * self._drift_db))
        return complex(self._paths[self._frequency_hz] @ self._gains * drift)

    def _trace_paths(self) -> Complexes:
        if not self._room.is_perfect:
            return self._room.paths(self._tuned_board, self._theta_deg, self._phi_deg, self._frequency_hz)
        array = self._tuned_board.array
        radius = math.sin(math.radians(self._theta_deg)) * (-1 if self._faults("mirror") else 1)
        u = radius * math.cos(math.radians(self._phi_deg))
        v = radius * math.sin(math.radians(self._phi_deg))
        if array.is_ideal:
            return np.exp(2j * np.pi * (array.x * u + array.y * v))
        return array.steering_vectors(u, v)

    def _state_gain(self, element: int, word: bytes) -> complex:
        key = self._mode, element, word
        if (decoded := self._decoded.get(key)) is None:
            decoded = self._decoded[key] = self._decode(element, word)
        if isinstance(decoded, complex):
            return decoded
        states = self._part_states()
        gain = complex(math.prod([states[kind][value] * error for kind, value, error in decoded]))
        if "delay" not in states:
            return gain
        # A delay state's error is one of length, so its phase grows with frequency.
        length_rad = sum(cmath.phase(error) for kind, _, error in decoded if kind == "delay")
        return gain * cmath.rect(1, length_rad * self._detuning)

    def _decode(self, element: int, word: bytes) -> complex | list[_PartState]:
        """The gain of an I/Q word, which is the same at every frequency, or else each part's state."""
        values = {}
        first_bit = 0
        stuck_bits = self._faults("stuck")
        for field in self._board.channel.fields:
            value = int.from_bytes(word[: field.size_bytes], "little") % 2**field.bits
            word = word[field.size_bytes :]
            for stuck_element, bit, *level in stuck_bits:
                if stuck_element == element and 0 <= bit - first_bit < field.bits:
                    mask = 1 << (bit - first_bit)
                    value = value & ~mask if level == [0] else value | mask
            values[field.name] = value
            first_bit = first_bit + field.bits
        if "i" in values:
            half = 2 ** (self._board.parts[0].bits - 1)
            i, q = ((values[name] + half) % (2 * half) - half for name in "iq")
            return complex(complex(i, q) / half * self._state_error(element, values["i"], values["q"]))
        return [
            (_PART_KINDS[name], value, self._state_error(element, index, value))
            for index, (name, value) in enumerate(values.items())
        ]

    def _state_error(self, *state: int) -> complex:
        """The same every time that the state is set. A channel's parts share the tolerance equally."""
        tolerances = self._board.tolerances
        share = (self._options.unit != "ideal") / math.sqrt(len(self._board.parts))
        seed = (self._options.seed, _STATE_STREAM[self._mode], *state)
        return _draw_state_error(seed, share, tolerances.state_gain_db, tolerances.state_phase_deg)

    def _faults(self, kind: str) -> list[tuple[int, ...]]:
        return [fault.numbers for fault in self._options.faults if fault.kind == kind]

    def _check_faults(self) -> None:
        for fault in self._options.faults:
            for element in fault.numbers[: 2 if fault.kind == "swap" else 1]:
                require_range(
                    f"the element of the {fault.kind} fault", element, 0, len(self._board.array) - 1
                )
        for _, bit, *level in self._faults("stuck"):
            if self._board.array.band is not None:
                raise InputError("a broadband board is not simulated with stuck bits")
            require_range(
                "the stuck bit", bit, 0, sum(field.bits for field in self._board.channel.fields) - 1
            )
            require_range("the stuck bit's level", sum(level), 0, 1)


@lru_cache(maxsize=_KEPT_STATES)  # starting a generator takes longer than the rest of a reading
def _draw_state_error(seed: tuple[int, ...], share: float, rms_db: float, rms_deg: float) -> complex:
    if not (share and (rms_db or rms_deg)):
        return 1 + 0j
    gain_db, phase_deg = share * np.random.default_rng(seed).standard_normal(2)
    return complex(_gain(rms_db * gain_db, rms_deg * phase_deg))


def _floor_power(board: Board) -> float:
    return float((board.array.full_gain_level * 10 ** (board.detector.floor_db / 20)) ** 2)


def _gain(gain_db: Floats, phase_deg: Floats) -> Complexes:
    return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))
