"""The flow for an iCE40 UP5K."""

from collections.abc import Mapping, Sequence

from hwbeam.base.writing import MARK
from hwbeam.targets.firmware.toolchain import Recipe
from hwbeam.targets.fpga.design import FpgaDesign
from hwbeam.targets.fpga.flow import REPORT, TIMING_LOG, Flow, place_and_route, synthesis_script

BITSTREAM = "firmware.bin"
_BLOCK_RAM_BYTES = 15360
_PINS = 39
_CELLS = {
    "logic_cells": "ICESTORM_LC",
    "block_rams": "ICESTORM_RAM",
    "single_port_rams": "ICESTORM_SPRAM",
    "multipliers": "ICESTORM_DSP",
}


def ice40_flow(
    design: FpgaDesign, sources: Sequence[str], pins: Mapping[str, str], labels: Mapping[str, str]
) -> Flow:
    """Without `pins`, nextpnr picks any, and so it stops after the timing report."""
    files = synthesis_script(sources, "synth_ice40 -top hwb_top -dsp -spram")
    chip = ["--up5k", "--package", "sg48"]
    products = (TIMING_LOG, REPORT)
    install = "yosys, nextpnr-ice40 and fpga-icestorm"
    if pins:
        rows = (f"set_io {port} {pin}  # {labels.get(pin, '')}".rstrip(" #") for port, pin in pins.items())
        files["pins.pcf"] = "\n".join([f"# {MARK}.", *rows, ""])
        commands = place_and_route(
            "nextpnr-ice40", chip, design.clock_hz, "--pcf", "pins.pcf", "--asc", "firmware.asc"
        )
        recipe = Recipe([*commands, ["icepack", "firmware.asc", BITSTREAM]], (*products, BITSTREAM), install)
    else:
        recipe = Recipe(
            place_and_route("nextpnr-ice40", chip, design.clock_hz, "--timing-allow-fail"), products, install
        )
    return Flow("iCE40 UP5K", recipe, files, _CELLS, _lack_of_room(design))


def _lack_of_room(design: FpgaDesign) -> str | None:
    image_bytes = len(design.table.image)
    beam_copies = 2 if design.board.datapath is None else 3
    if image_bytes + image_bytes // len(design.table) * beam_copies > _BLOCK_RAM_BYTES:
        return "the UP5K has not enough block RAM for this"
    return "the UP5K has not enough pins for this" if len(design.wires) > _PINS else None
