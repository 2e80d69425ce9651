"""The default search: against plain and tuned rounding, its faithfulness, and its speed.

Levels are worked out here by the plain sum.
"""

import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import hwbeam
from benchmarks.measure import Figure

ANGLES = (7, 13, 22, 34)
# Elements, design level, phase bits, attenuator bits and step; and the most that the search may leave: the
# design's level on fine hardware, and on coarse hardware what release 0.1.0 reached.
CASES = (
    (8, 30, 6, 6, 0.5, -29.7),
    (8, 30, 4, 5, 1.0, -28.0),
    (16, 35, 4, 5, 1.0, -30.2),
    (32, 35, 3, 5, 1.0, -23.0),
    (64, 40, 4, 6, 0.5, -35.7),
)
NULL_CASES = ((10, (-25, 40)), (-20, (5, 33)), (30, (-10, -47)))
GAIN_ERROR_DB = 0.22
PHASE_ERROR_DEG = 2.2
BOARDS = 200


class Figures(NamedTuple):
    sidelobe_db: np.ndarray
    hpbw_deg: np.ndarray
    gain_db: np.ndarray


def figures(gains: np.ndarray, points: int = 4001) -> Figures:
    """Of each row of gains, on a half-wave line."""
    gains = np.atleast_2d(gains)
    u = np.linspace(-1, 1, points)
    level = np.abs(gains @ np.exp(1j * np.pi * np.outer(np.arange(gains.shape[1]), u)))
    padded = np.pad(level, ((0, 0), (1, 1)))
    peaks = level.max(axis=1)
    lobes = np.sort(level * ((level >= padded[:, :-2]) & (level > padded[:, 2:])), axis=1)
    widths = []
    for row, top in zip(level / peaks[:, None], level.argmax(axis=1), strict=True):
        below = np.flatnonzero(row < 0.5**0.5)
        low = below[below < top].max()
        high = below[below > top].min()
        ends = [np.interp(0.5**0.5, row[pair], u[pair]) for pair in ([low, low + 1], [high, high - 1])]
        widths.append(np.degrees(np.ptp(np.arcsin(ends))))
    return Figures(
        20 * np.log10(lobes[:, -2] / peaks), np.array(widths), 20 * np.log10(peaks / gains.shape[1])
    )


def as_built_db(gains: np.ndarray) -> float:
    """The median peak sidelobe under channel errors."""
    gain, phase = np.random.default_rng(0).standard_normal((2, BOARDS, len(gains)))
    errors = 10 ** (GAIN_ERROR_DB * gain / 20) * np.exp(1j * np.radians(PHASE_ERROR_DEG) * phase)
    return float(np.median(figures(gains * errors, 1025).sidelobe_db))


