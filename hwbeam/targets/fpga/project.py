"""Writing an FPGA project, and running its tools."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import Board
from hwbeam.hardware.fpga import Ecp5Spec, FpgaSpec
from hwbeam.targets.firmware.build import Build, write_and_make
from hwbeam.targets.firmware.project import warn_of_unstated_amplifiers
from hwbeam.targets.firmware.toolchain import Recipe
from hwbeam.targets.fpga import ecp5, ice40
from hwbeam.targets.fpga.core import core_of, warn_of_unstated_alignment
from hwbeam.targets.fpga.design import FpgaDesign
from hwbeam.targets.fpga.flow import REPORT, TIMING_LOG, usage_reported
from hwbeam.targets.fpga.pins import DevBoard, assign_pins, load_dev_board
from hwbeam.targets.fpga.programs import program_for
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.monopulse import MONOPULSE_FILES, monopulse_sources

FPGA_TARGETS = ("rtl", "ice40", "ecp5")
CORE_TARGETS = ("rtl", "ecp5")  # an UP5K has too few multipliers, and gets the serial data path
_CORE_KEYS = (
    "transmit",
    "free_running",
    "simultaneous_beams",
    "samples_per_clock",
    "multipliers",
    "table_beams",
)
_SIMULATION = "simulation.vvp"
_SIMULATION_LOG = "simulation.log"
# Any of these may be left from an earlier build with other settings.
_PRODUCTS = (ice40.BITSTREAM, ecp5.BITSTREAM, TIMING_LOG, REPORT, _SIMULATION, _SIMULATION_LOG)
_NIBBLE = 4
_BYTE = 8
# Placements of one design differ by a fifth in their clock, so a near miss is worth another seed.
_SEEDS = (1, 2, 3)
_WITHIN_REACH = 0.85


def build_fpga(
    board: Board, table: Table, target: str, folder: Path, intents: Sequence[Beam | None] = ()
) -> Build:
    """Where the beams' `intents` hold monopulse pairs, their discriminator table is written as C."""
    table.check_board(board)
    for_processor = monopulse_sources(board, table, intents)
    dev_board = _dev_board(board, target)
    design = design_for(board, table, target, dev_board)
    pins = {} if target == "rtl" else _pins(design, target, dev_board)
    if design.core is not None:
        warn_of_unstated_alignment(board)
        _warn_of_stalls(board, is_bitstream=bool(pins))
    if target == "rtl":
        return _build_rtl(design, folder, for_processor)
    labels = {pin: label for label, pin in dev_board.headers.items()} if dev_board else {}
    files = design.sources()
    if target == "ice40":
        flow = ice40.ice40_flow(design, list(files), pins, labels)
    else:
        sources = design.core_sources() if design.core and not pins else files
        flow = ecp5.ecp5_flow(design, _ecp5_spec(board, dev_board, bool(pins)), list(sources), pins, labels)
    files |= flow.files | (design.core_support() | design.testbench() if design.core else {})
    files |= for_processor
    stale = [*_PRODUCTS, *(name for name in MONOPULSE_FILES if name not in files)]
    obstacle = (
        flow.obstacle and f"{flow.obstacle}, so the project is not compiled; its HDL suits a larger FPGA"
    )
    reached_hz: dict[int, float] = {}
    for seed in _seeds(reached_hz):
        recipe = flow.with_seed(seed)
        written, printed = write_and_make(folder, files, recipe, obstacle, stale)
        if printed is None:
            return Build(folder, written, recipe, False)
        usage = usage_reported(folder, flow.cells)
        reached_hz[seed] = usage["max_clock_hz"]
        if not _WITHIN_REACH * design.clock_hz <= max(reached_hz.values()) < design.clock_hz:
            break
    clock_hz = min(design.clock_hz, usage["max_clock_hz"])
    if clock_hz < design.clock_hz:
        warn(f"the design reaches {clock_hz / 1e6:g} MHz, not the {design.clock_hz / 1e6:g} MHz of its clock")
    usage |= _rates(design, clock_hz, at_pins=bool(pins) or design.core is None)
    if pins:
        where = {port: labels.get(pin, pin) for port, pin in pins.items()}
        return Build(folder, written, recipe, True, usage, -1, flow.chip, pins=where)
    outcome = (
        f"Stopped after the timing report, {folder / TIMING_LOG}: a bitstream needs {_pins_advice(target)}"
    )
    return Build(folder, written, recipe, True, usage, None, flow.chip, outcome)


