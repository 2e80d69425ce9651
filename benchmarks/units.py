"""The true field of a simulated unit, which the host never sees."""

import numpy as np

import hwbeam
from hwbeam.sim.options import parse_url
from hwbeam.sim.rf import RadioUnit


def unit_url(seed: int, more: str = "") -> str:
    return f"sim://?state=:memory:&seed={seed}&{more}"


def true_gains(board: hwbeam.Board, url: str, codes: np.ndarray, mode: str = "rx") -> np.ndarray:
    radio = RadioUnit(board, parse_url(url))
    radio.latch(codes.astype(np.uint8).tobytes(), mode)
    return radio.gains


def left_over(board: hwbeam.Board, url: str, gains: np.ndarray) -> tuple[float, float]:
    """Of the channel errors, after a calibration: rms degrees and dB, common gain and phase aside."""
    errors = RadioUnit(board, parse_url(url)).channel_errors / gains
    logs = np.log(errors / np.mean(errors / np.abs(errors)))
    return float(np.degrees(logs.imag.std())), float(20 / np.log(10) * logs.real.std())


class Bench:
    """A unit as a backend with its own instruments, so that it can differ from the host's board."""

    simulated, serial = True, "bench"

    def __init__(
        self, truth: hwbeam.Board, url: str, offset_deg: float = 0.0, coherent: bool = False
    ) -> None:
        self._radio, self._offset_deg = RadioUnit(truth, parse_url(url)), offset_deg
        self.detector = self.positioner = self
        self.coherent, self.has_two_axes, self.readings = coherent, truth.array.planar, 0

    def set_codes(self, codes: np.ndarray) -> None:
        self.applied = codes.copy()
        self._radio.latch(codes.astype(np.uint8).tobytes())

    def move(self, theta_deg: float, phi_deg: float) -> None:
        self._radio.turn(theta_deg + self._offset_deg, phi_deg)

    def read(self) -> complex:
        self.readings += 1
        return self._radio.detect_field() if self.coherent else 10 ** (self._radio.detect_db() / 20)
