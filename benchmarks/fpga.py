"""The AXI core on an ECP5, and its multipliers in Yosys's Xilinx flow. This takes several minutes."""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import hwbeam
from benchmarks.measure import Figure

_RESOURCES = ("logic_cells", "flip_flops", "block_rams", "multipliers")


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        for board, megahertz in (("axi8", 100), ("axi16", 90)):
            result = hwbeam.build(board, target="ecp5", folder=Path(name, board)).to_dict()
            note = ", ".join(
                [result["chip"], *(f"{result[key]} {key.replace('_', ' ')}" for key in _RESOURCES)]
            )
            rate = result["max_clock_hz"] / result["clocks_per_sample"]
            yield Figure(f"{board}: samples a second (millions)", rate / 1e6, at_least=megahertz, note=note)
            yield Figure(f"{board}: highest control clock (MHz)", result["max_control_clock_hz"] / 1e6)
        yield Figure("axi8: DSP48s in Yosys's Xilinx flow", _dsp48s(Path(name, "axi8")), 32, 32)

        usage = hwbeam.build("nested29", target="ecp5", dev_board="ulx3s-45f", folder=Path(name, "fir")).usage
        note = ", ".join(f"{usage[key]} {key.replace('_', ' ')}" for key in _RESOURCES)
        yield Figure(
            "nested29 on a ULX3S: samples a second", usage["sample_rate_hz"], at_least=16000, note=note
        )


def _dsp48s(project: Path) -> int:
    sources = " ".join((project / "hwb_core.f").read_text().splitlines()[1:])
    script = f"read_verilog {sources}; synth_xilinx -flatten -top hwb_core"
    log = subprocess.check_output(["yosys", "-p", script], cwd=project, text=True)
    return int(["0", *re.findall(r"^ +DSP48E1 +(\d+)$", log, re.M)][-1])
