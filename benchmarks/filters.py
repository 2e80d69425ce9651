"""Fixed-point FIR filters against their known optima, and the broadband beam's width."""

import json
import subprocess
import time
from collections.abc import Iterator

from benchmarks.measure import HWBEAM, Figure

CASES = (
    (35, ("0:0.4:1", "0.5:1:0"), 0.03001),
    (45, ("0:0.4:1", "0.5:1:0"), 0.02963),
    (35, ("0:0.24:1", "0.4:0.68:0", "0.84:1:1"), 0.01787),
    (35, ("0.02:0.42:1", "0.52:0.98:0"), 0.03300),
)


def _document(*arguments: str) -> tuple[dict, float]:
    start = time.perf_counter()
    output = subprocess.check_output([HWBEAM, *arguments, "--json"], stderr=subprocess.DEVNULL)
    return json.loads(output), time.perf_counter() - start


def run() -> Iterator[Figure]:
    for taps, bands, optimum in CASES:
        command = ["fir", "--taps", str(taps), "--bits", "8", *(f"--band={band}" for band in bands)]
        (searched, seconds) = _document(*command)
        (exact, exact_seconds) = _document(*command, "--quantizer", "exact")
        name = f"{taps} taps, {' '.join(bands)}"
        yield Figure(
            f"{name}: search / optimum",
            searched["peak_error"] / optimum,
            at_most=1.1,
            note=f"rounding {searched['rounded']['peak_error'] / optimum:.2f}",
        )
        yield Figure(f"{name}: its command (s)", seconds, at_most=2)
        yield Figure(
            f"{name}: exact / optimum",
            exact["peak_error"] / optimum,
            at_most=1.01,
            note=f"{exact_seconds:.0f} s",
        )
    for method in ("uniform", "chebyshev"):
        for beam in _document("design", "--board", "nested29", "--method", method, "--steer", "0:40:20")[0][
            "beams"
        ]:
            name = f"nested29, {method} at {beam['steer_deg']:.0f} degrees: HPBW spread (%)"
            yield Figure(name, 100 * beam["band"]["hpbw_spread"], at_most=10)
