"""The AXI core on an ECP5, and its multipliers in Yosys's Xilinx flow. This takes several minutes."""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import hwbeam
from benchmarks.measure import Figure

_RESOURCES = ("logic_cells", "flip_flops", "block_rams", "multipliers")
# Four channels at four samples a clock.
_FOUR_BY_FOUR = """
format_version = 4
name = "four-by-four"
frequency_hz = 2.45e9
array = { elements = 4, spacing_wl = 0.5 }
channel = { word_bits = 16 }
firmware.fpga = { samples_per_clock = 4 }
"""


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        four_by_four = Path(name, "4x4.toml")
        four_by_four.write_text(_FOUR_BY_FOUR)
        for source, millions in (("axi8", 100), ("axi16", 90), (four_by_four, 360)):
            board = hwbeam.load_board(source)
            result = hwbeam.build(board, target="ecp5", folder=Path(name, board.name)).to_dict()
            note = ", ".join(
                [result["chip"], *(f"{result[key]} {key.replace('_', ' ')}" for key in _RESOURCES)]
            )
            rate = result["max_clock_hz"] / result["clocks_per_sample"]
            yield Figure(f"{board.name}: samples a second (millions)", rate / 1e6, millions, note=note)
            yield Figure(f"{board.name}: highest control clock (MHz)", result["max_control_clock_hz"] / 1e6)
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