def _seeds(reached_hz: Mapping[int, float]) -> Iterator[int]:
    """Each in turn. Then the best once more, unless it was the last, whose reports are in the folder."""
    yield from _SEEDS
    best = max(reversed(_SEEDS), key=reached_hz.__getitem__)
    if best != _SEEDS[-1]:
        yield best


def design_for(board: Board, table: Table, target: str, dev_board: DevBoard | None = None) -> FpgaDesign:
    firmware = board.firmware
    spec = board.firmware.fpga
    own = firmware.ice40 if target == "ice40" else firmware.ecp5
    clock_hz = own.clock_hz
    if dev_board is not None and "clk" not in own.pins:
        if "clock_hz" in own.model_fields_set and clock_hz != dev_board.clock_hz:
            warn(f"clock_hz has no effect, as the {dev_board.description} has its own clock")
        clock_hz = dev_board.clock_hz
    if "tx" in table.modes:
        raise InputError("the FPGA has no T/R control, so it takes only receive beams; use a microcontroller")
    if isinstance(firmware.stepping, int):
        warn("the FPGA has no timer, so firmware.stepping has no effect on it")
    if spec.prefix != FpgaSpec().prefix and target != "rtl":
        warn(f"the prefix has no effect, as it is for {argument('target', 'rtl')}")
    if board.datapath is not None and target in CORE_TARGETS:
        return FpgaDesign(board, table, clock_hz, core_of(board, len(table), clock_hz), _BYTE)
    for_core = [key for key in _CORE_KEYS if getattr(spec, key) != getattr(FpgaSpec(), key)]
    if board.datapath_spec.alignment == "msb":
        for_core.append("datapath.alignment")
    if for_core:
        targets = " or ".join(argument("target", one) for one in CORE_TARGETS)
        raise InputError(f"the setting {for_core[0]} is for the AXI core: a digital board with {targets}")
    design = FpgaDesign(board, table, clock_hz)
    if board.datapath is None:
        program_for(board)  # refuses what it cannot drive, before any warning
        warn_of_unstated_amplifiers(board)
    elif dev_board is not None and len(design.wires) > len({**dev_board.pins, **own.pins}) + len(
        dev_board.headers
    ):
        return replace(design, pin_bits=_NIBBLE)
    return design


def _warn_of_stalls(board: Board, is_bitstream: bool) -> None:
    """Only a free-running core flags a lost beat. A board with a converter's packing may need one."""
    spec = board.firmware.fpga
    is_for_converters = spec.samples_per_clock > 1 or "alignment" in board.datapath_spec.model_fields_set
    if is_bitstream:
        if spec.free_running:
            warn("firmware.fpga.free_running has no effect on a bitstream, whose streams go a byte at a time")
    elif is_for_converters and "free_running" not in spec.model_fields_set:
        warn(
            "the core stalls its input when its output is not taken, so a converter would lose beats and no "
            "flag would show it; set firmware.fpga.free_running = true, or false if your source can wait"
        )


