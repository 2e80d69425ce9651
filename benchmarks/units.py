"""The true field of a simulated unit, which the host never sees."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hwbeam
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.rf import RadioUnit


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

    simulated = True
    serial = "bench"

    def __init__(
        self, truth: hwbeam.Board, url: str, offset_deg: float = 0.0, coherent: bool = False
    ) -> None:
        self.radio = RadioUnit(truth, parse_url(url))
        self._offset_deg = offset_deg
        self.detector = self.positioner = self
        self.coherent = coherent
        self.has_two_axes = truth.array.planar
        self.readings = 0

    def set_codes(self, codes: np.ndarray) -> None:
        self.applied = codes.copy()
        self.radio.latch(codes.astype(np.uint8).tobytes())

    def move(self, theta_deg: float, phi_deg: float) -> None:
        self.radio.turn(theta_deg + self._offset_deg, phi_deg)

    def read(self) -> complex:
        self.readings += 1
        return self.radio.detect_field() if self.coherent else 10 ** (self.radio.detect_db() / 20)


class TrueFigures(NamedTuple):
    null_db: float
    sidelobe_db: float
    peak_deg: float


def true_figures(
    board: hwbeam.Board, url: str, codes: np.ndarray, nulls_deg: list[float] | None = None
) -> TrueFigures:
    gains = true_gains(board, url, codes)
    metrics = hwbeam.metrics(board, gains)
    peak, *nulls = np.abs(
        hwbeam.pattern(board, gains, np.sin(np.radians([metrics["peak_deg"], *(nulls_deg or ())])))
    )
    null_db = float(20 * np.log10(max(nulls, default=peak) / peak))
    return TrueFigures(null_db, metrics["peak_sidelobe_db"], metrics["peak_deg"])


def coupled(board: hwbeam.Board) -> hwbeam.Board:
    """With coupling of -20 dB between neighbours, which differs by a tenth from pair to pair."""
    count = len(board.array)
    rng = np.random.default_rng(0)
    apart = np.abs(np.subtract.outer(range(count), range(count)))
    scatter = 1 + 0.1 * rng.standard_normal((count, count, 2)) @ [1, 1j]
    matrix = (
        0.1
        * np.exp(-1j * (np.pi * apart + 0.6))
        / apart.clip(1) ** 1.5
        * (apart > 0)
        * (scatter + scatter.T)
        / 2
    )
    lines = [
        " ".join(f"{one.real} {one.imag}" for one in row[start : start + 4])
        for row in matrix
        for start in range(0, count, 4)
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"array.s{count}p"
        path.write_text(f"# Hz S RI R 50\n{board.frequency_hz} " + "\n".join(lines))
        return hwbeam.make_board(board=board, coupling=path)


def noisy_nec_patterns(
    data: Path, board: hwbeam.Board, codes: np.ndarray, seed: int
) -> tuple[np.ndarray, ...]:
    """Angles, true amplitudes, levels in dB and channel errors of the NEC dipoles, at each set of codes.

    The channels are off by 1 dB and 10 degrees rms, with 0.2 dB of noise over a floor of -45 dB.
    """
    rng = np.random.default_rng(seed)
    columns = np.loadtxt(data / "patterns.csv", delimiter=",", skiprows=1)
    errors = 10 ** (rng.normal(0, 1, 8) / 20) * np.exp(1j * np.radians(rng.normal(0, 10, 8)))
    fields = (board.gains(codes) * errors) @ (columns[:, 1::2] + 1j * columns[:, 2::2]).T
    fields /= np.abs(fields).max(axis=1, keepdims=True)
    floor = 10 ** (-45 / 20) * rng.standard_normal((*fields.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return (
        columns[:, 0],
        np.abs(fields),
        20 * np.log10(np.abs(fields + floor)) + rng.normal(0, 0.2, fields.shape),
        errors,
    )


def prediction_error(true: np.ndarray, predicted: np.ndarray) -> float:
    """Rms, as a share of the peak, at the scale that fits best."""
    return float(np.sqrt(np.mean((true - predicted * (predicted @ true) / (predicted @ predicted)) ** 2)))
