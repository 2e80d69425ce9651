"""min-sidelobe, wide, shaped and codebooks, against tuned rounding and the best known results."""

import time
from collections.abc import Iterator

import numpy as np

import hwbeam
from benchmarks.measure import Figure
from benchmarks.search import ANGLES, CASES, case_board, figures, mean_sidelobe, tuned_rounding

# Elements, angles, and the best known peak sidelobe with two phase bits and 3 dB of loss.
TWO_BIT_CASES = ((21, (6, 20, 34), -12.5), (128, (13,), -17.9), (256, (13,), -19.6))
# Elements, sector, phase bits, and the best known least gain in dB over one element.
WIDE_CASES = (
    (8, (-30, 30), 6, 1.11),
    (16, (-30, 30), 6, 1.91),
    (32, (-20, 20), 6, 3.45),
    (32, (10, 40), 3, 4.64),
    (64, (-15, 15), 4, 4.85),
    ((8, 8), (-20, 20), 5, 5.87),
)
# Spacing, the exponent of the element's cosine power pattern, and the mean gain of K-means.
CODEBOOK_CASES = ((0.65, 0, 5.07), (0.5, 1, 4.03), (0.5, 3, 2.99))


def _min_sidelobe() -> Iterator[Figure]:
    for count, level, *hardware, _ in CASES:
        board = case_board(count, *hardware)
        tuned = []
        found = []
        for angle in ANGLES:
            tuned.append(tuned_rounding(board, level, angle)[1])
            metrics = hwbeam.metrics(board, tuned[-1])
            gain_db = 20 * np.log10(abs(hwbeam.pattern(board, tuned[-1], metrics["peak_u"])) / count)
            limits = {"hpbw_deg": metrics["hpbw_deg"], "min_gain_db": gain_db}
            found.append(
                hwbeam.design(board, "min-sidelobe", steer_deg=angle, **limits).table.gains(board)[0]
            )
        name = f"N={count}, {hardware[0]}+{hardware[1]} bits: min-sidelobe"
        yield mean_sidelobe(name, found, round(figures(np.array(tuned)).sidelobe_db.mean(), 1))
    for count, angles, best in TWO_BIT_CASES:
        board = hwbeam.make_board(count, phase_bits=2, phase_only=True)
        found = figures(hwbeam.design(board, "min-sidelobe", steer_deg=angles).table.gains(board), 16001)
        note = f"gain {found.gain_db.min():.1f} dB"
        yield Figure(
            f"N={count}, 2 bits: min-sidelobe (dB)", found.sidelobe_db.mean(), at_most=best + 0.3, note=note
        )


def _wide() -> Iterator[Figure]:
    for elements, (low, high), bits, best in WIDE_CASES:
        board = hwbeam.make_board(elements, phase_bits=bits, phase_only=True)
        start = time.process_time()
        across = {"y_from_deg": low, "y_to_deg": high} if board.array.planar else {}
        gains = hwbeam.design(board, "wide", from_deg=low, to_deg=high, **across).table.gains(board)[0]
        seconds = time.process_time() - start
        u = np.linspace(*np.sin(np.radians([low, high])), 201 if across else 4001)
        least = np.abs(hwbeam.pattern(board, gains, u, u[:, None] if across else 0)).min()
        name = f"wide, {elements} elements, {low} to {high}"
        yield Figure(
            f"{name}: least gain (dB)", 10 * np.log10(least**2 / len(gains)), at_least=round(best - 0.2, 2)
        )
        yield Figure(f"{name}: seconds", seconds, at_most=5)


def _shaped() -> Iterator[Figure]:
    """Each with the search, on 6 bits and 0.5 dB steps."""
    hardware = {"phase_bits": 6, "atten_bits": 6, "atten_step_db": 0.5}
    uneven = 0.5 * np.arange(32) + np.random.default_rng(0).uniform(-0.08, 0.08, 32)
    sector = {"from_deg": -20, "to_deg": 20, "transition_deg": 10, "ripple_db": 0.85}
    cases = (
        ("16 elements", {"elements": 16}, sector, 5),
        ("32 elements", {"elements": 32}, sector | {"transition_deg": 5}, 5),
        ("32 uneven elements", {"positions": [[x, 0] for x in uneven]}, sector | {"transition_deg": 5}, 5),
        ("8x8 elements", {"elements": "8x8"}, sector | {"transition_deg": 15, "y_method": "shaped"}, 30),
    )
    for name, array, params, most_s in cases:
        start = time.perf_counter()
        design = hwbeam.design(method="shaped", params=params, **array, **hardware)
        seconds = time.perf_counter() - start
        codes = design.to_dict()["beams"][0]["quantized"]["metrics"]
        note = f"stop band {codes['stopband_db']:.1f} dB of the peak, ripple {codes['ripple_db']:.2f} dB"
        yield Figure(f"shaped, {name}: seconds", seconds, at_most=most_s, note=note)


def _codebooks() -> Iterator[Figure]:
    for spacing, exponent, best in CODEBOOK_CASES:
        options = {"spacing_wl": spacing, "phase_bits": 5, "phase_only": True}
        options |= {"element": f"cos:{exponent}"} if exponent else {}
        mean_db = hwbeam.codebook(None, 90, elements=4, beams=4, **options).coverage[
            "mean_gain_db"
        ] + 10 * np.log10(4)
        yield Figure(
            f"4 beams, spacing {spacing}, cos^{exponent}: mean gain (dB)",
            mean_db,
            at_least=round(best - 0.05, 2),
        )
    beams = hwbeam.codebook(hwbeam.Array.grid(16), 60, max_scan_loss_db=1).coverage["beams"]
    yield Figure("16 elements, +-60 degrees within 1 dB: beams", beams, at_most=27)


def run() -> Iterator[Figure]:
    for part in (_min_sidelobe, _wide, _shaped, _codebooks):
        yield from part()
