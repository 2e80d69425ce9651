"""One unit's radio side: its own seeded errors, its faults, a turntable and a detector.

The field is summed here from the parts' states, not by the host's code, so that an error in either shows.
"""

import cmath
import math

import numpy as np

from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.hardware.board import Board
from hwbeam.sim.options import Options

_RAW_GAIN_DB = 1.0
_PATH_LOSS_DB = 37.0  # the host must not count on the detector's reference
_PATH_DEG = 71.0


class RadioUnit:
    def __init__(self, board: Board, options: Options) -> None:
        self._board, self._options = board, options
        self._check_faults()
        count, tolerances = len(board.array), board.tolerances
        rng = np.random.default_rng([options.seed, 0])
        gain_db, phase_deg = rng.standard_normal((2, count))
        if options.unit == "raw":
            self.channel_errors = _gain(_RAW_GAIN_DB * gain_db, rng.uniform(-180, 180, count))
        else:
            scale = options.unit == "typical"
            self.channel_errors = _gain(
                scale * tolerances.gain_db * gain_db, scale * tolerances.phase_deg * phase_deg
            )
        self.channel_errors[[*board.dead_elements, *(numbers[0] for numbers in self._faults("dead"))]] = 0
        self._noise = np.random.default_rng([options.seed, 1])
        self._states: dict[str, Complexes] = {
            part.kind: _gain(*part.states()) for part in board.parts if not part.is_digital
        }
        self._gains = np.zeros(count, complex)
        self._taps: Floats | None = None
        self._wavenumber = 2 * math.pi
        self._floor_power = (board.array.full_gain_level * 10 ** (board.detector.floor_db / 20)) ** 2
        self._state_errors: dict[tuple[int, ...], complex] = {}
        self._noise_db, self._drift_db = board.detector.noise_db * (options.unit != "ideal"), 0.0
        self.turn(options.source, 0)

    def latch(self, codes: bytes) -> None:
        """Take one beam's codes."""
        size = len(codes) // len(self._gains)
        words = [codes[start : start + size] for start in range(0, len(codes), size)]
        for first, second in self._faults("swap"):
            words[first], words[second] = words[second], words[first]
        if self._board.array.band is not None:
            self._taps = np.array([self._taps_in(word) for word in words])
            self._filter()
            return
        self._gains = self.channel_errors * [
            self._state_gain(element, word) for element, word in enumerate(words)
        ]

    def tune(self, frequency_hz: int) -> None:
        nominal_hz = self._board.frequency_hz
        self._wavenumber = 2 * math.pi * (frequency_hz / nominal_hz if frequency_hz and nominal_hz else 1)
        self._filter()

    def _taps_in(self, word: bytes) -> Floats:
        field = self._board.channel.fields[0]
        padded = np.pad(
            np.frombuffer(word, np.uint8).reshape(-1, field.size_bytes), ((0, 0), (0, 8 - field.size_bytes))
        )
        return np.asarray((padded.view("<i8")[:, 0] << 64 - field.bits) / 2.0**63)

    def _filter(self) -> None:
        if (band := self._board.array.band) is not None and self._taps is not None:
            turn = self._wavenumber * band.frequency_hz / band.sample_rate_hz
            self._gains = self.channel_errors * np.polynomial.polynomial.polyval(
                cmath.rect(1, -turn), self._taps.T
            )

    def turn(self, theta_deg: float, phi_deg: float) -> None:
        radius = math.sin(math.radians(theta_deg)) * (-1 if self._faults("mirror") else 1)
        self._u, self._v = radius * math.cos(math.radians(phi_deg)), radius * math.sin(math.radians(phi_deg))

    def is_tuned(self, frequency_hz: float) -> bool:
        """Whether an instrument at this frequency hears the test signal."""
        return (
            abs(frequency_hz - (self._board.frequency_hz or frequency_hz) * self._wavenumber / (2 * math.pi))
            < 1e5
        )

    def detect_db(self) -> float:
        noise_db = self._noise.normal(0, self._noise_db)
        return 10 * math.log10(abs(self._field()) ** 2 + self._floor_power) + noise_db - _PATH_LOSS_DB

    def detect_field(self) -> complex:
        """As a network analyser sees it: the same noise on the phase too, and a floor that is random."""
        gain, phase, *floor = self._noise.standard_normal(4)
        noise = np.exp(complex(gain, phase) * self._noise_db * math.log(10) / 20)
        floor_field = complex(*floor) * math.sqrt(self._floor_power / 2) * (self._noise_db > 0)
        return complex(
            (self._field() * noise + floor_field) * _gain(np.array(-_PATH_LOSS_DB), np.array(_PATH_DEG))
        )

    def _field(self) -> complex:
        array = self._board.array
        if array.is_ideal:
            paths = np.exp(1j * self._wavenumber * (array.x * self._u + array.y * self._v))
        else:
            paths = array.steering_vectors(self._u, self._v)
        self._drift_db = min(max(self._drift_db + self._options.drift / 100, -100), 100)
        drift = cmath.rect(10 ** (self._drift_db / 20), math.radians(10 * self._drift_db))
        return complex(paths @ self._gains * drift)

    def _state_gain(self, element: int, word: bytes) -> complex:
        values, first_bit = {}, 0
        for field in self._board.channel.fields:
            value, word = (
                int.from_bytes(word[: field.size_bytes], "little") % 2**field.bits,
                word[field.size_bytes :],
            )
            for stuck_element, bit, *level in self._faults("stuck"):
                if stuck_element == element and 0 <= bit - first_bit < field.bits:
                    mask = 1 << (bit - first_bit)
                    value = value & ~mask if level == [0] else value | mask
            values[field.name], first_bit = value, first_bit + field.bits
        if "i" in values:
            half = 2 ** (self._board.parts[0].bits - 1)
            i, q = ((values[name] + half) % (2 * half) - half for name in "iq")
            return complex(complex(i, q) / half * self._state_error(element, values["i"], values["q"]))
        kinds = {"phase": "phase-shifter", "atten": "attenuator"}
        return complex(
            math.prod(
                self._states[kinds[name]][value] * self._state_error(element, index, value)
                for index, (name, value) in enumerate(values.items())
            )
        )

    def _state_error(self, *state: int) -> complex:
        """The same every time that the state is set. A channel's parts share the tolerance equally."""
        if state not in self._state_errors:
            tolerances, share = (
                self._board.tolerances,
                (self._options.unit != "ideal") / math.sqrt(len(self._board.parts)),
            )
            gain_db, phase_deg = share * np.random.default_rng(
                [self._options.seed, 2, *state]
            ).standard_normal(2)
            self._state_errors[state] = complex(
                _gain(tolerances.state_gain_db * gain_db, tolerances.state_phase_deg * phase_deg)
            )
        return self._state_errors[state]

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


def _gain(gain_db: Floats, phase_deg: Floats) -> Complexes:
    return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))
