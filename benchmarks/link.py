"""Writing a table over a simulated serial line."""

import time
from collections.abc import Iterator

import hwbeam
from benchmarks.measure import Figure

BAUD = 115200


def run() -> Iterator[Figure]:
    board = hwbeam.load_board("ula8")
    table = hwbeam.quantize(board, hwbeam.design(board, "kaiser", steer_deg="-60:60:0.06"), "round")
    with hwbeam.connect(f"sim://?state=:memory:&baud={BAUD}&latency=2", board) as device:
        start = time.perf_counter()
        device.write(table)
        seconds = time.perf_counter() - start
    share = len(table.image) / seconds / (BAUD / 10)
    yield Figure(
        "payload over the line rate, with 2 ms each way", share, 0.8, note=f"{len(table.image)} bytes"
    )
