"""The flow for an ECP5."""

import math
import os
from collections.abc import Mapping, Sequence

from hwbeam.base.shell import extra_advice
from hwbeam.base.writing import MARK
from hwbeam.hardware.fpga import Ecp5Spec
from hwbeam.targets.firmware.toolchain import Recipe
from hwbeam.targets.fpga.design import FpgaDesign
from hwbeam.targets.fpga.flow import (
    REPORT,
    TIMING_LOG,
    Flow,
    native_or_yowasp,
    place_and_route,
    synthesis_script,
)

BITSTREAM = "firmware.bit"
_CELLS = {
    "logic_cells": "TRELLIS_COMB",
    "flip_flops": "TRELLIS_FF",
    "block_rams": "DP16KD",
    "multipliers": "MULT18X18D",
}
# Multipliers and block RAMs, from Lattice's family data sheet.
_SIZES = {"12k": (28, 32), "25k": (28, 56), "45k": (72, 108), "85k": (156, 208)}
_MULTIPLIER_BITS = 18
_BLOCK_RAM_SHAPES = {18: 1024, 9: 2048, 4: 4096}  # words by width, with two ports
_ROUTABLE_SHARE = 0.7  # a design with 64 of a chip's 72 multipliers did not finish routing
# With many multipliers, the default router takes several times as long, and the default timing weight of 10
# leaves their registers too far away.
_TUNING = ("--router", "router2", "--placer-heap-timingweight", "40")
# The default placer at times strands a multiplier far from its registers. This one needs a recent nextpnr.
_STATIC_PLACER = ("--placer", "static")
# Yosys would merge the weight registers of a beat's samples, and one register is then too far from some of
# its multipliers. This is not in the HDL, as other flows move these registers into the DSP blocks.
_KEEP_WEIGHT_REGISTERS = "proc; setattr -set keep 1 w:*.weight_? %ci1 t:$dff %i"
_INSTALL = f"yosys, and nextpnr-ecp5 or {extra_advice('fpga')}"


def ecp5_flow(
    design: FpgaDesign,
    spec: Ecp5Spec,
    sources: Sequence[str],
    pins: Mapping[str, str],
    labels: Mapping[str, str],
) -> Flow:
    """Without `pins` it stops after the timing report, and a core is then timed alone."""
    needs = _multipliers(design), _block_rams(design, bool(pins))
    roomy = (
        name
        for name, size in _SIZES.items()
        if name != "12k" and needs[0] <= _ROUTABLE_SHARE * size[0] and needs[1] <= size[1]
    )
    device: str = spec.device or next(roomy, "85k")
    family, _, size = device.rpartition("-")
    name = f"LFE5{family.upper() or 'U'}-{size[:-1]}F"
    lacks = [
        f"the {name} has {available} {what}, and this needs about {needed}"
        for what, needed, available in zip(("multipliers", "block RAMs"), needs, _SIZES[size], strict=True)
        if needed > available
    ]
    top = "hwb_core" if design.core and not pins else "hwb_top"
    synthesis = f"synth_ecp5 -top {top}"
    if design.core and design.core.samples_per_clock > 1:
        synthesis = f"hierarchy -top {top}; {_KEEP_WEIGHT_REGISTERS}\n{synthesis}"
    files = synthesis_script(sources, synthesis)
    grade = 8 if family == "um5g" else spec.speed_grade  # the 5G parts have only this one
    chip = [f"--{device}", "--package", spec.package, "--speed", str(grade), *_TUNING]
    tools = {"NEXTPNR": native_or_yowasp("nextpnr-ecp5")}
    products = (TIMING_LOG, REPORT)
    if pins:
        files["pins.lpf"] = _constraints(design, pins, labels)
        commands = place_and_route(
            "$(NEXTPNR)", chip, design.clock_hz, "--lpf", "pins.lpf", "--textcfg", "firmware.config"
        )
        commands.append(["$(ECPPACK)", "--compress", "firmware.config", BITSTREAM])
        tools["ECPPACK"] = native_or_yowasp("ecppack")
        recipe = Recipe(commands, (*products, BITSTREAM), _INSTALL, tools)
    else:
        if design.core and "yowasp" in os.environ.get("NEXTPNR", tools["NEXTPNR"]):
            chip += _STATIC_PLACER
        commands = place_and_route(
            "$(NEXTPNR)", chip, design.clock_hz, "--out-of-context", "--timing-allow-fail"
        )
        recipe = Recipe(commands, products, _INSTALL, tools)
    return Flow(f"ECP5 {name}-{grade}", recipe, files, _CELLS, next(iter(lacks), None))


def _constraints(design: FpgaDesign, pins: Mapping[str, str], labels: Mapping[str, str]) -> str:
    """Open inputs rest at their idle level, and so do the chips' selects."""
    rows = [f"# {MARK}.", f'FREQUENCY PORT "clk" {design.clock_hz / 1e6:g} MHZ;']
    for port in design.ports:
        pull = {"clk": "NONE", "rx": "UP", "tx": "UP", "select_n": "UP"}.get(port.name, "DOWN")
        for wire in port.wires:
            rows.append(
                f'LOCATE COMP "{wire}" SITE "{pins[wire]}";  # {labels.get(pins[wire], "")}'.rstrip(" #")
            )
            rows.append(f'IOBUF PORT "{wire}" IO_TYPE=LVCMOS33 PULLMODE={pull};')
    return "\n".join([*rows, ""])


def _multipliers(design: FpgaDesign) -> int:
    if (core := design.core) is None:
        return 0
    widths = core.code_bits, core.path.sample_bits
    return core.multipliers * math.prod(math.ceil(bits / _MULTIPLIER_BITS) for bits in widths)


def _block_rams(design: FpgaDesign, has_uart: bool) -> int:
    """Of the large memories. The tools may put small ones in either kind of RAM."""

    def blocks(words: int, bits: int) -> int:
        shapes = _BLOCK_RAM_SHAPES.items()
        return min(math.ceil(bits / width) * math.ceil(words / depth) for width, depth in shapes)

    core = design.core
    image_bytes = len(design.table.image)
    slot_words = 2 << (design.slot_bytes - 1).bit_length()
    uart = sum(blocks(words, 8) for words in (slot_words, image_bytes, image_bytes // len(design.table)))
    if core is None:
        return uart
    lane = core.beams * blocks(core.ram_words, core.code_bits)
    return uart * has_uart + core.lanes * (lane + blocks(core.history_words, core.path.sample_bits))
