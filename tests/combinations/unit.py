"""A unit with errors of its own, on a bench. This model imports nothing from hwbeam.

It is a backend, a detector and a positioner, as a user would write them for real hardware.
"""

from types import SimpleNamespace

import numpy as np

from tests.combinations.antenna import FAR_WL, normalized, toward

DESIGN_HZ = 10e9
TOLERANCES = {"gain_db": 0.2, "phase_deg": 2.0, "state_gain_db": 0.1, "state_phase_deg": 1.0}
DETECTOR_SCALE = 0.01  # which hwbeam is not told
_RAW_GAIN_DB = 1.0
_RAW_DELAY_CYCLES = 0.7
_DRIFT_PER_C = (0.01, 0.4)  # rms, in dB and degrees
_MOST_STATES = 256


def polar(gain_db, phase_deg):
    return 10 ** (np.asarray(gain_db) / 20) * np.exp(1j * np.radians(phase_deg))


class Unit:
    """A healthy one has the board file's tolerances. A raw one needs calibration."""

    simulated = True
    serial = "UNIT-1"

    def __init__(self, case, rng):
        self._case = case
        self._rng = rng
        count = case.count
        spread = (
            (_RAW_GAIN_DB, 180) if case.is_raw else (case.tolerances["gain_db"], case.tolerances["phase_deg"])
        )
        self._errors = {mode: self._draw(*spread, count) for mode in ("rx", "tx")}
        self._delays = rng.normal(0, _RAW_DELAY_CYCLES if case.is_raw else 0, count)
        self._state_errors = self._draw(
            case.tolerances["state_gain_db"], case.tolerances["state_phase_deg"], (2, count, _MOST_STATES)
        )
        self._drift = self._draw(*_DRIFT_PER_C, count) if case.calibrated_c else 1
        self.temperature_c = 0
        self._fields = {}
        self.dead = list(case.dead)
        self.applied = None
        self.mode = "rx"
        self.ratio = 1.0
        self.angles_deg = case.source_deg
        self._table_deg = np.zeros(2)
        self.detector = SimpleNamespace(read=self._read, tune=self._tune, **case.detector)
        if case.axes:
            self.positioner = SimpleNamespace(move=self._move, has_two_axes=case.axes == 2)

    def set_codes(self, codes):
        self.applied = np.array(codes)
        self.mode = "rx"

    def set_transmit_codes(self, codes):
        self.applied = np.array(codes)
        self.mode = "tx"

    def weights(self, codes, ratio, mode):
        """What the channels really give."""
        codes = np.asarray(codes)
        elements = np.arange(len(codes))
        weights = self._case.law(codes, ratio) * self.channel_errors(ratio, mode)
        for field, column in enumerate(codes.T):  # a channel's parts share its state errors equally
            weights = weights * self._state_errors[field, elements, column % _MOST_STATES] ** (
                codes.shape[1] ** -0.5
            )
        return weights

    def radiated(self, codes, ratio, mode):
        """What the elements are driven with, once they have coupled."""
        weights = self.weights(codes, ratio, mode)
        return weights if self._case.mutual is None else weights + self._case.mutual @ weights

    def channel_errors(self, ratio, mode):
        """The factors that all of a channel's states share."""
        errors = self._errors[mode] * self._drift**self.temperature_c
        errors = errors * np.exp(-2j * np.pi * self._delays * (ratio - 1))
        errors[self.dead] = 0
        return errors

    def reading(self, weights, angles_deg, ratio):
        """The detector takes the power of each polarization it gets, and the stronger one's phase."""
        if (angles_deg, ratio) not in self._fields:
            fields = self._fields_in_room(*angles_deg, ratio)
            self._fields[angles_deg, ratio] = fields, np.linalg.norm(fields, axis=1).argmax()
        fields, strongest = self._fields[angles_deg, ratio]
        field = fields @ weights
        detector = self._case.detector
        noise_db = detector["noise_db"]
        signal = np.linalg.norm(field) * np.exp(1j * np.angle(field[strongest]))
        signal *= self._draw(noise_db, np.degrees(noise_db * np.log(10) / 20), None)
        floor = self._case.sky(ratio).full_gain * 10 ** (detector["floor_db"] / 20)
        signal += floor * complex(*self._rng.normal(0, np.sqrt(0.5), 2))
        return DETECTOR_SCALE * (signal if detector["coherent"] else abs(signal))

    def level(self, weights, ratio):
        """Where the unit now stands, with no noise."""
        return np.linalg.norm(self._fields_in_room(*self.angles_deg, ratio) @ weights)

    def _fields_in_room(self, theta_deg, phi_deg, ratio):
        """An echo is a second source, fixed in the room. The array turns in theta, and rolls in phi."""
        case = self._case
        fields = case.antenna.fields(toward(theta_deg, phi_deg), ratio, case.distance_wl)[0]
        for level, angle_deg, late_cycles in case.echoes:
            echo = case.antenna.fields(toward(theta_deg + angle_deg, phi_deg), ratio, case.distance_wl)[0]
            if len(echo) == 3:  # the wall turns its field to be transverse to the direct ray
                ends = toward(theta_deg + np.array([90, 90 + angle_deg]), phi_deg)
                echo = echo + np.outer(ends[0] - ends[1], ends[1] @ echo)
            fields = fields + level * np.exp(-2j * np.pi * late_cycles * ratio) * echo
        is_near = (case.distance_wl or case.antenna.distance_wl) < FAR_WL
        if is_near and len(fields) == 3 and case.antenna.frames is None:
            # A near source is one antenna, turned to the polarization of the far field. So it takes none of
            # the cross-polar field that the elements' slanted rays bring.
            just_before = toward(0.99999 * theta_deg, phi_deg)  # on a dipole's axis, it stays as it was
            return normalized(case.antenna.element(just_before))[None] @ fields
        return fields

    def _draw(self, gain_db, phase_deg, shape):
        return polar(self._rng.normal(0, gain_db, shape), self._rng.normal(0, phase_deg, shape))

    def _read(self):
        return self.reading(self.radiated(self.applied, self.ratio, self.mode), self.angles_deg, self.ratio)

    def _tune(self, frequency_hz):
        self.ratio = frequency_hz / DESIGN_HZ

    def _move(self, theta_deg, phi_deg):
        assert abs(theta_deg) <= self._case.positioner.get("reach_deg", 90) + 1e-3, (
            f"the turntable cannot reach {theta_deg} degrees"
        )
        self.angles_deg = (theta_deg, phi_deg)
        if self._case.backlash_deg:
            self._follow_motors(np.array(self.angles_deg))

    def _follow_motors(self, motors_deg):
        """The table was aligned with a last move from the side of the approach, as its bench file says."""
        case = self._case
        play_deg = case.backlash_deg
        if case.axes == 2 and not case.antenna.is_line:
            self._table_deg = self._table_deg.clip(motors_deg - play_deg, motors_deg)
        else:
            self._table_deg = self._table_deg.clip(motors_deg, motors_deg + play_deg)
        self.angles_deg = tuple(self._table_deg.tolist())