def tuned_rounding(board: hwbeam.Board, level_db: float, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """Plain rounding; and the best of nine levels and eight common phases, within the search's limits."""
    levels = [level_db + more for more in (0, -2, -1, 1, 2, 3, 4, 5, 6)]
    designs = [
        hwbeam.design(board.array, "chebyshev", sidelobe_db=one, steer_deg=angle).weights[0] for one in levels
    ]
    turns = np.exp(2j * np.pi * np.arange(8) / 8 / 2 ** board.channel.fields[0].bits)
    wanted = np.array([weights / np.abs(weights).max() * turn for weights in designs for turn in turns])
    gains = board.gains(board.channel.nearest(wanted))
    found = figures(gains)
    kept = (found.hpbw_deg <= 1.05 * figures(designs[0]).hpbw_deg) & (found.gain_db >= found.gain_db[0] - 0.5)
    return gains[0], gains[np.where(kept, found.sidelobe_db, np.inf).argmin()]


def case_board(count: int, phase_bits: int, atten_bits: int, step_db: float) -> hwbeam.Board:
    return hwbeam.make_board(count, phase_bits=phase_bits, atten_bits=atten_bits, atten_step_db=step_db)


def mean_sidelobe(name: str, beams: list[np.ndarray], at_most: float = np.inf) -> Figure:
    built = np.mean([as_built_db(gains) for gains in beams])
    return Figure(
        f"{name} (dB)",
        figures(np.array(beams)).sidelobe_db.mean(),
        at_most=at_most,
        note=f"as built {built:.1f}",
    )


def _against_rounding() -> Iterator[Figure]:
    for count, level, *hardware, most in CASES:
        board = case_board(count, *hardware)
        name = f"N={count}, {hardware[0]}+{hardware[1]} bits"
        plain, tuned = zip(*(tuned_rounding(board, level, angle) for angle in ANGLES), strict=True)
        yield mean_sidelobe(f"{name}: rounding", list(plain))
        yield mean_sidelobe(f"{name}: tuned rounding", list(tuned))
        beams = hwbeam.design(board, "chebyshev", sidelobe_db=level, steer_deg=ANGLES)
        yield mean_sidelobe(f"{name}: search", list(beams.table.gains(board)), most)


def _faithfulness() -> Iterator[Figure]:
    board = hwbeam.load_board("ula8")
    rows = []
    for level in (20, 22, 25, 28, 30):
        beams = hwbeam.design(board, "chebyshev", sidelobe_db=level, steer_deg="0:30:2.5")
        for beam in beams.to_dict()["beams"]:
            ideal, rounded, found = (beam[stage]["metrics"] for stage in ("ideal", "rounded", "quantized"))
            widening = 100 * abs(found["hpbw_deg"] / ideal["hpbw_deg"] - 1)
            rows.append(
                [abs(found["peak_sidelobe_db"] + level), widening, rounded["gain_db"] - found["gain_db"]]
            )
    names = ("distance from the level (dB)", "width error (%)", "loss against rounding (dB)")
    for name, values, most in zip(names, np.transpose(rows), (0.3, 2.5, 0.25), strict=True):
        yield Figure(
            f"ula8, Chebyshev: mean {name}", values.mean(), at_most=most, note=f"worst {values.max():.2f}"
        )


def _nulls() -> Iterator[Figure]:
    board = case_board(16, 6, 6, 0.5)
    for angle, nulls in NULL_CASES:
        gains = hwbeam.design(board, "chebyshev", steer_deg=angle, nulls_deg=nulls).table.gains(board)[0]
        level = np.abs(
            np.exp(1j * np.pi * np.outer(np.sin(np.radians([angle, *nulls])), np.arange(16))) @ gains
        )
        name = f"beam at {angle}, nulls at {nulls}"
        yield Figure(f"{name}: worse null (dB)", 20 * np.log10(level[1:].max() / level[0]), at_most=-60)
        yield Figure(f"{name}: sidelobe (dB)", figures(gains).sidelobe_db[0], at_most=-28)


def _speed() -> Iterator[Figure]:
    """The yardstick is the full search that coarse hardware gets, which every beam had in release 0.1.0."""

    def seconds_a_beam(board: hwbeam.Board, steer_deg: str) -> float:
        start = time.process_time()
        beams = hwbeam.design(board, "chebyshev", sidelobe_db=30, steer_deg=steer_deg).to_dict()["beams"]
        return (time.process_time() - start) / len(beams)

    full = seconds_a_beam(case_board(16, 3, 6, 0.5), "5:35:10")
    for name, board in (("adar16", hwbeam.load_board("adar16")), ("5 phase bits", case_board(16, 5, 6, 0.5))):
        for count, steer in ((31, "0:60:2"), (121, "-60:60:1")):
            seconds = seconds_a_beam(board, steer)
            yield Figure(
                f"{count} beams from {steer}, {name}: time over a full search",
                seconds / full,
                at_most=0.25,
                note=f"{seconds * count:.1f} s",
            )
    board = hwbeam.make_board((64, 64), phase_bits=3, atten_bits=6)
    start = time.process_time()
    gains = hwbeam.design(board, "taylor", sidelobe_db=35, steer_deg=(20, 30)).table.gains(board)[0]
    yield Figure("64x64, 3 phase bits: seconds", time.process_time() - start, at_most=60)
    yield Figure(
        "64x64, 3 phase bits: sidelobe (dB)", hwbeam.metrics(board, gains)["peak_sidelobe_db"], at_most=-33
    )


def run() -> Iterator[Figure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
        for part in (_against_rounding, _faithfulness, _nulls, _speed):
            yield from part()
