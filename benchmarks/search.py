"""The search against the best known codes, from annealing. Levels are worked out here by the plain sum."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

import hwbeam
from benchmarks.measure import Figure
from hwbeam.hardware.generic import HardwareSpec

ANGLES = (7, 13, 22, 34, 41)
HIGH_EFFORT = 8
# Elements, design level, phase bits, attenuator bits and step, and the best known figure.
CASES = (
    (8, 30, 6, 6, 0.5, -32.0),
    (8, 30, 4, 5, 1.0, -28.0),
    (16, 35, 4, 5, 1.0, -29.5),
    (32, 35, 3, 5, 1.0, -23.0),
    (64, 40, 4, 6, 0.5, -34.5),
)
NULL_CASES = ((10, (-25, 40)), (-20, (5, 33)), (30, (-10, -47)))


def _board(count: int, phase_bits: int, atten_bits: int, step_db: float) -> hwbeam.Board:
    spec = HardwareSpec(phase_bits=phase_bits, atten_bits=atten_bits, atten_step_db=step_db)
    return spec.apply(hwbeam.Array.grid(count), None, None)


def _highest_db(gains: np.ndarray, u: np.ndarray, angle: float) -> float:
    level = np.abs(
        np.exp(1j * np.pi * np.outer(np.append(u, np.sin(np.radians(angle))), np.arange(len(gains)))) @ gains
    )
    return float(20 * np.log10(level[:-1].max() / level[-1]))


def _outside_first_nulls_db(gains: np.ndarray, level_db: float, angle: float) -> float:
    order = len(gains) - 1
    half_width = (
        2
        / np.pi
        * np.arccos(np.cos(np.pi / (2 * order)) / np.cosh(np.arccosh(10 ** (level_db / 20)) / order))
    )
    u = np.linspace(-1, 1, 40001)
    return _highest_db(gains, u[np.abs(u - np.sin(np.radians(angle))) >= half_width], angle)


def _quantize(
    board: hwbeam.Board, beams: hwbeam.Design, *name: str, **options: float
) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    return hwbeam.quantize(board, beams, *name, **options).gains(board)[0], time.perf_counter() - start


def _case(
    board: hwbeam.Board, level_db: float, angles: Sequence[float], quantizer: str, effort: float
) -> tuple[list[float], float]:
    """Each beam's level, and the slowest beam's seconds."""
    designs = [hwbeam.design(board, "chebyshev", sidelobe_db=level_db, steer_deg=angle) for angle in angles]
    gains, seconds = zip(
        *(_quantize(board, beams, quantizer, effort=effort) for beams in designs), strict=True
    )
    return [
        _outside_first_nulls_db(row, level_db, angle) for row, angle in zip(gains, angles, strict=True)
    ], max(seconds)


def _mean(name: str, levels: list[float], at_most: float = np.inf) -> Figure:
    return Figure(f"{name} (dB)", np.mean(levels), at_most=at_most, note=" ".join(f"{x:.1f}" for x in levels))


def run() -> Iterator[Figure]:
    for count, level, *hardware, best in CASES:
        board, name = _board(count, *hardware), f"N={count}, {hardware[0]}+{hardware[1]} bits"
        yield _mean(f"{name}: rounding", _case(board, level, ANGLES, "round", 1)[0])
        levels, seconds = _case(board, level, ANGLES, "search", 1)
        yield _mean(f"{name}: search", levels, best + 1)
        yield Figure(f"{name}: slowest beam (s)", seconds, at_most=2)
        levels, matched = (
            _case(board, level, ANGLES, "search", HIGH_EFFORT)[0],
            best + 0.05,
        )  # given to 0.1 dB
        if count > 8:
            yield _mean(f"{name}: effort {HIGH_EFFORT}", levels, matched)
            continue
        # On 8 elements the beam at 41 degrees shows a grating lobe's flank, which the best figures leave
        # out. A shift of 0.5 in u is a whole number of phase steps: the same problem, without the flank.
        shifted = np.degrees(np.arcsin(np.sin(np.radians(ANGLES[-1])) - 0.5))
        yield _mean(f"{name}: effort {HIGH_EFFORT}, flank counted", levels)
        levels = levels[:-1] + _case(board, level, [shifted], "search", HIGH_EFFORT)[0]
        yield _mean(f"{name}: effort {HIGH_EFFORT}, flank left out", levels, matched)
    board = _board(16, 6, 6, 0.5)
    for angle, nulls in NULL_CASES:
        gains, seconds = _quantize(board, hwbeam.design(board, "chebyshev", steer_deg=angle, nulls_deg=nulls))
        depth = _highest_db(gains, np.sin(np.radians(nulls)), angle)
        yield Figure(
            f"beam at {angle}, nulls at {nulls}: worse null (dB)", depth, at_most=-60, note=f"{seconds:.2f} s"
        )
        yield Figure(
            f"beam at {angle}, nulls at {nulls}: sidelobe (dB)",
            hwbeam.metrics(board, gains)["peak_sidelobe_db"],
            at_most=-28,
        )
