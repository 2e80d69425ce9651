"""Patterns beside phased-array-modeling, and metrics of large arrays."""

import sys
from collections.abc import Iterator

import numpy as np
import phased_array

import hwbeam
from benchmarks.measure import Figure, best_time, run_process

_ALONE = """
import hwbeam, numpy as np
theta, phi = np.meshgrid(np.radians(np.linspace(0, 90, 181)), np.radians(np.arange(361.0)))
array = hwbeam.Array.grid(32, 32)
if {uneven}:
    moves = np.random.default_rng(0).uniform(0, 0.2, (1024, 2))
    array = hwbeam.Array.from_positions(array.positions_wl + moves)
hwbeam.pattern(array, np.ones(1024), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi))
"""


def _beside_the_peer(
    name: str, array: hwbeam.Array, theta: np.ndarray, phi: np.ndarray, repeats: int, target: float
) -> Iterator[Figure]:
    weights = hwbeam.design(array, "hamming", steer_deg=20).weights[0] * len(array)

    def ours() -> np.ndarray:  # from angles, as the peer starts
        radius = np.sin(theta)
        return hwbeam.pattern(array, weights, radius * np.cos(phi), radius * np.sin(phi))

    def theirs() -> np.ndarray:
        return phased_array.array_factor_vectorized(theta, phi, array.x, array.y, weights, 2 * np.pi)

    slow = best_time(theirs, repeats)
    fast = best_time(ours, 5 * repeats)
    yield Figure(
        f"{name}: times faster",
        slow / fast,
        at_least=target,
        note=f"{1e3 * slow:.1f} ms, {1e3 * fast:.2f} ms",
    )
    yield Figure(f"{name}: largest difference", float(np.abs(ours() - theirs()).max()), at_most=1e-9)


def run() -> Iterator[Figure]:
    angles = np.linspace(-np.pi / 2, np.pi / 2, 4096)
    yield from _beside_the_peer("64 elements, 4096 angles", hwbeam.Array.grid(64), angles, 0 * angles, 30, 15)
    theta, phi = np.meshgrid(np.radians(np.linspace(0, 90, 181)), np.radians(np.arange(361.0)))
    yield from _beside_the_peer("32x32, 181x361 directions", hwbeam.Array.grid(32, 32), theta, phi, 2, 40)
    for name, uneven in (("32x32", False), ("1024 uneven elements", True)):
        megabytes = run_process([sys.executable, "-c", _ALONE.format(uneven=uneven)])[1]
        yield Figure(f"{name}, 181x361 directions: whole process (MB)", megabytes, at_most=200)
    scattered = hwbeam.Array.from_positions(np.random.default_rng(0).uniform(0, 32, (4096, 2)))
    for name, array in (
        ("4096 in a line", hwbeam.Array.grid(4096)),
        ("64x64", hwbeam.Array.grid(64, 64)),
        ("4096 scattered", scattered),
    ):
        weights = hwbeam.design(array, "kaiser", steer_deg=20).weights[0]
        yield Figure(
            f"metrics, {name} (s)",
            best_time(lambda array=array, weights=weights: hwbeam.metrics(array, weights), 1),
            at_most=10,
        )