def _build_rtl(design: FpgaDesign, folder: Path, for_processor: dict[str, str]) -> Build:
    files = design.sources()
    prefix = design.board.firmware.fpga.prefix

    def renamed(text: str) -> str:
        return re.sub(
            r"\b(hwb|HWB)(?=_)", lambda found: prefix if found[0] == "hwb" else prefix.upper(), text
        )

    compile_them = ["iverilog", "-g2005", "-o", _SIMULATION]
    if design.core is None:
        recipe = Recipe([[*compile_them, *map(renamed, sorted(files))]], (_SIMULATION,), "iverilog")
        outcome = "Icarus Verilog compiles it; the top module is hwb_top"
        usage = {}
    else:
        files |= design.core_support() | design.testbench()
        commands = [
            [*compile_them, *map(renamed, ["hwb_testbench.v", *sorted(design.core_sources())])],
            ["vvp", "-N", "-l", _SIMULATION_LOG, _SIMULATION],
        ]
        recipe = Recipe(commands, (_SIMULATION, _SIMULATION_LOG), "iverilog")
        outcome = "The testbench passed in Icarus Verilog; the top module is hwb_core"
        usage = {"multipliers": design.core.multipliers, **_rates(design, design.clock_hz, at_pins=False)}
    files = {renamed(name): renamed(text) for name, text in (files | for_processor).items()}
    stale = [*_PRODUCTS, *(name for name in map(renamed, MONOPULSE_FILES) if name not in files)]
    written, printed = write_and_make(folder, files, recipe, stale=stale)
    compiled = printed is not None
    return Build(
        folder, written, recipe, compiled, usage, 0, "Any FPGA", renamed(outcome) if compiled else None
    )


def _rates(design: FpgaDesign, clock_hz: float, at_pins: bool) -> dict[str, int | float]:
    rates: dict[str, int | float] = {"clock_hz": round(clock_hz)}
    if design.board.datapath is None:
        return rates
    clocks, latency = design.timing(at_pins)
    samples = design.core.samples_per_clock if design.core else 1
    return rates | {
        "samples_per_clock": samples,
        "clocks_per_sample": clocks if samples == 1 else clocks / samples,
        "sample_rate_hz": round(clock_hz * samples / clocks),
        "latency_clocks": latency,
    }


def _dev_board(board: Board, target: str) -> DevBoard | None:
    name = board.firmware.fpga.dev_board
    if name is None:
        return None
    dev_board = load_dev_board(name, Path(board.source or "").parent)
    if target not in ("rtl", dev_board.target):  # rtl takes only its clock
        raise InputError(f"the {dev_board.description} needs {argument('target', dev_board.target)}")
    return dev_board


def _pins(design: FpgaDesign, target: str, dev_board: DevBoard | None) -> dict[str, str]:
    """A pin for every port, or else none at all."""
    firmware = design.board.firmware
    given = firmware.ice40.pins if target == "ice40" else firmware.ecp5.pins
    pins = assign_pins(design.wires, {port: str(pin) for port, pin in given.items()}, dev_board)
    missing = [wire for wire in design.wires if wire not in pins]
    if missing and (given or design.core is None):
        listed = ", ".join(missing[:4])
        if len(missing) > 4:
            listed += f" and {len(missing) - 4} more"
        warn(f"no bitstream is made, as there is no pin for {listed}; give {_pins_advice(target)}")
    return {} if missing else pins


def _pins_advice(target: str) -> str:
    return f"{argument('dev_board')}, or a pin for every port in firmware.{target}.pins"


def _ecp5_spec(board: Board, dev_board: DevBoard | None, has_pins: bool) -> Ecp5Spec:
    spec = board.firmware.ecp5
    if dev_board is None:
        if has_pins and (spec.device is None or "clock_hz" not in spec.model_fields_set):
            raise InputError(
                "a bitstream is for one chip and one clock; give device and clock_hz in [firmware.ecp5]"
            )
        return spec
    chip = dev_board.model_dump(include={"device", "package", "speed_grade"}, exclude_none=True)
    for key in chip.keys() & spec.model_fields_set:
        if getattr(spec, key) != chip[key]:
            warn(f"firmware.ecp5.{key} has no effect, as the {dev_board.description} has {chip[key]}")
    return spec.model_copy(update=chip)
